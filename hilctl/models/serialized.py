"""CasADi's own serialisation, which CasADi is given only once it is known to be arithmetic.

Reading one can load a library or run a compiler. So it is first walked to its last byte with a
grammar of what is harmless, and anything that the grammar lacks is refused.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any, NoReturn, TypeVar

import casadi
import numpy as np

from hilctl.errors import InputError

T = TypeVar("T")

# A layout has a letter for each field, and "*" before a letter makes it a vector of them.
# b, i, q: 1, 4 and 8 bytes of plain numbers       s: text       /: a slice
# 0: a switch that must be off                     o: options, which must be empty
# S: sparsity   F: function   E: scalar node   M: matrix of those   X: matrix node   L: solver
_SIZES = {"b": 1, "i": 4, "q": 8, "/": 24}
_PREAMBLE = bytes.fromhex("79df0d8648700000 0300000000000000 00")

# The names of CasADi's scalar operations.
UNARY = (
    "assign neg exp log sqrt sq twice sin cos tan asin acos atan not floor ceil fabs sign erf inv "
    "sinh cosh tanh asinh acosh atanh erfinv log1p expm1"
)
BINARY = (
    "add sub mul div pow constpow lt le eq ne and or fmod copysign if_else_zero fmin fmax atan2 "
    "hypot remainder printme lift"
)
_SCALAR_CONSTANTS = {"r": "q", "i": "i"} | dict.fromkeys("01mnfF", "")
_NODE = "*XS"  # every matrix node has its operands and its sparsity
_INDEXING = {"a": _NODE + "*q", "b": _NODE + "/", "c": _NODE + "//"}
_SPLINE = _NODE + "*q*q*qq*q*q*qqX"
_RESULT_OF_CALL = -1


def _codes(names: str) -> list[int]:
    return [getattr(casadi, f"OP_{name.upper()}") for name in names.split()]


# By operation, a layout, or one for each letter that can follow the operation's code.
_SCALAR_NODES: dict[int, str | dict[str, str]] = {
    **dict.fromkeys(_codes(UNARY), "E"),
    **dict.fromkeys(_codes(BINARY), "EE"),
    casadi.OP_PARAMETER: "s",
    casadi.OP_CONST: _SCALAR_CONSTANTS,
    casadi.OP_CALL: "F*E",
    _RESULT_OF_CALL: "Ei",
}
_MATRIX_NODES: dict[int, str | dict[str, str]] = {
    **dict.fromkeys(_codes(UNARY), _NODE + "i"),
    **dict.fromkeys(_codes(BINARY), "b" + _NODE + "i"),
    **dict.fromkeys(_codes("horzcat vertcat diagcat reshape sparsity_cast find"), _NODE),
    **dict.fromkeys(_codes("dot bilin rank1 norm1 norm2 normf norminf mmin mmax"), _NODE),
    **dict.fromkeys(_codes("horzsplit vertsplit diagsplit"), _NODE + "*q*S"),
    **dict.fromkeys(_codes("getnonzeros setnonzeros addnonzeros"), _INDEXING),
    **dict.fromkeys(_codes("horzrepmat horzrepsum low"), _NODE + "q"),
    **dict.fromkeys(_codes("input output"), _NODE + "qqq"),
    casadi.OP_PARAMETER: _NODE + "s",
    casadi.OP_CONST: {"a": _NODE + "*q", "D": "q" + _NODE, "I": "q" + _NODE, "z": ""}
    | dict.fromkeys("01m", _NODE),
    casadi.OP_CALL: _NODE + "F",
    casadi.OP_TRANSPOSE: "b" + _NODE,
    casadi.OP_PROJECT: dict.fromkeys("nds", _NODE),
    casadi.OP_GETNONZEROS_PARAM: {"a": _NODE, "b": _NODE + "/", "c": _NODE + "/", "d": _NODE},
    casadi.OP_SOLVE: "b" + _NODE + "L",
    casadi.OP_BSPLINE: {"n": _SPLINE + "*q", "p": _SPLINE},
    _RESULT_OF_CALL: _NODE + "q",
}
# By version: what every function holds after its name. The switches that must be off are `jit`
# and the two that dump to files, and options could turn them on for a derivative.
_BEFORE_JIT = "*b*b*S*S*s*s"
_AFTER_JIT = {
    6: "bsosboFq" + "b" * 8 + "qqbbqbqsbbq00ssooooF",
    7: "bsosboFq" + "b" * 8 + "qqbbqbqsbbbq00ssooooF",
    8: "bsosboFq" + "b" * 8 + "qqbbqbqsbbbq00ssooooF*F",
    9: "bsoosboFq" + "b" * 8 + "qqbbqbqsbbbq00ssooooF*F",
}
_TABLE = "qq*q*q*q*sq"


class OwnCode(str):
    """The serialisation of a function that this program already holds, and may hand to a child.

    No file can hold one: written as JSON, it is plain text again.
    """


def deserialize(text: str) -> Any:
    """The function, unless it could load or call outside code."""
    if not isinstance(text, OwnCode):
        _check(text)
    try:
        return casadi.Function.deserialize(str(text))
    except RuntimeError:
        raise InputError(f"CasADi {casadi.__version__} cannot read it; try a newer one.") from None


def _check(text: str) -> None:
    if len(text) % 2 or not re.fullmatch("[a-p]*", text):
        _refuse("damaged text")
    halves = np.frombuffer(text.encode(), np.uint8) - ord("a")
    data = (halves[::2] | halves[1::2] << 4).tobytes()
    if not data.startswith(_PREAMBLE):
        _refuse("an unknown format")
    walk = _Walk(data, len(_PREAMBLE))
    try:
        walk.function()
    except RecursionError:
        _refuse("too deep a nesting")
    if walk.place != len(data):
        _refuse("damaged text")


def _refuse(what: str) -> NoReturn:
    raise InputError(
        f"its graph is not read, because it could load or call outside code: it holds {what}."
    )


class _Walk:
    def __init__(self, data: bytes, place: int) -> None:
        self.data, self.place = data, place
        self._shared: dict[str, Callable[[], None]] = {
            "S": lambda: self.fields("*q"),
            "F": self.function,
            "E": lambda: self.node(_SCALAR_NODES, self.number(8)),
            "X": self.matrix_node,
            "L": self.linear_solver,
        }

    def take(self, count: int) -> bytes:
        if not 0 <= count <= len(self.data) - self.place:
            _refuse("damaged text")
        self.place += count
        return self.data[self.place - count : self.place]

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size), "little", signed=True)

    def text(self) -> str:
        return self.take(self.number(4)).decode("latin-1")

    def count(self) -> int:
        if not 0 <= (count := self.number(8)) <= len(self.data):
            _refuse("damaged text")
        return count

    def choose(self, known: Mapping[Any, T], key: object, what: str) -> T:
        if key not in known:
            _refuse(f"{what} {str(key)[:40]!a}")
        return known[key]

    def expect(self, what: str, *names: str) -> None:
        self.choose(dict.fromkeys(names), self.text(), what)

    def version(self, layouts: Mapping[int, str]) -> str:
        return self.choose(layouts, self.number(4), "a part of version")

    def fields(self, layout: str) -> None:
        letters = iter(layout)
        for letter in letters:
            count, item = (self.count(), next(letters)) if letter == "*" else (1, letter)
            if item in _SIZES:
                self.take(count * _SIZES[item])
            else:
                for _ in range(count):
                    self.field(item)

    def field(self, letter: str) -> None:
        if letter == "s":
            self.text()
        elif letter == "M":
            self.fields("S*E")
        elif letter in "0o":
            if self.number(1 if letter == "0" else 8):
                _refuse("a function with options, such as jit")
        elif (flag := self.take(1)) == b"d":  # defined here
            self._shared[letter]()
        elif flag == b"r":  # a reference to an earlier one
            self.take(8)
        else:
            _refuse("damaged text")

    def node(self, nodes: Mapping[int, str | dict[str, str]], code: int) -> None:
        layout = self.choose(nodes, code, "the operation")
        if isinstance(layout, dict):
            layout = self.choose(layout, self.take(1).decode("latin-1"), "the variant")
        self.fields(layout)

    def matrix_node(self) -> None:
        if (code := self.number(4)) != casadi.OP_MTIMES:
            self.node(_MATRIX_NODES, code)
        elif self.data[self.place : self.place + 1] in (b"\0", b"\1"):  # before CasADi 3.8
            self.fields("b" + _NODE)
        else:
            self.expect("the product", "base", "dense", "dense_sparse", "pseudo_dense")
            self.fields(_NODE)
            self.expect("the library", "reference")

    def linear_solver(self) -> None:
        factors = self.choose({"qr": True, "lsqr": False}, self.text(), "the solver")
        self.fields(self.version({2: "sbbbbbS"}))
        if factors:
            self.fields(self.version({2: "*q*qSSqq"}))

    def function(self) -> None:
        classes = {
            "SXFunction": self.scalar_function,
            "MXFunction": self.matrix_function,
            "Interpolant": self.lookup_table,
            "Map": self.map,
            "Switch": self.switch,
        }
        if not self.number(1):  # or else it is the null function
            self.choose(classes, self.text(), "a function of the class")()

    def header(self) -> None:
        self.fields(self.version({2: "sbbbbb"}))
        rest = self.version(_AFTER_JIT)
        self.fields(_BEFORE_JIT + "0b")
        self.expect("compiled code, as", "source")
        self.fields(rest + "q" * 8)

    def scalar_function(self) -> None:
        self.header()
        self.fields(self.version({1: "*M"}))
        switches, instructions = self.version({2: "b", 3: "bb", 4: "bb0"}), self.count()
        self.fields("q*E*E*E*q" + "q" * 6)
        for _ in range(self.count()):
            self.fields("F*i*i*i*i")
        self.fields("*b")
        self.take(instructions * 4 * _SIZES["i"])
        self.fields(switches + "*M")

    def matrix_function(self) -> None:
        self.header()
        self.fields(self.version({1: "*X"}))
        switches = self.version({2: "bb", 3: "bb0"})
        for _ in range(self.count()):
            self.fields("X*q*q")
        self.fields("*q*X*q" + switches + "*X")

    def lookup_table(self) -> None:
        linear = self.choose({"linear": True, "bspline": False}, self.text(), "the plugin")
        if linear:
            self.version({1: ""})
            if self.choose({b"f": False, b"j": True}, self.take(1), "the variant"):
                self.header()  # a table's Jacobian holds nothing but the table that it is of
                return
        self.header()
        self.fields(self.version({2: _TABLE}))
        self.fields("*q" if linear else self.version({1: "F"}))

    def map(self) -> None:
        self.expect("the map", "Map", "OmpMap", "ThreadMap")
        self.header()
        self.fields("Fq")

    def switch(self) -> None:
        self.header()
        self.fields(self.version({1: "*FFbb"}))

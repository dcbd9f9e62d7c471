"""The text that Octave's `save` writes by default."""

import math
import re
from typing import Any

import numpy as np

from hilctl.errors import InputError
from hilctl.tables.binary.columns import Budget
from hilctl.tables.binary.tree import Tree, Unreadable, single

_START = re.compile(rb"(\xef\xbb\xbf)?([#%].*\n|\s*\n){0,5}[#%] name: \S+\r?\n[#%] type: ")
_VARIABLE = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n", re.MULTILINE)
_KEY = re.compile(r"^[#%] (\w+): *(.*)\n?", re.MULTILINE)
_COMMENT = re.compile(r"^[#%].*", re.MULTILINE)


def is_octave(data: bytes) -> bool:
    return bool(_START.match(data[:4096]))


def read_octave(data: bytes) -> Tree:
    content = data.decode("utf-8-sig", "replace").replace("\r\n", "\n")
    if not content.endswith("\n"):
        raise InputError("it is cut short.")
    reader = _Reader(_VARIABLE.split(content)[1:])
    tree = {}
    while reader.parts:
        name, value = reader.variable()
        tree[name] = value
    return tree


class _Reader:
    """A structure or a cell says how many of the variables after it are its own."""

    def __init__(self, parts: list[str]) -> None:
        self.parts, self._budget = parts[::-1], Budget()

    def variable(self) -> tuple[str, Any]:
        if not self.parts:
            raise InputError("it is cut short.")
        name, kind, body = (self.parts.pop() for _ in range(3))
        try:
            return name, self._value(kind.strip(), dict(_KEY.findall(body)), body)
        except InputError:
            raise
        except (ValueError, KeyError):
            raise InputError(f"{name} does not hold the numbers that its header states.") from None

    def _value(self, kind: str, keys: dict[str, str], body: str) -> Any:
        body = _COMMENT.sub("", body).strip()
        if kind.endswith("string"):
            return body
        if "ndims" in keys:
            sizes, _, body = body.partition("\n")
            shape = [int(size) for size in sizes.split()]
        else:
            shape = [int(keys.get("rows", 1)), int(keys.get("columns", 1))]
        self._budget.spend(math.prod(shape))
        if kind == "cell":
            return single([self.variable()[1] for _ in range(math.prod(shape))])
        if kind in ("struct", "scalar struct", "class"):
            members = dict(self.variable() for _ in range(int(keys["length"])))
            if math.prod(shape) == 1:
                return members
            rows = zip(*members.values(), strict=True)
            return [dict(zip(members, row, strict=True)) for row in rows]
        if kind.endswith("range"):
            return self._range(*_numbers(body)[:3])
        if "bool" in kind or "sparse" in kind or not kind.endswith(("matrix", "scalar")):
            return Unreadable(f"is of Octave's type {kind}. Save it with full(double()).", False)
        values = _numbers(body)
        values = values.view(complex) if "complex" in kind else values
        if "diagonal" in kind:
            return np.eye(shape[0], shape[1]) * np.pad(values, (0, shape[1] - len(values)))
        return np.squeeze(values.reshape(shape, order="F" if "ndims" in keys else "C"))

    def _range(self, first: float, last: float, step: float) -> Any:
        count = max(0, math.floor((last - first) / step * (1 + 1e-14)) + 1)
        self._budget.spend(count)
        return first + step * np.arange(count)


def _numbers(body: str) -> Any:
    plain = re.sub(r"[(),]", " ", re.sub(r"NA\b", "nan", body))
    return np.array(plain.split(), dtype=float)

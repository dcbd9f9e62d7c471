"""A CasADi expression graph as a list of operations, which is plain data."""

from typing import Any

import casadi

from hilctl.errors import InputError
from hilctl.models.serialized import BINARY, UNARY, OwnCode, deserialize
from hilctl.settings import Table

# Every operation that a stored graph can name, with CasADi's code and the way to apply it.
_OPERATIONS = {
    name: (getattr(casadi, f"OP_{name.upper()}"), apply)
    for names, apply in [(UNARY, casadi.SX.unary), (BINARY, casadi.SX.binary)]
    for name in names.split()
}
_NAMES = {code: name for name, (code, _) in _OPERATIONS.items()}
_MAX_ENTRIES = 1_000_000  # of one argument or result


def describe(function: Any) -> Table:
    """Each operation appends its results to a list of values, and names its operands by place."""
    operations: list[list[Any]] = []
    callees: dict[int, Any] = {}
    outputs = [[0] * function.nnz_out(i) for i in range(function.n_out())]
    places: dict[int, int] = {}  # of the value that each of CasADi's registers holds
    count, nodes = 0, None
    for k in range(function.n_instructions()):
        code = function.instruction_id(k)
        reads, writes = function.instruction_input(k), function.instruction_output(k)
        if code == casadi.OP_OUTPUT:
            outputs[writes[0]][writes[1]] = places[reads[0]]
            continue
        if code == casadi.OP_INPUT:
            operations.append(["input", *reads])
        elif code == casadi.OP_CONST:
            # As text, because JSON has no infinity.
            operations.append(["const", repr(function.instruction_constant(k))])
        elif code == casadi.OP_CALL:
            nodes = function.instructions_sx() if nodes is None else nodes
            callee = nodes[k].which_function()
            callees.setdefault(hash(callee), callee)
            index = list(callees).index(hash(callee))
            operations.append(["call", index, *(places[register] for register in reads)])
        else:
            operations.append([_NAMES[code], *(places[register] for register in reads)])
        places.update({register: count + i for i, register in enumerate(writes)})
        count += len(writes)
    return {
        "inputs": [_pattern(function.sparsity_in(i)) for i in range(function.n_in())],
        # A lookup table has no operations, and a function may bring derivatives of its own.
        "functions": [OwnCode(callee.serialize()) for callee in callees.values()],
        "operations": operations,
        "outputs": [_pattern(function.sparsity_out(i)) for i in range(function.n_out())],
        "results": outputs,
    }


def rebuild(graph: Any) -> Any:
    """The function that `describe` was given."""
    try:
        return _rebuild(graph)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, RuntimeError):
        raise InputError("its list of operations is damaged, or from a newer hilctl.") from None


def _rebuild(graph: Any) -> Any:
    inputs = [casadi.SX.sym(f"i{i}", _sparsity(*p)) for i, p in enumerate(graph["inputs"])]
    entries = [symbol.nonzeros() for symbol in inputs]
    functions = [deserialize(text) for text in graph["functions"]]
    values: list[Any] = []
    for name, *operands in graph["operations"]:
        if name == "input":
            values.append(entries[operands[0]][operands[1]])
        elif name == "const":
            values.append(casadi.SX(float(operands[0])))
        elif name == "call":
            values += _call(functions[operands[0]], [values[place] for place in operands[1:]])
        else:
            code, apply = _OPERATIONS[name]
            values.append(apply(code, *(values[place] for place in operands)))
    outputs = [
        _matrix(_sparsity(*pattern), [values[place] for place in places])
        for pattern, places in zip(graph["outputs"], graph["results"], strict=True)
    ]
    return casadi.Function("model", inputs, outputs)


def _call(function: Any, entries: list[Any]) -> list[Any]:
    arguments = []
    for i in range(function.n_in()):
        arguments.append(_matrix(function.sparsity_in(i), entries[: function.nnz_in(i)]))
        entries = entries[function.nnz_in(i) :]
    return [
        entry for result in function.call(arguments, False, True) for entry in result.nonzeros()
    ]


def _matrix(sparsity: Any, entries: list[Any]) -> Any:
    if len(entries) != sparsity.nnz():
        raise ValueError
    return casadi.SX(sparsity, casadi.vertcat(casadi.SX(0, 1), *entries))


def _pattern(sparsity: Any) -> list[Any]:
    """Rows, columns and the places of the entries, counted down each column."""
    return [*sparsity.shape, sparsity.find()]


def _sparsity(rows: int, columns: int, places: list[int]) -> Any:
    if not (0 <= rows <= _MAX_ENTRIES and 0 <= columns * max(rows, 1) <= _MAX_ENTRIES):
        raise ValueError
    if not all(0 <= place < rows * columns for place in places):
        raise ValueError
    return casadi.Sparsity.triplet(
        rows, columns, [place % rows for place in places], [place // rows for place in places]
    )

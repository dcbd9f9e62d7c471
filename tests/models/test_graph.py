"""A model's stored forms: the list of operations, and the released CasADi serialisation."""

import json

import casadi
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hilctl
from hilctl.experiment.model_table import stored_model
from hilctl.models import graph
from hilctl.models.serialized import BINARY, UNARY, deserialize

GRID = [-2.0, -1.0, 0.0, 0.5, 1.0, 2.0]
LINEAR = casadi.interpolant("linear", "linear", [GRID], np.tanh(GRID))
SPLINE = casadi.interpolant("spline", "bspline", [GRID], np.tanh(GRID))
SURFACE = casadi.interpolant("surface", "bspline", [GRID, GRID], np.sin(np.arange(36.0)))
S, M = casadi.SX.sym("s"), casadi.MX.sym("m")
CALLED = {"never_inline": True}
PAIR = casadi.Function("pair", [S], [casadi.cos(S), LINEAR(S) * S], CALLED)
MATRIX = casadi.Function(
    "matrix", [M], [(casadi.DM([[1, 2], [3, 4]]) @ casadi.vertcat(M, SPLINE(M)))[1]], CALLED
)
TERMS = {
    "plain": lambda v: casadi.if_else(v > 0, casadi.fmin(v, casadi.inf), v**3 / 7),
    "linear table": LINEAR,
    "spline": SPLINE,
    "surface": lambda v: SURFACE(casadi.vertcat(v, v / 2)),
    "table's slope": lambda v: casadi.jacobian(LINEAR(v) + SPLINE(v), v),
    "second result": lambda v: PAIR(v)[1],
    "matrix function": MATRIX,
    "map": lambda v: casadi.sum2(MATRIX.map(2)(casadi.horzcat(v, -v))),
}


def model_with(term):
    return hilctl.Model(
        lambda k, x, u, p: [p["a"] * x[0] + 0.1 * term(x[0]) + u[0]],
        lambda k, x, u, p: [x[0]],
        [0.1],
        0.01,
        {"a": 0.5},
    )


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize("term", TERMS)
def test_a_stored_model_is_the_same_bit_for_bit(term, released):
    model = model_with(TERMS[term])
    table = model.to_table() | ({"step": model.dynamics.step.serialize()} if released else {})
    stored = stored_model(json.loads(json.dumps(table, allow_nan=False)))
    u = np.random.default_rng(0).uniform(-0.5, 0.5, (40, 1))
    assert np.array_equal(stored.simulate(u), model.simulate(u))
    slopes = [m.dynamics.step.jacobian()(0.3, 0.2, 0, 0.5, 0, 0, 0) for m in (model, stored)]
    assert all(np.array_equal(a.full(), b.full()) for a, b in zip(*slopes, strict=True))


@given(
    st.lists(
        st.tuples(
            st.sampled_from(sorted({*UNARY.split(), *BINARY.split()} - {"printme", "lift"})),
            st.integers(0, 99),
            st.integers(0, 99),
        ),
        max_size=30,
    ),
    st.floats(-3, 3),
)
def test_any_graph_is_rebuilt(operations, constant):
    x = casadi.SX.sym("x", 2)
    values = [x[0], x[1], casadi.SX(constant)]
    for name, *places in operations:
        code, (a, b) = (
            getattr(casadi, f"OP_{name.upper()}"),
            (values[i % len(values)] for i in places),
        )
        unary = name in UNARY.split()
        values.append(casadi.SX.unary(code, a) if unary else casadi.SX.binary(code, a, b))
    function = casadi.Function("f", [x], [casadi.vertcat(*values)])
    expected = function([0.3, -1.7]).full()
    for copy in graph.rebuild(graph.describe(function)), deserialize(function.serialize()):
        assert np.array_equal(copy([0.3, -1.7]).full(), expected, equal_nan=True)


@pytest.fixture
def casadi_reads_nothing(monkeypatch):
    monkeypatch.setattr(casadi.Function, "deserialize", lambda text: pytest.fail("it was read"))


@pytest.mark.parametrize(
    "options",
    [{"dump_in": True}, {"dump_out": True}, {"der_options": {"jit": True}}],
    ids=str,
)
def test_options_that_write_or_compile_are_refused(options, casadi_reads_nothing):
    inner = casadi.Function("inner", [S], [S * S], CALLED | options)
    with pytest.raises(hilctl.InputError, match="outside code"):
        deserialize(casadi.Function("outer", [S], [inner(S)]).serialize())


@given(st.integers(0, 10**6))
def test_a_serialisation_that_is_cut_short_is_refused(place):
    text = MATRIX.serialize()
    with pytest.raises(hilctl.InputError):
        deserialize(text[: place % len(text)])


@pytest.mark.parametrize(
    "change",
    [
        {"operations": [["system", 0]]},
        {"results": []},
        {"inputs": [[10**9, 1, []]]},
        {"functions": [1]},
    ],
    ids=str,
)
def test_a_damaged_list_is_refused(change):
    with pytest.raises(hilctl.InputError, match="damaged"):
        graph.rebuild(graph.describe(PAIR) | change)

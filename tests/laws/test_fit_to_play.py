"""The default law's input: its two ends, and how far a step may go."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings

import hilctl
from harness import relative
from hilctl.lifted.choice import lift_at_own_rate
from hilctl.models.convolution import Convolution
from hilctl.optimal.box import LinearOutputs
from hilctl.optimal.constrained import solve_within
from hilctl.optimal.tracking import Tracking
from hilctl.task.limits import Limits
from systems import dense_jacobian, nonlinear, rngs

TS = 0.01
LAG = {"kind": "tf", "num": [400.0], "den": [1, 12, 400.0], "ts": TS, "continuous": True}
UNKNOWN = {"kind": "unknown", "ts": TS, "probe": 0.2}
MOVE = np.sin(np.pi / 2 * np.clip((np.arange(120) - 20) / 40, 0, 1))[:, None] ** 2


def learn(machine, trials, **tables):
    """The inputs, the outputs and all notes. It goes on after a stop."""
    experiment = hilctl.Experiment.from_settings({"model": LAG, "reference": MOVE} | tables)
    rng, inputs, outputs = np.random.default_rng(0), [], []
    with hilctl.Run.create(experiment) as run:
        for _ in range(trials):
            inputs.append(run.ask())
            outputs.append(machine(inputs[-1]) + rng.normal(0, 1e-4, MOVE.shape))
            with suppress(hilctl.RunStopped):
                run.tell(outputs[-1])
        notes = " ".join(note for record in run.history() for note in record.notes)
    return np.array(inputs), np.array(outputs), notes


def lag(gain=1.0, delay=0):
    model = hilctl.LinearModel.from_tf([400.0 * gain], [1, 12, 400.0], ts=TS, continuous=True)
    return lambda u: np.pad(model.simulate(u), ((delay, 0), (0, 0)))[: len(u)]


def smoothed_least_squares(g, error, r, roughness, pull, periodic=False):
    steps = np.eye(len(pull)) - np.eye(len(pull), k=-1)
    steps[0, -1] = -periodic
    damping = np.vstack([np.diag(np.sqrt(r[:, 0])), np.sqrt(roughness) * steps])
    return np.linalg.lstsq(np.vstack([g, damping]), np.vstack([error, damping @ pull]))[0]


@settings(max_examples=5)
@given(rngs)
@pytest.mark.parametrize("periodic", [False, True])
def test_a_convolutions_roughness_is_that_of_dense_least_squares(periodic, rng):
    h = np.append(np.zeros(3), rng.uniform(0.5, 0.9) ** np.arange(147))
    lags = np.subtract.outer(np.arange(150), np.arange(150))
    g = h[lags] * ((lags >= 0) | periodic)
    error, pull, r = *rng.normal(size=(2, 150, 1)), np.full((150, 1), 1e-3)
    system, one = Convolution(h[:, None, None], periodic), np.ones((1, 1))
    found = Tracking(system, error, one, r, pull, roughness=2 * one).solve()
    assert relative(found, smoothed_least_squares(g, error, r, 2, pull, periodic)) < 1e-8


@settings(max_examples=5)
@given(rngs)
def test_a_sweeps_roughness_is_too_and_so_is_the_sparse_programs(rng):
    model, u = nonlinear(rng, 2), rng.normal(size=(30, 1))
    error, pull, r = *rng.normal(size=(2, 30, 1)), rng.uniform(1e-3, 1e-2, (30, 1))
    system, one = lift_at_own_rate(model, error).jacobian(u), np.ones((1, 1))
    problem = Tracking(system, error, one, r, pull, roughness=one / 2)
    expected = smoothed_least_squares(dense_jacobian(model, u), error, r, 0.5, pull)
    assert relative(problem.solve(), expected) < 1e-8

    # A limit that only just binds leaves the solution nearly as it was.
    limits = Limits(u_max=float((u + expected).max()) - 1e-6)
    limits = lift_at_own_rate(model, error, limits_table=limits).task.limits
    found = solve_within(problem, u, limits, LinearOutputs(np.zeros((2, 30, 1)), one[0]), None)
    assert relative(found - u, expected) < 1e-4


@pytest.mark.parametrize(
    "tables",
    [
        {"model": LAG | {"delay": 0.1}},
        {"model": UNKNOWN},
        {"model": LAG | {"delay": 0.1}, "limits": {"u_max": 1.26, "u_rate": 6.0}},
        {"model": LAG | {"delay": 0.1}, "input": {"kind": "basis", "splines": 30}},
    ],
    ids=["delay", "no model", "limits", "splines"],
)
def test_the_input_begins_from_rest_and_ends_where_the_machine_can_hold_it(tables):
    u = learn(lag(0.8, delay=10), 8, **tables)[0][-1]
    assert abs(u[0]) < 0.02 and np.abs(u[-12:] / 1.25 - 1).max() < 0.02


def test_with_no_model_the_first_step_stays_near_the_probes():
    inputs = learn(lag(), 8, model=UNKNOWN)[0]
    peaks = np.abs(inputs).max(axis=(1, 2))
    assert peaks[3] <= 2 * 0.2 + 1e-9 and peaks[-1] == pytest.approx(1, abs=0.05)


def test_a_step_that_went_wrong_is_no_bump_and_is_not_tried_again():
    """The model is too strong, so the steps creep up on a level at which the machine runs away."""

    def machine(u):
        return lag(0.6)(u) + 5.0 * np.maximum.accumulate(u > 1.45)

    _, outputs, notes = learn(machine, 8)
    [wrong, *others] = np.flatnonzero(outputs.max(axis=(1, 2)) > 3)
    assert wrong + 1 not in others and wrong + 2 not in others
    assert f"Trial {wrong} had a disturbance" not in notes and "machine changed" not in notes


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"law": {"kind": "norm-optimal"}},
        {"model": UNKNOWN | {"probe": 0.5}},
        {"input": {"kind": "basis", "splines": 14}, "law": {"kind": "nilc"}},
    ],
    ids=["adaptive", "norm-optimal", "no model", "basis"],
)
def test_u_step_bounds_each_step_and_each_probe(tables):
    inputs, outputs, _ = learn(lag(), 9, limits={"u_step": 0.3}, **tables)
    for trial in range(1, 9):
        assert np.abs(inputs[trial] - inputs[:trial]).max(axis=(1, 2)).min() <= 0.3
    assert np.abs(outputs[-1] - MOVE).max() < 0.05


@pytest.mark.parametrize("model", [LAG, UNKNOWN], ids=["model", "no model"])
def test_u_step_leaves_no_edges_in_the_input(model):
    free = learn(lag(0.9, 2), 16, model=model)[0][-1]
    inputs = learn(lag(0.9, 2), 16, model=model, limits={"u_step": 0.15})[0]
    assert np.abs(inputs[-1] - free).max() < 0.02
    assert np.abs(np.diff(inputs[3:], axis=1)).max() < 1.5 * np.abs(np.diff(free, axis=0)).max()


def test_under_u_step_a_jump_at_the_start_does_not_hold_up_the_move():
    outputs = learn(lag(), 8, reference=MOVE + 0.3, limits={"u_step": 0.3})[1]
    assert np.abs(outputs[-1] - MOVE - 0.3)[60:].max() < 0.02


def test_u_step_refuses_a_classical_laws_step_and_does_not_reach_the_plant():
    tables = {"law": {"kind": "p-type", "gain": 0.5}, "limits": {"u_step": 0.3}}
    with pytest.raises(hilctl.LimitError, match=r"the change of u reaches 0.5.* limits.u_step"):
        learn(lag(), 2, **tables)
    experiment = hilctl.Experiment.from_settings({"model": LAG, "reference": MOVE} | tables)
    assert experiment.setup.limits.u_step is None


def test_an_input_keeps_its_slope_where_the_reference_still_moves():
    ts, truth = 0.005, {"kind": "tf", "num": [400.0], "den": [1.0, 12.0, 400.0], "continuous": True}
    t = ts * np.arange(400)
    settings = {
        "model": truth | {"num": [360.0], "ts": ts},
        "reference": np.logaddexp(0, 20 * (t - 0.7)) / 20,
        "plant": {"kind": "sim", "model": truth},
        "trials": 8,
    }
    hilctl.run(hilctl.Experiment.from_settings(settings), "run")
    with hilctl.Results("run") as results:
        u = results.signals("last")["u"][-20:, 0]
    # A ramp of slope 1 takes the same ramp, ahead by the machine's lag and half a sample.
    np.testing.assert_allclose(u, t[-20:] - 0.7 + 12 / 400 + ts / 2, atol=ts / 10)

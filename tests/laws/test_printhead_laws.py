"""Each law against the thesis's dense formula, on short trials that switch location."""

import numpy as np
import pytest

import dense
import hilctl
from harness import relative
from hilctl.inversion.settings import Inversion

SAMPLES = 70
MOVES = [
    {"start": 0.02, "duration": 0.05, "distance": 0.012},
    {"start": 0.08, "duration": 0.04, "distance": -0.012},
]


def experiment(**law):
    overrides = {"plant.ts": 0.002, "reference.duration": 0.002 * (SAMPLES - 1)}
    overrides |= {"reference.moves": MOVES, "guard.enabled": False, "law.edge_mask": 0}
    overrides |= {f"law.{key}": value for key, value in law.items()}
    return hilctl.Experiment.load("printhead", overrides, manual=True)


@pytest.fixture(scope="module")
def oracle():
    r, system = experiment().reference[:, 0], dense.printhead()
    return r, dense.lifted_model(system, r), dense.lifted_inverse(system, r)


@pytest.mark.parametrize("filtered", [False, True])
@pytest.mark.parametrize(("kind", "gain"), [("ililc", 1.0), ("gradient", 3500.0), ("p-type", 27.0)])
def test_update_equals_dense_formula(oracle, kind, gain, filtered):
    r, g, g_inverse = oracle
    shaping = {"edge_mask": 5} if filtered else {"filter": False, "edge_mask": 0}
    loaded = experiment(kind=kind, gain=gain, **shaping)
    count, rng = SAMPLES - 1, np.random.default_rng(1)
    q = dense.zero_phase([1, 1, 0], [1, -1.31, 0.5], count) if filtered else np.eye(count)
    mask = dense.edge_mask(5 if filtered else 0, count)

    with hilctl.Run.create(loaded) as run:
        for trial in range(3):
            u = run.ask()[:-1, 0]
            y = 0.97 * g(u)[0] + 1e-6 * rng.normal(size=count)
            if trial == 0:
                assert 10 < np.sum(np.abs(r[1:] - y) > 0.002) < count - 10, "both locations"
            learning = {
                "ililc": lambda y=y: g_inverse(y)[1],
                "gradient": lambda u=u: g(u)[1].T,
                "p-type": lambda: np.eye(count),
            }[kind]()
            expected = mask @ q @ (u + gain * learning @ (r[1:] - q @ y))
            run.tell(np.append(0.0, y))
            assert relative(run.ask()[:-1], expected) < 1e-8


@pytest.mark.parametrize("terminal", ["zero", "rest"])
def test_inverse_equals_dense_formula(terminal):
    loaded = experiment(kind="inverse", terminal=terminal)
    r = loaded.reference[:, 0]
    expected = dense.lifted_inverse(dense.printhead(), r, terminal)(r[1:])[0]
    with hilctl.Run.create(loaded) as run:
        assert relative(run.ask()[:-1], expected) < 1e-8


def test_inverse_follows_the_locations_of_an_output_that_switches(oracle):
    r, _, g_inverse = oracle
    y = 0.5 * r
    assert np.abs(r - y).max() > 0.002
    u = experiment().trial_map.inverse(Inversion("zero"))(y[:, None]).u
    assert relative(u[:-1], g_inverse(y[1:])[0]) < 1e-8


def test_control_model_equals_the_closed_form(oracle):
    r, g, _ = oracle
    u = np.random.default_rng(2).normal(size=SAMPLES)
    assert relative(experiment().model.simulate(u, r)[1:], g(u[:-1])[0]) < 1e-10

"""Failures that must be told, and settings that must not be ignored."""

from contextlib import suppress

import casadi
import numpy as np
import pytest

import hilctl
from hilctl.estimation.input_error import fit_input_error
from hilctl.lifted.choice import lift_at_own_rate
from hilctl.optimal import tracking

TS = 0.01
LAG = {"kind": "tf", "num": [400.0], "den": [1, 28, 400.0], "ts": TS, "continuous": True}
MOVE = np.sin(np.pi / 2 * np.clip((np.arange(80) - 20) / 30, 0, 1))[:, None] ** 2
SINE = np.sin(2 * np.pi * np.arange(40) / 40)


def learned(trials, **tables):
    tables = {"model": LAG, "reference": MOVE, "plant": {"kind": "sim"}} | tables
    run = hilctl.Run.create(hilctl.Experiment.from_settings(tables))
    with run.experiment.connect() as plant:
        for _ in range(trials):
            run.step(plant)
    return run


def lag(pole, **parameters):
    def update(k, x, u, p):
        return [pole * x[0] + (1 - pole) * (p["gain"] * casadi.sin(u[0]) + 1)]

    return hilctl.Model(update, lambda k, x, u, p: [x[0]], [0.0], TS, parameters)


def test_a_failed_estimate_is_noted_under_a_classical_law(monkeypatch):
    def fail(*_):
        raise ArithmeticError("it overflowed")

    monkeypatch.setattr("hilctl.estimation.estimator.Estimator.update", fail)
    record = learned(1, law={"kind": "nilc"}).history()[0]
    assert record.repeating_nrmse is None
    assert "has no estimate" in record.notes[0] and "it overflowed" in record.notes[0]


def test_conjugate_gradients_that_stop_short_say_so(monkeypatch):
    f = np.linspace(0, 50, 400)
    noise = np.random.default_rng(0).normal(size=(2, 400))
    model = {"kind": "frf", "f": f, "real": 1 + noise[0], "imag": noise[1], "ts": TS, "std": 0 * f}
    tables = {
        "model": model,
        "reference": np.resize(MOVE, (700, 1)),
        "law": {"kind": "norm-optimal"},
    }
    assert "stopped short" not in str(learned(1, **tables).history()[0].notes)
    monkeypatch.setattr(tracking, "_ITERATIONS", 1)
    monkeypatch.setattr("hilctl.optimal.normal._MOST_DENSE", 0)
    assert "stopped short" in str(learned(1, **tables).history()[0].notes)


def test_a_model_that_does_not_settle_is_named_and_no_refit_is_promised():
    run = learned(1, model=lag(0.9999, gain=1.0), reference=SINE, periodic=True)
    found = {finding.topic: finding for finding in hilctl.check(run.experiment)}
    assert "has not settled" in run.history()[0].notes[0] and not found["steady state"].ok
    assert "refits" not in found["recommended"].text


def test_newton_in_a_basis_takes_its_edge_mask():
    tables = {"input": {"kind": "basis", "splines": 30}, "law": {"kind": "nilc", "edge_mask": 12}}
    u = learned(1, **tables).ask()
    assert np.abs(u[-8:]).max() < 0.15 and u[55] > 0.9


def test_a_known_delay_helps_an_unknown_model():
    late = {"delay": 0.15}
    model = {"kind": "unknown", "ts": TS, "probe": 0.5} | late
    plant = {"kind": "sim", "model": LAG | late, "output_noise": 1e-4}
    run = learned(6, model=model, plant=plant)
    assert run.settings["model"]["delay"] == pytest.approx([0.15])
    assert run.history()[-1].nrmse < 3e-4


def test_a_parameter_is_not_taken_for_a_coefficient_of_the_input_error():
    model = hilctl.Model(
        lambda k, x, u, p: [0.5 * x[0] + casadi.sin(u[0])],
        lambda k, x, u, p: [x[0]],
        [0.0],
        TS,
        {"c0": 7.0},
        constraints=lambda k, x, u, p: {"drive": u[0] - p["c0"]},
    )
    extended = fit_input_error(lift_at_own_rate(model, MOVE), [(MOVE, model.simulate(1.2 * MOVE))])
    np.testing.assert_allclose(extended.own_constraints(MOVE), MOVE - 7.0)


def test_the_guard_sees_a_small_channel_diverge():
    def machine(small):
        gains = np.diag([1.0, small])
        return {"kind": "ss", "a": np.zeros((2, 2)), "b": gains, "c": np.eye(2), "ts": TS}

    tables = {"model": machine(1.0), "plant": {"kind": "sim", "model": machine(9.0)}}
    with pytest.raises(hilctl.RunStopped, match="error over each channel's size"):
        learned(2, reference=MOVE * [1.0, 1e-4], law={"kind": "norm-optimal"}, **tables)


def test_a_plant_gets_one_tolerance():
    two = {"kind": "ss", "a": np.zeros((2, 2)), "b": np.eye(2), "c": np.eye(2), "ts": TS}
    run = learned(0, model=two, reference=MOVE * [1, 2], limits={"y_tolerance": [0.1, 0.3]})
    with run.experiment.connect() as plant:
        assert plant.setup.limits.y_tolerance == 0.3


def test_a_limit_on_the_output_holds_when_a_stuck_machine_breaks_free():
    """The first step shows a fifth of the model's gain, and the next one all of it."""
    tables = {"model": LAG, "reference": MOVE, "limits": {"y_max": 1.1}}
    with hilctl.Run.create(hilctl.Experiment.from_settings(tables)) as run:
        for _ in range(8):
            u = run.ask()
            y = run.experiment.model.simulate(u - np.clip(u, -0.8, 0.8))
            # The dead zone adds a little. By the correction alone, the output would reach 4.
            assert y.max() < 1.25
            with suppress(hilctl.RunStopped):
                run.tell(y)
        assert run.history()[-1].nrmse < 0.05

"""Features that must work together as they do alone."""

from contextlib import ExitStack

import numpy as np
import pytest

import hilctl
from harness import write

TS = 0.01
SIM = {"kind": "sim"}
UNKNOWN = {"kind": "unknown", "ts": TS, "probe": 0.5}
SINE = {"kind": "sine", "duration": 1.0, "amplitude": 1.0, "frequency": 1.0}

LIMITED_LAG = """
import hilctl

def build():
    def drive(k, x, u, p):
        return {"drive": u[0] - 5}

    return hilctl.LinearModel([[0.5]], [[0.5]], [[1.0]], ts=0.01, constraints=drive)
"""
MEASURES_EFFORT = """
import numpy as np, hilctl

def play(u):
    return hilctl.Measurement(u / 2, signals={"effort": np.full_like(u, 42.0)})
"""


def transfer(num, den, **keys):
    return {"kind": "tf", "num": num, "den": den, "ts": TS, "continuous": True} | keys


def stage(gain=1.0, **keys):
    return transfer([400.0 * gain], [1.0, 28.0, 400.0], **keys)


def two_lags(coupling=0.0, **keys):
    matrices = {"a": [[-20, 0], [0, -20]], "b": [[20, 0], [coupling, 20]], "c": [[1, 0], [0, 1]]}
    return {"kind": "ss", "ts": TS, "continuous": True} | matrices | keys


def hardening_spring(drive=400.0):
    def derivative(t, x, u, p):
        position, speed = x[0], x[1]
        return [speed, p["k"] * u[0] - 28 * speed - 400 * position - 40 * position**3]

    def output(t, x, u, p):
        return [x[0]]

    return hilctl.Model.from_continuous(derivative, output, [0.0, 0.0], TS, {"k": drive})


def move(duration=1.0, start=0.2, taking=0.4):
    moves = [{"start": start, "duration": taking, "distance": 1.0}]
    return {"kind": "moves", "duration": duration, "moves": moves}


def rise(start=0.2, end=0.6, ts=TS):
    """A second in which half a cosine leads from 0 to 1."""
    t = np.linspace(0, 1, round(1 / ts) + 1)
    return (1 - np.cos(np.pi * np.clip((t - start) / (end - start), 0, 1))) / 2


def basis(*functions, **keys):
    return {"kind": "basis"} | ({"functions": list(functions)} if functions else {}) | keys


def pid(kp, **keys):
    return {"kind": "pid", "kp": kp} | keys


def go_on(run, trials):
    with run.experiment.connect() as plant:
        for _ in range(trials):
            run.step(plant)
    return run


def final_error(run):
    return run.history()[-1].nrmse


def final(run, signal):
    return run.signals(run.trials - 1)[signal]


@pytest.fixture
def learn(tmp_path):
    """Run some trials of a move on a simulated stage, with any table replaced."""
    with ExitStack() as stack:

        def start(trials, out=None, **tables):
            settings = {"model": stage(), "reference": move(), "plant": SIM} | tables
            experiment = hilctl.Experiment.from_settings(settings, tmp_path)
            return go_on(stack.enter_context(hilctl.Run.create(experiment, out)), trials)

        yield start


# The limits, and inputs that would do harm


def test_a_carried_force_is_not_played_as_a_set_point(learn):
    mass, feedback = transfer([1.0], [10.0, 5.0, 0.0]), pid(2000.0, kd=200.0, filter_time=0.005)
    learn(4, "force", model=mass, controller=feedback)
    at_set_point = feedback | {"inject": "reference"}
    try:
        run = learn(1, model=mass, controller=at_set_point, carry={"run": "force"})
    except hilctl.InputError as refusal:
        assert "carry" in str(refusal) or "force" in str(refusal)
    else:
        assert np.abs(final(run, "y")).max() < 2


def test_a_constraint_sees_the_absolute_input_behind_a_delay(learn):
    write("lag.py", LIMITED_LAG)
    model = {"kind": "python", "factory": "lag.py:build", "u0": 4.0, "delay": TS}
    assert final(learn(4, model=model, reference=8 * rise()), "u").max() < 5.01


def test_a_small_channel_has_its_own_tolerance(learn):
    reference, first = np.outer(rise(), [1e-3, 300]), np.outer(rise(), [0.5, 0])
    limits = {"y_max": [2e-3, 1e3]}
    with pytest.raises(hilctl.LimitError):
        learn(1, model=two_lags(), reference=reference, first_input=first, limits=limits)


@pytest.mark.parametrize(("model", "trials"), [(stage(), 3), (UNKNOWN, 5)], ids=["law", "probes"])
def test_the_rate_limit_holds_from_rest(learn, model, trials):
    level = {"kind": "constant", "duration": 1.0, "value": 1.0}
    plant = SIM | {"model": stage()}
    run = learn(trials, model=model, reference=level, limits={"u_rate": 1.0}, plant=plant)
    first_samples = [run.signals(trial)["u"][0, 0] for trial in range(trials)]
    assert np.abs(first_samples).max() < 1.01 * TS


def test_the_limits_hold_in_each_period_of_a_recording(learn):
    run = learn(0, periodic=True, reference=SINE, limits={"y_max": 1.2})
    run.ask()
    recording = np.tile(run.experiment.reference / 2, (5, 1))
    recording[25] = 5.0
    recording[220:230] = 2.5
    with pytest.raises(hilctl.RunStopped):
        run.tell(recording)


# The default law


def test_the_effort_is_judged_by_the_refitted_model(learn):
    plant, limits = SIM | {"model": hardening_spring(440.0)}, {"effort_max": 0.7}
    run = learn(6, model=hardening_spring(), controller=pid(0.4), limits=limits, plant=plant)
    assert 0.66 < final(run, "effort").max() < 0.71


def test_two_rates_learn_with_unequal_delays(learn):
    fast = TS / 2
    reference = np.column_stack([rise(0.6, 0.95, fast), rise(0.4, 0.8, fast)])
    run = learn(8, model=two_lags(delay=[0, 0.3]), reference=reference, plant=SIM | {"ts": fast})
    assert final_error(run) < 2e-3


def test_a_delay_does_not_alias_the_phase_of_a_sparse_response(learn):
    sampled = hilctl.LinearModel.from_tf(stage()["num"], stage()["den"], ts=TS, continuous=True)
    f = np.geomspace(0.05, 50, 60)
    z = np.exp(2j * np.pi * f * TS)[:, None, None]
    np.savez("g.npz", f=f, g=sampled.c @ np.linalg.solve(z * np.eye(2) - sampled.a, sampled.b))
    model = {"kind": "frf", "file": "g.npz", "ts": TS, "delay": 0.5}
    plant = SIM | {"model": stage(delay=0.5)}
    assert final_error(learn(6, model=model, reference=move(3.0, 1.2, 0.2), plant=plant)) < 1e-3


def test_anti_aliasing_leaks_no_other_sample_into_a_point(learn):
    step = np.repeat([0.0, 1.0], [200, 201])
    rates, plant = {"decimation": "anti-aliased"}, SIM | {"ts": TS / 4}
    run = learn(8, points=[0.5], reference=step, rates=rates, plant=plant)
    assert final(run, "y")[200, 0] == pytest.approx(1, abs=0.01)


def test_a_preview_uses_what_was_learned(learn):
    assert learn(2, plant=SIM | {"model": stage(0.3)}).preview().predicted_nrmse < 0.3


def test_output_limits_use_what_was_learned(learn):
    run = learn(8, limits={"y_min": -0.05, "y_max": 1.05}, plant=SIM | {"model": stage(0.2)})
    assert final_error(run) < 1e-3


def test_a_channel_is_held_at_zero_against_a_coupling_that_the_model_lacks(learn):
    plant = SIM | {"model": two_lags(coupling=2), "output_noise": 1e-4}
    run = learn(10, model=two_lags(), reference=np.outer(rise(), [1, 0]), plant=plant)
    assert final_error(run) < 1e-3


def test_trial_0_may_be_repeated_before_the_probes(learn):
    run = learn(1, model=UNKNOWN, plant=SIM | {"model": stage(), "output_noise": 1e-4})
    run.rollback(0, repeat=True)
    assert final_error(go_on(run, 9)) < 1e-3


# What is kept, and what the manual promises


def test_refitted_parameters_outlast_a_change_of_law(learn):
    run = learn(4, model=hardening_spring(), plant=SIM | {"parameters": {"k": 500.0}})
    run.tune({"kind": "repeat"})
    assert go_on(run, 1).parameters == pytest.approx({"k": 500.0}, abs=1)


def test_an_input_carries_over_to_more_splines(learn):
    learn(4, "coarse", input=basis(splines=12))
    assert final_error(learn(1, input=basis(splines=24), carry={"run": "coarse"})) < 0.01


def test_the_first_input_under_a_basis_carries_over(learn):
    task = {"reference": rise(), "input": basis("velocity", "acceleration")}
    learn(4, "old", first_input=rise(), **task)
    assert final_error(learn(1, carry={"run": "old"}, **task)) < 0.02


MOTION = basis("position", "velocity", "acceleration")


def test_the_gradient_law_keeps_a_basis_within_an_output_limit(learn):
    run = learn(4, input=MOTION, law={"kind": "gradient", "gain": 1.0}, limits={"y_max": 0.8})
    assert final(run, "y").max() <= 0.81


def test_newtons_law_keeps_a_basis_within_an_effort_limit(learn):
    limits = {"effort_max": 0.8}
    run = learn(4, input=MOTION, law={"kind": "nilc"}, controller=pid(0.3), limits=limits)
    assert final(run, "effort").max() <= 0.81


def test_periodic_splines_keep_a_rate_limit_around_the_period(learn):
    run = learn(4, input=basis(splines=8), periodic=True, reference=SINE, limits={"u_rate": 3.0})
    u = final(run, "u")
    assert np.abs(u - np.roll(u, 1, axis=0)).max() <= 3.0 * TS * (1 + 1e-9)


def test_the_derivatives_of_a_periodic_basis_wrap_around(learn):
    angle = np.linspace(0, 2 * np.pi, 100, endpoint=False)
    reference = np.cos(angle) + 0.3 * np.cos(3 * angle)
    derivatives = basis("position", "velocity", "acceleration", "jerk", "snap")
    run = learn(6, periodic=True, settle_periods=3, reference=reference, input=derivatives)
    assert final_error(run) < 1e-5


def test_an_effort_that_the_plant_measured_is_kept(learn):
    write("rig.py", MEASURES_EFFORT)
    plant = {"kind": "python", "factory": "rig.py:play", "hardware": False}
    signals = learn(1, controller=pid(0.3), plant=plant).signals(0)
    assert any(np.all(values == 42) for values in signals.values()), list(signals)


def test_a_limit_that_never_binds_leaves_the_default_weight_alone(learn):
    resonance = transfer([3600.0], [1.0, 1.2, 3600.0])
    tables = {"model": resonance, "reference": move(4.0), "law": {"kind": "norm-optimal"}}
    free, limited = learn(4, **tables), learn(4, limits={"u_max": 1e9}, **tables)
    assert final_error(limited) == pytest.approx(final_error(free), rel=0.01)

import runpy
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given

import hilctl
from harness import STAGE, read_csv, relative, write, write_csv
from systems import bump, nonlinear, rngs

MISMATCH = runpy.run_path(Path(__file__).parents[2] / "examples/laws/mismatch.py")


def adaptive(name, **changes):
    return hilctl.Experiment.load(name, {"law.kind": "adaptive"} | changes)


def notes(records):
    return " ".join(note for record in records for note in record.notes)


def test_it_is_the_default_and_reaches_the_printheads_noise():
    assert (
        hilctl.Experiment.from_settings(tomllib.loads(STAGE) | {"law": {}}).law["kind"]
        == "adaptive"
    )
    runs = [hilctl.run(adaptive("printhead", seed=seed)) for seed in range(200, 207)]
    assert np.median([records[8].nrmse for records in runs]) < 3.1e-4
    assert sum("down to the noise" in notes(records) for records in runs) >= 5


def test_it_refits_named_parameters_and_says_so():
    truth = {"m": 1.5, "nu": 0.6, "kappa0": 2.5}
    records = hilctl.run(adaptive("mass-spring", trials=5, **{"plant.parameters": truth}), "run")
    assert records[3].nrmse < 0.005 and "Refitted" in notes(records)
    with hilctl.Results("run") as results:
        found = results.parameters
    # Only the ratios to the mass show in the output.
    assert found["nu"] / found["m"] == pytest.approx(0.4, rel=0.1)
    assert found["kappa0"] / found["m"] == pytest.approx(2.5 / 1.5, rel=0.05)


@pytest.mark.system
@pytest.mark.parametrize("fault", MISMATCH["FAULTS"])
def test_what_the_model_cannot_express_does_no_harm(fault):
    curve = MISMATCH["errors"](MISMATCH["linear"](), MISMATCH["FAULTS"][fault], {}, 2e-6, 7, 80)
    assert curve[1:].max() < 0.2 * curve[0] and curve[-10:].mean() < 1.4 * 2e-6 / 0.012


def scaled(metre, volt, gain=0.5):
    model, truth = (
        hilctl.LinearModel.from_zpk([1.6], [0.8, 0.6, pole], k * metre / volt, ts=0.01)
        for k, pole in [(1.0, 0.0), (gain, 0.3)]
    )
    plant = {"kind": "sim", "model": truth, "output_noise": 1e-4 * metre}
    return hilctl.Experiment.from_settings(
        {
            "model": model,
            "reference": metre * bump(200, 40),
            "plant": plant,
            "guard": {"enabled": False},
        }
    )


def mismatched(model, fault, trials):
    truth = MISMATCH["FAULTS"][fault]
    return MISMATCH["errors"](MISMATCH[model](), truth, {"kind": "adaptive"}, 2e-6, 202, trials)


def test_a_machine_that_breaks_free_of_its_friction_has_not_changed():
    errors = mismatched("stage", "Coulomb friction", 24)
    assert errors[3:].max() < 2 * errors[3] and errors[-1] < errors[3] / 5


@pytest.mark.system
def test_a_resonance_that_the_model_lacks_does_not_creep_up_in_a_long_run():
    errors = mismatched("linear", "A resonance at 28 Hz", 160)
    assert errors[-40:].mean() < 1.1 * errors[20:60].mean()


def test_metres_and_micrometres_behave_alike():
    curves = [
        [r.nrmse for r in hilctl.run(scaled(*units))] for units in [(1, 1), (1e6, 1), (1e-6, 1e3)]
    ]
    assert curves[0][-1] < 2e-4
    assert curves[1] == pytest.approx(curves[0], rel=1e-5) == curves[2]


@pytest.mark.parametrize("gain", [-1.0, 0.1, 5.0])
def test_it_goes_back_and_recovers_from_a_very_wrong_gain(gain):
    records = hilctl.run(scaled(1, 1, gain))
    assert records[-1].nrmse < 1e-3
    assert ("worse than trial 0" in notes(records)) == (gain != 0.1)


def test_a_resumed_run_repeats_an_uninterrupted_one():
    hilctl.run(adaptive("cart-pendulum", trials=2), "run")
    resumed = hilctl.run(adaptive("cart-pendulum", trials=5), "run", resume=True)
    assert [r.nrmse for r in resumed] == [
        r.nrmse for r in hilctl.run(adaptive("cart-pendulum", trials=5))
    ]


@pytest.mark.parametrize("law", ["adaptive", "norm-optimal"])
def test_it_learns_a_droplets_volume(law):
    records = hilctl.run(hilctl.Experiment.load("ejet", {"law.kind": law, "limits.rest": 0}))
    assert records[5].nrmse < 0.03


def test_it_learns_at_points_and_in_a_basis():
    stage = tomllib.loads(STAGE) | {"law": {}, "trials": 8}
    for task, share in [
        ({"points": [0.2, 0.5]}, 1e-4),
        ({"input": {"kind": "basis", "splines": 14}}, 0.01),
    ]:
        records = hilctl.run(hilctl.Experiment.from_settings(stage | task))
        assert records[-1].nrmse < share * records[0].nrmse


@given(rngs)
def test_the_parameter_sensitivities_are_the_difference_quotient(rng):
    model, u = nonlinear(rng, 2), rng.normal(size=(30, 1))
    ends = [model.with_parameters({"curve": 0.1 + h}).simulate(u) for h in (-1e-6, 1e-6)]
    found = model.dynamics.sensitivities(
        model.x0, u, model.dynamics.schedule(u), model.parameter_vector
    )
    assert relative(found, (ends[1] - ends[0]) / 2e-6) < 1e-6


def test_three_inputs_and_two_outputs_through_files_and_commands(cli):
    text = """
        [model]
        kind = "ss"
        a = [[0.7, 0.1], [-0.1, 0.8]]
        b = [[1.0, 0.3, 0.1], [0.0, 0.5, -0.4]]
        c = [[1.0, 0.0], [0.3, 1.0]]
        ts = 0.01
        [reference]
        kind = "moves"
        duration = 1.0
        moves = [{ start = 0.2, duration = 0.4, distance = [1.0, -0.5] }]
    """
    model = hilctl.Experiment.load(write("two.toml", text)).model
    assert cli("init", "two.toml", "--out", "x", "--law", "nilc").failed(2, "one input", "adaptive")
    cli("init", "two.toml", "--out", "run")
    for _ in range(7):
        cli("ask", "run", "--out", "u.csv")
        table = read_csv("u.csv")
        y = model.simulate(np.c_[0.7 * table["u1"], table["u2"] + 0.3 * table["u1"], table["u3"]])
        [line] = cli(
            "tell", "run", write_csv("y.csv", t=table["t"], y1=y[:, 0], y2=y[:, 1]), "--json"
        ).lines
    assert line["nrmse"] < 1e-3

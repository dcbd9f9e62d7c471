"""The optimising laws on tasks whose limits bind, or whose reference or units are awkward."""

import numpy as np
import pytest

import hilctl

both_laws = pytest.mark.parametrize("law", ["adaptive", "norm-optimal"])


def run(law, gain=440.0, ts=0.01, plant=(), reference=(), **settings):
    model = {"kind": "tf", "num": 400, "den": [1, 20, 400], "continuous": True, "ts": ts}
    truth = {"kind": "tf", "num": gain, "den": [1.2, 18, 400], "continuous": True}
    move = {
        "kind": "moves",
        "duration": 2,
        "moves": [{"start": 0.3, "duration": 0.8, "distance": 1}],
    }
    tables = {
        "model": model,
        "plant": {"kind": "sim", "model": truth} | dict(plant),
        "law": {"kind": law},
    }
    tables |= {"reference": move | dict(reference), "trials": 7} | settings
    records = hilctl.run(hilctl.Experiment.from_settings(tables), "run")
    with hilctl.Results("run") as results:
        return records, results.signals(len(records) - 1)


@both_laws
@pytest.mark.parametrize(("ts", "rate"), [(0.01, 0.5), (0.01, 1.0), (0.002, 1.5)])
def test_a_rate_limit_that_binds_nearly_everywhere(law, ts, rate):
    records, last = run(law, ts=ts, limits={"u_rate": rate}, trials=4)
    assert 0.999 * rate < np.abs(np.diff(last["u"], axis=0, prepend=0)).max() / ts <= rate
    # From rest, the slowest of these inputs reaches the reference only as the trial ends.
    assert records[-1].nrmse < (0.31 if rate < 1 else 0.25) * records[0].nrmse


@both_laws
@pytest.mark.parametrize(
    "basis", [{}, {"kind": "basis", "functions": ["position", "velocity"]}], ids=["free", "basis"]
)
def test_an_output_limit_below_the_reference(law, basis):
    _, last = run(law, 280.0, limits={"y_max": 0.9}, input=basis)
    assert 0.88 < last["y"].max() < 0.91


def test_after_a_measured_breach_the_law_goes_on_within_the_limit():
    with pytest.raises(hilctl.RunStopped, match="measured y reaches"):
        run("adaptive", limits={"y_max": 1.0})
    assert hilctl.run("run", "run", resume=True)[-1].nrmse < 1e-3


def test_a_faster_plant_feels_the_last_sample():
    assert run("adaptive", plant={"ts": 0.001}, reference={"duration": 1.409})[1]["u"][-1] > 0.85


def test_a_reference_that_starts_away_from_the_machine_is_not_chased_for_ever():
    records, last = run(
        "adaptive", ts=0.001, plant={"output_noise": 1e-4}, reference={"initial": 0.1}, trials=10
    )
    assert np.abs(last["u"]).max() < 120 and "away from the reference" in str(records)


def test_outputs_in_different_units():
    def system(b):
        return hilctl.LinearModel(
            np.diag([-10, -20]), b, np.diag([1, 1e-3]), ts=0.01, continuous=True
        )

    moves = [{"start": 0.3, "duration": 0.8, "distance": [1, -1e-3]}]
    plant = {"model": system([[12, 6], [-2, 17]])}
    records, _ = run(
        "adaptive", model=system([[10, 3], [2, 20]]), plant=plant, reference={"moves": moves}
    )
    assert records[-1].nrmse < 1e-4 and not any("noise" in n for r in records for n in r.notes)

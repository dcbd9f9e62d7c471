"""The pages on describing a machine and on identifying its model."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import io, signal

import hilctl
from harness import write, write_csv
from reader import ROOT, Reader, rms_errors

pytestmark = pytest.mark.system


def stage(u):
    """A resonance on each channel, with a tenth of each input in the other outputs."""
    coupled = u @ (0.9 * np.eye(u.shape[1]) + 0.1)
    y = signal.lfilter([0, 0.002, 0.002], [1, -1.88, 0.92], coupled, axis=0)
    return y + np.random.default_rng(int(1e6 * abs(u).sum())).normal(0, 1e-6, y.shape)


def excitation(name):
    table = np.loadtxt(name, delimiter=",", skiprows=1)
    return table[:, 0], table[:, 1:]


def misfit(model_file, u):
    """The share of the stage's output that the model does not predict."""
    reference = np.zeros_like(u)
    tables = {"model": {"file": model_file}, "reference": reference}
    model = hilctl.Experiment.from_settings(tables, Path.cwd()).model
    return np.std(model.simulate(u) - stage(u)) / np.std(stage(u))


def test_describe():
    with Reader("docs/describe.md") as reader:
        write("stage.toml", reader.take("[model]"))
        write("two.toml", reader.take("tilt"))
    (run,) = Path("runs").iterdir()
    assert rms_errors(run)[-1] < 1.5e-6 and (run / "report.html").exists()

    two = hilctl.Experiment.load("two.toml")
    assert two.reference[[0, 200, 500]] == pytest.approx(np.array([[0, 0], [0.004, 0], [0, 0.1]]))
    records = hilctl.run(two, "two", plant=stage, arm=True)
    assert np.all(np.array(records[-1].rms_errors) < np.array(records[0].rms_errors) / 100)


def test_identify():
    with Reader("docs/identify.md") as reader:
        excite, fit = reader.take("record.csv").splitlines()
        reader.type(excite)
        t, u = excitation("excitation.csv")
        write_csv("record.csv", t=t, Voltage=u, Position=stage(u))
        reader.type(fit)
        assert misfit("model.toml", u) < 0.01 and Path("model.png").exists()

        excite, fit = reader.take("--periods").splitlines()
        reader.type(excite)
        t, u = excitation("periodic.csv")
        for name, played in [("first.csv", u), ("second.csv", -u)]:
            signals = {"u": played, "y": stage(played)}
            columns = {f"{key}{n + 1}": signals[key][:, n] for key in signals for n in range(3)}
            write_csv(name, t=t, **columns)
        reader.type(fit)
        assert misfit("model.toml", u) < 0.01

        # The benchmark's own record is not ours to ship, so this one is simulated.
        Path("examples").mkdir()
        emps = runpy.run_path(shutil.copy(ROOT / "examples/emps.py", "examples"))["build"]()
        truth = {"mass": 95.0, "viscous": 200.0, "coulomb": 20.0}
        u = hilctl.excitation(0.001, 3.0, 5.0, (0.5, 10.0))
        y = emps.with_parameters(truth).simulate(u)
        io.savemat("DATA_EMPS.mat", {"Ts": 0.001, "vir": u, "qm": y.round(7)})
        reader.follow()
    tables = {"model": {"file": "emps.toml"}, "reference": y}
    found = hilctl.Experiment.from_settings(tables, Path.cwd()).model.parameters
    assert {name: found[name] for name in truth} == pytest.approx(truth, rel=0.02)

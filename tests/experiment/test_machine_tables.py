"""Experiments on machines as engineers describe them, from the file to the stored run."""

import re
import subprocess
import sys
from pathlib import Path

import control
import numpy as np
import pytest
import scipy.io

import hilctl
from hilctl import Experiment, InputError

TS = 0.01
T = TS * np.arange(200)
MOVE = np.sin(np.pi * np.clip((T - 0.4) / 1.2, 0, 1)) ** 4
LAG = {"kind": "tf", "num": 1.0, "den": [0.05, 1.0], "continuous": True, "ts": TS}
MASS = LAG | {"den": [1.0, 0.0, 0.0]}
PID = {"kind": "pid", "kp": 100.0, "ki": 150.0, "kd": 15.0, "filter_time": 0.01}
F = np.geomspace(0.05, 50, 200)
G = control.c2d(control.tf(1, [0.05, 1]), TS)(np.exp(2j * np.pi * F * TS))
FRF = {"kind": "frf", "f": F, "g": G, "ts": TS}


def experiment(model, folder=".", **tables):
    settings = {"model": model, "reference": MOVE, "plant": {"kind": "sim"}, "trials": 3}
    return Experiment.from_settings(settings | tables, folder)


def inputs(experiment):
    with hilctl.Run.create(experiment) as run, experiment.connect() as plant:
        return [run.signals(run.step(plant).trial)["u"] for _ in range(experiment.trials)]


def heavy_mass(**more):
    return hilctl.Model.from_continuous(
        lambda t, x, u, p: [x[1], u[0] / p["mass"]], lambda t, x, u, p: x[0], [0, 0], TS,
        {"mass": 1.0}, **more,
    )  # fmt: skip


@pytest.mark.parametrize(
    "law",
    [
        {"kind": "adaptive"},
        {"kind": "norm-optimal", "input_weight": 0.01},
        {"kind": "nilc"},
        {"kind": "ililc"},
        {"kind": "inverse"},
        {"kind": "gradient", "gain": 0.5, "edge_mask": 3},
        {"kind": "p-type", "gain": 1.0, "filter": {"cutoff": 10.0, "form": "thesis"}},
        {"kind": "pd-type", "kp": 0.5},
        {"kind": "q-l", "num": [1.0]},
        {"kind": "model-free"},
        {"kind": "repeat"},
    ],
    ids=lambda law: law["kind"],
)
def test_an_operating_point_only_shifts_what_a_law_does(law):
    limits = {"u_min": 4.0, "y_min": 15.0}
    oven = experiment(LAG | {"u0": 12.0, "y0": 20.0}, reference=20 + MOVE, law=law, limits=limits)
    assert np.allclose(np.array(inputs(oven)) - 12, inputs(experiment(LAG, law=law)), atol=1e-3)


MACHINES = {
    "delay": {"model": LAG | {"delay": 0.125}},
    "loop": {"model": MASS, "controller": PID, "limits": {"effort_max": 50.0}},
    "delayed loop": {"model": MASS | {"delay": 0.015}, "controller": PID | {"inject": "reference"}},
    "python loop": {
        "model": heavy_mass(constraints=lambda t, x, u, p: {"speed": x[1] - 9}),
        "controller": control.tf([15, 100], [0.01, 1]),
    },
    "frf": {"model": FRF},
    "frf loop": {"model": FRF, "controller": {"kind": "pid", "kp": 0.5, "ki": 5.0}},
    "periodic": {"model": LAG, "periodic": True, "reference": np.cos(np.pi * T)},
    "periodic loop": {"model": heavy_mass(), "controller": PID, "periodic": True},
}


@pytest.mark.parametrize("name", MACHINES)
def test_a_run_learns_resumes_reports_and_carries_over(name, tmp_path):
    tables, out = MACHINES[name], tmp_path / "run"
    assert [f for f in hilctl.check(experiment(**tables)) if not f.ok] == []
    hilctl.run(experiment(**tables, trials=2), out)
    records = hilctl.run(experiment(**tables), out, resume=True)
    assert records[2].nrmse < 0.05 * records[0].nrmse
    with hilctl.Run.open(out) as run:
        assert run.preview().predicted_nrmse < 0.05 * records[0].nrmse
    if name == "frf loop":  # one is enough, since drawing is slow
        hilctl.report(out, tmp_path / "report.html")
        assert "model.controller.kind" in (tmp_path / "report.html").read_text(encoding="utf-8")
    carried = hilctl.run(experiment(**tables, trials=1, carry={"run": str(out)}))
    assert carried[0].nrmse == pytest.approx(min(r.nrmse for r in records), rel=1e-3, abs=1e-9)


def test_a_run_does_not_resume_with_another_controller_or_delay(tmp_path):
    hilctl.run(experiment(MASS | {"delay": 0.01}, controller=PID, trials=1), tmp_path / "run")
    for delay, kp in [(0.02, 100.0), (0.01, 90.0)]:
        other = experiment(MASS | {"delay": delay}, controller=PID | {"kp": kp})
        with pytest.raises(InputError, match="differs in: model"):
            hilctl.run(other, tmp_path / "run", resume=True)


@pytest.mark.parametrize(
    "table", [PID, {"kind": "tf", "num": [16, 101.5, 150], "den": [0.01, 1, 0], "continuous": True}]
)
def test_a_continuous_controller_is_sampled_by_tustin(table):
    s = control.tf("s")
    pid = control.c2d(100 + 150 / s + 15 * s / (0.01 * s + 1), TS, "tustin")
    loop = control.feedback(pid * control.c2d(1 / s**2, TS))
    found = experiment(MASS, controller=table).model.simulate(0 * MOVE, MOVE)[:, 0]
    assert np.allclose(found, control.forced_response(loop, inputs=MOVE).outputs, atol=1e-7)


def test_a_controller_may_hold_an_unstable_plant():
    records = hilctl.run(experiment(MASS | {"den": [1.0, 0.0, -20.0]}, controller=PID))
    assert records[2].nrmse < 0.01 * records[0].nrmse


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"model": MASS, "controller": PID | {"kp": -100.0}}, "closed loop is unstable"),
        ({"model": MASS | {"delay": 0.3}, "controller": PID}, "unstable: with the delay"),
        ({"model": heavy_mass(), "controller": PID | {"kd": 0.0}}, "unstable at its first state"),
        ({"model": MASS, "controller": PID | {"kq": 1}}, "unknown key controller.kq"),
        ({"model": MASS, "periodic": True}, "never reaches the steady state"),
        ({"model": LAG, "limits": {"effort_max": 1.0}}, r"need a \[controller\]"),
        ({"model": LAG | {"delay": [0.1, 0.2]}}, "delay needs one number"),
        ({"model": LAG | {"delay": 5.0}}, "delay"),
        ({"model": LAG | {"delay": 0.1}, "law": {"kind": "nilc"}}, 'Use "adaptive"'),
        ({"model": FRF, "law": {"kind": "ililc"}}, 'Use "adaptive"'),
        ({"model": LAG, "periodic": True, "law": {"kind": "inverse"}}, 'Use "adaptive"'),
    ],
)
def test_a_mistake_is_named(tables, message):
    with pytest.raises(InputError, match=message):
        experiment(**tables)


def test_the_rate_limit_holds_across_the_wrap():
    ramp = experiment(LAG, periodic=True, first_input=T, limits={"u_rate": 2.0})
    with pytest.raises(hilctl.LimitError, match="u_rate"):
        hilctl.run(ramp)


def test_a_response_is_the_same_in_each_format(tmp_path):
    g = G[:, None, None] * np.array([[1, 0.2j], [0.3, 2]])
    flat, models = g.reshape(-1, 4), [control.frd(np.moveaxis(g, 0, -1), 2 * np.pi * F, dt=TS)]
    np.savez(tmp_path / "g.npz", f=F, g=g)
    scipy.io.savemat(tmp_path / "g.mat", {"f": F, "g": g})
    scipy.io.savemat(tmp_path / "frdata.mat", {"f": F, "g": np.moveaxis(g, 0, -1)})
    decibels, degrees = 20 * np.log10(np.abs(flat)), np.angle(flat, deg=True)
    for name, titles, columns in [
        ("parts", ["f", "real{}", "imag{}"], [F, flat.real, flat.imag]),
        (
            "bode",
            ["Frequency [kHz]", "Gain {} [dB]", "Phase {} [deg]"],
            [F / 1e3, decibels, degrees],
        ),
    ]:
        header = ",".join([titles[0], *(t.format(i) for t in titles[1:] for i in range(4))])
        path = tmp_path / f"{name}.csv"
        np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="")
    models += [{"kind": "frf", "file": p.name, "ts": TS, "inputs": 2} for p in tmp_path.iterdir()]
    for model in models:
        read = experiment(model, tmp_path, reference=np.outer(MOVE, [1, 1])).model
        assert np.allclose(read.f, F)
        assert np.allclose(read.g, g)


def test_a_stored_response_may_name_no_file(tmp_path):
    np.savez(tmp_path / "g.npz", f=F, g=G)
    stored = experiment(FRF, controller={"kind": "pid", "kp": 0.5}).to_settings()
    stored["model"]["plant"] = {"kind": "frf", "file": str(tmp_path / "g.npz"), "ts": TS}
    with pytest.raises(InputError, match="not stored as data"):
        Experiment.from_run(stored, "run")


@pytest.mark.system
def test_the_example_machines_meet_their_figures():
    script = Path(__file__).parents[2] / "examples/machines.py"
    printed = subprocess.run([sys.executable, script], capture_output=True, text=True).stdout
    assert 0.97 < float(re.search(r"peak effort (\S+)", printed)[1]) < 1.03
    assert float(re.search(r"error (\S+) times", printed)[1]) > 4
    assert float(printed.split()[-1]) < 2

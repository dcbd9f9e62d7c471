from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hilctl
from harness import relative, write, write_csv
from hilctl_plants import identify_ejet
from hilctl_plants.ejet import fits
from hilctl_plants.ejet.model import PARAMETERS, control_model
from hilctl_plants.ejet.shots import SIGNALS, Shots
from hilctl_sims.ejet.automaton import JETTING, eject
from hilctl_sims.ejet.physics import Printer, meniscus

IDEAL = Printer(slew_rate=1e12)


def pulse(height, width, step=1e-6, duration=14.7e-3):
    return np.where(np.arange(round(duration / step)) < round(width / step), height, 525.0)


@pytest.mark.parametrize(
    ("height", "time", "flow"),
    [(1100, 1.84, 10.1), (1150, 1.63, 12.4), (1300, 1.26, 18.7), (1470, 1.02, 25.2)],
)
def test_the_build_up_table(height, time, flow):
    ejection = eject(IDEAL, pulse(height, 3e-3))
    k = np.argmax(ejection.location == JETTING)
    assert (k / 1000, 1e12 * ejection.flow[k]) == pytest.approx((time, flow), rel=0.01)
    exact = solve_ivp(
        lambda t, x: np.array(meniscus(*x, height, 0.44, asdict(IDEAL)), dtype=float),
        [0, (k - 1) * 1e-6],
        [IDEAL.h_eq, 0],
        rtol=1e-9,
        atol=[1e-16, 1e-22],
    )
    assert relative(ejection.flow[k - 1], exact.y[1, -1]) < 1e-5


def test_an_ejection_passes_through_each_location_and_returns_to_rest():
    assert 1e6 * IDEAL.h_critical == pytest.approx(-27.16, abs=0.01)
    assert not eject(IDEAL, pulse(900, 1)).location.any()
    ejection = eject(Printer(), pulse(1300, 2e-3))
    assert set(np.diff(ejection.location)) == {0, 1} and ejection.location[-1] == 2
    assert ejection.h[-1] / IDEAL.h_eq == pytest.approx(1, abs=1e-3)
    assert np.abs(np.diff(ejection.h)).max() < 2e-6 and np.abs(np.diff(ejection.flow)).max() < 1e-13
    assert (
        1600 < np.sum(ejection.location == JETTING) < 1800
        and 900 < ejection.contiguous.sum() < 1100
    )
    higher, wider = (eject(Printer(), pulse(*p)) for p in [(1320, 2e-3), (1300, 2.1e-3)])
    assert (
        5e-15
        < ejection.droplet_volume[-1]
        < min(higher.droplet_volume[-1], wider.droplet_volume[-1])
    )


def test_the_control_model_is_the_thesis_equations_when_its_times_are_on_samples():
    p, ts, u = PARAMETERS | {"t_c": 34 * 50e-6}, 50e-6, pulse(1300, 2e-3, 50e-6)
    q, volume, droplet = [0.0, 0.0], 6.7e-15, [0.0]
    for k, voltage in enumerate(u[:-1]):
        stage = "contiguous" if 34 <= k < 53 else "apart"
        q.append(
            p[f"a1_{stage}"] * q[-1]
            + p[f"a2_{stage}"] * q[-2]
            + p[f"b_{stage}"] * (voltage**2 - 525**2)
        )
        ejected, reset = ts / 2 * (q[k] + q[k + 1]), (k == 34) * (p["psi0"] * volume + p["psi1"])
        droplet.append(droplet[-1] + reset + (stage == "contiguous") * p["b_qd"] * ejected)
        volume += ejected
    assert relative(control_model().with_parameters(p).simulate(u), droplet) < 1e-10


def test_identification_recovers_another_printer_from_noisy_records(cli):
    truth = {"c_ri": 8.6, "c_de": 0.41, "h_eq": -9.4e-6, "a_q1": -7000.0, "a_q0": -2.2e7}
    truth |= {"a_h0": -9500.0, "delay": 0.7e-3, "flow_gain": 8.5e-18, "b_qd": 0.55, "psi0": 0.25}
    for height, width in [(1200, 2), (1250, 2), (1300, 1.8), (1300, 2.3), (1370, 2), (1470, 1.5)]:
        settings = {"input.height": height, "input.width": width / 1000, "plant.parameters": truth}
        settings |= {"law.kind": "repeat", "trials": 8, "limits.rest": 0, "seed": height}
        hilctl.run(hilctl.Experiment.load("ejet", settings), f"run-{height}-{width}")
    [found] = cli("identify-ejet", *Path().glob("run-*"), "--out", "found.toml", "--json").lines
    for name, value in truth.items():
        loose = name in ("a_q1", "a_q0", "psi0")
        assert found["printer"][name] / value == pytest.approx(1, abs=0.12 if loose else 0.04), name
    assert max(value for name, value in found["errors"].items() if "_std" not in name) < 0.12

    text = Path("found.toml").read_text()
    task = """
        points = [0.01]
        reference = { kind = "constant", duration = 0.01, value = 6e-15 }
        input = { kind = "pulse", low = 525, height = 1250, width = 0.002 }
        law.kind = "nilc"
        plant.kind = "ejet"
    """
    assert hilctl.run(write("mine.toml", task + text))[-1].nrmse < 0.03


def test_the_tip_fit_always_ends_past_the_transition():
    lazy = replace(IDEAL, h_retracted=-26.9e-6)
    ejection = eject(lazy, pulse(1300, 2e-3))
    shots = Shots(1300, 2e-3, 50e-6, *(getattr(ejection, name)[None, ::50] for name in SIGNALS))
    fit = fits.fit_jet_tip(lazy, shots)
    final = lazy.h_n + fit["b_h"] / fit["a_h0"] * (1300**2 - 525**2)
    assert final / lazy.h_critical == pytest.approx(0.95)


def test_records_that_cannot_serve_are_refused():
    ejection = eject(IDEAL, pulse(900, 2e-3))
    columns = {"t": 50e-6 * np.arange(294)} | {
        name: getattr(ejection, name)[::50] for name in SIGNALS
    }
    files = [write_csv(f"{i}_{900 + i % 2}V_2ms.csv", **columns) for i in range(4)]
    for records, words in [
        (files[:2], "twice"),
        (files, "whole ejection"),
        (["x.csv"], "its name"),
    ]:
        with pytest.raises(hilctl.InputError, match=words):
            identify_ejet(records)

"""Several axes of the real HAL, and a trial that is longer than both FIFOs."""

from threading import Event

import numpy as np
import pytest

import hilctl
from hals import AXIS, TS, emulated, experiment, halcmd, needs_linuxcnc, rms, smooth
from hilctl_sims.linuxcnc.bench import PIDS

pytestmark = [pytest.mark.system, needs_linuxcnc]


@pytest.mark.parametrize(("lead", "samples"), [(1, 9001), (0, 2001)])
def test_each_axis_gets_its_own_reference_and_input(lead, samples):
    starts, distances = [0.0, 0.01, -0.01, 0.0], [0.04, -0.02, 0.0, 0.01]
    back = samples / 1000 - 1
    reference = starts + np.outer(smooth(1.0, 0.8, samples, back), distances)
    u = np.zeros((samples, 4))
    u[500:510, 2] = 2.0
    axes = [AXIS | {"pid": pid, "approach": 0.0} for pid in PIDS]
    with emulated("--axes", 4):
        for pid in PIDS:
            halcmd("setp", f"{pid}.error-previous-target", lead)
        with experiment(reference, axes, lead=lead).connect() as plant:
            measured = plant.run(0, u, Event())
        assert halcmd("gets", "hilctl.drive-on") == "FALSE"
    assert max(rms(error) for error in (reference - measured.y).T) < 100e-6
    kicks = np.diff(measured.signals["output"][:, 2])
    assert np.argmax(kicks) == 499
    # At its top speed, the first axis goes 94 µm in a sample, and its error is near its mean.
    assert abs(np.mean((reference - measured.y)[400:500, 0])) < 40e-6


def test_each_axis_gets_gains_of_its_own():
    a, b, c = (
        np.kron(np.eye(2), [[0, 1], [0, 0]]),
        np.kron(np.eye(2), [[0], [40 / 15]]),
        np.eye(4)[::2],
    )
    tables = {
        "trials": 7,
        "model": {
            "kind": "ss",
            "a": a.tolist(),
            "b": b.tolist(),
            "c": c.tolist(),
            "ts": TS,
            "continuous": True,
        },
        "controller": {"kind": "pid", "kp": 3e3, "ki": 4e4, "kd": 60.0, "filter_time": 5e-4},
        "reference": np.column_stack([smooth(0.04, 0.3), smooth(0.02, 0.2, back=0.6)]),
        "plant": {"kind": "linuxcnc", "axes": [AXIS | {"pid": pid} for pid in PIDS[:2]]},
    }
    with emulated("--axes", 2):
        hilctl.run(hilctl.Experiment.from_settings(tables), "run", arm=True)
        hilctl.feedforward(["run"]).save("gains.hal")
        halcmd("-f", "gains.hal")
        for n, pid in enumerate(PIDS[:2]):
            pins = [f"{pid}.FF1", f"{pid}.FF2", f"hilctl.{n}.friction.gain"]
            gains = [float(halcmd("getp", pin)) for pin in pins]
            # The mechanics' own, but that the D term supplies a part of the second.
            assert gains == pytest.approx([0.0015, 0.00044, 0.375], rel=0.2)

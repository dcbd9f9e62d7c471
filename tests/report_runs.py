"""Runs whose reports are hard to lay out. Each is kept in memory."""

import numpy as np
import pytest

import hilctl

TS = 0.01
NUM, DEN = [0.5, -0.1], [1.0, -0.9, 0.3]
TRUE_NUM, TRUE_DEN = [0.4, -0.1], [1.0, -0.85, 0.3]
MOVE = np.sin(np.pi * np.clip(np.arange(200) / 60 - 0.5, 0, 1)) ** 4


def learned(experiment, trials):
    run = hilctl.Run.create(experiment)
    with experiment.connect() as plant:
        for _ in range(trials):
            run.step(plant)
    return run


def stage(trials=5, ts=TS, **changes):
    true = {"kind": "tf", "num": TRUE_NUM, "den": TRUE_DEN, "ts": ts}
    tables = {
        "model": {"kind": "tf", "num": NUM, "den": DEN, "ts": ts},
        "reference": 0.004 * MOVE,
        "plant": {"kind": "sim", "model": true, "output_noise": 1e-6},
        "limits": {"u_min": -0.002, "u_max": 0.01},
        "channels": {
            "outputs": [{"name": "position", "unit": "m"}],
            "inputs": [{"name": "drive", "unit": "V"}],
        },
    }
    return learned(hilctl.Experiment.from_settings({"name": "stage"} | tables | changes), trials)


def several(sizes, units, trials=5):
    """Axes that are each driven by an input of their own."""
    eye = np.eye(len(sizes))

    def model(gain):
        matrices = {"a": 0.6 * eye, "b": gain * eye, "c": np.diag(sizes), "d": 0 * eye}
        return {"kind": "ss", "ts": TS} | {key: m.tolist() for key, m in matrices.items()}

    tables = {
        "model": model(0.4),
        "reference": np.outer(MOVE, sizes),
        "plant": {"kind": "sim", "model": model(0.33), "output_noise": 1e-3 * min(sizes)},
        "channels": {
            "outputs": [{"name": f"axis {n}", "unit": unit} for n, unit in enumerate(units, 1)],
            "inputs": [{"name": f"coil {n}", "unit": "A"} for n, _ in enumerate(units, 1)],
        },
    }
    return learned(hilctl.Experiment.from_settings({"name": "axes"} | tables), trials)


def unlike_sizes():
    return several([8e-6, 4e-3, 0.8], ["m", "m", "rad"])


def failed(trials=3):
    run = stage(trials)

    def broken(u):
        raise hilctl.PlantError("the amplifier has tripped.")

    with pytest.raises(hilctl.PlantError):
        run.step(broken)
    return run


def eight():
    laws = [{"kind": kind} for kind in ("adaptive", "norm-optimal", "repeat")]
    laws += [{"kind": "p-type", "gain": gain} for gain in (0.2, 0.4, 0.6, 0.8)]
    runs = [stage(4, law=law, name=f"stage with the law {law['kind']}") for law in laws]
    return [*runs, stage(4, ts=TS / 2, name="a_quicker_stage_" * 4)]

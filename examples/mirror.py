"""A fine steering mirror with three piezo actuators (Floren, KU Leuven): a model, then a scan.

HILCTL_TEST_DATA names the folder with mirror_100mV.npz. Its signals are by sample, channel, record
and period.
"""

import os
from pathlib import Path

import numpy as np

import hilctl

TS, PERIOD, LAST_LINE = 1 / 6400, 8192, 3839
STROKE, NOISE = 2e-6, 2e-9
SCAN_SAMPLES, SCAN_CYCLES = 2048, (3, 5, 8)  # 9.4, 15.6 and 25 Hz


def records(signals):
    """For each record, its periods one after another."""
    return [np.vstack(record) for record in signals.astype(float).transpose(2, 3, 0, 1)]


def prediction_error(model, us, ys):
    """In the second period: the RMS error, averaged over outputs and records."""
    errors = np.array([(y - model.simulate(u))[PERIOD:] for u, y in zip(us, ys, strict=True)])
    return np.sqrt(np.mean(errors**2, axis=1)).mean()


def true_response(us, ys):
    """At the scan's lines, by plain least squares, so that it owes nothing to `identify`."""
    u, y = (np.fft.rfft(np.reshape(s, (len(s), -1, PERIOD, 3)).mean(1), axis=1) for s in (us, ys))
    g = y.transpose(1, 2, 0) @ np.linalg.pinv(u.transpose(1, 2, 0))
    g[0], g[LAST_LINE:] = g[1].real, g[LAST_LINE]  # nothing was measured there
    return g[:: PERIOD // SCAN_SAMPLES]


def scan(model, response, trials=12):
    """The RMS error of each trial, while the mirror learns a rounded triangle on each axis."""
    angles = 2 * np.pi * np.outer(np.arange(SCAN_SAMPLES), SCAN_CYCLES) / SCAN_SAMPLES
    reference = STROKE * np.arcsin(0.98 * np.sin(angles)) / np.arcsin(0.98)
    settings = {"periodic": True, "model": model, "reference": {"values": reference}}
    rng, errors = np.random.default_rng(0), []
    with hilctl.Run.create(hilctl.Experiment.from_settings(settings)) as run:
        for _ in range(trials):
            lines = np.einsum("fij,fj->fi", response, np.fft.rfft(run.ask(), axis=0))
            y = np.fft.irfft(lines, SCAN_SAMPLES, axis=0) + rng.normal(0, NOISE, angles.shape)
            run.tell(y)
            errors.append(np.sqrt(np.mean((reference - y) ** 2)))
    return errors


def main():
    data = np.load(Path(os.environ["HILCTL_TEST_DATA"], "mirror_100mV.npz"))
    train, test = ([records(data[f"{s}_{part}"]) for s in "uy"] for part in ("train", "test"))
    for kind in ("ss", None):
        found = hilctl.identify(*train, TS, period=PERIOD, kind=kind)
        error = prediction_error(found.model, *test)
        states = f" of order {found.facts['order']}" if "order" in found.facts else ""
        print(f"kind={kind}: {found.facts['kind']}{states}, test error {1e6 * error:.4f} µm")
    for trial, error in enumerate(scan(found.model, true_response(*test))):
        print(f"trial {trial}: {error / NOISE:.2f} times the noise")


if __name__ == "__main__":
    main()

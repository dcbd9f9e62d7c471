"""What an operator waits for between two trials: the whole of `tell` or `step`.

Times are processor time on one thread. Memory is the peak of a process that ran only that case.
"""

import multiprocessing
import statistics
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
from large_linear import TS, structure
from outside.machine import Machine, unmodelled
from outside.yardstick import simple
from scipy import signal
from threadpoolctl import threadpool_limits
from timing import busy, finish, peak_megabytes, verdict

import hilctl

SAMPLES, STEPS = 1000, 9  # the law's steps, which follow trial 0 and the probes
BINDING = 0.8  # of the ideal input's peak
CONVERGED = slice(16, 48)  # the printhead's trials


def unknown(channels: int, limit: float) -> Machine:
    """A flexible structure with at least six modes, whose sensors' noise has passed a lowpass."""
    system = *structure(max(12, 2 * channels), channels), TS
    t, k = np.linspace(0, 1, SAMPLES)[:, None], np.arange(channels)
    ideal = np.sin(np.pi * t) ** 2 * np.sin(2 * np.pi * t * (2 + k % 5) + k)
    reference = signal.dlsim(system, ideal)[1]
    rng, lowpass = np.random.default_rng(0), signal.butter(2, 0.2, output="sos")
    size = 1e-3 * np.abs(reference).max()

    def noise() -> np.ndarray:
        return signal.sosfilt(lowpass, rng.normal(0, size, (2 * SAMPLES, channels)), 0)[SAMPLES:]

    machine = unmodelled(
        0,
        lambda u: signal.dlsim(system, u)[1],
        reference,
        ts=TS,
        probe=[0.25] * channels,
        noise=float(noise().std()),
        limits=(-limit, limit),
    )
    return replace(machine, measure=lambda u, trial: machine.motion(u, trial) + noise())


def without_model(channels: int, limit: float) -> tuple[list[float], float]:
    """Each trial's wait, and the last one's error over the noise."""
    machine, waits = unknown(channels, limit), []
    with hilctl.Run.create(hilctl.Experiment.from_settings(machine.settings)) as run:
        u = run.ask()
        for trial in range(1 + channels + STEPS):
            y = machine.measure(u, trial)
            waits.append(busy(lambda y=y: (run.tell(y), run.ask())))
            u = run.ask()
    assert (np.abs(u).max() > 0.999 * limit) == (limit == BINDING)
    return waits, float(np.sqrt(np.mean(machine.errors(y) ** 2)))


def yardstick() -> float:
    return busy(lambda: simple(unknown(3, 10.0), weight=300, trials=4 + STEPS))


def printhead() -> tuple[float, float]:
    """The mean time of a converged `step`, with its journal on disk, and that of its update."""
    experiment = hilctl.Experiment.load("printhead", {"law.kind": "ililc"})
    with (
        tempfile.TemporaryDirectory() as folder,
        hilctl.Run.create(experiment, Path(folder) / "run") as run,
        experiment.connect() as plant,
    ):
        steps = [busy(lambda: run.step(plant)) for _ in range(CONVERGED.stop)]
        updates = [record.update_seconds for record in run.history()]
    return statistics.mean(steps[CONVERGED]), statistics.mean(updates[CONVERGED])


def _with_memory(case: Callable, *arguments: float) -> tuple:
    with threadpool_limits(1):
        return case(*arguments), peak_megabytes()


def alone(case: Callable, *arguments: float) -> tuple:
    """Its result and its megabytes. A process's peak never falls, so each case has a new one."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_memory, case, *arguments).result()


def main() -> None:
    (step, update), megabytes = alone(printhead)
    print(f"The printhead under ililc, {megabytes:.0f} MB")
    verdict(f"a step ({1e3 * step:.0f} ms) over its update", step / update, most=10)

    for limit in (10.0, BINDING):
        waits = {}
        for channels in (3, 12):
            (waits[channels], error), megabytes = alone(without_model, channels, limit)
            print(
                f"No model, {channels}×{channels}{', with limits that bind' * (limit == BINDING)}: "
                f"{sum(waits[channels]):.1f} s in all, {max(waits[channels]):.1f} s at most, "
                f"{megabytes:.0f} MB, last error {error:.2f} times the noise"
            )
        if limit != BINDING:
            dense, _ = alone(yardstick)
            verdict(f"3×3 over the dense yardstick ({dense:.1f} s)", sum(waits[3]) / dense, most=2)
        # A probe costs next to nothing, and the larger machine has more of them.
        small, large = (statistics.mean(waits[channels][-STEPS:]) for channels in (3, 12))
        verdict("12×12 over 3×3, for each trial after the probes", large / small, most=20)
    finish()


if __name__ == "__main__":
    main()

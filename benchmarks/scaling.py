"""How each law's time and memory grow with the trial's length."""

import multiprocessing
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from timing import finish, peak_megabytes, seconds, verdict

import hilctl
from hilctl.journal.journal import Plan
from hilctl.learning.learner import Learner

CASES = [
    ("mass-spring", "nilc"),
    ("cart-pendulum", "ililc"),
    ("cart-pendulum", "inverse"),
    ("cart-pendulum", "gradient"),
    ("printhead", "ililc"),
    ("printhead", "inverse"),
    ("printhead", "gradient"),
    ("printhead", "p-type"),
    ("printhead", "norm-optimal"),
    ("printhead", "adaptive"),
    ("cart-pendulum", "adaptive"),
]
LIMITS = {"u_min": -0.4, "u_max": 0.4, "u_rate": 20.0}
LINEAR_LIMITS = {"u_min": -0.05, "u_max": 0.05}


def load(name, law, samples, **limits):
    """A longer trial of a built-in experiment, with `samples` at the model's rate."""
    ts = hilctl.Experiment.load(name).model.ts
    plant = {"plant.kind": "sim", "plant.output_noise": 5e-5}
    changes = {"law.kind": law, "reference.duration": ts * (samples - 1), "guard.enabled": False}
    return hilctl.Experiment.load(name, changes | {"trials": 2, "limits": limits} | plant)


def update(run):
    learner = Learner(run.experiment.trial_map, run.journal, run.experiment.seed)
    return learner.propose(Plan(run.law, 1))


def growth(name, law, rounds=5, **limits):
    """The two lengths take turns, so that a busy moment on the machine hits both."""
    updates, peaks = [], []
    for samples in (10_000, 100_000):
        experiment = load(name, law, samples, **limits)
        run = hilctl.Run.create(experiment)
        with experiment.connect() as plant:
            run.step(plant)
            run.step(plant)
        # So that each update makes its estimate anew, with nothing in its caches.
        run.journal.void_estimates(1)
        updates.append(partial(update, run))
        tracemalloc.start()
        updates[-1]()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    short, long = updates
    pairs = [
        (seconds(lambda: [short() for _ in range(5)]) / 5, seconds(long)) for _ in range(rounds)
    ]
    return [*map(min, zip(*pairs, strict=True))], peaks


def million(name, law, limits):
    hilctl.run(load(name, law, 1_000_000, **limits))
    return peak_megabytes()


if __name__ == "__main__":
    for name, law in CASES:
        times, peaks = growth(name, law)
        title = f"{law} on {name}, 100,000 / 10,000 samples"
        verdict(f"{title}: time ({10 * times[1]:.2f} µs each)", times[1] / times[0], most=13)
        verdict(f"{title}: memory", peaks[1] / peaks[0], most=13)
    times, _ = growth("printhead", "norm-optimal", 3, **LIMITS)
    verdict(
        f"norm-optimal with limits: time ({10 * times[1]:.0f} µs each)",
        times[1] / times[0],
        most=20,
    )
    limited = [("unstable-zero", law, LINEAR_LIMITS) for law in ("norm-optimal", "adaptive")]
    for name, law, limits in [(*case, {}) for case in CASES] + limited:
        # A new process for each, since a process's peak never falls.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            peak = pool.submit(million, name, law, limits).result()
        title = f"{law} on {name}{' with limits' * bool(limits)}"
        verdict(f"{title}, a million samples: peak MB", peak, most=2000)
    finish()

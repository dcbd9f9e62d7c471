"""A small, noisy machine that differs from its model, and to which things can happen."""

from contextlib import suppress

import numpy as np
from scipy import signal

import hilctl

SAMPLES, TS, NOISE = 200, 0.002, 1e-4
TIME = np.arange(SAMPLES)[:, None] * TS
REFERENCE = np.pad(np.hanning(140) ** 2, 30)[:, None]
MODEL = hilctl.LinearModel.from_tf([0.15, 0.05], [1, -1.2, 0.4], ts=TS)
KNOCK = np.pad(np.hanning(30), (90, 80))[:, None]


def experiment(law="adaptive", **settings):
    law = {"kind": law} if isinstance(law, str) else law
    return hilctl.Experiment.from_settings(
        {"model": MODEL, "reference": REFERENCE, "law": law} | settings
    )


def motion(u):
    return signal.lfilter([0, 0.13, 0.06], [1, -1.18, 0.39], u, axis=0)


def healthy(y, trial, rng):
    return y


def bumped(at, size=0.02):
    return lambda y, trial, rng: y + (trial == at) * size * KNOCK


def loaded(at):
    return lambda y, trial, rng: y * (0.9 if trial >= at else 1)


def measure(u, trial, fault=healthy, seed=0):
    """The noise depends on the seed and the trial's number alone."""
    rng = np.random.default_rng([seed, trial])
    noise = rng.normal(0, NOISE, REFERENCE.shape)
    return fault(motion(u), trial, rng) + noise


def drive(run, trials, fault=healthy, seed=0):
    """So many more trials, and then the whole history."""
    for _ in range(trials):
        run.tell(measure(run.ask(), run.trials, fault, seed))
    return run.history()


def learn(trials, fault=healthy, seed=0, **settings):
    """The records and inputs of a run that goes on after any stop of the guard."""
    with hilctl.Run.create(experiment(**settings)) as run:
        for _ in range(trials):
            with suppress(hilctl.RunStopped):
                drive(run, 1, fault, seed)
        return run.history(), inputs(run)


def inputs(run):
    return np.array([run.signals(trial)["u"] for trial in range(run.trials)])


def notes(records):
    return " ".join(note for record in records for note in record.notes)

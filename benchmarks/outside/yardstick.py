"""A simple law to compare with: a fixed, smoothed inverse of the machine's step responses."""

import numpy as np
from machines.linear import Array
from scipy import linalg

from outside.machine import Machine
from outside.runs import TRIALS, Outcome, play

# Penalties on the step's differences. Which is best depends on the machine.
WEIGHTS = (30, 300, 3000)


def simple(machine: Machine, weight: float, trials: int = TRIALS, gain: float = 0.7) -> Outcome:
    """It takes no model. A step of twice `probe` on each input counts as a trial."""
    size = 2 * machine.probe
    base = play(machine, machine.first_input, 0)
    steps = [play(machine, base.u + step, k, True) for k, step in enumerate(np.diag(size), 1)]
    inverse = _inverse([(step.y - base.y) / machine.floor for step in steps], weight)
    played = [base, *steps]
    low, high = machine.limits.get("u_min"), machine.limits.get("u_max")
    while len(played) < trials:
        error = (machine.reference - base.y) / machine.floor
        change = (inverse @ error.T.ravel()).reshape(len(size), -1).T * size
        base = play(machine, np.clip(base.u + gain * change, low, high), len(played))
        played.append(base)
    return Outcome(played)


def _inverse(responses: list[Array], weight: float) -> Array:
    """From the outputs to the inputs, each stacked one channel after another."""
    samples, outputs = responses[0].shape
    pulses = [np.diff(response, axis=0, prepend=0) for response in responses]
    zeros = np.zeros(samples)
    g = np.block([[linalg.toeplitz(h[:, i], zeros) for h in pulses] for i in range(outputs)])
    differences = np.kron(np.eye(len(pulses)), np.eye(samples) - np.eye(samples, k=-1))
    return linalg.solve(g.T @ g + weight**2 * differences.T @ differences, g.T, assume_a="pos")

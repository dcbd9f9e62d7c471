"""Discrete linear systems: how they are built, connected, run and inverted."""

from functools import reduce
from math import pi
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg, optimize, signal

Array = NDArray[np.float64]


class System(NamedTuple):
    a: Array
    b: Array
    c: Array
    d: Array


def mode(hertz: float, damping: float) -> Array:
    """The denominator of a resonance with a static gain of 1."""
    return np.array([1 / (2 * pi * hertz) ** 2, damping / (pi * hertz), 1])


def sampled(numerator: ArrayLike, *denominators: ArrayLike, ts: float) -> System:
    """With a zero-order hold. Time is scaled to samples first, which keeps it well conditioned."""
    polynomials = np.atleast_1d(numerator), reduce(np.polymul, denominators)
    num, den = (p / ts ** np.arange(len(p))[::-1] for p in polynomials)
    size = np.abs(num / den[0]).max()
    a, b, c, d = signal.cont2discrete(signal.tf2ss(num / size, den), 1.0)[:4]
    return System(a, b, c * size, d * size)


def series(first: System, second: System) -> System:
    corner = np.zeros((len(first.a), len(second.a)))
    return System(
        np.block([[first.a, corner], [second.b @ first.c, second.a]]),
        np.vstack([first.b, second.b @ first.d]),
        np.hstack([second.d @ first.c, second.c]),
        second.d @ first.d,
    )


def parallel(*systems: System) -> System:
    a, b, c, d = zip(*systems, strict=True)
    return System(linalg.block_diag(*a), np.vstack(b), np.hstack(c), sum(d))


def delayed(system: System, samples: int) -> System:
    ends = np.eye(samples, 1), np.eye(1, samples, samples - 1)
    return series(System(np.eye(samples, k=-1), *ends, np.zeros((1, 1))), system)


def pid(mass: float, hertz: float, ts: float) -> System:
    """For that bandwidth: lead from a third to 3 times it, integrator at a fifth, lowpass at 6."""
    w = 2 * pi * hertz
    num = np.polymul([3 / w, 1], [1, w / 5])
    den = reduce(np.polymul, ([1 / (3 * w), 1], [1, 0], [1 / (6 * w), 1]))
    a, b, c, d = signal.tf2ss(*signal.bilinear(num, den, 1 / ts))
    return System(a, b * mass * w * w / 3, c, d * mass * w * w / 3)


def closed(plant: System, controller: System) -> System:
    """From a feedforward force to the position, with the loop closed."""
    a = [
        [plant.a - plant.b @ controller.d @ plant.c, plant.b @ controller.c],
        [-controller.b @ plant.c, controller.a],
    ]
    b, c = np.vstack([plant.b, 0 * controller.b]), np.hstack([plant.c, 0 * controller.c])
    return System(np.block(a), b, c, plant.d)


def impulse(system: System, samples: int) -> Array:
    """Of a system with one input and one output, as a signal."""
    x, response = system.b, [system.d]
    for _ in range(samples - 1):
        response.append(system.c @ x)
        x = system.a @ x
    return np.vstack(response)


def through(response: Array, u: Array) -> Array:
    return signal.fftconvolve(response, u, axes=0)[: len(u)]


def least_input(response: Array, wanted: Array, left: float) -> Array:
    """The least input that gives the wanted output but for an RMS error of `left`."""
    outputs, gains, inputs = linalg.svd(_lifted(response))
    along = outputs.T @ wanted[:, 0]
    for weight in gains[0] ** 2 * 10.0 ** -np.arange(2, 16, 0.5):
        if np.mean((weight / (gains**2 + weight) * along) ** 2) < left**2:
            break
    return (inputs.T @ (gains / (gains**2 + weight) * along))[:, None]


def bounded_input(response: Array, wanted: Array, limit: float) -> Array:
    """The best input within ±limit, with a slight penalty on its size."""
    g = _lifted(response)
    gain = linalg.svd(g)[1][0]
    factor = linalg.cholesky(g.T @ g + 1e-9 * gain**2 * np.eye(len(g)))
    right = linalg.solve_triangular(factor, g.T @ wanted[:, 0], trans="T")
    best = optimize.lsq_linear(factor / gain, right / gain, (-limit, limit), tol=1e-12, max_iter=60)
    return best.x[:, None]


def _lifted(response: Array) -> Array:
    return linalg.toeplitz(response[:, 0], np.zeros(len(response)))

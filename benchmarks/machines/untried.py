"""Five machines with other physics and mixed faults. No constant of the law was chosen on them."""

from math import cos, exp, pi, sin, sqrt, tanh

import numpy as np
from scipy import linalg

from machines.linear import Array, impulse, mode, sampled, through
from machines.machine import Machine, moves, shifted


def galvo(seed: int) -> Machine:
    """A scanner's mirror at 50 kHz. Its magnet warms up, its sensor hums at 1.2 kHz from a power
    supply, and it drops a sample in trials 3 and 11."""
    rng, n, ts, noise = np.random.default_rng(seed), 800, 2e-5, 2e-6
    reference = moves(n, ts, (1e-3, 3e-3, 0.02), (6e-3, 3e-3, -0.04), (11e-3, 3e-3, 0.02))
    response = impulse(sampled([1.0], mode(900, 0.6), mode(6000, 0.03), ts=ts), n)

    def motion(u: Array, trial: int) -> Array:
        return (0.98 + 0.02 * exp(-trial / 15)) * through(response, u)

    def measure(u: Array, trial: int) -> Array:
        hum = 1e-5 * np.sin(2 * pi * 1200 * ts * np.arange(n) + rng.uniform(0, 2 * pi))
        y = motion(u, trial) + hum[:, None] + rng.normal(0, noise, (n, 1))
        y[230] *= trial not in (3, 11)
        return y

    model = sampled([1.0], mode(1000, 0.7), ts=ts)
    floor = sqrt(noise**2 + 1e-5**2 / 2)
    return Machine(ts, reference, model, measure, motion, reference, sensor_noise=floor)


def hydraulic(seed: int) -> Machine:
    """A cylinder under proportional control. Its valve overlaps, its areas differ, and its oil
    rings at 18 Hz. The supply pressure falls by a fifth at trial 9."""
    rng, n, ts, noise = np.random.default_rng(seed), 800, 2e-3, 1e-5
    reference = moves(n, ts, (0.1, 0.5, 0.1), (0.85, 0.5, -0.1))

    def motion(u: Array, trial: int) -> Array:
        x = v = a = 0.0
        y, w, supply = [], 2 * pi * 18, sqrt(0.8) if trial >= 9 else 1.0
        for command, wanted in np.hstack([u, reference]).tolist():
            y.append(x)
            spool = command + 10 * (wanted - x)
            opening = spool - 0.03 * tanh(spool / 0.03)
            speed = supply * opening * (1.0 if opening > 0 else 0.75)
            for _ in range(4):
                a += ts / 4 * (w * w * (speed - v) - 0.4 * w * a)
                v += ts / 4 * a
                x += ts / 4 * v
        return np.array(y)[:, None]

    def measure(u: Array, trial: int) -> Array:
        return motion(u, trial) + rng.normal(0, noise, (n, 1))

    ideal, model = np.gradient(reference, ts, axis=0) / 0.67, sampled([1.0], [1, 10], ts=ts)
    return Machine(ts, reference, model, measure, motion, ideal, sensor_noise=noise)


def crane(seed: int) -> Machine:
    """A load on a rope that is a tenth longer than believed. It swings a little at the start of
    each trial, and a gust hits it in trial 6."""
    rng, n, ts, noise = np.random.default_rng(seed), 700, 0.02, 2e-4
    reference = moves(n, ts, (1.5, 4.0, 2.0), (8.0, 4.0, -2.0))

    def swing(u: Array, angle: float, gust: float) -> Array:
        x = v = rate = 0.0
        y = []
        for k, command in enumerate(u[:, 0].tolist()):
            y.append(x + 2.2 * sin(angle))
            for _ in range(4):
                push = 100 * (command - x) - 18 * v
                torque = -9.81 * sin(angle) - push * cos(angle) + gust * (300 < k < 320)
                v, rate = v + ts / 4 * push, rate + ts / 4 * (torque / 2.2 - 0.3 * rate)
                x, angle = x + ts / 4 * v, angle + ts / 4 * rate
        return np.array(y)[:, None]

    def measure(u: Array, trial: int) -> Array:
        y = swing(u, rng.normal(0, 3e-4), 0.2 * (trial == 6))
        return y + rng.normal(0, noise, (n, 1))

    def motion(u: Array, trial: int) -> Array:
        return swing(u, 0.0, 0.0)

    model = sampled([1.0], mode(sqrt(9.81 / 2.0) / (2 * pi), 0.05), mode(1.6, 0.9), ts=ts)
    floor = 2.9e-4  # the sensor's noise and the swing together
    return Machine(ts, reference, model, measure, motion, reference, sensor_noise=floor)


def tanks(seed: int) -> Machine:
    """Two coupled tanks that drain by Torricelli's law, with a pump each. The model knows no
    coupling. The level sensors have a step of 0.5 mm, and one pump wears."""
    rng, n, ts, noise = np.random.default_rng(seed), 400, 1.0, 3e-4
    reference = np.hstack([moves(n, ts, (30, 120, 0.08)), moves(n, ts, (150, 120, 0.05))])

    def motion(u: Array, trial: int) -> Array:
        level, y = np.zeros(2), np.zeros((n, 2))
        pumps = np.array([1 - 0.004 * trial, 0.8]) * 0.004
        for k in range(n):
            y[k], across = level, 0.008 * (level[0] - level[1]) * np.array([-1, 1])
            level = level + pumps * u[k] + across - 0.012 * (np.sqrt(0.1 + level) - sqrt(0.1))
        return y

    def measure(u: Array, trial: int) -> Array:
        return np.round((motion(u, trial) + rng.normal(0, noise, (n, 2))) / 5e-4) * 5e-4

    one = sampled([0.2], [50, 1], ts=ts)
    model = type(one)(*(linalg.block_diag(part, part) for part in one))
    floor, ideal = sqrt(noise**2 + 5e-4**2 / 12), np.full((n, 2), 0.55)
    return Machine(ts, reference, model, measure, motion, ideal, sensor_noise=floor)


def coil(seed: int) -> Machine:
    """A magnet's current, through iron that saturates and eddy currents. Its sensor's noise is
    lowpassed, its zero wanders, and its trigger jitters by a tenth of a sample."""
    rng, n, ts, noise = np.random.default_rng(seed), 1000, 1e-3, 5e-3
    reference, zero = moves(n, ts, (0.1, 0.25, 10.0), (0.6, 0.25, -10.0)), [0.0]

    def motion(u: Array, trial: int) -> Array:
        current = eddy = 0.0
        y = []
        for volts in u[:, 0].tolist():
            y.append(current + 0.3 * (current - eddy))
            current += ts * (volts - 1.1 * current) / (0.03 + 0.07 / (1 + (current / 7) ** 4))
            eddy += ts * (current - eddy) / 0.02
        return np.array(y)[:, None]

    def measure(u: Array, trial: int) -> Array:
        zero[0] += rng.normal(0, 1e-3)
        smooth = np.convolve(rng.normal(0, noise, n + 7), np.ones(8) / sqrt(8), "valid")
        return shifted(motion(u, trial), rng.normal(0, 0.1)) + zero[0] + smooth[:, None]

    ideal = 1.1 * reference + 0.08 * np.gradient(reference, ts, axis=0)
    model, floor = sampled([1.0], [0.1, 1], ts=ts), 6e-3  # the noise and the jitter together
    return Machine(ts, reference, model, measure, motion, ideal, sensor_noise=floor)

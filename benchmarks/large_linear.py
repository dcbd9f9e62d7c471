"""The whole of `tell` for a linear model of many states, against a Riccati loop in plain numpy."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy import linalg, signal
from threadpoolctl import threadpool_limits
from timing import busy, finish, peak_megabytes, verdict

import hilctl
from hilctl.signals.signal import Array

SAMPLES, TS, CHANGE_WEIGHT = 4000, 5e-4, 1e-3
TRIALS, ROUNDS = 12, 2
LIMIT = 0.6  # of the peak that the input would have without limits
LAWS = {
    "norm-optimal": {"kind": "norm-optimal", "change_weight": CHANGE_WEIGHT},
    "adaptive": {"kind": "adaptive"},
}


def structure(states: int, channels: int) -> list[Array]:
    """a, b, c and d of a flexible structure with modes from 20 to 400 Hz, in a dense basis."""
    rng, speeds = np.random.default_rng(1), 2 * np.pi * np.geomspace(20, 400, states // 2)
    a = linalg.block_diag(*[[[0, w], [-w, -0.06 * w]] for w in speeds])
    shapes = rng.normal(size=(states // 2, channels))
    turn = linalg.qr(rng.normal(size=(states, states)))[0]
    b, c = np.zeros((states, channels)), np.zeros((channels, states))
    b[1::2], c[:, ::2] = 100 * shapes, shapes.T
    continuous = turn @ a @ turn.T, turn @ b, c @ turn.T, np.zeros((channels, channels))
    return list(signal.cont2discrete(continuous, TS)[:4])


def riccati_loop(a: Array, b: Array, c: Array, error: Array) -> Array:
    """The step that minimises ‖error − G step‖² + CHANGE_WEIGHT ‖step‖²."""
    p, s, feedback = np.zeros_like(a), np.zeros(len(a)), []
    for e in error[::-1]:
        pb = p @ b
        inverse = np.linalg.inv(CHANGE_WEIGHT * np.eye(b.shape[1]) + b.T @ pb)
        gain = -inverse @ pb.T @ a
        feedback.append((gain, -inverse @ b.T @ s))
        closed = a + b @ gain
        s, p = closed.T @ s - e @ c, c.T @ c + a.T @ p @ closed
        p = (p + p.T) / 2
    x, step = np.zeros(len(a)), []
    for gain, offset in feedback[::-1]:
        step.append(gain @ x + offset)
        x = a @ x + b @ step[-1]
    return np.array(step)


def tells(tables: dict[str, object], truth: hilctl.LinearModel) -> tuple[list[float], Array]:
    """The seconds of each whole `tell`, and the last input."""
    rng, experiment, times = np.random.default_rng(0), hilctl.Experiment.from_settings(tables), []
    with hilctl.Run.create(experiment) as run:
        for _ in range(TRIALS):
            y = truth.simulate(run.ask())
            times.append(busy(partial(run.tell, y + 1e-3 * rng.normal(size=y.shape))))
        return times, run.ask()


def measure(states: int, channels: int, limited: bool) -> dict[str, float]:
    """The mean time of the loop, and of a `tell` under each law. They take turns, and the best
    round counts."""
    a, b, c, d = structure(states, channels)
    t = np.linspace(0, 1, SAMPLES)[:, None]
    reference = np.sin(np.pi * t) ** 2 * np.sin(2 * np.pi * t * (7 + 5 * np.arange(channels)))
    model, truth = (hilctl.LinearModel(a, gain * b, c, d, ts=TS) for gain in (1, 0.9))
    loop, times = partial(riccati_loop, a, b, c, reference), {}
    top = LIMIT * float(np.abs(loop()).max())
    limits = {"u_min": -top, "u_max": top} if limited else {}
    with threadpool_limits(1):
        for _ in range(ROUNDS):
            times.setdefault("loop", []).append(np.mean([busy(loop) for _ in range(3)]))
            for name, law in LAWS.items():
                tables = {"model": model, "reference": reference, "law": law, "limits": limits}
                taken, u = tells(tables, truth)
                assert not limited or top * (1 - 1e-6) < np.abs(u).max() <= top
                times.setdefault(name, []).append(np.mean(taken))
    return {name: min(each) for name, each in times.items()} | {"MB": peak_megabytes()}


if __name__ == "__main__":
    for states, channels, limited, most in [(60, 6, False, 1), (28, 3, True, 10)]:
        # A new process for each, since a process's peak never falls.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            found = pool.submit(measure, states, channels, limited).result()
        print(f"{states} states, {channels}×{channels}{', with limits that bind' * limited}")
        for one, other, target in [("norm-optimal", "loop", most), ("adaptive", "norm-optimal", 3)]:
            title = f"{one} ({1e3 * found[one]:.0f} ms) over {other} ({1e3 * found[other]:.0f} ms)"
            verdict(title, found[one] / found[other], most=target)
        if limited:
            verdict("peak MB of the whole process", found["MB"], most=400)
    finish()

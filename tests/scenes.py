"""Runs that the page must show legibly. Each function stores one in a folder."""

from contextlib import suppress

import numpy as np
from scipy import signal

import hilctl

MARKUP = '<b>x</b> $a^2$ <a href="b">&amp;'
FORMULA = "=SUM(A1:A2)"


def named(*pairs):
    return [{"name": name, "unit": unit} for name, unit in pairs]


def move(distance):
    moves = [{"start": 0.2, "duration": 0.15, "distance": distance}]
    return {"kind": "moves", "duration": 1.0, "moves": moves}


class Machine(hilctl.Simulation):
    def __init__(self, respond, noise):
        self.respond, self.noise = respond, np.array(noise)

    def simulate(self, u, rng):
        return hilctl.Measurement(self.respond(u) + self.noise * rng.normal(size=u.shape))


def learn(settings, folder, plant):
    with suppress(hilctl.RunStopped):
        hilctl.run(hilctl.Experiment.from_settings(settings), folder, plant=plant)


def tutorial(folder):
    """Its machine and its experiment, without the script's process."""
    num, den, _ = signal.cont2discrete(([25.0], [1.0, 40.0, 10000.0]), 0.002)
    settings = {
        "name": "stage",
        "model": {"kind": "unknown", "ts": 0.002, "probe": 0.5},
        "limits": {"u_min": -3.0, "u_max": 3.0},
        "reference": move(0.004),
        "channels": {"outputs": named(("position", "m")), "inputs": named(("drive", "V"))},
    }

    def respond(u):
        return signal.lfilter(np.r_[0, 0, num[0]], den, u + 0.02 * u**3, axis=0)

    learn(settings, folder, Machine(respond, 1e-6))


def ejet(folder):
    hilctl.run(hilctl.Experiment.load("ejet", {"trials": 4}), folder)


def three_channels(
    folder, names=("gantry", "turntable", "focus of the objective lens"), angle="rad"
):
    """Moves of 4 mm, 0.8 rad and 8 µm."""
    sizes = np.array([4e-3, 0.8, 8e-6])
    ramp = np.clip(np.linspace(-0.5, 2, 200), 0, 1)[:, None]
    eye = np.eye(3)
    model = {"kind": "ss", "a": 0 * eye, "b": eye, "c": np.diag(sizes), "ts": 0.005}
    settings = {
        "name": "three channels",
        "trials": 6,
        "model": model,
        "reference": sizes * (1 - np.cos(np.pi * ramp)) / 2,
        "law": {"kind": "adaptive"},
        "limits": {"u_min": -2.0, "u_max": [2.0, 3.0, 4.0]},
        "channels": {
            "outputs": named(*zip(names, ["m", angle, "m"], strict=True)),
            "inputs": named(("motor", "A"), ("torque", "Nm"), (FORMULA, "V")),
        },
    }

    def respond(u):
        return sizes * signal.lfilter([0, 0.7], [1, -0.1], u, axis=0)

    learn(settings, folder, Machine(respond, 1e-4 * sizes))


def failed(folder):
    """The machine is wired the wrong way round, so the guard stops the run."""
    settings = {
        "name": "reversed",
        "model": {"kind": "tf", "num": [1.0], "den": [1.0, 0.0], "ts": 0.01},
        "reference": move(0.02),
        "law": {"kind": "ililc"},
    }
    learn(settings, folder, Machine(lambda u: -signal.lfilter([0, 1], [1], u, axis=0), 1e-6))


SCENES = [tutorial, ejet, three_channels, failed]

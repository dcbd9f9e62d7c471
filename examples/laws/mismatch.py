"""Machines that the model cannot express: python examples/laws/mismatch.py [SEED]

The model is a 2 kg stage under PD control, and the input a feedforward force.
"""

import sys
from contextlib import suppress

import casadi
import numpy as np

import hilctl

TS, TRIALS = 0.002, 200
FAULTS = {
    "Coulomb friction": {"friction": 1.5},
    "A resonance at 28 Hz": {"resonance": 28.0},
    "A delay of 4 samples": {"delay": 4},
    "Saturation at 80%": {"saturation": 5.0},
}


def stage(mass=2.0, friction=0.0, resonance=0.0, delay=0, saturation=np.inf):
    def update(k, x, u, p):
        force = casadi.fmin(casadi.fmax(x[3 + delay] if delay else u, -saturation), saturation)
        position, speed, tip, tip_speed = casadi.vertsplit(x[:4])
        omega, h = 2 * np.pi * resonance, TS / 10
        for _ in range(10):
            drag = 60 * speed + friction * casadi.tanh(speed / 0.002)
            speed += h * (force + 1500 * (p["r"] - position) - drag) / p["mass"]
            position += h * speed
            tip_speed += h * (omega**2 * (position - tip) - 0.06 * omega * tip_speed)
            tip += h * tip_speed
        return [position, speed, tip, tip_speed, *[u, *casadi.vertsplit(x[4:])][:delay]]

    def output(k, x, u, p):
        return x[2 if resonance else 0]

    return hilctl.Model(update, output, np.zeros(4 + delay), TS, {"mass": mass})


def linear():
    """The same stage with no named parameter, so that only the correction can help."""
    held = hilctl.LinearModel([[0, 1], [-750, -30]], [0, 0.5], [1, 0], ts=TS, continuous=True)
    location = hilctl.AffineLocation(held.a, held.b, held.c, b_r=1500 * held.b)
    return hilctl.PiecewiseAffineModel([location], ts=TS)


def errors(model, fault, law, noise, seed, trials=TRIALS):
    moves = [
        {"start": 0.15 + 0.5 * i, "duration": 0.3, "distance": 0.012 * (-1) ** i} for i in (0, 1)
    ]
    experiment = hilctl.Experiment.from_settings(
        {
            "seed": seed,
            "model": model,
            "reference": {"kind": "moves", "duration": 1.2, "moves": moves},
            "plant": {"kind": "sim", "model": stage(2.3, **fault), "output_noise": noise},
            "law": law,
            "guard": {"enabled": False},
        }
    )
    with hilctl.Run.create(experiment) as run, experiment.connect() as plant:
        with suppress(hilctl.HilctlError):
            for _ in range(trials):
                run.step(plant)
        found = [record.nrmse for record in run.history()]
    return np.array(found + [np.inf] * (trials - len(found)))


THESIS = [
    {"kind": "nilc", "force": True},
    {"kind": "ililc"},
    *({"kind": "ililc", "filter": {"cutoff": cutoff}} for cutoff in (10.0, 20.0, 40.0, 80.0)),
    *({"kind": "gradient", "gain": gain} for gain in (1e6, 2e6, 3e6)),
    *({"kind": "p-type", "gain": gain} for gain in (100.0, 500.0)),
]

if __name__ == "__main__":
    seed = int(sys.argv[1]) if sys.argv[1:] else 303
    print("The mean NRMSE of the last 20 trials; in brackets, the trials worse than trial 0.")
    for noise in (2e-6, 0.0):
        for title, fault in FAULTS.items():
            ends = [(errors(linear(), fault, law, noise, seed)[-20:].mean(), law) for law in THESIS]
            end, law = min(ends, key=lambda pair: pair[0])
            line = f"{title:22} noise {noise:<6g} {end:8.2e} {' '.join(map(str, law.values())):24}"
            for model in (linear(), stage()):
                curve = errors(model, fault, {"kind": "adaptive"}, noise, seed)
                line += f"  adaptive {curve[-20:].mean():8.2e} ({np.sum(curve > curve[0])})"
            print(line, flush=True)

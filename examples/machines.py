"""Two machines as their engineers describe them, each with a truth that differs from its model.

Run it with `python examples/machines.py`.
"""

import numpy as np

import hilctl


def move(t: np.ndarray, start: float, duration: float) -> np.ndarray:
    """From 0 to 1, with the least jerk."""
    s = np.clip((t - start) / duration, 0, 1)
    return s**3 * (10 - 15 * s + 6 * s**2)


def servo() -> None:
    """It is 15% heavier than its model, and its exact inverse needs 30% more than its drive has."""
    ts, mass, distance, duration = 0.001, 2.0, 0.05, 0.3
    model = {"kind": "tf", "num": 1.0, "den": [mass, 0.0, 0.0], "continuous": True, "ts": ts}
    limit = 1.15 * mass * distance / duration**2 * (10 / np.sqrt(3)) / 1.3
    experiment = hilctl.Experiment.from_settings(
        {
            "model": model,
            "controller": {"kind": "pid", "kp": 1600.0, "kd": 80.0, "filter_time": 0.003},
            "reference": distance * move(ts * np.arange(800), 0.2, duration),
            "limits": {"effort_min": -limit, "effort_max": limit},
            "plant": {
                "kind": "sim",
                "model": model | {"den": [1.15 * mass, 0.0, 0.0]},
                "output_noise": 1e-7,
            },
        }
    )
    with hilctl.Run.create(experiment) as run, experiment.connect() as plant:
        errors = [run.step(plant).nrmse for _ in range(9)]
        # The true effort is the mass times its acceleration, without the sensor's noise.
        y = plant.model.simulate(run.signals(8)["u"], experiment.reference)[:, 0]
    peak = 1.15 * mass * np.abs(np.diff(y, 2)).max() / ts**2
    print(f"servo, trial 8: peak effort {peak / limit:.3f} of the limit")
    print(f"servo, trial 8: error {errors[0] / errors[8]:.1f} times under the feedback's alone")


def process() -> None:
    """It rests at 20 degrees, and has 300 samples of dead time that are believed 7% short."""
    noise = 0.02
    model = {"kind": "tf", "num": 2.0, "den": [120.0, 1.0], "continuous": True, "ts": 1.0}
    model |= {"u0": 10.0, "y0": 20.0}
    experiment = hilctl.Experiment.from_settings(
        {
            "model": model | {"delay": 0.93 * 300},
            "reference": 20 + 30 * move(np.arange(2000.0), 500, 600),
            "limits": {"y_min": 15.0},
            "plant": {"kind": "sim", "model": model | {"delay": 300.0}, "output_noise": noise},
        }
    )
    with hilctl.Run.create(experiment) as run, experiment.connect() as plant:
        errors = [run.signals(run.step(plant).trial)["e"] for _ in range(7)]
    ratios = " ".join(f"{np.sqrt(np.mean(e**2)) / noise:.2f}" for e in errors)
    print(f"process, trials 0 to 6: RMS error over the noise {ratios}")


if __name__ == "__main__":
    servo()
    process()

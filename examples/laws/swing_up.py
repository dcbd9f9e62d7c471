"""A pendulum swung up and held with no feedback: python examples/laws/swing_up.py

The model's parameters are a few percent off, there is no noise, and the angle alone is measured.
"""

import casadi
import numpy as np

import hilctl

TS = 0.01
BELIEVED = {"inertia": 0.1, "weight": 1.0, "friction": 0.02}
TRUE = {"inertia": 0.103, "weight": 0.96, "friction": 0.021}


def pendulum(values, *, named=True):
    def derivative(t, x, u, p):
        p = p if named else values
        return [x[1], (u[0] - p["weight"] * casadi.sin(x[0]) - p["friction"] * x[1]) / p["inertia"]]

    return hilctl.Model.from_continuous(
        derivative, lambda t, x, u, p: x[0], [0, 0], TS, values if named else None
    )


def reference(hold, swing=1.5):
    s = np.clip((np.arange(round((0.1 + swing + hold) / TS)) * TS - 0.1) / swing, 0, 1)
    return np.pi * (s**3 * (10 - 15 * s + 6 * s**2))[:, None]


def errors(hold, limit, law, *, named=True, trials=5):
    """Each trial's RMS error over that of trial 0, in which the pendulum hangs still."""
    machine, wanted = pendulum(TRUE), reference(hold)
    settings = {"model": pendulum(BELIEVED, named=named), "reference": wanted, "law": law}
    settings |= {"limits": {"u_min": -limit, "u_max": limit}, "guard": {"enabled": False}}
    found = []
    with hilctl.Run.create(hilctl.Experiment.from_settings(settings)) as run:
        for _ in range(trials + 1):
            y = machine.simulate(run.ask())
            found.append(np.linalg.norm(wanted - y))
            run.tell(y)
    return np.array(found) / found[0]


if __name__ == "__main__":
    # To follow the reference exactly takes 1.31 N m.
    for hold, limit in [(1, 3), (2, 1.3), (3, 1.3), (5, 1.5)]:
        for title, law, named in [
            ("adaptive, named parameters", {}, True),
            ("adaptive, no parameters", {}, False),
            ("norm-optimal", {"kind": "norm-optimal"}, False),
        ]:
            curve = " ".join(f"{e:7.1e}" for e in errors(hold, limit, law, named=named)[1:])
            print(f"{hold} s within {limit:4} N m, {title:26} {curve}", flush=True)

"""The adaptive law on the thesis's problems: python examples/laws/studies.py [SEED] [PER_BIN]"""

import sys

import casadi
import numpy as np

import hilctl
from hilctl_sims import cart_pendulum

# Over twice what the law needs. The thesis's twenty would take an hour.
TRIALS = {"cart-pendulum": 4, "mass-spring": 7}


def has_stable_loop(parameters):
    x = casadi.SX.sym("x", 4)
    slope = casadi.jacobian(casadi.vertcat(*cart_pendulum.closed_loop(x, 0, 0, parameters)), x)
    return np.abs(np.linalg.eigvals(casadi.Function("a", [x], [slope])(0).full())).max() < 1


if __name__ == "__main__":
    seed = int(sys.argv[1]) if sys.argv[1:] else 303
    per_bin = int(sys.argv[2]) if sys.argv[2:] else 50
    settings = [{"law.kind": "adaptive", "seed": 100 * seed + run} for run in range(41)]
    ends = [hilctl.run(hilctl.Experiment.load("printhead", each))[8].nrmse for each in settings]
    print(f"printhead: a median of {np.median(ends):.2e} at trial 8")
    for name in ("cart-pendulum", "mass-spring"):
        experiment = hilctl.Experiment.load(name, {"seed": seed})
        study = hilctl.study(experiment, ["adaptive"], trials=TRIALS[name], per_bin=per_bin)
        truths = (dict(zip(study.parameters, row, strict=True)) for row in study.truths)
        counted = np.array([name == "mass-spring" or has_stable_loop(truth) for truth in truths])
        trials, nrmse = study.converged_at[0, counted], study.nrmse[0, counted]
        print(
            f"{name}: {np.isfinite(trials).sum()} of {counted.sum()} converge, in "
            f"{np.nanmean(trials):.2f} trials; {np.sum(np.any(nrmse > nrmse[:, :1], axis=1))} "
            "have a trial worse than trial 0",
            flush=True,
        )

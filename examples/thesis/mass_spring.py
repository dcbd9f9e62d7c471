"""The results of the thesis's chapter 3: python examples/thesis/mass_spring.py"""

import numpy as np

import hilctl

if __name__ == "__main__":
    own_model = hilctl.Experiment.load("mass-spring", {"plant.kind": "sim", "trials": 10})
    print("NILC on its own model:", *(f"{record.nrmse:.2g}" for record in hilctl.run(own_model)))

    study = hilctl.study(hilctl.Experiment.load("mass-spring"))
    [summary], bins, [nrmse] = study.summary(), study.by_bin(), study.nrmse
    print(f"Converged: {summary['converged']} of {summary['runs']}")
    print(f"Mean trials to converge: {summary['mean_trials']:.1f}")

    converged = np.isfinite(study.converged_at[0])
    mean, spread = nrmse[converged].mean(axis=0), nrmse[converged].std(axis=0)
    for title, curve in [("The mean curve", mean), ("One deviation above it", mean + spread)]:
        print(f"{title} converges at trial {np.flatnonzero(curve >= 0.005)[-1] + 1}")
    diverged = ~(nrmse[:, -1] <= nrmse[:, 0])
    print(f"Converged, or ended worse than trial 0: {np.mean(converged | diverged):.1%}")

    share = np.array([line["converged"] / line["runs"] for line in bins])
    centres = [(line["low"] + line["high"]) / 2 for line in bins]
    print(f"All converge up to an error of {bins[np.argmax(share < 1)]['low']:.2f}")
    print(f"Points lost for each unit of error: {-100 * np.polyfit(centres, share, 1)[0]:.0f}")

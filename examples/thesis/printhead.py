"""The printhead table of the thesis's chapter 5: python examples/thesis/printhead.py"""

import numpy as np

import hilctl

SEEDS = range(21)
ROWS = [
    ("feedback only (trial 0)", "ililc", 0),
    ("stable inversion, no learning", "inverse", 8),
    ("P-type, gain 27", "p-type", 8),
    ("gradient, gain 3500", "gradient", 8),
    ("ILILC", "ililc", 8),
]


def errors(law: str, trial: int, seed: int) -> tuple[float, float]:
    """The NRMSE of the measured position, and the peak error of the true one."""
    experiment = hilctl.Experiment.load("printhead", {"law.kind": law, "seed": seed})
    with hilctl.Run.create(experiment) as run, experiment.connect() as plant:
        *_, record = (run.step(plant) for _ in range(trial + 1))
        signals = run.signals(trial)
    return record.nrmse, np.abs(signals["r"] - signals["position"]).max()


print(f"{f'Median of {len(SEEDS)} seeds':<32}{'NRMSE':>9}{'peak':>10}")
for title, law, trial in ROWS:
    nrmse, peak = np.median([errors(law, trial, seed) for seed in SEEDS], axis=0)
    print(f"{title:<32}{nrmse:>9.2e}{1000 * peak:>7.2f} mm")

own_model = {"law.kind": "inverse", "plant.kind": "sim", "trials": 1}
[record] = hilctl.run(hilctl.Experiment.load("printhead", own_model))
print(f"\nStable inversion on its own model: NRMSE {record.nrmse:.1e}")

"""Track a flow-rate profile with NILC: python examples/ejet/flow.py

The profile draws the meniscus out and lets it back, short of a jet. The model is the physics of
build-up by Euler's method, with a field that is 5% too weak.
"""

from dataclasses import asdict

import numpy as np

import hilctl
from hilctl_sims.ejet.physics import Printer, meniscus

TS = 50e-6

model = hilctl.Model.from_continuous(
    lambda t, x, u, p: meniscus(x[0], x[1], u[0], p["c_de"], p),
    lambda t, x, u, p: x[1],
    x0=[Printer.h_eq, 0.0],
    ts=TS,
    parameters=asdict(Printer(c_de=0.42)),
    method="euler",
)
phase = np.linspace(0, 2 * np.pi, 161)
experiment = hilctl.Experiment.from_settings(
    {
        "trials": 8,
        "model": model,
        "reference": 1.5e-12 * np.sin(phase) * np.sin(phase / 2) ** 2,
        "first_input": np.full(161, 525.0),
        "plant": {"kind": "ejet", "output": "flow", "noise": 0.02},
        "law": {"kind": "nilc", "filter": {"cutoff": 3000.0}},
        "limits": {"u_min": 0.0, "u_max": 1000.0},
    }
)
for record in hilctl.run(experiment):
    print(f"trial {record.trial}: NRMSE {record.nrmse:.4f}")

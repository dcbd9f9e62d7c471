"""Learn from Python, with your own code in the place of `machine`: python examples/script.py"""

import numpy as np
from scipy import signal

import hilctl

TS = 0.002
rng = np.random.default_rng(0)


def machine(u: hilctl.Signal) -> np.ndarray:
    """A stage that is heavier and less damped than its model."""
    stage = signal.cont2discrete(([3000.0], [1.3, 45.0, 3000.0]), TS)
    return signal.lfilter(stage[0][0], stage[1], u[:, 0]) + rng.normal(0, 1e-6, len(u))


experiment = hilctl.Experiment.from_settings(
    {
        "model": hilctl.from_system(signal.lti([3000.0], [1.0, 60.0, 3000.0]), TS),
        "reference": {
            "kind": "moves",
            "duration": 1,
            "moves": [{"start": 0.2, "duration": 0.3, "distance": 0.01}],
        },
        "limits": {"u_min": -0.02, "u_max": 0.02},
    }
)
with hilctl.Run.create(experiment) as run:
    for _ in range(6):
        record = run.tell(machine(run.ask()))
        print(f"trial {record.trial}: NRMSE {record.nrmse:.1e}", *record.notes)

"""The vision pipeline on scenes with known volumes: python examples/ejet/vision_sweep.py [SEED]

It fails if a volume is over 3% off without a warning, if over 5% of the scenes carry a warning, or
if a substrate is missed or invented.
"""

import sys

import numpy as np

from hilctl_drivers.vision.pipeline import measure
from hilctl_sims.ejet.scenes import PIXEL, ejection, hanging_drop

SCENES = 240
seed, passed = int(sys.argv[1]) if sys.argv[1:] else 0, True

for title, family in [("ejections", ejection), ("hanging drops", hanging_drop)]:
    errors, warned, wrong_substrates = np.zeros(SCENES), np.zeros(SCENES, bool), 0
    for index in range(SCENES):
        known = family(index, seed)
        measured = measure(known.video, PIXEL)
        ratios = [*measured.volume[:1] / known.hanging]
        if known.droplet is not None:
            ratios.append((measured.final_volume or 0.0) / known.droplet)
        errors[index], warned[index] = np.abs(np.subtract(ratios, 1)).max(), bool(measured.warnings)
        wrong_substrates += (measured.substrate is None) != (known.substrate is None)
    print(
        f"{SCENES} {title}: the median error is {np.median(errors):.2%}, and the worst without a "
        f"warning {errors[~warned].max():.1%}. {warned.sum()} carry a warning, and the worst of "
        f"all is {errors.max():.1%}. {wrong_substrates} substrates are missed or invented."
    )
    passed &= errors[~warned].max() <= 0.03 and warned.mean() <= 0.05 and not wrong_substrates
sys.exit(0 if passed else 1)

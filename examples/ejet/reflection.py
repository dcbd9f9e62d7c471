"""What the reflection gains, by the thesis's measure: python examples/ejet/reflection.py"""

import numpy as np
from scipy.signal import savgol_filter

from hilctl_drivers.vision.pipeline import measure
from hilctl_drivers.vision.video import Video
from hilctl_sims.ejet.automaton import STEP, eject
from hilctl_sims.ejet.physics import Printer
from hilctl_sims.ejet.renderer import Optics, film

rng, times, gains = np.random.default_rng(0), 50e-6 * np.arange(294), []
ejection = eject(Printer(), np.where(STEP * np.arange(14_700) < 2e-3, 1300.0, 525.0))
for seed in range(20):
    # The gain depends on where the substrate falls within a pixel.
    optics = Optics(outlet=70 + rng.random())
    rendered = film(Printer(), ejection, times, optics, seed)
    video = Video([rendered.frame(i) for i in range(294)].__getitem__, times)
    variations = []
    for reflection in (True, False):
        measured = measure(video, optics.pixel_size, reflection=reflection)
        settling = measured.droplet_volume[measured.broken_at :][:201]
        variations.append(np.abs(np.diff(savgol_filter(settling, 15, 2))).sum())
    gains.append(1 - variations[0] / variations[1])
print(f"Less total variation: {np.mean(gains):.0%} ± {np.std(gains):.0%}")

"""The vision pipeline's time against one pass of numpy, and its memory against a video's length."""

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
from timing import finish, seconds, verdict

from hilctl_drivers import measure_video
from hilctl_drivers.vision.pipeline import measure
from hilctl_drivers.vision.video import Video
from hilctl_sims.ejet.automaton import STEP, eject
from hilctl_sims.ejet.physics import Printer
from hilctl_sims.ejet.renderer import Optics, film

times, optics = 50e-6 * np.arange(300), Optics(bits=8)
ejection = eject(Printer(), np.where(STEP * np.arange(15_000) < 2e-3, 1300.0, 525.0))
rendered = film(Printer(), ejection, times, optics, seed=0)
frames = np.array([rendered.frame(index) for index in range(300)])

baseline = seconds(lambda: (frames < 128).sum(), 7)
ours = seconds(lambda: measure(Video(frames.__getitem__, times), optics.pixel_size), 7)
verdict(
    f"300 frames of 256×384 ({1e3 * ours:.0f} ms) over a threshold and sum",
    ours / baseline,
    most=20,
)

peaks = []
with tempfile.TemporaryDirectory() as folder:
    for count in (300, 3000):
        np.save(path := Path(folder, "video.npy"), frames[np.minimum(np.arange(count), 299)])
        tracemalloc.start()
        measure_video(path, optics.pixel_size, 20_000)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
verdict(
    f"memory for 3,000 frames ({peaks[1] / 1e6:.0f} MB) over 300", peaks[1] / peaks[0], most=1.1
)
finish()

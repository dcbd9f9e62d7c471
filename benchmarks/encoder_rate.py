"""How many encoder counts a second the simulated Mega follows, through twenty moves in 12 s.

It needs the system packages of `make test-system`. The figures are on the board's own clock.
"""

import sys
import threading
from pathlib import Path

import numpy as np
from timing import finish, verdict

import hilctl
from hilctl_drivers.printhead.driver import PrintheadRig
from hilctl_sims.rig.rail import Rail

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import mega

PEAK_SPEED = 1.05  # of the reference, in m/s


def follows(sketch: mega.Sketch, rate: int) -> bool:
    step = PEAK_SPEED / rate
    with mega.board(sketch, Rail(step=step)) as board:
        settings = {"port": str(board.port.path), "encoder_step": step, "max_count_rate": 1e6}
        changes = {f"plant.{key}": value for key, value in settings.items()}
        experiment = hilctl.Experiment.load("printhead-rig", mega.TWENTY_MOVES | changes)
        with experiment.connect() as plant, board.watching() as lost:
            try:
                plant.run(0, np.zeros_like(experiment.reference), threading.Event())
                outcome = "completed"
            except hilctl.PlantError:
                outcome = "failed"
    print(f"  {rate:>7,} counts/s: {outcome}, {lost}, of {sketch.ring[2]} bytes", flush=True)
    return outcome == "completed" and not lost.counts


for name, sketch in {"This": mega.current(), "The first release's": mega.released()}.items():
    print(f"{name} firmware")
    limit = 0
    for rate in [21_000, *range(30_000, 200_000, 10_000)]:
        if not follows(sketch, rate):
            break
        limit = rate
    verdict(
        "Its limit, over the default max_count_rate", limit / PrintheadRig.max_count_rate, least=1
    )
finish()

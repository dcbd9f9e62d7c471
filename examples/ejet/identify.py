"""Record the thesis's twelve pulses in simulation, and identify the e-jet models from them."""

from pathlib import Path
from tempfile import TemporaryDirectory

import hilctl
from hilctl_plants import identify_ejet

with TemporaryDirectory() as folder:
    for height, width in hilctl.Experiment.load("ejet").limits.pulses:
        pulse = {"input.height": height, "input.width": width, "seed": round(height + 1e4 * width)}
        recording = {"law.kind": "repeat", "trials": 20, "limits.rest": 0.0}
        hilctl.run(hilctl.Experiment.load("ejet", pulse | recording), f"{folder}/{height}-{width}")
    found = identify_ejet(sorted(Path(folder).iterdir()))

for table in (found.printer, found.arguments, found.model, found.errors):
    print(*(f"{name} = {value:.4g}" for name, value in table.items()), "", sep="\n")

"""Learn targets across the safe range, on the emulated rig: python examples/ejet/targets.py"""

import json
import subprocess
import sys

import hilctl

command = [sys.executable, "-m", "hilctl", "emulate", "ejet", "--json"]
with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as emulator:
    try:
        ready = json.loads(emulator.stdout.readline())
        rig = dict(setting.split("=") for setting in ready["set"])
        rig["plant.gain"] = float(rig["plant.gain"])
        for picolitres in (1.85, 2.5, 3.5, 5.0, 6.0, 7.3):
            experiment = hilctl.Experiment.load(
                "ejet-rig", rig | {"reference.value": picolitres * 1e-15, "trials": 10}
            )
            errors = (f"{record.nrmse:6.1%}" for record in hilctl.run(experiment, arm=True))
            print(f"{picolitres:4} pL:", *errors, flush=True)
    finally:
        emulator.terminate()

"""How soon the commands answer, against importing the numerical libraries."""

import json
import subprocess
import sys
import tempfile

from timing import finish, seconds, verdict

HILCTL = [sys.executable, "-m", "hilctl"]


def timed(*command):
    return seconds(lambda: subprocess.run(command, check=True, capture_output=True))


with tempfile.TemporaryDirectory() as folder:
    serve = [*HILCTL, "serve", "unstable-zero", "--out", folder, "--address", "tcp://127.0.0.1:*"]
    with subprocess.Popen(
        [*serve, "--json"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as daemon:
        try:
            address = json.loads(daemon.stdout.readline())["address"]
            commands = [
                [sys.executable, "-c", "import casadi, scipy.signal"],
                [*HILCTL, "--help"],
                [*HILCTL, "status", "--address", address],
            ]
            rounds = [[timed(*command) for command in commands] for _ in range(9)]
        finally:
            daemon.terminate()
imports, *ours = map(min, zip(*rounds, strict=True))
for name, time in zip(["--help", "status"], ours, strict=True):
    verdict(
        f"imports ({1e3 * imports:.0f} ms) over hilctl {name} ({1e3 * time:.0f} ms)",
        imports / time,
        least=3,
    )
finish()

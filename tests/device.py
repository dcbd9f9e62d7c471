"""The device's side of the plant `powered`, and the processes around it (Linux)."""

import os
import resource
import signal
from contextlib import contextmanager, suppress
from pathlib import Path

from harness import SCRIPTED, write


def experiment(*troubles):
    cause(*troubles)
    return write("powered.toml", SCRIPTED.replace("scripted", "powered"))


def cause(*troubles):
    for name in troubles:
        Path(name).touch()


def mend(*troubles):
    for name in troubles:
        Path(name).unlink(missing_ok=True)


def is_on():
    return Path("power").exists()


def is_off():
    return not is_on()


def shots():
    """For each, the trial's number, and how many attempts the journal held when it was fired."""
    lines = Path("shots").read_text().split("\n")[:-1] if Path("shots").exists() else []
    return [tuple(map(int, line.split())) for line in lines]


def children(pid):
    found = []
    for path in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):
            found += map(int, path.read_text().split())
    return found


def family(pid):
    """The ids of a command's processes by role. One that is not there just now is left out."""
    roles = {"owner": pid}
    for child in children(pid):
        with suppress(OSError):
            if os.getpriority(os.PRIO_PROCESS, child) > os.getpriority(os.PRIO_PROCESS, pid):
                roles["solver"] = child
            elif hosts := children(child):
                roles["keeper"], roles["plant"] = child, hosts[-1]
    return roles


def is_suspended(pid):
    return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "T"


@contextmanager
def stalled(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGCONT)


def set_disk(pid, *, full):
    """While it is full, every write of the process to a file fails."""
    with suppress(ProcessLookupError):
        _, most = resource.prlimit(pid, resource.RLIMIT_FSIZE)
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (0 if full else most, most))
    if not full:  # a child may have inherited the limit
        for child in children(pid):
            set_disk(child, full=False)

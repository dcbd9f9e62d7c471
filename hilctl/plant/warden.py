"""The parent of a user's command, which sees to it that nothing of the command is left behind.

It is run as a script, as the leader of a new session, and imports nothing of hilctl. Its standard
input is a lifeline. The first byte asks it to start the command. A second asks it to end it, and so
does the end of the file, which is all that a killed hilctl can still send. Its exit status is the
command's, as a shell gives it.
"""

import errno
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

# Between SIGTERM and SIGKILL. An orphan has less, since a new process is about to make the plant
# safe, and the command must not outlast that.
GRACE_SECONDS, _ORPHAN_SECONDS = 1.0, 0.2
CANNOT_START, SIGNALLED = 127, 128
_TICK = 0.005
_MARK = "HILCTL_TRIAL_OF"
_INTERPRETER = (
    " A script needs its interpreter: put that before it in the command, or name it in a first "
    'line such as "#!/bin/sh", with no Windows line ending.'
)


def end_session(leader: int, grace: float, patience: float) -> bool:
    """End every process of a session but its leader, and return whether all have gone.

    A session, since `timeout` and a shell with job control start process groups of their own.
    """
    if sys.platform == "win32":
        return True  # the warden's job has ended with it
    began, told = time.monotonic(), set[int]()
    while groups := _groups(leader):
        if (waited := time.monotonic() - began) > grace + patience:
            return False
        for group in groups:
            with suppress(OSError):
                if waited >= grace:
                    os.killpg(group, signal.SIGKILL)
                elif group not in told:
                    os.killpg(group, signal.SIGTERM)
        told |= groups
        time.sleep(_TICK)
    return True


def marked(mark: str) -> set[int]:
    """The sessions of the commands that were started with this mark. Only Linux can tell."""
    sessions = set()
    for pid in _processes() if sys.platform == "linux" else []:
        with suppress(OSError), open(f"/proc/{pid}/environ", "rb") as file:  # noqa: PTH123
            # A process that has started a session of its own is no longer the command's.
            session = os.getsid(pid)
            if f"{_MARK}={mark} {session}".encode() in file.read().split(b"\0"):
                sessions.add(session)
    return sessions


def _groups(leader: int) -> set[int]:
    groups = set()
    for pid in _processes():
        with suppress(OSError):
            if os.getsid(pid) == leader and not _is_zombie(pid):
                groups.add(os.getpgid(pid))
    return groups - {leader}


def _processes() -> list[int]:
    if sys.platform == "linux":
        return [int(name) for name in os.listdir("/proc") if name.isdigit()]  # noqa: PTH208
    return [*map(int, subprocess.check_output(["/bin/ps", "-A", "-o", "pid="]).split())]


def _is_zombie(pid: int) -> bool:
    """In a container, nobody may ever collect a dead orphan."""
    if sys.platform != "linux":
        return False
    with open(f"/proc/{pid}/stat", "rb") as file:  # noqa: PTH123 (pathlib is slow to import)
        state, *fields = file.read().rpartition(b")")[2].split()
    return state == b"Z" and fields[16] == b"1"  # the number of threads


def _join_job() -> None:
    """Windows ends all the processes of this job when this one ends."""
    import ctypes

    kernel = ctypes.WinDLL("kernel32")  # type: ignore[attr-defined]
    kernel.CreateJobObjectW.restype = ctypes.c_void_p
    job = ctypes.c_void_p(kernel.CreateJobObjectW(None, None))
    # JOBOBJECT_EXTENDED_LIMIT_INFORMATION, of class 9, with KILL_ON_JOB_CLOSE in its LimitFlags.
    limits = (ctypes.c_uint32 * (36 if sys.maxsize > 2**32 else 28))()
    limits[4] = 0x2000
    if not (
        kernel.SetInformationJobObject(job, 9, limits, ctypes.sizeof(limits))
        and kernel.AssignProcessToJobObject(job, ctypes.c_void_p(-1))
    ):
        raise OSError(0, "Windows refused the job object that would end it")


def _start(words: list[str]) -> "subprocess.Popen[bytes]":
    if sys.platform == "win32":
        _join_job()
        return subprocess.Popen(words, stdin=subprocess.DEVNULL)
    # hilctl's processes ignore and block some signals, and a child would inherit that.
    for number in signal.valid_signals():
        with suppress(OSError, ValueError):
            signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_SETMASK, [])
    # A handler is not inherited. Where all are told to end, this process must be the last to.
    signal.signal(signal.SIGTERM, lambda *_: None)
    return subprocess.Popen(words, stdin=subprocess.DEVNULL, process_group=0)


def _main(mark: str, words: list[str]) -> int:
    if not os.read(0, 1):
        return CANNOT_START
    if mark:
        os.environ[_MARK] = f"{mark} {os.getpid()}"
    try:
        command = _start(words)
    except OSError as error:
        # The file is known to exist, so what is missing is its interpreter.
        advice = _INTERPRETER if error.errno in (errno.ENOEXEC, errno.ENOENT) else ""
        print(f"{words[0]} cannot be started: {error.strerror}.{advice}", file=sys.stderr)
        return CANNOT_START
    over, grace = threading.Event(), GRACE_SECONDS

    def listen() -> None:
        nonlocal grace
        if not os.read(0, 1):
            grace = _ORPHAN_SECONDS
        over.set()

    def wait() -> None:
        command.wait()
        over.set()

    for task in (listen, wait):
        threading.Thread(target=task, daemon=True).start()
    over.wait()
    status = command.returncode
    end_session(os.getpid(), grace, GRACE_SECONDS)
    if status is None:
        return SIGNALLED + signal.SIGTERM
    return status if status >= 0 else SIGNALLED - status


if __name__ == "__main__":
    sys.exit(_main(sys.argv[1], sys.argv[2:]))

"""Starting a HAL with simulated axes, and unloading that HAL and no other."""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.resources import files
from pathlib import Path

from filelock import FileLock, Timeout
from jinja2 import StrictUndefined, Template

from hilctl import PlantError, StateError
from hilctl_drivers.linuxcnc.fragment import fragment
from hilctl_drivers.linuxcnc.programs import require_linuxcnc, running_hal

PIDS = ("pid.x", "pid.y", "pid.z", "pid.w")
_THREAD = "servo-thread"
_NOBODY = 65534
_SECONDS = 60.0
_RUNNING = (
    "HAL is already running, and a computer has only one. End whatever started it. "
    "If nothing needs it any more, `halrun -U` unloads it."
)


@contextmanager
def simulated(axes: int = 1) -> Iterator[set[int]]:
    """It yields the ids of HAL's processes."""
    require_linuxcnc()
    # HAL may run as another user, who cannot enter a private TMPDIR.
    with _alone(), tempfile.TemporaryDirectory(prefix="hilctl-hal-", dir="/tmp") as name:
        if running_hal():
            raise StateError(_RUNNING)
        folder = Path(name)
        environment = _environment(folder)
        _write_files(folder, PIDS[:axes])
        ours: set[int] | None = None
        try:
            _call(["halcmd", "-f", "machine.hal"], folder, environment)
            ours = running_hal()
            yield ours
        finally:
            # Somebody may have replaced it with their own meanwhile.
            if (running := running_hal()) and (ours is None or running & ours):
                _call(["halrun", "-U"], folder, environment)


@contextmanager
def _alone() -> Iterator[None]:
    """Two emulators that start together would both find no HAL."""
    with ExitStack() as stack:
        try:
            path = Path(tempfile.gettempdir(), f"hilctl-hal-{os.getuid()}.lock")
            stack.enter_context(FileLock(path, timeout=0))
        except Timeout:
            raise StateError(_RUNNING) from None
        yield


def _environment(folder: Path) -> dict[str, str]:
    if os.getuid():
        return dict(os.environ)
    # HAL refuses to be root, and needs a user to become, with a folder for its socket.
    os.chown(folder, _NOBODY, _NOBODY)
    return os.environ | {"RTAPI_UID": str(_NOBODY), "RTAPI_FIFO_PATH": str(folder / "fifo")}


def _write_files(folder: Path, pids: tuple[str, ...]) -> None:
    text = files(__package__).joinpath("machine.hal.jinja").read_text(encoding="utf-8")
    template = Template(
        text, trim_blocks=True, keep_trailing_newline=True, undefined=StrictUndefined
    )
    machine = template.render(pids=pids, thread=_THREAD, fragment="hilctl.hal")
    (folder / "machine.hal").write_text(machine, encoding="utf-8")
    (folder / "hilctl.hal").write_text(fragment(pids, _THREAD), encoding="utf-8")


def _call(command: list[str], folder: Path, environment: dict[str, str]) -> None:
    # HAL's process stays behind with these streams, so a pipe would never end.
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        try:
            process.wait(_SECONDS)
        except subprocess.TimeoutExpired:
            process.terminate()
        except KeyboardInterrupt:
            process.wait(_SECONDS)  # or it would go on loading after the unloading
            raise
        if process.returncode != 0:
            log.seek(0)
            raise PlantError(f"`{' '.join(command)}` failed: {log.read().strip()[-500:]}")

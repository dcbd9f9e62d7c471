"""A user's program: finding it, running it under a warden, and keeping the end of its output."""

import json
import locale
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

from hilctl.errors import InputError, PlantError
from hilctl.plant import warden

_TICK = 0.005
_KEPT_BYTES, _KEPT_LINES = 2000, 20
_DRAIN_SECONDS = 0.2  # a process that has left the session may keep the pipes open for ever
_LAST_SECONDS = 0.5
_COLOURS = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")

# Each is told (session, True) before a program starts, and (session, False) once it has gone.
listeners: list[Callable[[tuple[int, bool]], object]] = []


def check_words(words: Sequence[str] | str, key: str) -> None:
    if isinstance(words, str):
        raise InputError(
            f"{key} must be a list of words, since no shell reads it. Write {_split(words, key)}"
        )
    if not words or not words[0]:
        raise InputError(f"{key} must begin with the program to run.")
    if any("\0" in word for word in words):
        raise InputError(f"{key} holds a null character.")


def find_program(word: str, folder: Path, key: str) -> str:
    """A path counts from the folder. A name is on PATH, or else in hilctl's own environment."""
    if not folder.is_dir():
        raise InputError(f"{key} runs in {folder}, which is no folder.")
    local, is_name = folder / Path(word).expanduser(), not re.search(r"[/\\]", word)
    own = str(Path(sys.executable).parent)
    # A relative entry of PATH counts from where the program runs.
    places = [str(folder / place) for place in (*os.get_exec_path(), own)]
    if found := shutil.which(word if is_name else str(local), path=os.pathsep.join(places)):
        return found
    if word in ("python", "python3"):
        return sys.executable
    if local.is_file() and os.access(local, os.X_OK):
        raise InputError(f'{key}: "{word}" is not on PATH. For the file here, write "./{word}".')
    if local.is_file():
        raise InputError(
            f'{key}: {local} is not executable. Put its interpreter, such as "python" or "sh", '
            "before it."
        )
    missing = f'there is no program "{word}" on PATH' if is_name else f"{local} does not exist"
    apart = f" Give each word by itself: {_split(word, key)}" if " " in word and is_name else ""
    raise InputError(f"{key}: {missing}.{apart}")


def _split(line: str, key: str) -> str:
    try:
        words = shlex.split(line)
    except ValueError:
        words = line.split()
    if re.search(r"[|<>;&]", line):
        words = ["sh", "-c", line]
    return f"{key} = {json.dumps(words, ensure_ascii=False)}"


def end_program(session: int, starter: str) -> None:
    if not warden.end_session(session, 0.0, _LAST_SECONDS):
        raise PlantError(
            f"a process that {starter} started cannot be ended. It may be another user's."
        )


def _announce(session: int, is_running: bool) -> None:
    for listener in listeners:
        with suppress(OSError):  # the keeper may be dead
            listener((session, is_running))


class Program:
    """One execution. It never has the terminal, so it cannot ask there for anything."""

    def __init__(self, words: Sequence[str], folder: Path, key: str, mark: str = "") -> None:
        """By its `mark`, `warden.marked` finds it even after every process of hilctl has died."""
        self._key, program = key, find_program(words[0], folder, key)
        self._warden = subprocess.Popen(
            [sys.executable, "-I", "-S", warden.__file__, mark, program, *words[1:]],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            cwd=folder,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        assert self._warden.stdin and self._warden.stdout and self._warden.stderr
        self._printed, self._errors = _Tail(self._warden.stdout), _Tail(self._warden.stderr)
        self._ended = False
        _announce(self._warden.pid, True)
        with suppress(OSError):  # `failure` tells of a warden that has died
            self._warden.stdin.write(b"\n")

    def finish(self, give_up: Callable[[], bool]) -> bool:
        """Wait, and return whether it ended by itself. Either way, nothing of it is left."""
        try:
            while self._warden.poll() is None:
                if give_up():
                    return False
                time.sleep(_TICK)
            return True
        finally:
            self.end()

    def end(self) -> None:
        if self._ended:
            return
        assert self._warden.stdin
        with suppress(OSError, ValueError), self._warden.stdin as lifeline:
            lifeline.write(b"\n")
        with suppress(subprocess.TimeoutExpired):
            self._warden.wait(warden.GRACE_SECONDS + _LAST_SECONDS)
        # The warden itself may have been killed or suspended.
        self._warden.kill()
        self._warden.wait()
        end_program(self._warden.pid, self._key)
        _announce(self._warden.pid, False)
        self._ended = True

    @property
    def failure(self) -> str | None:
        """How it ended, if that was not well."""
        status = self._warden.returncode
        failure = f"{self._key} ended with the exit status {status}"
        with suppress(ValueError):
            name = signal.Signals(-status if status < 0 else status - warden.SIGNALLED).name
            failure += f", which stands for the signal {name}"
        return failure if status else None

    def errors(self) -> str:
        return self._errors.text()

    def last_words(self) -> str:
        """For the end of a message. Some programs print their errors on standard output."""
        if errors := self.errors():
            return f"\nIts error output:\n{errors}"
        return f"\nIts output:\n{printed}" if (printed := self._printed.text()) else ""


class _Tail:
    """Reads a pipe as fast as it is written, and keeps only the end."""

    def __init__(self, pipe: IO[bytes]) -> None:
        self._data = b""
        self._thread = threading.Thread(target=self._read, args=[pipe], daemon=True)
        self._thread.start()

    def text(self) -> str:
        self._thread.join(_DRAIN_SECONDS)
        data = self._data
        try:
            text = data.decode()
        except UnicodeDecodeError:
            text = data.decode(locale.getencoding(), errors="replace")
        # No control character reaches the operator's terminal.
        lines = [
            "".join(c if c.isprintable() else " " for c in line).rstrip()
            for line in _COLOURS.sub("", text).splitlines()
        ]
        lines = [line for line in lines if line]
        cut = len(data) == _KEPT_BYTES or len(lines) > _KEPT_LINES
        return "\n".join(["(only the end is kept)"] * cut + lines[-_KEPT_LINES:]) if lines else ""

    def _read(self, pipe: IO[bytes]) -> None:
        with pipe:
            while data := pipe.read(2**16):
                self._data = (self._data + data)[-_KEPT_BYTES:]

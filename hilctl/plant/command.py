"""The plant `command`. docs/connect.md has its keys."""

import logging
import re
import shutil
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from threading import Event
from typing import ClassVar

import numpy as np

from hilctl.errors import Aborted, InputError, PlantError
from hilctl.plant import warden
from hilctl.plant.asked import Recent
from hilctl.plant.machine import Machine
from hilctl.plant.program import Program, check_words, end_program, find_program
from hilctl.plant.protocol import Measurement, Setup
from hilctl.plant.reading import Reading, read_output
from hilctl.plant.recording import Recording
from hilctl.signals.signal import Signal
from hilctl.tables.reading import Layout
from hilctl.tables.writing import write_signals

log = logging.getLogger("hilctl")

# Within the keeper's own patience, and the only limit where there is no keeper.
_SAFE_SECONDS = 25.0
_INPUT, _OUTPUT, _REFERENCE = "input.csv", "output", "reference.csv"
_PLACEHOLDER = re.compile(r"\{(input|output|reference|trial)\}")
# The reader's messages name the flags of `tell`.
_KEYS = {
    "column": "columns",
    "interpolate": "interpolate = true",
    "no-time": "no_time = true",
    "time-unit": "time_unit",
    **{name: name for name in ("align", "sheet", "start", "time", "unit")},
}
_FLAG = re.compile(rf"(?<![\w-])--({'|'.join(_KEYS)})\b")
_OPERATORS = ("<", ">", ">>", "2>", "|", "&&")
_SCRIPT = re.compile(r"[^-{][^{]*\.(py|sh|m|jl|ps1)")


@dataclass(frozen=True, kw_only=True)
class _Settings(Layout):
    command: list[str] | str
    safe: list[str] | str = field(default_factory=list)
    hardware: bool = True
    folder: Path
    suffix: str = ".csv"
    force: bool = False
    again: bool = False

    def __post_init__(self) -> None:
        check_words(self.command, "command")
        if self.safe:
            check_words(self.safe, "safe")
        if any(_PLACEHOLDER.search(word) for word in self.safe):
            raise InputError(
                "safe belongs to no trial, so it has no {input}, {output}, {reference} or {trial}."
            )
        if not re.fullmatch(r"[\w.]*", self.suffix):
            raise InputError(f'suffix must be the end of a name, as ".mat", not "{self.suffix}".')
        if self.align is not None and self.start is not None:
            raise InputError("align finds the start, so give only one of align and start.")


class CommandPlant(_Settings):
    """A program in any language that plays an input file and saves an output file."""

    # Each is a way to reach the machine or to read it, which a fault may ask the user to mend.
    connection: ClassVar[tuple[str, ...]] = tuple(
        _Settings.__dataclass_fields__.keys() - {"hardware"}
    )
    identified_by: ClassVar[tuple[str, ...]] = ("command", "folder")

    @property
    def confirms_safe(self) -> bool:
        return bool(self.safe)

    _switches_off = confirms_safe

    def problems(self, setup: Setup) -> Iterator[str]:
        """What can be told without running anything."""
        for key, words in (("plant.command", self.command), ("plant.safe", self.safe)):
            try:
                if words:
                    find_program(words[0], self.folder, key)
            except InputError as error:
                yield str(error)
            for word in words[1:2]:  # what an interpreter is to run
                if (
                    _SCRIPT.fullmatch(word)
                    and " " not in word
                    and not (self.folder / word).exists()
                ):
                    yield f"{key}: {self.folder / word} does not exist."
        yield from self._slips()

    def open(self, setup: Setup) -> None:
        # A missing `command` is the trial's fault, and must not keep `safe` from running.
        if self.safe:
            find_program(self.safe[0], self.folder, "plant.safe")
        self._setup, self._recent = setup, Recent()
        self._program: Program | None = None
        self._noted: set[str] = set()
        # A trial's script outlives hilctl if its warden is killed too, and would drive on.
        self._mark = Machine.of(self).key or ""
        for session in warden.marked(self._mark) if self._mark else ():
            end_program(session, "an earlier plant.command")

    def run(self, trial: int, u: Signal, stop: Event) -> Measurement:
        if stop.is_set():
            raise Aborted(f"trial {trial} was stopped.")
        files = Path(tempfile.mkdtemp(prefix=f"hilctl-trial-{trial}-")).absolute()
        try:
            return self._attempt(trial, u, stop, files)
        except BaseException as error:
            if not isinstance(error, PlantError):
                shutil.rmtree(files, ignore_errors=True)
            if isinstance(error, InputError):
                raise PlantError(f"trial {trial} failed: {error}") from None
            raise

    def make_safe(self) -> None:
        try:
            if self._program:
                self._program.end()
        finally:
            if self.safe:
                self._run_safe()

    def close(self) -> None:
        pass

    def _slips(self) -> Iterator[str]:
        for name, use in (("{input}", "find the input"), ("{output}", "save the measurement")):
            if not any(name in word for word in self.command):
                yield f"plant.command has no {name}, so it cannot know where to {use}."
        if operators := [word for word in self.command if word in _OPERATORS]:
            yield f'No shell reads plant.command, so its "{operators[0]}" is passed on as a word.'

    def _attempt(self, trial: int, u: Signal, stop: Event, files: Path) -> Recording:
        output = files / f"{_OUTPUT}.{self.suffix.lstrip('.')}".rstrip(".")
        write_signals(files / _INPUT, self._setup.ts, {"u": u})
        values = {"input": str(files / _INPUT), "output": str(output), "trial": str(trial)}
        if any("{reference}" in word for word in self.command):
            write_signals(files / _REFERENCE, self._setup.ts, {"r": self._setup.reference})
            values["reference"] = str(files / _REFERENCE)
        words = [_PLACEHOLDER.sub(lambda found: values[found[1]], word) for word in self.command]
        if stop.is_set():
            raise Aborted(f"trial {trial} was stopped.")
        program = self._program = Program(words, self.folder, "plant.command", self._mark)
        if not program.finish(stop.is_set):
            if errors := program.errors():
                log.warning("plant.command was stopped. Its error output:\n%s", errors)
            raise Aborted(f"trial {trial} was stopped.")

        def fault(reason: str) -> PlantError:
            kept = f"The trial's files are kept in {files}"
            failed = f"trial {trial} failed: {reason}{program.last_words()}"
            return PlantError("\n".join([failed, *self._slips(), kept]))

        if failure := program.failure:
            raise fault(f"{failure}.")
        # numpy and MATLAB add a suffix of their own.
        saved = [output] if output.exists() else [*files.glob(f"{_OUTPUT}*")]
        if len(saved) != 1:
            raise fault(f"plant.command ended without saving {{output}}, which was {output}.")
        try:
            reading = self._read(trial, u, saved[0])
        except InputError as error:
            raise fault(_with_keys(str(error))) from None
        notes = [*map(_with_keys, reading.notes)]
        errors = program.errors()
        # Each trial has a folder of its own, whose name would make the same words seem new.
        if errors and (words_alone := errors.replace(str(files), "")) not in self._noted:
            self._noted.add(words_alone)
            notes.append(f"The command's error output: {errors}")
        return Recording(
            reading.y,
            notes=tuple(notes),
            path=saved[0],
            recorded=reading.recorded,
            is_guess=reading.is_guess,
            force=self.force,
            again=self.again,
        )

    def _read(self, trial: int, u: Signal, path: Path) -> Reading:
        asked = self._recent.asked(trial, u, self._setup)
        reading, period = read_output(path, self, asked), len(asked.u)
        self._recent.add(trial, u=asked.u)
        y = reading.y
        if len(y) < len(u):
            if len(y) - period not in (0, 1):  # many recorders keep the next period's first sample
                raise InputError(
                    f"{path} has {len(y)} samples. It needs all {len(u)} that were played, or "
                    f"only the last period of {period}."
                )
            y = np.tile(y[:period], (len(u) // period, 1))
        return replace(reading, y=y[: len(u)])

    def _run_safe(self) -> None:
        program = Program(self.safe, self.folder, "plant.safe")
        deadline = time.monotonic() + _SAFE_SECONDS
        if not program.finish(lambda: time.monotonic() > deadline):
            raise PlantError(
                f"plant.safe did not end within {_SAFE_SECONDS:g} s.{program.last_words()}"
            )
        if failure := program.failure:
            raise PlantError(f"{failure}.{program.last_words()}")
        if errors := program.errors():
            log.warning("The error output of plant.safe:\n%s", errors)


def _with_keys(text: str) -> str:
    return _FLAG.sub(lambda flag: f"plant.{_KEYS[flag[1]]}", text)

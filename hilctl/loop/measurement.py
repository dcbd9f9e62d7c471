"""The measurement for the input that is waiting, from a file."""

from dataclasses import replace
from pathlib import Path

from hilctl.errors import InputError
from hilctl.loop.run import Run
from hilctl.plant.plausibility import doubts, first_fault
from hilctl.plant.reading import Reading, read_output
from hilctl.tables.reading import Layout


def read_measurement(run: Run, path: Path, layout: Layout, *, force: bool = False) -> Reading:
    """Read the output, find the trial in it, and refuse it if it is implausible, unless forced."""
    run.require_asked()
    asked = run.asked()
    reading = read_output(path, layout, asked)
    found = doubts(asked, reading.y, reading.recorded, is_guess=reading.is_guess)
    if (fault := first_fault(found)) and not force:
        raise InputError(f"{path}: {fault}; or, if the measurement is right, add --force.")
    return replace(reading, notes=[*reading.notes, *(doubt.note for doubt in found)])

"""The arguments and options that several commands share."""

import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

from typer import Argument, Option

from hilctl.errors import HilctlError, InputError

if TYPE_CHECKING:
    from hilctl.experiment.experiment import Experiment

# The tables that may name a file, and of which a run stores the result.
_STORED = ("model", "controller", "reference", "first_input", "carry")

ExperimentName: TypeAlias = Annotated[
    str, Argument(metavar="EXPERIMENT", help="A built-in name, a TOML file, or a run.")
]
RunPath: TypeAlias = Annotated[Path, Argument(metavar="RUN", help="The folder that was --out.")]
NewRun: TypeAlias = Annotated[Path, Option("--out", metavar="RUN", help="The run's folder.")]
Overrides: TypeAlias = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a key of the experiment. May repeat."),
]
LawName: TypeAlias = Annotated[str | None, Option("--law", metavar="LAW", help="Use this law.")]
Seed: TypeAlias = Annotated[int | None, Option(min=0, metavar="S", help="Seed simulated noise.")]
Trials: TypeAlias = Annotated[int | None, Option(min=1, metavar="N", help="How many trials.")]
CarryFrom: TypeAlias = Annotated[
    Path | None, Option("--from", metavar="RUN", help="Begin with what that run has learned.")
]
Json: TypeAlias = Annotated[bool, Option("--json", help="Print JSON Lines.")]
Address: TypeAlias = Annotated[
    str | None,
    Option(envvar="HILCTL_ADDRESS", metavar="A", help="By default tcp://127.0.0.1:5560."),
]
Key: TypeAlias = Annotated[
    Path | None, Option(metavar="FILE", help="This side's .key_secret, for CURVE.")
]
ServerKey: TypeAlias = Annotated[Path | None, Option(metavar="FILE", help="The daemon's .key.")]
Allow: TypeAlias = Annotated[
    list[Path] | None,
    Option(metavar="FILE", help="A client's .key, or a folder of them. May repeat."),
]
TimeColumn: TypeAlias = Annotated[
    str | None, Option("--time", metavar="COLUMN", help="The time's title, or its number from 1.")
]
Unit: TypeAlias = Annotated[str | None, Option(metavar="UNIT", help="Or its factor to SI.")]
TimeUnit: TypeAlias = Annotated[str | None, Option(metavar="UNIT", help="Such as ms.")]
Sheet: TypeAlias = Annotated[str | None, Option(metavar="NAME", help="A workbook's sheet.")]
Interpolate: TypeAlias = Annotated[bool, Option("--interpolate", help="Accept uneven times.")]
NoTime: TypeAlias = Annotated[
    bool, Option("--no-time", help="Ignore the file's time: each row is a sample.")
]


def load(
    name: str,
    overrides: list[str] | None,
    law: str | None = None,
    trials: int | None = None,
    seed: int | None = None,
    *,
    carry: Path | None = None,
    manual: bool = False,
    out: Path | None = None,
) -> "Experiment":
    from hilctl.experiment.experiment import Experiment
    from hilctl.journal.journal import Journal
    from hilctl.settings import parse_assignments

    flags = {
        "law.kind": law,
        "trials": trials,
        "seed": seed,
        "carry.run": carry and str(carry.absolute()),
    }
    given = {key: value for key, value in flags.items() if value is not None}
    changes = parse_assignments(overrides or []) | given
    with offering(out, name, changes):
        loaded = Experiment.load(name, changes, manual=manual)
    # The operator must know before anything moves. A run that goes on keeps what it began with.
    if not Path(name).is_dir() and not (out and Journal.exists(out)):
        for remark in loaded.remarks:
            print(remark, file=sys.stderr)
    return loaded


@contextmanager
def offering(run: Path | None, name: str, changes: Mapping[str, Any]) -> Iterator[None]:
    """If the experiment `name` is refused for something that the run has stored, say so."""
    try:
        yield
    except InputError as error:
        if run is None or not _stands_in(run, name, changes):
            raise
        raise InputError(
            f"{error}\n{run} holds its own model and signals. To use those, give {run} as the "
            f"experiment, with --set plant={name}"
        ) from error


def _stands_in(run: Path, name: str, changes: Mapping[str, Any]) -> bool:
    from hilctl.experiment.experiment import Experiment
    from hilctl.journal.journal import Journal

    if not Journal.exists(run):
        return False
    others = {key: value for key, value in changes.items() if key.split(".")[0] not in _STORED}
    try:
        Experiment.load(run, {"plant": name} | others)
    except HilctlError:
        return False
    return True


def fresh_folder(name: str) -> Path:
    """Where results go when there is no --out."""
    stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    folder, count = Path("runs", stem), 1
    while folder.exists():
        count += 1
        folder = Path("runs", f"{stem}-{count}")
    return folder

"""The `hilctl` program."""

import os
import signal
import sys
from typing import Annotated, NoReturn

from typer import Exit, Option, Typer

from hilctl.cli import experiments, files, operator, results, study
from hilctl.errors import InputError, describe

app = Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for module in (experiments, operator, files, results, study):
    app.registered_commands += module.commands.registered_commands


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"hilctl {version('hilctl')}")
        raise Exit


@app.callback()
def _program(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Iterative learning control with hardware in the loop. Try: hilctl run printhead"""


def main() -> None:
    """Exit with 0 on success, 2 on bad input and 1 on anything else."""
    signal.signal(signal.SIGINT, _interrupt)
    signal.signal(signal.SIGTERM, _interrupt)
    try:
        app()
    except SystemExit as ending:
        if ending.code == 130:  # how typer reports a KeyboardInterrupt
            _fail("interrupted.", 1)
        raise
    except Exception as error:
        if os.environ.get("HILCTL_DEBUG"):
            raise
        _fail(describe(error), 2 if isinstance(error, InputError) else 1)


def _interrupt(*_: object) -> None:
    # Unwinding is what makes the plant safe, so a second signal must not cut it short.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    raise KeyboardInterrupt


def _fail(message: str, status: int) -> NoReturn:
    print("error:", message.replace("\n", "\n       "), file=sys.stderr)
    sys.exit(status)

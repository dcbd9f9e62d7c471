"""The `hilctl` program. Ctrl+C may come during any import, so ours wait until it is heeded."""

import os
import signal
import sys
from typing import TYPE_CHECKING, NoReturn

if TYPE_CHECKING:
    from typer import Typer

_INTERRUPTED = "interrupted."


def main() -> None:
    """Exit with 0 on success, 2 on bad input and 1 on anything else."""
    signal.signal(signal.SIGINT, _end_at_once)
    from hilctl.cli.encoding import spell_what_cannot_be_encoded
    from hilctl.cli.interruption import Interruption
    from hilctl.errors import InputError, describe
    from hilctl.terminal import guard_streams

    spell_what_cannot_be_encoded()
    guard_streams()
    interruption = Interruption()
    try:
        program = _program_for(sys.argv[1:])
        with interruption.heeded():
            program()
    except KeyboardInterrupt:
        _fail(_INTERRUPTED, 1)
    except SystemExit as ending:
        if ending.code == 130:  # how typer reports a KeyboardInterrupt
            _fail(_INTERRUPTED, 1)
        raise
    except Exception as error:
        if os.environ.get("HILCTL_DEBUG"):
            raise
        if interruption.explains(error):
            _fail(_INTERRUPTED, 1)
        _fail(describe(error), 2 if isinstance(error, InputError) else 1)


def _program_for(arguments: list[str]) -> "Typer":
    from hilctl.cli.program import assemble

    return assemble(arguments)


def _end_at_once(*_: object) -> NoReturn:
    """Nothing is open yet, and a library that is being imported may swallow an exception."""
    try:
        os.write(2, f"error: {_INTERRUPTED}\n".encode())
    finally:
        os._exit(1)


def _fail(message: str, status: int) -> NoReturn:
    print("error:", message.replace("\n", "\n       "), file=sys.stderr)
    sys.exit(status)

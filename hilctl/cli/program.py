"""The commands, put together."""

import sys
from collections.abc import Iterator
from typing import Annotated

from typer import Exit, Option, Typer

from hilctl.cli import experiments, feedforward, files, identify, operator, results, study, verify
from hilctl.errors import describe


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"hilctl {version('hilctl')}")
        raise Exit


def _program(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Iterative learning control with hardware in the loop. Try: hilctl run printhead"""


def assemble(arguments: list[str]) -> Typer:
    app = Typer(
        callback=_program,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    modules = (experiments, verify, operator, files, results, feedforward, identify, study)
    groups = [module.commands for module in modules]
    # No plugin may delay or break an operator's command, least of all stop.
    if not arguments or not hasattr(operator, arguments[0]):
        groups += _plugin_commands()
    for group in groups:
        app.registered_commands += group.registered_commands
        app.registered_groups += group.registered_groups
    return app


def _plugin_commands() -> Iterator[Typer]:
    from importlib.metadata import entry_points

    for entry in entry_points(group="hilctl.commands"):
        try:
            yield entry.load()
        except Exception as error:
            print(f'warning: the plugin "{entry.name}" fails: {describe(error)}', file=sys.stderr)

"""The drivers' commands. They import what they need when they run."""

from typing import Annotated

from typer import Option, Typer

from hilctl.cli import options
from hilctl.cli.output import log_to_console, printing

commands = Typer()


@commands.command("serve-plant")
def serve_plant(
    experiment: options.ExperimentName,
    address: Annotated[str, Option(metavar="A", help="Such as tcp://127.0.0.1:5570.")],
    key: options.Key = None,
    allow: options.Allow = None,
    overrides: options.Overrides = None,
    as_json: options.Json = False,
) -> None:
    """Offer an experiment's plant to a controller on another computer."""
    from hilctl.service.keys import Keys
    from hilctl_drivers.remote import server

    log_to_console()
    with printing(as_json) as output:

        def on_ready(bound: str) -> None:
            settings = ["plant.kind=zmq", f"plant.address={bound}"]
            output.show({"address": bound, "set": settings}, f"Serving the plant at {bound}")

        keys = Keys.for_server(key, allow or ())
        server.serve_plant(options.load(experiment, overrides), address, keys, on_ready)

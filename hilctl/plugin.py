"""All that a plant or a driver may import besides `hilctl` itself.

docs/plugins.md describes each name, and each is promised for good. Plugins' commands are loaded
for `hilctl --help`, so nothing here is imported before it is used.
"""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Iterator, Mapping
    from pathlib import Path
    from threading import Event
    from typing import Any

    from hilctl.cli.output import aligned, progress
    from hilctl.errors import describe, located
    from hilctl.settings import NonNegative, Positive, parse_assignments
    from hilctl.signals.pulses import measure_pulse, upsample
    from hilctl.signals.signal import Array
    from hilctl.tables.writing import replacing, write_signals
else:
    import lazy_loader

    __getattr__, _, _ = lazy_loader.attach(
        "hilctl",
        submod_attrs={
            "cli.output": ["aligned", "progress"],
            "errors": ["describe", "located"],
            "settings": ["NonNegative", "Positive", "parse_assignments"],
            "signals.pulses": ["measure_pulse", "upsample"],
            "signals.signal": ["Array"],
            "tables.writing": ["replacing", "write_signals"],
        },
    )

__all__ = [
    "Array",
    "Connection",
    "NonNegative",
    "Positive",
    "aligned",
    "convert",
    "describe",
    "located",
    "measure_pulse",
    "parse_assignments",
    "printing",
    "progress",
    "read_columns",
    "replacing",
    "serve_requests",
    "upsample",
    "write_signals",
]

_T = TypeVar("_T")


def __dir__() -> list[str]:
    return __all__


def convert(table: object, cls: type[_T], where: str = "") -> _T:
    """Build the dataclass `cls` from a table. An InputError names the wrong key, under `where`."""
    from hilctl import settings

    return settings.convert(table, cls, where)


def read_columns(path: Path, names: Iterable[str]) -> tuple[Array | None, dict[str, Array]]:
    """A table file's times, if it has any, and the named columns, in SI units and not resampled."""
    from hilctl.tables.reading import Layout, Record

    record = Record(path, Layout())
    found = {name: record.rows(name) for name in names}
    t = next((t for t, _ in found.values()), None)
    return t, {name: values[:, 0] for name, (_, values) in found.items()}


@contextlib.contextmanager
def printing(as_json: bool) -> Iterator[Callable[[Mapping[str, Any], str], None]]:
    """Yield `show(data, text)`, which prints the data as a line of JSON, or else the text."""
    from hilctl.cli import output

    with output.printing(as_json) as printer:
        yield printer.show


def serve_requests(
    commands: Mapping[str, type],
    answer: Callable[[str, dict[str, Any]], dict[str, Any]],
    address: str,
    *,
    until: Event,
    on_ready: Callable[[str], object] = lambda address: None,
    repeatable: Iterable[str] = (),
    max_bytes: int = 64 * 1024,
    key: str | Path | None = None,
    allow: Iterable[str | Path] = (),
) -> None:
    """Reply to each request with `answer(command, arguments)`, one at a time.

    `commands` has a dataclass for each command, against which its arguments are checked. A request
    that is sent again gets its first reply, unless its command is `repeatable`.
    """
    from hilctl.service.keys import Keys
    from hilctl.service.protocol import success
    from hilctl.service.server import Reply, Request, Server, Service

    def submit(request: Request, reply: Reply) -> None:
        reply(success(answer(request.command, request.arguments)))

    service = Service(commands, always=tuple(repeatable), max_bytes=max_bytes)
    with contextlib.closing(Server(service, address, Keys.for_server(key, allow))) as server:
        on_ready(server.address)
        while not until.is_set():
            server.poll(submit)


class Connection:
    """The client of `serve_requests`, for one thread. `name` stands for the server in messages."""

    def __init__(
        self,
        address: str,
        name: str,
        *,
        timeout: float,
        key: str | Path | None = None,
        server_key: str | Path | None = None,
    ) -> None:
        from hilctl.service.caller import Caller
        from hilctl.service.keys import Keys

        self._caller = Caller(address, Keys.for_client(key, server_key), timeout, name)

    def call(self, command: str, *, stop: Event | None = None, **arguments: Any) -> dict[str, Any]:
        """The result, or the error that the server raised. It raises Unreachable after `timeout`
        seconds of silence, and Aborted once `stop` is set."""
        return self._caller.call(command, stop=stop, **arguments)

    def close(self) -> None:
        self._caller.close()

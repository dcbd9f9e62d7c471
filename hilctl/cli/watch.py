"""`hilctl watch`: the live screen in a terminal, and starting the live page."""

import math
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path
from textwrap import TextWrapper

from rich.live import Live
from rich.text import Text

from hilctl.cli.drawing import InertConsole, showing
from hilctl.cli.output import Output, status_text
from hilctl.cli.polling import polled
from hilctl.cli.trial_table import TrialTable
from hilctl.journal.record import TrialRecord
from hilctl.service.client import Client
from hilctl.service.protocol import Message
from hilctl.text import inert

_REDRAW_SECONDS = 0.2
_CONTINUED = "… Scroll up for the whole reason."
_NARROWEST = 40  # columns


def follow(daemon: Callable[[], Client], output: Output) -> None:
    """Until Ctrl-C or shutdown. Off a terminal, it prints each trial as a line."""
    with suppress(KeyboardInterrupt), daemon() as client:
        if output.as_json or not sys.stdout.isatty():
            printed = -1
            for status, records in _updates(client):
                output.channels = status.get("channels", {})
                for record in records:
                    if record.trial > printed:
                        output.trial(record)
                        printed = record.trial
            return
        live = Live(console=InertConsole(sys.stdout), auto_refresh=False)
        with showing(live), polled(daemon) as fresh:
            told = None
            for status, records in _updates(client):
                # Quick trials leave no quiet moment in which the events would bring a status.
                status = status if status["state"] == "closing" else fresh() or status
                text = screen(status, records, *shutil.get_terminal_size())
                if _CONTINUED in text and status["reason"] != told:
                    live.console.print(Text(told := status["reason"]))
                live.update(Text(text, no_wrap=True, overflow="ellipsis"), refresh=True)


def serve_page(daemon: Callable[..., Client], run: Path | None, port: int, output: Output) -> None:
    """Until Ctrl-C. A daemon must answer at first, so that a wrong address shows at once."""
    from hilctl.web.server import serve
    from hilctl.web.sources import DaemonSource, StoredSource

    def announce(url: str) -> None:
        ending = "Ctrl+C ends the page." if run else "Ctrl+C ends the page, but not the daemon."
        output.show({"url": url}, f"Open {url}\n{ending}")

    with suppress(KeyboardInterrupt):
        if run:
            with closing(StoredSource(run)) as source:
                serve(source, port, announce)
        else:
            with daemon() as client:
                client.status()
            serve(DaemonSource(daemon), port, announce)


def _updates(client: Client) -> Iterator[tuple[Message, list[TrialRecord]]]:
    records: list[TrialRecord] = []
    status: Message = {}
    for topic, message in client.events(_REDRAW_SECONDS):
        known = records[-1].trial + 1 if records else 0
        if topic == "state":
            status = message
        elif topic == "trial" and message["trial"] == known:
            records = [*records[-999:], TrialRecord.from_dict(message)]
            known += 1
        # Events may be missed, for example while subscribing; the daemon's history fills the gap.
        is_behind = max(status["trials"], message.get("trial", -1) + 1) > known
        if (is_behind or message.get("action") == "discard") and status["state"] != "closing":
            records = client.history()
        yield status, records


def screen(status: Message, records: Sequence[TrialRecord], width: int, height: int) -> str:
    """The state and the plant's safety come first, then a fault's reason. The plot and the trials
    get the lines that are left."""
    rest = status | {"phase": status.get("phase") or "none", "reason": None}
    head = _wrapped(status_text(rest), width, 12)
    if reason := _wrapped(status["reason"] or "", width, 0):
        if len(reason) > (most := height - len(head) - 2):
            reason = [*reason[: max(most - 1, 1)], _CONTINUED]
        head += ["", *reason]
    if (room := height - len(head) - 2) < 1:
        return "\n".join(head)
    rows = min((room - 4) * 3 // 5, 16)
    plot = [*convergence_plot(records, width, rows), ""] if rows >= 3 else []
    table = TrialTable(status.get("channels", {}), records[-1:])
    lines = _wrapped("\n".join(map(table.line, records[-height:])), width, 7)
    return "\n".join([*head, "", *plot, inert(table.heading), *lines[-max(room - len(plot), 1) :]])


def _wrapped(text: str, width: int, indent: int) -> list[str]:
    wrapper = TextWrapper(max(width, _NARROWEST), subsequent_indent=" " * indent)
    lines = inert(text).splitlines()  # a mark is wider than what it stands for
    return [part for line in lines for part in wrapper.wrap(line)]


def convergence_plot(records: Sequence[TrialRecord], width: int, height: int) -> list[str]:
    """NRMSE against the trial's number, on a logarithmic axis."""
    if not records:
        return ["No trial yet."]
    levels = [math.log10(max(record.nrmse or 0.0, 1e-17)) for record in records]
    low, high = min(levels), max(max(levels), min(levels) + 0.3)
    gaps = max(len(records) - 1, 1)
    columns = min(max(width - 14, 10), 6 * gaps)
    grid = [[" "] * (columns + 1) for _ in range(height)]

    def mark(index: float, level: float, symbol: str) -> None:
        row = round((high - level) / (high - low) * (height - 1))
        grid[row][round(index / gaps * columns)] = symbol

    for column in range(columns if len(records) > 1 else 0):
        index, share = divmod(column / columns * gaps, 1)
        mark(index + share, (1 - share) * levels[int(index)] + share * levels[int(index) + 1], "·")
    for position, level in enumerate(levels):
        mark(position, level, "●")

    ticks = [10 ** (high - (high - low) * row / (height - 1)) for row in range(height)]
    first, last = f"trial {records[0].trial}", str(records[-1].trial) if len(records) > 1 else ""
    return [
        *(f"{tick:8.1e} ┤{''.join(row)}".rstrip() for tick, row in zip(ticks, grid, strict=True)),
        f"{'NRMSE':>8} └{'─' * (columns + 1)}",
        f"{'':10}{first} {last:>{max(columns - len(first), 1)}}",
    ]

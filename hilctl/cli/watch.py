"""The live screen of `hilctl watch`."""

import math
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress

from rich.live import Live
from rich.text import Text

from hilctl.cli.output import HEADING, Output, status_text, trial_line
from hilctl.journal.record import TrialRecord
from hilctl.service.client import Client
from hilctl.service.protocol import Message


def follow(client: Client, output: Output) -> None:
    """Until Ctrl-C or shutdown. Off a terminal, it prints each trial as a line."""
    with suppress(KeyboardInterrupt):
        if output.as_json or not sys.stdout.isatty():
            printed = -1
            for _, records in _updates(client):
                for record in records:
                    if record.trial > printed:
                        output.trial(record)
                        printed = record.trial
            return
        with Live(auto_refresh=False) as live:
            for status, records in _updates(client):
                text = screen(status, records, *shutil.get_terminal_size())
                live.update(Text(text, no_wrap=True, overflow="ellipsis"), refresh=True)


def _updates(client: Client) -> Iterator[tuple[Message, list[TrialRecord]]]:
    records: list[TrialRecord] = []
    status: Message = {}
    for topic, message in client.events():
        known = records[-1].trial + 1 if records else 0
        if topic == "state":
            status = message
        elif topic == "trial" and message["trial"] == known:
            records = [*records[-999:], TrialRecord.from_dict(message)]
            known += 1
            best = min(records, key=lambda record: record.nrmse or 0.0)
            if not status["best"] or (best.nrmse or 0.0) < status["best"]["nrmse"]:
                status["best"] = {"trial": best.trial, "nrmse": best.nrmse}
            status |= {"trials": known, "remaining": max(status["remaining"] - 1, 0)}
        # Events may be missed, for example while subscribing; the daemon's history fills the gap.
        if (
            max(status["trials"], message.get("trial", -1) + 1) > known
            and status["state"] != "closing"
        ):
            records = client.history()
        yield status, records


def screen(status: Message, records: Sequence[TrialRecord], width: int, height: int) -> str:
    head = status_text(status).splitlines()
    room = max(height - len(head) - 6, 6)
    plot = convergence_plot(records, width, min(room * 3 // 5, 16))
    lines = "\n".join(map(trial_line, records[-room:])).splitlines()
    table = lines[-max(room + 2 - len(plot), 2) :]
    return "\n".join([*head, "", *plot, "", HEADING, *table])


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

"""Printing, for a person or as JSON Lines."""

import json
import sys
import textwrap
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, redirect_stdout
from typing import Any

from hilctl.cli.trial_table import TrialTable
from hilctl.errors import RunStopped
from hilctl.journal.record import TrialRecord
from hilctl.text import sound


class Output:
    """With --json, standard output gets only JSON: text for people goes to standard error."""

    def __init__(self, as_json: bool) -> None:
        self.as_json = as_json
        self._stream = sys.stdout
        self._headed = False
        # The experiment's `[channels]`, as plain data.
        self.channels: Mapping[str, Any] = {}

    def show(self, data: Mapping[str, Any], text: str) -> None:
        if self.as_json:
            # One write, since `print` makes two, and another thread's log could come between.
            self._stream.write(f"{json.dumps(sound(data))}\n")
            self._stream.flush()
        elif text:
            print(text, flush=True)

    def say(self, text: str) -> None:
        print(text, flush=True)

    def trial(self, record: TrialRecord) -> None:
        table = TrialTable(self.channels, [record])
        heading, self._headed = "" if self._headed else f"{table.heading}\n", True
        self.show(record.to_dict(), heading + table.line(record))

    def trial_from(self, action: Callable[[], TrialRecord]) -> None:
        """A trial that stops the run is still a trial, so it is printed before the error."""
        try:
            self.trial(action())
        except RunStopped as stopped:
            self.trial(stopped.record)
            raise


@contextmanager
def printing(as_json: bool) -> Iterator[Output]:
    """Whatever else prints meanwhile, such as a user's model, stays out of the JSON."""
    output = Output(as_json)
    with redirect_stdout(sys.stderr if as_json else sys.stdout):
        yield output


def progress(label: str, total: int | None = None) -> AbstractContextManager[Callable[[int], None]]:
    """A bar on a terminal, or a spinner if there is no total. It yields what advances it."""
    return following(label, total)


@contextmanager
def following(
    label: str, total: int | None, status: Callable[[], Mapping[str, Any]] = dict
) -> Iterator[Callable[[int], None]]:
    """The same, with the phase that `status` gives. That is called on any thread."""
    if not sys.stderr.isatty():
        yield lambda count: None
        return
    from rich import progress as bars
    from rich.text import Text

    from hilctl.cli.drawing import InertConsole, showing

    class Phase(bars.ProgressColumn):
        def render(self, task: bars.Task) -> Text:
            return Text(phase_text(status()))

    counted = [bars.BarColumn(), bars.MofNCompleteColumn()] if total else []
    bar = bars.Progress(
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        *counted,
        bars.TimeElapsedColumn(),
        Phase(),
        console=InertConsole(sys.stderr, soft_wrap=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    )
    with showing(bar):
        task = bar.add_task(label, total=total)
        yield lambda count: bar.advance(task, count)


def log_to_console() -> None:
    """For a server: what it does, with the time, on standard error."""
    import logging

    console = logging.StreamHandler(sys.stderr)
    console.setLevel(logging.INFO)
    console.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    logging.getLogger("hilctl").addHandler(console)
    logging.getLogger("hilctl").setLevel(logging.INFO)


def law_line(law: Mapping[str, Any]) -> str:
    settings = [f"{k} = {_value(v)}" for k, v in law.items() if k != "kind" and v is not None]
    return f"{law['kind']} ({', '.join(settings)})" if settings else str(law["kind"])


def status_text(status: Mapping[str, Any]) -> str:
    queued = f", {status['remaining']} to go" if status["remaining"] else ""
    rows = {
        "state": state_line(status),
        **({"phase": phase} if (phase := phase_text(status)) else {}),
        **({"plant": _safety(status)} if status["hardware"] and "safe" in status else {}),
        "experiment": status["experiment"],
        "run": status["run"],
        "trials": f"{status['trials']} completed of {status['planned']}{queued}",
        "law": law_line(status["law"]),
    }
    if best := status["best"]:
        rows["best"] = f"trial {best['trial']}, NRMSE {best['nrmse']:.3e}"
    if verdict := status.get("verdict"):  # an older daemon has none
        rows["verdict"] = verdict_text(verdict["topic"], verdict["text"], 88)
    return aligned(rows)


def verdict_text(topic: str, text: str, width: int = 100) -> str:
    return textwrap.fill(f"{topic}: {text}", width, break_on_hyphens=False)


def state_line(status: Mapping[str, Any]) -> str:
    return f"{status['state']}: {status['reason']}" if status["reason"] else str(status["state"])


def phase_text(status: Mapping[str, Any]) -> str:
    phase, share = status.get("phase"), status.get("progress")
    return f"{phase}, {share:.0%}" if phase and share is not None else phase or ""


def safety_sentence(safe: bool | None) -> str:
    """After the plant was told to be safe, and did not fail to."""
    if safe:
        return "The plant has confirmed that it is safe."
    return "The plant was told to stop. It has no means to confirm its state, so check it yourself."


def _safety(status: Mapping[str, Any]) -> str:
    words = {True: "confirmed safe", False: "NOT confirmed safe", None: "cannot confirm its state"}
    return words[status["safe"]]


def aligned(rows: Mapping[str, str]) -> str:
    width = max(map(len, rows), default=0)
    lines = (f"{name:<{width}}  {text}" for name, text in rows.items())
    return "\n".join(line.replace("\n", "\n" + " " * (width + 2)) for line in lines)


def _value(value: object) -> str:
    if isinstance(value, dict):
        return f"{value['cutoff']:g} Hz" if value.get("cutoff") else "on"
    if isinstance(value, list) and len(value) > 4:
        return f"{len(value)} values"
    return f"{value:g}" if isinstance(value, float) else json.dumps(value)

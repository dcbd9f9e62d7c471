"""Reading a run. It takes no lock and builds no model, so it is safe beside a daemon."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Self, TypeAlias

from hilctl.errors import HilctlError, InputError
from hilctl.finding import Finding
from hilctl.journal.export import chosen
from hilctl.journal.journal import Journal
from hilctl.journal.record import Action, TrialRecord
from hilctl.plant.protocol import MANUAL
from hilctl.public import Public, described
from hilctl.settings import Table
from hilctl.signals.signal import Signal
from hilctl.tables.c_header import Header
from hilctl.tables.writing import write_file
from hilctl.task.channels import Channels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Which: TypeAlias = int | Literal["best", "last"]


class Results(
    Public,
    shows="trials ts law settings parameters path history best verdict signals images actions "
    "export plot close",
):
    """The trials of the run in a folder."""

    def __init__(self, path: str | Path) -> None:
        self._journal = Journal.open(Path(path))

    @property
    def path(self) -> Path | None:
        return self._journal.folder

    @cached_property
    def settings(self) -> Table:
        """The resolved experiment, as the tables of an experiment file."""
        return self._journal.experiment()

    @property
    def ts(self) -> float:
        return float(self.settings["plant"]["ts"])

    @property
    def trials(self) -> int:
        """How many are completed."""
        return self._journal.count()

    @property
    def law(self) -> Table:
        """The law's settings, as last tuned."""
        return self._journal.plan().law

    @property
    def parameters(self) -> dict[str, float]:
        """The model's parameters as they were last refitted, or none if they were not."""
        if refitted := self._journal.estimate()[0].get("parameters"):
            return dict(refitted)
        # Journal format 1 has no estimate, and keeps them in the law's memory.
        if proposal := self._journal.proposal():
            return dict(proposal.memory.get("parameters", {}))
        return (
            dict(self._journal.memory(self.trials - 1).get("parameters", {})) if self.trials else {}
        )

    def history(self, *, attempts: bool = False) -> list[TrialRecord]:
        """The completed trials. With `attempts`, also those that did not complete."""
        records = self._journal.records()
        if not attempts:
            return [record for record in records if record.status == "completed"]
        driven = self.settings["plant"]["kind"] != MANUAL
        if (
            records
            and records[-1].status == "started"
            and driven
            and not self._journal.has_writer()
        ):
            records[-1] = replace(records[-1], status="interrupted")
        return records

    def best(self) -> TrialRecord:
        """The trial with the least repeating error since the machine last changed."""
        if (record := self._journal.best()) is None:
            if self._journal.count():
                raise InputError("every trial of the run is discarded, or only a probe.")
            raise InputError("the run has no completed trial yet.")
        return record

    def verdict(self) -> Finding:
        """What happened, and what to do. Only the topic "converged" is `ok`."""
        # Listing a run's trials should not wait for these imports.
        from hilctl.journal.course import read_course
        from hilctl.verdict.judge import judge

        return judge(read_course(self._journal))

    @property
    def channels(self) -> Channels:
        """What people call each signal. It is for hilctl's own use."""
        return self._journal.channels()

    def actions(self) -> list[Action]:
        return self._journal.actions()

    def number(self, trial: Which) -> int:
        """Of a trial that may be given as "best" or "last". It is for hilctl's own use."""
        if trial == "best":
            return self.best().trial
        if trial == "last":
            return max(self.trials - 1, 0)
        if isinstance(trial, str):
            raise InputError(f'a trial is a number, "best" or "last", not "{trial}".')
        return trial

    def signals(self, trial: Which) -> dict[str, Signal]:
        """r, u, y and e, then whatever else the plant recorded."""
        stored, r = self._journal.signals(self.number(trial)), self.settings["reference"]
        return {"r": r, "u": stored["u"], "y": stored["y"], "e": r - stored["y"], **stored}

    def images(self, trial: Which) -> dict[str, bytes]:
        """The PNG images that the plant recorded, by caption."""
        return self._journal.images(self.number(trial))

    def plot(self, trial: Which = "best") -> "Figure":
        """A trial's output, error and input, for each channel in its own unit."""
        from hilctl.analysis.report.figure import trial_figure

        return trial_figure(self, trial)

    def export(
        self,
        trial: Which,
        path: str | Path,
        *,
        extras: bool = False,
        signals: str | Sequence[str] | None = None,
        c_type: str | None = None,
        scale: float | None = None,
    ) -> None:
        """Write a trial's t, r, u, y and e, or t and only these `signals`. `extras` adds the
        plant's further signals. A C header holds each value times `scale`, as a `c_type`."""
        trial, path, header = self.number(trial), Path(path), Header()
        has_form = c_type is not None or scale is not None
        if has_form and path.suffix.lower() != ".h":
            raise InputError(f"a C type and a scale are for a .h file, not for {path.name}.")
        if has_form or signals is not None:
            run = self.path.resolve().name if self.path else self.settings["name"]
            header = Header(c_type or "double", scale, f'Trial {trial} of the run "{run}".')
        write_file(path, self.ts, chosen(self.signals(trial), signals, extras), header)

    def close(self) -> None:
        self._journal.close()

    def __repr__(self) -> str:
        title = f"{type(self).__name__} in {self.path or 'memory'}"
        try:
            return described(title, self._outline())
        except HilctlError as error:  # a console prints a closed run too
            return f"{title}: {error}"

    def _outline(self) -> dict[str, str]:
        rows = {
            "experiment": self.settings["name"],
            "trials": f"{self.trials} completed",
            "law": self.law["kind"],
        }
        if best := self._journal.best():
            pairs = zip(self.channels.outputs, best.rms_errors or [], strict=False)
            errors = "".join(f", {each.show(error)} RMS on {each.name}" for each, error in pairs)
            rows["best"] = f"trial {best.trial}: NRMSE {best.nrmse:.3g}{errors}"
        return rows

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

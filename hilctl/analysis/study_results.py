"""A study's figures, tables and plots."""

import csv
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hilctl.experiment.study_table import StudyPlan
from hilctl.public import Public
from hilctl.signals.signal import Array
from hilctl.tables.writing import as_text, replacing


@dataclass(frozen=True, eq=False)
class Study(Public, shows="summary by_bin save truths errors nrmse converged_at"):
    """`truths` has a row of parameters for each truth; `nrmse` is by law, truth and trial."""

    plan: StudyPlan
    parameters: list[str]
    truths: Array
    errors: Array
    laws: list[str]
    nrmse: Array

    @cached_property
    def converged_at(self) -> Array:
        """By law and truth: the trial from which the NRMSE stays under the tolerance, or NaN."""
        under = self.nrmse < self.plan.tolerance
        staying = np.logical_and.accumulate(under[..., ::-1], axis=2).sum(axis=2)
        return np.where(staying > 0, self.plan.trials - staying, np.nan)

    def summary(self) -> list[dict[str, Any]]:
        """A line for each law. The `common` figures and the rate count only the truths on which
        every law converges, so that they compare like with like."""
        common, lines = np.isfinite(self.converged_at).all(axis=0), []
        for law, nrmse, trials in zip(self.laws, self.nrmse, self.converged_at, strict=True):
            curves = nrmse[common]
            transient = np.arange(1, self.plan.trials) <= trials[common, None]
            rates = curves[:, 1:][transient] / curves[:, :-1][transient]
            lines.append(
                _line(law, trials)
                | {
                    "common": int(common.sum()),
                    "common_mean_trials": _mean(trials[common]),
                    "rate": _mean(rates),
                    "rate_std": float(rates.std()) if rates.size else None,
                }
            )
        return lines

    def by_bin(self) -> list[dict[str, Any]]:
        """A line for each bin and law."""
        edges = np.linspace(0, self.plan.max_error, self.plan.bins + 1).tolist()
        binned = self.converged_at.reshape(len(self.laws), self.plan.bins, -1)
        return [
            {"bin": index, "low": edges[index], "high": edges[index + 1]}
            | _line(law, trials[index])
            for index in range(self.plan.bins)
            for law, trials in zip(self.laws, binned, strict=True)
        ]

    def save(self, folder: str | Path) -> None:
        """Write study.csv, with a row for each run, and study.png."""
        folder = Path(folder)
        trials = [f"nrmse{trial}" for trial in range(self.plan.trials)]
        with (
            replacing(folder / "study.csv", parents=True) as draft,
            draft.open("w", -1, "utf-8", newline="") as f,
        ):
            table = csv.writer(f)
            table.writerow(
                ["law", "error", *map(as_text, self.parameters), "converged_at", *trials]
            )
            for law, converged_at, nrmse in zip(
                self.laws, self.converged_at, self.nrmse, strict=True
            ):
                rows = np.column_stack([self.errors, self.truths, converged_at, nrmse]).tolist()
                table.writerows([law, *("" if np.isnan(v) else v for v in row)] for row in rows)
        with replacing(folder / "study.png") as draft:
            self._figure().savefig(draft, dpi=130)

    def _figure(self) -> Any:
        from matplotlib.figure import Figure
        from matplotlib.ticker import MaxNLocator

        figure = Figure(figsize=(12, 3.8), layout="constrained")
        share, speed, curves = figure.subplots(1, 3)
        common = np.isfinite(self.converged_at).all(axis=0)
        for law, nrmse in zip(self.laws, self.nrmse, strict=True):
            bins = [line for line in self.by_bin() if line["law"] == law]
            centres = [(line["low"] + line["high"]) / 2 for line in bins]
            share.plot(centres, [100 * b["converged"] / b["runs"] for b in bins], "o-", label=law)
            speed.plot(centres, np.array([b["mean_trials"] for b in bins], dtype=float), "o-")
            if common.any():
                low, median, high = np.percentile(nrmse[common], [10, 50, 90], axis=0)
                curves.fill_between(range(len(median)), low, high, alpha=0.2, linewidth=0)
                curves.plot(median)
        curves.axhline(self.plan.tolerance, color="grey", linestyle="--", linewidth=1)
        error = r"parameter error $\|e_\theta\|$"
        share.set(xlabel=error, ylabel="converged (%)", ylim=(0, 105))
        speed.set(xlabel=error, ylabel="mean trials to converge", ylim=(0, None))
        curves.set(xlabel="trial", ylabel="NRMSE: median, 10% to 90%", yscale="log")
        curves.set_title("where every law converges", fontsize="medium")
        curves.xaxis.set_major_locator(MaxNLocator(integer=True))
        share.legend()
        for axes in figure.axes:
            axes.grid(alpha=0.3)
        return figure


def _line(law: str, trials: Array) -> dict[str, Any]:
    done = trials[np.isfinite(trials)]
    return {"law": law, "runs": len(trials), "converged": len(done), "mean_trials": _mean(done)}


def _mean(values: Array) -> float | None:
    return float(values.mean()) if values.size else None

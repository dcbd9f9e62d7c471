"""What a report shows of one run."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from hilctl.analysis.report.response import Response, responses
from hilctl.analysis.report.signal_charts import counted_rows
from hilctl.errors import InputError, SolverError
from hilctl.experiment.experiment import Experiment
from hilctl.finding import Finding
from hilctl.journal.record import TrialRecord
from hilctl.journal.results import Results
from hilctl.learning.learner import Learner
from hilctl.learning.probing import needs_probes
from hilctl.learning.threads import one_thread
from hilctl.lifted.choice import with_states
from hilctl.loop.run import Run
from hilctl.signals.signal import Array

_NOISE_TRIALS = 6
# So many trials from the start, and from the end, must bear out the learned response.
_EARLY, _LATE = 6, 2


class Digest:
    """It reads the run when it is asked, so that must stay open. With no completed trial, it has
    no `first` and no `best`."""

    def __init__(self, results: Results, name: str) -> None:
        self.name, self.ts, self.settings = name, results.ts, results.settings
        self.history, self.attempts = results.history(), results.history(attempts=True)
        if not self.attempts:
            raise InputError(f"{name} has no completed trial to report.")
        self.kept = [each for each in self.history if not (each.probe or each.discarded)]
        self.best = results.best() if self.history else None
        self.first = self.kept[0] if self.kept else None
        self.actions, self.law = results.actions(), results.law
        self.channels, self.verdict = results.channels, _verdict(results)
        self.parameters = results.parameters
        self.shown = self._shown()
        self.signals = {trial: results.signals(trial) for trial in self.shown}
        self.images = results.images(self.best.trial) if self.best else {}
        self._journal = results._journal
        # Without the model, the report still shows all that was measured, and says why.
        self._experiment = results.experiment if isinstance(results, Run) else None
        self.refusal: str | None = None
        try:
            self._experiment = self._experiment or Experiment.from_run(self.settings, name)
        except InputError as error:
            self.refusal = str(error)

    @property
    def unfinished(self) -> TrialRecord | None:
        """The last attempt, if the run ended in it."""
        last = self.attempts[-1]
        return last if last.status in ("failed", "aborted", "interrupted") else None

    @property
    def peak_errors(self) -> list[float]:
        """Of each output in the best trial."""
        assert self.best
        error = self.signals[self.best.trial]["e"]
        return list(np.abs(error[counted_rows(self.settings)]).max(axis=0))

    @cached_property
    def noise(self) -> float | None:
        """As an NRMSE: the part of the last trials' error that does not repeat."""
        parts = [record.noise_nrmse for record in self.kept]
        if self._experiment and parts and parts[-1] is None:  # a run of the first release has none
            with suppress(InputError, SolverError):
                fresh = self._learner(self._experiment).assess({"kind": "repeat"})
                parts = [each.parts[each.trial][1] for each in fresh]
        known = [part for part in parts[-_NOISE_TRIALS:] if part is not None]
        noise = float(np.median(known)) if known else 0.0
        return noise if self.best and noise > 1e-3 * (self.best.nrmse or 0.0) else None

    @cached_property
    def locations(self) -> Array | None:
        """By sample, where a hybrid model goes under the best trial's input."""
        if self._experiment is None or self.best is None:
            return None
        lifted = self._experiment.trial_map
        if lifted.is_affine:
            return None
        u = lifted.task.rates.sampled(self.signals[self.best.trial]["u"])
        try:
            found = with_states(lifted).rollout(u).locations
        except InputError:
            return None
        return found if np.nanmax(found) > 0 else None

    @cached_property
    def response(self) -> tuple[list[Response], str]:
        """The learned frequency responses, and what a reader must know of them or their lack."""
        if self._experiment is None or self.best is None:
            return [], "It needs the model, and completed trials."
        given = self._experiment.trial_map
        if self.settings.get("input", {}).get("kind") == "pulse":
            return [], "The input is one pulse, so no frequency response is learned."
        if given.task.points is not None:
            return [], "Only some points of the output count, so no frequency response is learned."
        try:
            with one_thread():
                return self._response(self._experiment, self.best)
        except (InputError, SolverError, np.linalg.LinAlgError):
            return [], "No frequency response can be drawn from this run's model and trials."

    def _response(self, experiment: Experiment, best: TrialRecord) -> tuple[list[Response], str]:
        given = experiment.trial_map
        task, is_probed = given.task, needs_probes(given)
        known = self._learner(experiment).knowledge()
        if not (is_probed or known.correction or self.parameters):
            return [], "The run holds no correction of the given model."
        changed = self._journal.estimate()[0].get("changed", 0)
        numbers = [r.trial for r in self.history if r.trial >= changed and not r.discarded]
        numbers = sorted({*numbers[: _EARLY + len(task.u0) - 1], *numbers[-_LATE:]})
        stored = zip(numbers, map(self._journal.signals, numbers), strict=True)
        trials = [task.trial(number, each["u"], each["y"]) for number, each in stored]
        u = task.rates.sampled(self.signals[best.trial]["u"])
        found = responses(known, None if is_probed else given, trials, u)
        if not found:
            lead = "The" if given.source.is_linear else "The model is not linear, and the"
            return [], f"{lead} trials bear out no single frequency response."
        remarks = {
            "No model was given.": is_probed,
            "The model is not linear, so its slopes are averaged over a trial.": (
                not given.source.is_linear
            ),
            "Each output is shown with the input that moved it most.": len(task.u0) > 1,
            "For the other outputs, the trials bear out none.": len(found) < given.model.outputs,
        }
        return found, " ".join(remark for remark, holds in remarks.items() if holds)

    def _learner(self, experiment: Experiment) -> Learner:
        return Learner(experiment.trial_map, self._journal, experiment.seed)

    def _shown(self) -> list[int]:
        """The first two trials that are no probes, the best and the last."""
        chosen = [*self.kept[:2], *self.kept[-1:], self.best]
        return sorted({record.trial for record in chosen if record})


def _verdict(results: Results) -> Finding:
    try:
        return results.verdict()
    except InputError as error:
        return Finding("unknown", f"There is no verdict, as {error}", False, {"trial": None})

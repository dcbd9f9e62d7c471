"""What a report shows of one run."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from hilctl.errors import InputError, SolverError
from hilctl.experiment.experiment import Experiment
from hilctl.journal.results import Results
from hilctl.learning.learner import Learner
from hilctl.lifted.choice import with_states
from hilctl.signals.signal import Array

_SHOWN = 6


class Digest:
    def __init__(self, results: Results, name: str) -> None:
        self.name, self.ts, self.settings = name, results.ts, results.settings
        self.history, self.attempts = results.history(), results.history(attempts=True)
        if not self.history:
            raise InputError(f"{name} has no completed trial to report.")
        self.best, self.actions, self.law = results.best(), results.actions(), results.law
        self.parameters = results.parameters
        # Without the model, the report still shows all that was measured, and says why.
        self.experiment: Experiment | None = None
        self.refusal: str | None = None
        try:
            self.experiment = Experiment.from_run(self.settings, name)
        except InputError as error:
            self.refusal = str(error)
        # Most happens early, so the trials that are drawn thin out.
        spread = np.geomspace(1, len(self.history), _SHOWN - 1).round().astype(int) - 1
        self.shown = sorted({*spread.tolist(), self.best.trial})
        self.signals = {trial: results.signals(trial) for trial in self.shown}
        self.images = results.images(self.best.trial)
        self.noise = self._noise(results)

    @cached_property
    def locations(self) -> Array | None:
        """By shown trial and sample, where the model goes under that trial's input."""
        if self.experiment is None:
            return None
        lifted = self.experiment.trial_map
        if lifted.is_affine:
            return None
        inputs = [lifted.task.rates.sampled(signals["u"]) for signals in self.signals.values()]
        try:
            found = np.array([with_states(lifted).rollout(u).locations for u in inputs])
        except InputError:
            return None
        return found if np.nanmax(found) > 0 else None

    def flat_settings(self) -> Iterator[tuple[str, str]]:
        def walk(prefix: str, table: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
            for key, value in table.items():
                if key == "step":
                    continue
                if isinstance(value, dict):
                    yield from walk(f"{prefix}{key}.", value)
                elif isinstance(value, np.ndarray):
                    yield prefix + key, f"{len(value)} samples"
                elif value not in (None, []):
                    text = str(value)
                    yield prefix + key, text if len(text) <= 120 else f"{text[:100]}…"

        hidden = ("study", "presets", "moves", "remarks")
        return walk(
            "", {k: v for k, v in self.settings.items() if k not in hidden} | {"law": self.law}
        )

    def _noise(self, results: Results) -> float | None:
        """As an NRMSE: the part of the last trials' error that does not repeat."""
        parts = [record.noise_nrmse for record in self.history if not record.discarded]
        if self.experiment and parts and parts[-1] is None:  # a run of the first release has none
            with suppress(InputError, SolverError):
                learner = Learner(self.experiment.trial_map, results._journal, self.experiment.seed)
                fresh = learner.assess({"kind": "repeat"})
                parts = [each.parts[each.trial][1] for each in fresh]
        known = [part for part in parts[-_SHOWN:] if part is not None]
        noise = float(np.median(known)) if known else 0.0
        return noise if noise > 1e-3 * (self.best.nrmse or 0.0) else None

"""What a report shows of one run."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from hilctl.errors import InputError
from hilctl.experiment.experiment import Experiment
from hilctl.journal.results import Results
from hilctl.laws.adaptive.noise import Noise
from hilctl.signals.metrics import amplitude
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
        model, lifted, ratio = self.experiment.model, self.experiment.lifted, self.experiment.ratio
        if lifted.is_affine:
            return None
        try:
            found = np.array(
                [
                    model.rollout(s["u"][::ratio], lifted.schedule).locations
                    for s in self.signals.values()
                ]
            )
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

        hidden = ("study", "presets")
        return walk(
            "", {k: v for k, v in self.settings.items() if k not in hidden} | {"law": self.law}
        )

    def _noise(self, results: Results) -> float | None:
        """As an NRMSE: from what the model leaves unexplained between the last trials."""
        if self.experiment is None:
            return None
        lifted, ratio = self.experiment.lifted, self.experiment.ratio
        last = [results.signals(record.trial) for record in self.history[-4:]]
        outputs = [s["y"][::ratio][lifted.rows] for s in last]
        with np.errstate(all="ignore"):
            try:
                expected = [lifted.simulate(s["u"][::ratio])[lifted.rows] for s in last]
            except InputError:
                return None
            variances = [
                np.mean((y1 - y0 - (g1 - g0)) ** 2) / 2
                for (y0, g0), (y1, g1) in pairwise(zip(outputs, expected, strict=True))
                # After a larger step, what is left may be the model's error.
                if np.mean((g1 - g0) ** 2) < np.mean((y1 - y0 - (g1 - g0)) ** 2)
            ]
            variance = np.median(variances) if variances else Noise.white(outputs[-1]).variance
        noise = float(np.sqrt(variance)) / amplitude(lifted.reference[lifted.rows])
        best = self.best.nrmse or 0.0
        return noise if 1e-3 * best < noise < 10 * best else None

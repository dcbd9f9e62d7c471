"""What the estimator carries from one trial to the next. It is plain data, kept in the journal."""

from dataclasses import dataclass, field

import numpy as np

from hilctl.estimation.nuisance import Kind
from hilctl.estimation.tuning import WINDOW
from hilctl.knowledge.correction import Correction
from hilctl.task.horizon import FINITE, Horizon


@dataclass
class Filter:
    """A Correction, as lists."""

    taps: list[list[list[float]]]
    sizes: list[float]
    gain: float
    covariance: list[float]

    @classmethod
    def of(cls, h: Correction) -> "Filter":
        return cls(h.taps.tolist(), h.sizes.tolist(), h.gain, h.covariance.tolist())

    def correction(self, horizon: Horizon = FINITE) -> Correction:
        taps, sizes, covariance = map(np.array, (self.taps, self.sizes, self.covariance))
        return Correction(taps, sizes, self.gain, covariance, horizon)


@dataclass
class Belief:
    # The latest trial that was taken in, and how many there have been.
    latest: int = -1
    count: int = 0
    # Those of the latest trials that are learned from, oldest first.
    window: list[int] = field(default_factory=list)
    # A trial that was far from its prediction. It is left out until the next one shows why.
    suspect: int | None = None
    # The first trial since the machine's last sudden change, and since its last change of any kind.
    changed: int = 0
    steady_since: int = 0
    # By which each output is divided, as a share of the largest. All powers below are of outputs
    # that are scaled so. Runs of journal format 3 may have none, which stands for ones.
    scales: list[float] = field(default_factory=list)
    # The latest trial's error that repeats: the RMS over the outputs, each over its task's size.
    relative_error: float | None = None
    # The power of the first error, and of the latest innovations, by which a surprise is judged.
    first_error: float = 0.0
    innovations: list[float] = field(default_factory=list)
    # The pairs of trials that the model is refitted to.
    steps: list[tuple[int, int]] = field(default_factory=list)
    parameters: dict[str, float] = field(default_factory=dict)
    refitted_at: int = 0
    # Of that model: each input's largest gain, and each output's weight in a cost.
    gains: list[float] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)
    filter: Filter | None = None
    # For each output, with their frequencies.
    nuisances: list[list[tuple[Kind, float]]] = field(default_factory=list)
    # One count of each output's sensor, in its own unit, or 0 where none has shown.
    quanta: list[float] = field(default_factory=list)
    # For how many trials in a row each topic of the notes has held, and what was said of it.
    held: dict[str, int] = field(default_factory=dict)
    said: dict[str, str] = field(default_factory=dict)

    @property
    def is_drifting(self) -> bool:
        return self.steady_since > max(self.changed, self.latest - WINDOW // 2)

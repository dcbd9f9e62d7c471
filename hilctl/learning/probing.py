"""A machine with no model: which probe comes next, and the model that the probes show."""

from collections.abc import Callable

import numpy as np

from hilctl.errors import SolverError
from hilctl.estimation.kernel_regression import Prior
from hilctl.estimation.response_fit import is_large
from hilctl.journal.journal import PROBE, Journal, Proposal
from hilctl.knowledge.forecast import Forecast
from hilctl.knowledge.knowledge import Knowledge
from hilctl.learning.probe_signal import probe_change
from hilctl.learning.probed_model import FITTED, fit_for, fit_model
from hilctl.lifted.choice import lift
from hilctl.lifted.trial_map import Explored, TrialMap
from hilctl.models.model import Model
from hilctl.models.unknown import UnknownModel
from hilctl.signals.signal import Signal
from hilctl.task.trial import Trial

# Under limits on what the machine does, the first probe has this share of its full size, and each
# may be so many times the last. A response that was lost in the noise then stays small.
FIRST_SHARE, GROWTH = 1 / 64, 8.0
# A probe must keep those limits even if the machine answers so many times as strongly as expected.
RESERVE = 2.0
# The further probes after which a machine that shows nothing is given up.
PATIENCE = 2
_SHARES = 0.8 ** np.arange(50)  # of the largest allowed, that are tried


def needs_probes(given: TrialMap) -> bool:
    return isinstance(given.model, UnknownModel)


class Prober:
    """It only reads the journal, where each probe remembers its share of the full size."""

    def __init__(
        self, given: TrialMap, journal: Journal, recall: Callable[[int], Trial], seed: int
    ) -> None:
        self._given = given
        self._journal = journal
        self._recall = recall
        self._seed = seed
        self._fitted: tuple[list[int], TrialMap] = [], given
        self._priors: tuple[list[int], list[Prior]] = [], []

    def model(self) -> TrialMap:
        """The given one, or the one fitted to the probes and the earliest other trials."""
        if not needs_probes(self._given) or self._journal.first() is None:
            return self._given
        probes = self._journal.probes()
        first, *steps = fit_for(list(map(self._journal.record, self._journal.earliest(FITTED))))
        if (numbers := [first, *steps, *probes]) != self._fitted[0]:
            lifted = lift(self._fit(first, steps, probes), self._given.task)
            base = self._recall(first).u
            if departures := [self._recall(n).u - base for n in probes]:
                lifted.explored = Explored(base, np.abs(departures).max(axis=(0, 1)))
            self._fitted = numbers, lifted
        return self._fitted[1]

    def is_due(self) -> bool:
        """Whether there is no model yet that a law could use. It takes a probe for each input, and
        one more, without which friction or a disturbance could pass for a response."""
        if not needs_probes(self._given):
            return False
        return self._grown() <= self._unknown.inputs or bool(self._silent())

    def propose(self, base: Signal, parent: int) -> Proposal:
        """The next probe, about the input `base`. Its effect is predicted from trial `parent`."""
        task, journal = self._given.task, self._journal
        limits = task.plant_limits
        if self._grown() > self._unknown.inputs + PATIENCE:
            raise SolverError(
                f"{self._silent()} has shown no response to the probes. Check the connections and "
                "discard the probes, or begin again with a larger model.probe."
            )
        most = 1.0
        if limits.on_output or limits.on_effort:
            probes = journal.probes()
            most = min(GROWTH * self._share(probes[-1]), 1.0) if probes else FIRST_SHARE
        rng = np.random.default_rng([self._seed, journal.count(), 1])
        change = probe_change(task, base, np.minimum(self._unknown.probe, limits.most_change), rng)
        # A fit is slow, and only these limits need one before the last probe.
        is_predicted = limits.on_output or limits.on_effort
        known = Knowledge.of(self.model()) if is_predicted else None
        for share in (most * _SHARES).tolist():
            u = np.clip(base + share * change, *limits.inputs)
            feared = task.rates.sampled(base + RESERVE * share * change)
            breach = limits.input_breach(u)
            if known and not breach:
                breach = Forecast(known, self._recall(parent)).judge(feared).breach
            if breach is None:
                # One that is held back by the limits is as large as a probe will get.
                return Proposal(u, {PROBE: share, "grown": most == 1 or share < most}, ())
        raise SolverError(f"the limits leave no room for a probe: {breach}.")

    def _fit(self, first: int, steps: list[int], probes: list[int]) -> Model:
        """A slow search begins from what the probes alone showed. That follows from the journal,
        so a resumed run finds the very same model."""
        task, start = self._given.task, []
        if steps and is_large(task.samples, self._unknown.inputs):
            if self._priors[0] != [first, *probes]:
                self._fit(first, [], probes)
            start = self._priors[1]
        numbers = [first, *steps, *probes]
        model, priors = fit_model(self._unknown, task, list(map(self._recall, numbers)), start)
        if not steps:
            self._priors = numbers, priors
        return model

    @property
    def _unknown(self) -> UnknownModel:
        assert isinstance(self._given.model, UnknownModel)
        return self._given.model

    def _share(self, number: int) -> float:
        share = self._journal.memory(number).get(PROBE)
        return share if isinstance(share, float) and share > 0 else FIRST_SHARE

    def _grown(self) -> int:
        return sum(bool(self._journal.memory(n).get("grown")) for n in self._journal.probes())

    def _silent(self) -> str:
        """The first output that has shown no response, if any has not."""
        model = self.model()
        answers = model.jacobian(model.task.rest_input()).reached(model.task.samples).any(axis=0)
        if answers.all():
            return ""
        return f"output {np.argmin(answers) + 1}" if answers.size > 1 else "the output"

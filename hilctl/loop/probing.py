"""A machine with no model: which probe comes next, and the model that the probes show."""

from collections.abc import Callable

import numpy as np

from hilctl.errors import SolverError
from hilctl.estimation.response_fit import FITTED, fit_model
from hilctl.experiment.experiment import Experiment
from hilctl.journal.journal import PROBE, Journal, Proposal
from hilctl.loop.constraint_check import judge
from hilctl.loop.probe_signal import probe_change, within
from hilctl.models.unknown import UnknownModel
from hilctl.optimal.lifted import Lifted
from hilctl.optimal.trial import Trial
from hilctl.signals.signal import Signal

# Under limits on what the machine does, the first probe has this share of its full size, and each
# may be so many times the last. A response that was lost in the noise then stays small.
FIRST_SHARE, GROWTH = 1 / 64, 8.0
# A probe must keep those limits even if the machine answers so many times as strongly as expected.
RESERVE = 2.0
# The further probes after which a machine that shows nothing is given up.
PATIENCE = 2
_SHARES = 0.8 ** np.arange(50)  # of the largest allowed, that are tried


class Prober:
    """It only reads the journal, where each probe remembers its share of the full size."""

    def __init__(
        self, experiment: Experiment, journal: Journal, recall: Callable[[int], Trial]
    ) -> None:
        self._experiment, self._journal, self._recall = experiment, journal, recall
        self._fitted: tuple[list[int], Lifted] = [], experiment.lifted

    def model(self) -> Lifted:
        """The experiment's own, or the one fitted to the probes and the earliest other trials."""
        given, journal = self._experiment.model, self._journal
        if not isinstance(given, UnknownModel) or journal.first() is None:
            return self._experiment.lifted
        if (numbers := [*journal.earliest(FITTED), *journal.probes()]) != self._fitted[0]:
            task = self._experiment.lifted
            lifted = task.corrected(fit_model(task, list(map(self._recall, numbers))))
            lifted.nominal = lifted
            self._fitted = numbers, lifted
        return self._fitted[1]

    def is_due(self) -> bool:
        """Whether there is no model yet that a law could use. It takes a probe for each input, and
        one more, without which friction or a disturbance could pass for a response."""
        if not isinstance(self._experiment.model, UnknownModel):
            return False
        return self._grown() <= self._experiment.model.inputs or bool(self._silent())

    def propose(self, base: Signal, parent: int) -> Proposal:
        """The next probe, about the input `base`. Its effect is predicted from trial `parent`."""
        experiment, journal, unknown = self._experiment, self._journal, self._experiment.model
        assert isinstance(unknown, UnknownModel)
        if self._grown() > unknown.inputs + PATIENCE:
            raise SolverError(
                f"{self._silent()} has shown no response to the probes. Check the connections and "
                "discard the probes, or begin again with a larger model.probe."
            )
        most, probes = 1.0, journal.probes()
        if experiment.limits.on_output or experiment.limits.on_effort:
            most = min(GROWTH * self._share(probes[-1]), 1.0) if probes else FIRST_SHARE
        change = probe_change(experiment, base, unknown.probe, journal.count())
        model, trial = self.model(), self._recall(parent)
        for share in (most * _SHARES).tolist():
            u = within(experiment, base + share * change)
            feared = (base + RESERVE * share * change)[:: experiment.ratio]
            if not (breach := self._breach(u, feared, model, trial)):
                # One that is held back by the limits is as large as a probe will get.
                return Proposal(u, {PROBE: share, "grown": most == 1 or share < most}, ())
        raise SolverError(f"the limits leave no room for a probe: {breach}.")

    def _breach(self, u: Signal, feared: Signal, model: Lifted, base: Trial) -> object:
        experiment, limits = self._experiment, self._experiment.limits
        y = base.y + model.simulate(feared) - model.simulate(base.u)
        return (
            limits.input_breach(u, experiment.ts, experiment.periodic)
            or limits.output_breach(y, model.model.ts, model.reference)
            or judge(model, feared, base).breach
        )

    def _share(self, number: int) -> float:
        share = self._journal.memory(number).get(PROBE)
        return share if isinstance(share, float) and share > 0 else FIRST_SHARE

    def _grown(self) -> int:
        return sum(bool(self._journal.memory(n).get("grown")) for n in self._journal.probes())

    def _silent(self) -> str:
        """The first output that has shown no response, if any has not."""
        model = self.model()
        answers = model.model.impulse(model.samples, model.periodic).any(axis=(0, 2))
        if answers.all():
            return ""
        return f"output {np.argmin(answers) + 1}" if answers.size > 1 else "the output"

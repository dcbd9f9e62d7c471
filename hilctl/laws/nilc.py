from dataclasses import dataclass

from hilctl.errors import InputError
from hilctl.knowledge.forecast import Forecast
from hilctl.knowledge.knowledge import Knowledge
from hilctl.laws.filtered import StepLaw
from hilctl.lifted.choice import with_states
from hilctl.lifted.trial_map import TrialMap
from hilctl.models.roots import outside, show
from hilctl.optimal import reduced
from hilctl.settings import Positive
from hilctl.signals.signal import Signal
from hilctl.task.trial import History, Trial, Update


@dataclass(frozen=True, kw_only=True)
class Newton(StepLaw):
    """Newton ILC: Δu = gain · G(u)⁻¹ e. `force` lets it run on a model with an unstable inverse.

    With points, or an input of a few parameters, G is not square and its pseudoinverse serves.
    """

    gain: Positive = 1.0
    force: bool = False

    def check(self, model: TrialMap) -> None:
        super().check(model)
        if model.task.is_reduced:
            reduced.check_reduced(model)
            return
        model.require_one_channel()
        if len(unstable := outside(with_states(model).zeros)) and not self.force:
            raise InputError(
                f"it would diverge: the model has a zero at {show(unstable[0])}, outside the unit "
                'circle, so its inverse is unstable.\nUse "ililc" or "norm-optimal", or set '
                "law.force = true to see it fail in simulation."
            )

    def step(self, model: TrialMap, trial: Trial) -> Signal:
        if model.task.points is not None:
            return self.gain * reduced.least_change(model, trial.u, trial.error)
        return self.gain * with_states(model).solve_linearized(trial.u, trial.error)

    def update(self, known: Knowledge, history: History) -> Update:
        if known.task.space is None:
            return super().update(known, history)
        model, rows = known.given, known.task.rows
        trial = self.seen(model, history.latest)
        step = reduced.ParameterStep(model, Forecast(known, trial))
        jacobian = reduced.as_columns(step.sensitivity[:, rows])
        theta = step.least_squares(jacobian, self.gain * trial.error[rows].ravel())
        if self.filter or self.edge_mask:
            theta = step.nearest(self.shape(model, step.space.signal(theta)))
        return step.update(theta, aiming=True)

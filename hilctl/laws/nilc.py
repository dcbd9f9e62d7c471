from dataclasses import dataclass

from hilctl.errors import InputError
from hilctl.laws.filtered import StepLaw
from hilctl.models.roots import outside, show
from hilctl.optimal import reduced
from hilctl.optimal.lifted import Lifted
from hilctl.optimal.trial import History, Trial, Update
from hilctl.settings import Positive
from hilctl.signals.signal import Signal


@dataclass(frozen=True, kw_only=True)
class Newton(StepLaw):
    """Newton ILC: Δu = gain · G(u)⁻¹ e. `force` lets it run on a model with an unstable inverse.

    With points, or an input of a few parameters, G is not square and its pseudoinverse serves.
    """

    gain: Positive = 1.0
    force: bool = False

    def check(self, model: Lifted) -> None:
        super().check(model)
        if model.is_reduced:
            reduced.check_reduced(model)
            return
        model.require_one_channel()
        if len(unstable := outside(model.zeros)) and not self.force:
            raise InputError(
                f"it would diverge: the model has a zero at {show(unstable[0])}, outside the unit "
                'circle, so its inverse is unstable.\nUse "ililc" or "norm-optimal", or set '
                "law.force = true to see it fail in simulation."
            )

    def step(self, model: Lifted, trial: Trial) -> Signal:
        if model.points is not None:
            return self.gain * reduced.least_change(model, model.linearize(trial.u), trial.error)
        return self.gain * model.solve_linearized(trial.u, trial.error)

    def update(self, model: Lifted, history: History) -> Update:
        if model.space is None:
            return super().update(model, history)
        trial = self.seen(model, history.latest)
        theta = model.space.fit(trial.u)
        jacobian = reduced.sensitivity(model, theta)
        wanted = self.gain * trial.error[model.rows].ravel()
        theta = reduced.least_squares(
            model, theta, reduced.at_points(model, jacobian), wanted, (trial.y, jacobian)
        )
        return reduced.proposing(model, theta, trial)

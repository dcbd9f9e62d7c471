"""What an input would do, and whether the limits allow it.

A law plans by a forecast, and the loop judges the plan by the very same one.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hilctl.knowledge.constraints import Constraints, predict_constraints
from hilctl.knowledge.knowledge import Knowledge
from hilctl.signals.signal import Array, Signal
from hilctl.task.limit_set import LimitSet, Margin
from hilctl.task.trial import Trial

ACCURACY = 1e-3  # of a constraint's range, which a solver may miss it by


@dataclass(frozen=True)
class Judgement:
    """`breach` is why the input must not be applied, if it must not."""

    margins: list[Margin] = field(default_factory=list)
    breach: str | None = None


@dataclass(frozen=True, eq=False)
class Forecast:
    """From a `base` trial, or with none from the model alone. Signals are at the model's rate."""

    known: Knowledge
    base: Trial | None = None
    # For a law that shortens its step to u_step itself.
    allows_any_step: bool = False

    @cached_property
    def limits(self) -> LimitSet:
        limits, base = self.known.task.limits, self.base
        if base is None or limits.table.u_step is None or self.allows_any_step:
            return limits
        return replace(limits, around=np.array([base.u, base.u]) + base.input_ripple)

    def change(self, u: Signal) -> Signal:
        """The likeliest change of the output from the base's, or with no base the whole output."""
        return self.known.likeliest(self._model_change(u))

    def possible(self, u: Signal) -> Array:
        """(cases, samples, outputs): the outputs that a limit must allow for."""
        if self.base is None:
            return self._model_change(u)[None]
        return self.base.y + self.known.possible(self._model_change(u))

    def envelope(self, possible: Array) -> Array:
        """(2, samples, outputs): the least and the greatest of those, between the samples too."""
        ripple = 0.0 if self.base is None else self.base.ripple
        return np.array([possible.min(axis=0), possible.max(axis=0)]) + ripple

    def constraints(self, u: Signal) -> Constraints | None:
        model = self.known.model
        if not model.is_constrained:
            return None
        if self.base is None:
            rest = model.task.rest_input()
            return predict_constraints(model, u, rest, model.simulate(rest))
        return predict_constraints(model, u, self.base.u, self.base.y)

    def judge(self, u: Signal) -> Judgement:
        """By all limits but those on the input, which need no prediction."""
        constraints = self._judge_constraints(u)
        return Judgement(constraints.margins, self._output_breach(u) or constraints.breach)

    def _model_change(self, u: Signal) -> Signal:
        if self.base is not None and u is self.base.u:
            return np.zeros_like(self.base.y)
        return self.known.model.simulate(u) - self._expected_of_base

    @cached_property
    def _expected_of_base(self) -> Signal | float:
        return 0.0 if self.base is None else self.known.model.simulate(self.base.u)

    def _output_breach(self, u: Signal) -> str | None:
        if not self.limits.on_output:
            return None
        envelope = self.envelope(self.possible(u))
        if not np.isfinite(envelope).all():
            return "the predicted output is not finite"
        margin = self.limits.output_breach(*envelope)
        return None if margin is None else f"the model predicts that {margin}"

    def _judge_constraints(self, u: Signal) -> Judgement:
        found = self.constraints(u)
        if found is None:
            return Judgement()
        values = found.values
        if not np.isfinite(values).all():
            return Judgement(breach="the predicted constraints are not finite")

        def margin(column: int, k: int) -> Margin:
            return found.each[column].margin(float(values[k, column]), k * self.limits.ts)

        margins = [margin(column, int(k)) for column, k in enumerate(values.argmax(axis=0))]
        excess = values - ACCURACY * np.abs(values).max(axis=0)
        if excess.max() > 0:
            excess = excess - self._excused
        broken = np.flatnonzero(excess.max(axis=0) > 0)
        if not len(broken):
            return Judgement(margins)
        column = int(broken[0])
        worst = margin(column, int(np.argmax(excess[:, column])))
        return Judgement(margins, f"the model predicts that {worst}")

    @cached_property
    def _excused(self) -> Signal | float:
        """A law is not to blame for a sample that is as bad with no input, or in its base trial."""
        inputs = [self.known.task.rest_input()] + ([] if self.base is None else [self.base.u])
        excused: Signal | float = 0.0
        for u in inputs:
            if constraints := self.constraints(u):
                excused = np.fmax(excused, constraints.values)
        return excused

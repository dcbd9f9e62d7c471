"""The trial map of a time-invariant linear model: a convolution, which needs no states."""

import copy
from functools import cached_property

import numpy as np

from hilctl.lifted.jacobian import Jacobian
from hilctl.lifted.trial_map import TrialMap
from hilctl.models.averaging import averaged
from hilctl.models.convolution import Convolution
from hilctl.models.model import Model
from hilctl.signals.signal import Array, Signal
from hilctl.task.task import Task

_UNSETTLED = (
    "The model has not settled into a steady state after {0} periods, so what it predicts of this "
    "periodic task is approximate."
)


class ResponseMap(TrialMap):
    """g(u) = g(u0) + G (u − u0)."""

    def __init__(self, model: Model, task: Task) -> None:
        super().__init__(model, task)
        self._periodic = task.horizon.periodic

    @cached_property
    def convolution(self) -> Convolution:
        return self._convolution(self.model)

    @cached_property
    def caution(self) -> Array | None:  # type: ignore[override]
        return self.model.caution(self.convolution.size) if self.model.is_measured else None

    def with_caution(self, caution: Array) -> "ResponseMap":
        changed = copy.copy(self)
        changed.caution = caution
        return changed

    def simulate(self, u: Signal) -> Signal:
        return self._at_rest + self.convolution.forward(u - self.model.u0)

    def jacobian(self, u: Signal) -> Jacobian:
        return self.convolution

    @property
    def reach(self) -> Array:
        if (self.model.inputs, self.model.outputs) == (1, 1):
            return super().reach
        lags = self.convolution.onsets(self.model.negligible)
        return self.task.samples - lags.min(axis=0)

    def effort_change(self, old: Signal, new: Signal) -> Signal:
        return self._to_effort.forward(new - old)

    def effort_jacobian(self, u: Signal) -> Jacobian:
        return self._to_effort

    def _convolution(self, model: Model) -> Convolution:
        return Convolution(model.impulse(self.task.samples, self._periodic), self._periodic)

    @cached_property
    def _at_rest(self) -> Signal:
        return self.model.respond(self.task.rest_input(), self.task.reference, self._periodic)

    @cached_property
    def _to_effort(self) -> Convolution:
        if isinstance(self.model.effort, Model):
            return self._convolution(self.model.effort)
        # With no model of the open loop, it is what the controller makes of G's own response.
        feedback, task = self.model.feedback, self.task
        assert feedback is not None
        still = feedback.effort(0 * task.rest_input(), 0 * task.reference, self._periodic)
        pulse = np.eye(task.samples, 1)
        responses = np.moveaxis(self.convolution.response, 2, 0)
        efforts = [
            feedback.effort(pulse * unit, -y, self._periodic) - still
            for unit, y in zip(np.eye(self.model.inputs), responses, strict=True)
        ]
        return Convolution(np.stack(efforts, axis=-1), self._periodic)


class SteadyStateMap(ResponseMap):
    """Of a periodic task, where G is circulant. A nonlinear model gives its output at rest, and
    its slopes there, averaged over the period."""

    def __init__(self, model: Model, task: Task) -> None:
        source = model
        if not model.is_linear:
            settled = model.settle(task.rest_input(), model.dynamics.schedule(task.reference))
            self._at_rest = settled.trajectory.y
            if not settled.is_steady:
                self.notes = (_UNSETTLED.format(settled.periods),)
            model = averaged(model, task.reference, settled.trajectory.x)
        super().__init__(model, task)
        self.source = source

    @property
    def reaching(self) -> int:
        return self.task.samples

    @property
    def reach(self) -> Array:
        return np.full(self.model.inputs, self.task.samples)

    def effort(self, u: Signal, y: Signal) -> Signal | None:
        model, reference = self.model, self.task.reference
        if model.feedback is None:
            return None
        held = None
        if isinstance(model.effort, Model):
            held = model.effort.respond(u, reference, periodic=True)
        return model.feedback.effort(u, reference - y, periodic=True, held=held)

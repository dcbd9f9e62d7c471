"""A model over one whole trial of a task: the map y = g(u)."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from hilctl.errors import InputError
from hilctl.inversion.degree import global_degree
from hilctl.inversion.probe import detect_degree
from hilctl.lifted.jacobian import Jacobian
from hilctl.models.affine import PiecewiseAffineModel
from hilctl.models.model import Model
from hilctl.models.response import ResponseModel
from hilctl.signals.signal import Array, Signal
from hilctl.task.task import Task


@dataclass(frozen=True)
class Explored:
    """The inputs that a model was fitted to lay within `reach` (inputs,) of the input `centre`."""

    centre: Signal
    reach: Array


class TrialMap(ABC):
    """Signals are at the model's rate. `lift` chooses the kind of map for a model and a task."""

    # Whether g is affine, so that G is the same at every input.
    is_affine: bool = True
    # How uncertain a measured response is, by frequency of G's spectrum.
    caution: Array | None = None
    # For a model that rests on probes alone.
    explored: Explored | None = None
    # What the operator should know about its accuracy.
    notes: tuple[str, ...] = ()
    can_refit: ClassVar[bool] = False

    def __init__(self, model: Model, task: Task) -> None:
        self.model = model
        self.task = task
        # The model that it was lifted from. `model` may be only a stand-in for its slopes.
        self.source = model

    @abstractmethod
    def simulate(self, u: Signal) -> Signal:
        """g(u)."""

    @abstractmethod
    def jacobian(self, u: Signal) -> Jacobian:
        """G at u."""

    def quickest_jacobian(self, u: Signal, *, limited: bool) -> Jacobian:
        """G at u, in the form whose solver is the quickest with limits or without them."""
        return self.jacobian(u)

    @abstractmethod
    def effort_change(self, old: Signal, new: Signal) -> Signal:
        """How a closed loop's effort changes from one input to another."""

    @abstractmethod
    def effort_jacobian(self, u: Signal) -> Jacobian: ...

    def own_constraints(self, u: Signal) -> Signal:
        """(samples, constraints): the values of a Python model's own, which need its states."""
        raise NotImplementedError

    def own_jacobian(self, u: Signal) -> Jacobian:
        raise NotImplementedError

    def refitted(self, parameters: Mapping[str, float]) -> "TrialMap":
        """With other values of the model's named parameters, if it `can_refit`."""
        return self

    def effort(self, u: Signal, y: Signal) -> Signal | None:
        """What the controller and u give the plant together, in a trial that has the output y."""
        if self.model.feedback is None:
            return None
        return self.model.feedback.effort(u, self.task.reference - y, periodic=False)

    def sizing_jacobian(self, u: Signal) -> Jacobian:
        """The form of G from which its size is taken, whatever the limits."""
        return self.quickest_jacobian(u, limited=False)

    def gains(self, u: Signal) -> Array:
        """(inputs,): ‖G‖ of each."""
        return self.sizing_jacobian(u).gains(self.task.samples)

    @cached_property
    def schedule(self) -> Array:
        """By sample: its number, the reference, and the model's time-varying matrices."""
        return self.model.dynamics.schedule(self.task.reference)

    @cached_property
    def degree(self) -> int:
        """The relative degree μ."""
        if isinstance(self.model, ResponseModel):
            return self.model.degree(self.task.samples)
        if isinstance(self.model, PiecewiseAffineModel):
            return global_degree(self.model, self.task.samples)
        return detect_degree(self.model, self.schedule)

    @property
    def reaching(self) -> int:
        """How many of the input's samples come at least μ before the trial's end."""
        return self.task.samples - self.degree

    @property
    def reach(self) -> Array:
        """(inputs,): of each input, no sample past this count reaches any output."""
        return np.full(self.model.inputs, self.reaching)

    @property
    def is_constrained(self) -> bool:
        """Whether there are limits on the effort, or constraints of the model's own."""
        return self.task.limits.on_effort or self.model.constraints is not None

    @property
    def is_limited(self) -> bool:
        limits = self.task.limits
        return limits.on_input or limits.on_output or self.is_constrained

    def require_one_channel(self) -> None:
        if (self.model.inputs, self.model.outputs) != (1, 1):
            raise InputError(
                f"it takes one input and one output, but the model has {self.model.inputs} and "
                f'{self.model.outputs}. Use "adaptive" or "norm-optimal".'
            )

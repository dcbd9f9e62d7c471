"""The trial map of a model with few enough states to sweep along the trial."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Self

from hilctl.inversion.affine import affine_inverse
from hilctl.inversion.exact import ExactInverse
from hilctl.inversion.picard import PicardInverse
from hilctl.inversion.probe import frozen_zeros
from hilctl.inversion.settings import Inverse, Inversion
from hilctl.lifted.jacobian import Jacobian
from hilctl.lifted.response_map import ResponseMap
from hilctl.lifted.trial_map import TrialMap
from hilctl.models.affine import PiecewiseAffineModel
from hilctl.models.constraints import Expressions
from hilctl.models.dynamics import Trajectory
from hilctl.models.linearization import Linearization
from hilctl.models.model import Model
from hilctl.models.roots import Roots
from hilctl.signals.signal import Array, Signal
from hilctl.task.task import Task

# Up to this many states and inputs together, a sweep in CasADi is as quick as the convolution.
FEW_STATES = 8


class StateMap(TrialMap):
    """Of any model that starts from its x0. The model feels `offset` on top of each input."""

    can_refit = True

    def __init__(self, model: Model, task: Task) -> None:
        super().__init__(model, task)
        self.is_affine = isinstance(model, PiecewiseAffineModel) and len(model.matrices) == 1
        self.offset: Signal | float = 0.0
        self._inverses: dict[Inversion, Inverse] = {}

    def with_model(self, model: Model) -> "StateMap":
        return StateMap(model, self.task)

    def with_offset(self, offset: Signal) -> Self:
        moved = copy.copy(self)
        moved.offset = offset
        return moved

    def refitted(self, parameters: Mapping[str, float]) -> "StateMap":
        return self.with_model(self.model.with_parameters(parameters)) if parameters else self

    def rollout(self, u: Signal) -> Trajectory:
        return self.model.rollout(u + self.offset, self.schedule)

    def simulate(self, u: Signal) -> Signal:
        return self.rollout(u).y

    def jacobian(self, u: Signal) -> Linearization:
        return self.model.linearize(u + self.offset, self.schedule)

    def jacobian_at_rest(self) -> Linearization:
        """At the first state alone, which needs no rollout."""
        model = self.model
        first = model.x0[None], model.u0[None], self.schedule[:1]
        return model.dynamics.jacobians(*first, model.parameter_vector)

    # The effort and the constraints

    def effort_change(self, old: Signal, new: Signal) -> Signal:
        return self._along(self._effort, new)[0] - self._along(self._effort, old)[0]

    def effort_jacobian(self, u: Signal) -> Jacobian:
        return self._linearized(self._effort, u)

    def own_constraints(self, u: Signal) -> Signal:
        return self._along(self._own, u)[0]

    def own_jacobian(self, u: Signal) -> Jacobian:
        return self._linearized(self._own, u)

    @property
    def _own(self) -> Expressions:
        assert self.model.constraints is not None
        return self.model.constraints

    @property
    def _effort(self) -> Expressions:
        assert isinstance(self.model.effort, Expressions)
        return self.model.effort

    def _along(self, expressions: Expressions, u: Signal) -> list[Array]:
        """The offset stands for a disturbance, so it moves the state but is no part of u."""
        return expressions.along(self.rollout(u).x, u, self.schedule, self.model.parameter_vector)

    def _linearized(self, expressions: Expressions, u: Signal) -> Linearization:
        _, by_state, by_input = self._along(expressions, u)
        return replace(self.jacobian(u), c=by_state, d=by_input)

    # The inverse

    @cached_property
    def zeros(self) -> Roots:
        return frozen_zeros(self.model, self.schedule, self.degree)

    @cached_property
    def solve_linearized(self) -> ExactInverse:
        """(u, e) ↦ G(u)⁻¹ e."""
        return ExactInverse(self.model, self.schedule, self.degree)

    def inverse(self, inversion: Inversion) -> Inverse:
        """g⁻¹, by stable inversion."""
        if inversion not in self._inverses:
            self._inverses[inversion] = (
                affine_inverse(self.model, self.task.reference, inversion)
                if isinstance(self.model, PiecewiseAffineModel)
                else PicardInverse(self.model, self.schedule, self.degree, inversion)
            )
        return self._inverses[inversion]


class LinearStateMap(StateMap):
    """A time-invariant linear model has both its states and a convolution."""

    def __init__(self, model: Model, task: Task) -> None:
        super().__init__(model, task)
        self._response = ResponseMap(model, task)

    def simulate(self, u: Signal) -> Signal:
        return self.model.respond(u, self.task.reference)

    def jacobian(self, u: Signal) -> Linearization:
        return self.model.linearize(u, self.task.reference)

    def jacobian_at_rest(self) -> Linearization:
        return self.jacobian(self.task.rest_input())

    def quickest_jacobian(self, u: Signal, *, limited: bool) -> Jacobian:
        sweep = self.jacobian(u)
        is_small = self.model.states + self.model.inputs <= FEW_STATES
        if is_small and not limited:
            return sweep
        # An FFT loses the early samples of a response that grows, and knows nothing of the states.
        if self.model.constraints is not None or sweep.is_unstable(self.task.samples):
            return sweep
        return self._response.convolution

    @property
    def reach(self) -> Array:
        return self._response.reach

    def effort_change(self, old: Signal, new: Signal) -> Signal:
        return self._response.effort_change(old, new)

    def effort_jacobian(self, u: Signal) -> Jacobian:
        return self._response.effort_jacobian(u)

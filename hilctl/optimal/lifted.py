"""A model over one whole trial: the map y = g(u)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hilctl.errors import InputError
from hilctl.inversion.affine import affine_inverse
from hilctl.inversion.degree import global_degree
from hilctl.inversion.exact import ExactInverse
from hilctl.inversion.picard import PicardInverse
from hilctl.inversion.probe import detect_degree, frozen_zeros
from hilctl.inversion.settings import Inverse, Inversion
from hilctl.models.affine import PiecewiseAffineModel
from hilctl.models.averaging import averaged
from hilctl.models.constraints import Expressions
from hilctl.models.convolution import Convolution
from hilctl.models.linearization import Linearization
from hilctl.models.model import MAX_STATES, Model
from hilctl.models.response import ResponseModel
from hilctl.models.roots import Roots
from hilctl.optimal.spaces import Space
from hilctl.optimal.trial import Trial
from hilctl.signals.filters import advanced
from hilctl.signals.limits import Limits
from hilctl.signals.signal import Array, Signal, column_names
from hilctl.task.horizon import FINITE, PERIODIC

# Any but a linear model has a Jacobian for each sample.
MAX_JACOBIAN_ENTRIES = 100_000_000
# Up to this many states and inputs together, a sweep in CasADi is as quick as the convolution.
FEW_STATES = 8
_PERIODS_BESIDE = 2


@dataclass(frozen=True)
class Constraints:
    """`values` has a column for each name, and must be at or under 0. `system` is its Jacobian."""

    names: tuple[str, ...]
    values: Signal
    system: Convolution | Linearization


class Lifted:
    """All that a law knows besides the trials. Signals are at the model's rate, and unshifted."""

    def __init__(
        self,
        model: Model,
        reference: Signal,
        *,
        points: Array | None = None,
        space: Space | None = None,
        limits: Limits | None = None,
        periodic: bool = False,
    ) -> None:
        """Only the samples in `points` count, if there are any. `space` makes u of parameters."""
        longest = MAX_JACOBIAN_ENTRIES // (model.states or 1) ** 2
        if len(reference) > longest and not model.is_linear:
            raise InputError(
                f"the trial has {len(reference):,} samples at the model's rate, and the limit for "
                f"a nonlinear or hybrid model of {model.states} states is {longest:,}."
            )
        if periodic and model.constraints is not None:
            raise InputError("a periodic task cannot take a model with constraints of its own.")
        self.periodic, self._given = periodic, model
        self.model = averaged(model, reference) if periodic and not model.is_linear else model
        self.reference = reference
        self.horizon = PERIODIC if periodic else FINITE
        self.offset: Signal | float = 0.0
        self.nominal = self  # the experiment's own, by which the loop judges the limits
        self.points, self.space, self.limits = points, space, limits or Limits()
        self.rows = slice(None) if points is None else points
        if not model.is_linear:
            model.dynamics.schedule(reference)  # refuses time-varying matrices of another length
        self._inverses: dict[Inversion, Inverse] = {}
        self._origin = self  # holds the caches that all corrections with the same model share

    @cached_property
    def schedule(self) -> Array:
        return self.model.dynamics.schedule(self.reference)

    @property
    def has_states(self) -> bool:
        """Whether `model.dynamics` is the whole truth, and small enough to sweep along a trial."""
        return self.model.has_states and not self.periodic and self.model.states <= MAX_STATES

    @cached_property
    def convolution(self) -> Convolution | None:
        """G, for a time-invariant linear model."""
        if self._origin is not self:
            return self._origin.convolution
        return self._convolution(self.model) if self.model.is_linear else None

    @cached_property
    def caution(self) -> Array | None:
        """How uncertain a measured response is, by frequency of the convolution's spectrum."""
        if not self.model.is_measured or self.convolution is None:
            return None
        return self.model.caution(self.convolution.size)

    @property
    def samples(self) -> int:
        return len(self.reference)

    @cached_property
    def degree(self) -> int:
        if isinstance(self.model, ResponseModel):
            return self.model.degree(self.samples)
        if isinstance(self.model, PiecewiseAffineModel):
            return global_degree(self.model, self.samples)
        return detect_degree(self.model, self.schedule)

    @property
    def reaching(self) -> int:
        """How many of the input's samples reach an output."""
        return self.samples if self.periodic else self.samples - self.degree

    @cached_property
    def zeros(self) -> Roots:
        self.require_states()
        return frozen_zeros(self.model, self.schedule, self.degree)

    @property
    def is_reduced(self) -> bool:
        return self.points is not None or self.space is not None

    @property
    def is_affine(self) -> bool:
        model = self.model
        return model.is_linear or (
            isinstance(model, PiecewiseAffineModel) and len(model.matrices) == 1
        )

    @property
    def is_constrained(self) -> bool:
        """Whether `constraints` has any to give."""
        return self.limits.on_effort or self.nominal.model.constraints is not None

    def zero_input(self) -> Signal:
        return np.zeros((self.samples, self.model.inputs))

    def rest_input(self) -> Signal:
        """That of the operating point, with which a run begins."""
        return self.zero_input() + self.model.u0

    def advanced(self, signal: Signal, samples: int) -> Signal:
        return np.roll(signal, -samples, axis=0) if self.periodic else advanced(signal, samples)

    def filtered(self, apply: Callable[[Signal], Signal], signal: Signal) -> Signal:
        """In a periodic task a signal has no ends, so the filter sees periods on either side."""
        if not self.periodic:
            return apply(signal)
        repeated = apply(np.tile(signal, (2 * _PERIODS_BESIDE + 1, 1)))
        return repeated[_PERIODS_BESIDE * len(signal) :][: len(signal)]

    def corrected(self, model: Model, offset: Signal | float = 0.0) -> "Lifted":
        """The same task for a refitted model, which feels `offset` on top of each input."""
        lifted = Lifted(
            model,
            self.reference,
            points=self.points,
            space=self.space,
            limits=self.limits,
            periodic=self.periodic,
        )
        if model is self.model:
            lifted._origin = self._origin
        lifted.offset, lifted.nominal = offset, self.nominal
        return lifted

    def counted(self, signal: Signal) -> Signal:
        """Zero wherever the reference does not count."""
        kept = np.zeros_like(signal)
        kept[self.rows] = signal[self.rows]
        return kept

    def bridged(self, error: Signal) -> Signal:
        """For a law that needs a whole error: smooth steps from 0 through that at the points."""
        if self.points is None:
            return error
        from scipy.interpolate import CubicHermiteSpline

        knots = np.union1d(self.points, [0])
        curve = CubicHermiteSpline(knots, error[knots], np.zeros_like(error[knots]))
        return curve(np.minimum(np.arange(self.samples), knots[-1]))

    def simulate(self, u: Signal) -> Signal:
        if not self.model.is_linear:
            return self.model.rollout(u + self.offset, self.schedule).y
        if self.model.has_states and not self.periodic:
            return self.model.respond(u + self.offset, self.reference)
        assert self.convolution is not None
        return self._origin._at_rest + self.convolution.forward(u + self.offset - self.model.u0)

    def linearize(self, u: Signal) -> Linearization | Convolution:
        if not self.has_states:
            assert self.convolution is not None
            return self.convolution
        return self.state_space(u)

    def state_space(self, u: Signal) -> Linearization:
        """`linearize`, where `has_states` is known to hold."""
        if isinstance(self.model, PiecewiseAffineModel) and self.model.is_linear:
            return self.model.matrices[0].linear
        return self.model.linearize(u + self.offset, self.schedule)

    def effort(self, u: Signal, y: Signal) -> Signal | None:
        """What the controller and u give the plant together, in a trial that has the output y."""
        nominal = self.nominal
        if (feedback := nominal.model.feedback) is None:
            return None
        held = None
        if self.periodic and isinstance(predictor := nominal.model.effort, Model):
            held = predictor.respond(u, self.reference, periodic=True)
        return feedback.effort(u, self.reference - y, self.periodic, held)

    def constraints(self, u: Signal, base: Trial | None = None) -> Constraints | None:
        """The effort limits and the model's own constraints, as predicted for u from `base`."""
        if not self.is_constrained:
            return None
        own, names, values, slopes = self.nominal.model.constraints, [], [], []
        if self.limits.on_effort:
            base_u, base_y = (u, self.simulate(u)) if base is None else (base.u, base.y)
            measured, predictor = self.effort(base_u, base_y), self.nominal.model.effort
            assert measured is not None
            if isinstance(predictor, Expressions):
                predicted, *jacobians = self._along(predictor, u)
                effort = measured + predicted - self._along(predictor, base_u)[0]
            else:
                convolution = self._origin._effort_convolution
                effort, jacobians = (
                    measured + convolution.forward(u - base_u),
                    [convolution.response],
                )
            for name, sign in (("effort_min", -1.0), ("effort_max", 1.0)):
                if (bound := getattr(self.limits, name)) is not None:
                    names += column_names(name, effort.shape[1])
                    values.append(sign * (effort - bound))
                    slopes.append([sign * jacobian for jacobian in jacobians])
        if own is not None:
            predicted, *jacobians = self._along(own, u)
            names += own.names
            values.append(predicted)
            slopes.append(jacobians)
        stacked = [np.concatenate(parts, axis=1) for parts in zip(*slopes, strict=True)]
        system: Convolution | Linearization
        if len(stacked) == 1:
            system = Convolution(stacked[0], self.periodic)
        else:
            motion = self.state_space(u)
            system = Linearization(motion.a, motion.b, *stacked)
        return Constraints(tuple(names), np.hstack(values), system)

    def scales(self, u: Signal) -> tuple[Array, Array]:
        """Each input's largest gain, and a weight for each output that makes up for its unit."""
        is_large = self.model.states + self.model.inputs > FEW_STATES
        system = (self.convolution if is_large else None) or self.linearize(u)
        gains, weights = system.gains(self.samples), np.ones(self.model.outputs)
        # With too few inputs for every output, the units are the user's word on what matters.
        if 1 < len(weights) <= len(gains):
            response = system.forward(np.random.default_rng(0).normal(1, 1, u.shape) / gains)
            powers = np.mean(response**2, axis=0)
            weights = np.where(powers > 0, powers.max() / (powers + 1e-300), 1.0)
        return gains, weights

    @cached_property
    def solve_linearized(self) -> ExactInverse:
        """(u, e) ↦ G(u)⁻¹ e."""
        self.require_states()
        return ExactInverse(self.model, self.schedule, self.degree)

    def inverse(self, inversion: Inversion) -> Inverse:
        """g⁻¹, by stable inversion."""
        self.require_states()
        if inversion not in self._inverses:
            self._inverses[inversion] = (
                affine_inverse(self.model, self.reference, inversion)
                if isinstance(self.model, PiecewiseAffineModel)
                else PicardInverse(self.model, self.schedule, self.degree, inversion)
            )
        return self._inverses[inversion]

    def require_states(self) -> None:
        if self.has_states:
            return
        why = "this model is a response with no states, as one with a delay or a measured one is"
        if self.periodic:
            why = "a periodic task has no first state to start from"
        elif self.model.has_states:
            why = f"this model has {self.model.states} states, which is over its {MAX_STATES}"
        raise InputError(
            f'it inverts a model state by state, but {why}. Use "adaptive" or "norm-optimal".'
        )

    def require_one_channel(self) -> None:
        if (self.model.inputs, self.model.outputs) != (1, 1):
            raise InputError(
                f"it takes one input and one output, but the model has {self.model.inputs} and "
                f'{self.model.outputs}. Use "adaptive" or "norm-optimal".'
            )

    def _convolution(self, model: Model) -> Convolution:
        return Convolution(model.impulse(self.samples, self.periodic), self.periodic)

    @cached_property
    def _at_rest(self) -> Signal:
        return self._given.respond(self.rest_input(), self.reference, self.periodic)

    @cached_property
    def _effort_convolution(self) -> Convolution:
        """From u to the effort."""
        feedback, predictor = self.nominal.model.feedback, self.nominal.model.effort
        assert feedback is not None and self.convolution is not None
        if isinstance(predictor, Model):
            return self._convolution(predictor)
        # With no model of the open loop, it is what the controller makes of G's own response.
        still = feedback.effort(self.zero_input(), 0 * self.reference, self.periodic)
        pulse, columns = np.eye(self.samples, 1), np.moveaxis(self.convolution.response, 2, 0)
        answers = [
            feedback.effort(pulse * unit, -y, self.periodic) - still
            for unit, y in zip(np.eye(self.model.inputs), columns, strict=True)
        ]
        return Convolution(np.stack(answers, axis=-1), self.periodic)

    def _along(self, expressions: Expressions, u: Signal) -> list[Array]:
        x = self.model.rollout(u + self.offset, self.schedule).x
        known = self.nominal.model.parameters
        values = np.array([self.model.parameters.get(name, known[name]) for name in known])
        return expressions.along(x, u, self.schedule, values)

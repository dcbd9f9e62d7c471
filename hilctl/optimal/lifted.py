"""A model over one whole trial: the map y = g(u)."""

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
from hilctl.models.linear import LinearModel
from hilctl.models.linearization import Linearization
from hilctl.models.model import Model
from hilctl.models.roots import Roots
from hilctl.optimal.spaces import Space
from hilctl.signals.limits import Limits
from hilctl.signals.signal import Array, Signal

# Any but a linear model has a Jacobian for each sample.
MAX_JACOBIAN_ENTRIES = 100_000_000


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
    ) -> None:
        """Only the samples in `points` count, if there are any. `space` makes u of parameters."""
        longest = MAX_JACOBIAN_ENTRIES // model.states**2
        if len(reference) > longest and not isinstance(model, LinearModel):
            raise InputError(
                f"the trial has {len(reference):,} samples at the model's rate, and the limit for "
                f"a nonlinear or hybrid model of {model.states} states is {longest:,}."
            )
        self.model = model
        self.reference = reference
        self.offset: Signal | float = 0.0
        self.nominal = self  # the experiment's own, by which the loop judges the limits
        self.points, self.space, self.limits = points, space, limits or Limits()
        self.rows = slice(None) if points is None else points
        self.schedule = model.dynamics.schedule(reference)
        self._inverses: dict[Inversion, Inverse] = {}

    @property
    def samples(self) -> int:
        return len(self.reference)

    @cached_property
    def degree(self) -> int:
        if isinstance(self.model, PiecewiseAffineModel):
            return global_degree(self.model, self.samples)
        return detect_degree(self.model, self.schedule)

    @cached_property
    def zeros(self) -> Roots:
        return frozen_zeros(self.model, self.schedule, self.degree)

    @property
    def is_reduced(self) -> bool:
        return self.points is not None or self.space is not None

    @property
    def is_affine(self) -> bool:
        return isinstance(self.model, PiecewiseAffineModel) and len(self.model.matrices) == 1

    def zero_input(self) -> Signal:
        return np.zeros((self.samples, self.model.inputs))

    def corrected(self, model: Model, offset: Signal | float = 0.0) -> "Lifted":
        """The same task for a refitted model, which feels `offset` on top of each input."""
        lifted = Lifted(
            model, self.reference, points=self.points, space=self.space, limits=self.limits
        )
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
        return self.model.rollout(u + self.offset, self.schedule).y

    def linearize(self, u: Signal) -> Linearization:
        return self.model.linearize(u + self.offset, self.schedule)

    def scales(self, u: Signal) -> tuple[Array, Array]:
        """Each input's largest gain, and a weight for each output that makes up for its unit."""
        system = self.linearize(u)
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
        return ExactInverse(self.model, self.schedule, self.degree)

    def inverse(self, inversion: Inversion) -> Inverse:
        """g⁻¹, by stable inversion."""
        if inversion not in self._inverses:
            self._inverses[inversion] = (
                affine_inverse(self.model, self.reference, inversion)
                if isinstance(self.model, PiecewiseAffineModel)
                else PicardInverse(self.model, self.schedule, self.degree, inversion)
            )
        return self._inverses[inversion]

    def require_one_channel(self) -> None:
        if (self.model.inputs, self.model.outputs) != (1, 1):
            raise InputError(
                f"it takes one input and one output, but the model has {self.model.inputs} and "
                f'{self.model.outputs}. Use "adaptive" or "norm-optimal".'
            )

"""Linear time-invariant models."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from hilctl.errors import InputError
from hilctl.models.affine import AffineLocation, PiecewiseAffineModel
from hilctl.models.equations import Constraint
from hilctl.models.linearization import Linearization
from hilctl.models.model import MAX_LINEAR_STATES, MAX_STATES, check_period, per_channel
from hilctl.models.realization import cascade, without_far_roots, zero_order_hold
from hilctl.models.recursion import Recursion
from hilctl.models.roots import Roots, eigenvalues, on_circle, outside, show
from hilctl.settings import Table
from hilctl.signals.signal import Array, Signal, as_array


class LinearModel(PiecewiseAffineModel, shows="from_tf from_zpk a b c d poles"):
    """x⁺ = a x + b u, y = c x + d u. A continuous model is discretised by zero-order hold."""

    is_linear = True
    # A continuous model's own a and b, with time counted in samples.
    unsampled: tuple[Array, Array] | None = None

    def __init__(
        self,
        a: ArrayLike,
        b: ArrayLike,
        c: ArrayLike,
        d: ArrayLike = 0.0,
        *,
        ts: float,
        continuous: bool = False,
        x0: ArrayLike | None = None,
        constraints: Constraint | None = None,
    ) -> None:
        super().__init__([AffineLocation(a, b, c, d)], ts=ts, x0=x0)
        if continuous:
            self.unsampled = self.a * ts, self.b * ts
            held = zero_order_hold(self.a, self.b, ts)
            super().__init__([AffineLocation(*held, self.c, self.d)], ts=ts, x0=x0)
        self._constrain(constraints)

    @classmethod
    def from_location(cls, location: AffineLocation, ts: float, x0: Array | None) -> "LinearModel":
        """One that may also have constant terms, and read the reference."""
        model = object.__new__(cls)
        PiecewiseAffineModel.__init__(model, [location], ts=ts, x0=x0)
        return model

    @classmethod
    def from_zpk(
        cls, zeros: ArrayLike, poles: ArrayLike, gain: float, *, ts: float, continuous: bool = False
    ) -> "LinearModel":
        z, p = (np.array(roots, dtype=complex).ravel() for roots in (zeros, poles))
        if not np.isfinite([*z, *p, gain]).all():
            raise InputError("the zeros, poles and gain must be finite.")
        if gain == 0:
            raise InputError("the gain is 0, so the input has no effect.")
        ts = check_period(ts)
        z, p, gain = without_far_roots(z, p, gain, ts if continuous else None)
        _check_orders(len(z), len(p))
        if not continuous:
            return cls(*cascade(z, p, gain, dc=1.0), ts=ts)
        # With time counted in samples, the matrices are of order one at any sample rate.
        a, b, c, d = cascade(z * ts, p * ts, gain * ts ** (len(p) - len(z)), dc=0.0)
        model = cls(*zero_order_hold(a, b, 1.0), c, d, ts=ts)
        model.unsampled = a, b
        return model

    @classmethod
    def from_tf(
        cls, num: ArrayLike, den: ArrayLike, *, ts: float, continuous: bool = False
    ) -> "LinearModel":
        """`num` and `den` are in falling powers of z, or of s."""
        top, bottom = _polynomial(num, "num"), _polynomial(den, "den")
        _check_orders(0, max(len(top), len(bottom)) - 1)  # before the search for their roots
        gain = top[0] / bottom[0]
        return cls.from_zpk(np.roots(top), np.roots(bottom), gain, ts=ts, continuous=continuous)

    @property
    def a(self) -> Array:
        return self.matrices[0].a[0].copy()

    @property
    def b(self) -> Array:
        return self.matrices[0].b[0].copy()

    @property
    def c(self) -> Array:
        return self.matrices[0].c[0].copy()

    @property
    def d(self) -> Array:
        return self.matrices[0].d[0].copy()

    @property
    def poles(self) -> Roots:
        return eigenvalues(self.a)

    @cached_property
    def recursion(self) -> Recursion:
        return Recursion(self.a, self.b, self.c, self.d)

    def about(self, u0: ArrayLike, y0: ArrayLike) -> "LinearModel":
        """y = y0 + G (u − u0)."""
        u0, y0 = per_channel(u0, "u0", self.inputs), per_channel(y0, "y0", self.outputs)
        a, b, c, d = self.a, self.b, self.c, self.d
        location = AffineLocation(a, b, c, d, f=-b @ u0, g=y0 - d @ u0)
        moved = self.from_location(location, self.ts, self.x0)
        moved._u0, moved._y0 = u0, y0
        moved.unsampled, moved.constraints = self.unsampled, self.constraints
        return moved

    def respond(self, u: Signal, reference: Signal, periodic: bool = False) -> Signal:
        recursion = self.recursion
        if any(m.any() for m in self.matrices[0][4:]):
            recursion, u = self.with_reference, np.hstack([u, reference, np.ones((len(u), 1))])
        return recursion.steady(u) if periodic else recursion.run(u, self._x0)

    def impulse(self, samples: int, periodic: bool = False) -> Array:
        return self.recursion.impulse(samples, periodic)

    def check_stable(self, periodic: bool = False) -> None:
        """Poles on the unit circle pass: integrators are ordinary in motion systems."""
        if len(unstable := outside(poles := self.poles)):
            raise InputError(
                f"it is unstable: it has a pole at z = {show(unstable[0])}, outside the unit "
                "circle. Give its [controller], or model the machine with its feedback loop "
                "closed, and set continuous = true if the numbers are in s."
            )
        if periodic and len(lasting := on_circle(poles)):
            raise InputError(
                f"it has a pole at z = {show(lasting[0])}, on the unit circle, so it never reaches "
                "the steady state of a periodic task. Give the [controller] that holds it."
            )

    def linearize(self, u: Signal, w: Array) -> Linearization:
        return self.matrices[0].linear

    def own_table(self) -> Table:
        matrices = {name: getattr(self, name).tolist() for name in "abcd"}
        return {"kind": "ss", **matrices, "x0": self.x0.tolist(), "ts": self.ts}

    @cached_property
    def with_reference(self) -> Recursion:
        """With the reference and a constant 1 as further inputs."""
        a, b, c, d, f, g, b_r, d_r = (m[0] for m in self.matrices[0])
        return Recursion(a, np.column_stack([b, b_r, f]), c, np.column_stack([d, d_r, g]))


def _polynomial(coefficients: ArrayLike, name: str) -> Array:
    polynomial = np.trim_zeros(as_array(coefficients, name).ravel(), "f")
    if len(polynomial) == 0:
        raise InputError(f"{name} needs a coefficient that is not 0.")
    return polynomial


def _check_orders(zeros: int, poles: int) -> None:
    if zeros > poles:
        raise InputError(
            f"it is improper: it has {zeros} zeros but {poles} poles, so its output would come "
            "before its input."
        )
    if poles > MAX_LINEAR_STATES:
        raise InputError(f"it has {poles} poles, and the limit is {MAX_LINEAR_STATES}.")
    if zeros > MAX_STATES:  # a longer chain of sections loses all its digits
        raise InputError(
            f'it has {zeros} zeros, and the limit is {MAX_STATES}. Give it as kind = "ss".'
        )

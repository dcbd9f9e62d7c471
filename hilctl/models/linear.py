"""Linear time-invariant models."""

import numpy as np
from numpy.typing import ArrayLike

from hilctl.errors import InputError
from hilctl.models.affine import AffineLocation, PiecewiseAffineModel
from hilctl.models.linearization import Linearization
from hilctl.models.model import MAX_STATES, check_period
from hilctl.models.realization import cascade, zero_order_hold
from hilctl.models.roots import Roots, eigenvalues, outside, show
from hilctl.settings import Table
from hilctl.signals.signal import Array, Signal, as_array


class LinearModel(PiecewiseAffineModel, shows="from_tf from_zpk a b c d poles"):
    """x⁺ = a x + b u, y = c x + d u. A continuous model is discretised by zero-order hold."""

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
    ) -> None:
        super().__init__([AffineLocation(a, b, c, d)], ts=ts, x0=x0)
        if self.dynamics.table is not None:
            raise InputError("a linear model's matrices have two axes; use a piecewise affine one.")
        if continuous:
            held = zero_order_hold(self.a, self.b, ts)
            super().__init__([AffineLocation(*held, self.c, self.d)], ts=ts, x0=x0)

    @classmethod
    def from_zpk(
        cls, zeros: ArrayLike, poles: ArrayLike, gain: float, *, ts: float, continuous: bool = False
    ) -> "LinearModel":
        z, p = (np.array(roots, dtype=complex).ravel() for roots in (zeros, poles))
        if not np.isfinite([*z, *p, gain]).all():
            raise InputError("the zeros, poles and gain must be finite.")
        if gain == 0:
            raise InputError("the gain is 0, so the input has no effect.")
        _check_orders(len(z), len(p))
        if not continuous:
            return cls(*cascade(z, p, gain, dc=1.0), ts=ts)
        # With time counted in samples, the matrices are of order one at any sample rate.
        ts = check_period(ts)
        a, b, c, d = cascade(z * ts, p * ts, gain * ts ** (len(p) - len(z)), dc=0.0)
        return cls(*zero_order_hold(a, b, 1.0), c, d, ts=ts)

    @classmethod
    def from_tf(
        cls, num: ArrayLike, den: ArrayLike, *, ts: float, continuous: bool = False
    ) -> "LinearModel":
        """`num` and `den` are in falling powers of z, or of s."""
        top, bottom = _polynomial(num, "num"), _polynomial(den, "den")
        _check_orders(len(top) - 1, len(bottom) - 1)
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

    def check_stable(self) -> None:
        """Poles on the unit circle pass: integrators are ordinary in motion systems."""
        if len(unstable := outside(self.poles)):
            raise InputError(
                f"it is unstable: it has a pole at z = {show(unstable[0])}, outside the unit "
                "circle. Model the machine with its feedback loop closed, and set "
                "continuous = true if the numbers are in s."
            )

    def linearize(self, u: Signal, w: Array) -> Linearization:
        return self.matrices[0].linear

    def to_table(self) -> Table:
        matrices = {name: getattr(self, name).tolist() for name in "abcd"}
        return {"kind": "ss", **matrices, "x0": self.x0.tolist(), "ts": self.ts}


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
    if poles > MAX_STATES:
        raise InputError(f"it has {poles} poles, and the limit is {MAX_STATES}.")

"""One sample of a differential equation, with the input held."""

from collections.abc import Callable
from typing import Literal, TypeAlias

from hilctl.errors import InputError
from hilctl.models.scan import Symbol

Method: TypeAlias = Literal["euler", "rk4"]
Slope: TypeAlias = Callable[[Symbol, Symbol], Symbol]

MAX_SUBSTEPS = 1000


def integrate(
    slope: Slope, t: Symbol, x: Symbol, ts: float, method: Method, substeps: int
) -> Symbol:
    """The state at t + ts, where `slope(t, x)` is dx/dt."""
    if method not in _STEPS:
        raise InputError(f'method is "euler" or "rk4", not {method!r}.')
    if not isinstance(substeps, int) or not 1 <= substeps <= MAX_SUBSTEPS:
        raise InputError(f"substeps is a whole number from 1 to {MAX_SUBSTEPS}, not {substeps!r}.")
    h = ts / substeps
    for i in range(substeps):
        x = _STEPS[method](slope, t + i * h, x, h)
    return x


def _euler(slope: Slope, t: Symbol, x: Symbol, h: float) -> Symbol:
    return x + h * slope(t, x)


def _runge_kutta(slope: Slope, t: Symbol, x: Symbol, h: float) -> Symbol:
    k1 = slope(t, x)
    k2 = slope(t + h / 2, x + h / 2 * k1)
    k3 = slope(t + h / 2, x + h / 2 * k2)
    k4 = slope(t + h, x + h * k3)
    return x + h / 6 * (k1 + 2 * (k2 + k3) + k4)


_STEPS = {"euler": _euler, "rk4": _runge_kutta}

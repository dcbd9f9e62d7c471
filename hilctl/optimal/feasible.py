"""From a step that keeps the limits to first order, to one that the forecast itself accepts."""

from collections.abc import Callable

import numpy as np

from hilctl.errors import LimitError
from hilctl.knowledge.forecast import Forecast
from hilctl.optimal.box import LinearOutputs
from hilctl.signals.signal import Array, Signal

_ROUNDS = 12
_HALVINGS = 10
# The share of their tolerance that predicted outputs may take. The rest is for the noise.
_ALLOWED = 0.501


def within_outputs(
    forecast: Forecast,
    u: Signal,
    solve: Callable[[LinearOutputs], Signal],
    linear_change: Callable[[Signal], Signal],
) -> Signal:
    """Solve about u, and again with what G has left out of the outputs, until they keep the limits.

    `solve` gives the new input, and `linear_change` gives G v for a new input.
    """
    limits, base = forecast.limits, forecast.base
    assert base is not None
    slope = np.full(base.y.shape[1], forecast.known.gain)
    if not limits.on_output:
        return solve(LinearOutputs(np.zeros((2, *base.y.shape)), slope))
    before = forecast.possible(u)
    start = forecast.envelope(before)
    # A sample that already takes more of the tolerance need only get no worse.
    tolerance = limits.tolerance
    allowed = np.clip(_excess(start, limits.outputs), _ALLOWED * tolerance, tolerance)
    new = solve(LinearOutputs(start, slope))
    for _ in range(_ROUNDS):
        possible = forecast.possible(new)
        envelope = forecast.envelope(possible)
        if not np.any(_excess(envelope, limits.outputs) > allowed):
            break
        change = linear_change(new)
        if forecast.known.correction is not None:
            slope = _steepest(possible - before, change, slope)
        try:
            new = solve(LinearOutputs(envelope - slope * change, slope))
        except LimitError:  # what G left out of that step is no property of a shorter one
            break
    return new


def shortened(forecast: Forecast, u: Signal, partway: Callable[[float], Signal]) -> Signal:
    """u, or if the forecast refuses it, the longest share of the step that it accepts.

    `partway` gives the input for a share from 0 to 1, within the limits on the input.
    """
    if not np.isfinite(u).all():
        return u
    breach = forecast.judge(u).breach
    if breach is None:
        return u
    accepted = partway(0.0)
    if forecast.judge(accepted).breach is not None:
        raise LimitError(f"no input is found within the limits. For the best, {breach}.")
    low, high = 0.0, 1.0
    for _ in range(_HALVINGS):
        share = (low + high) / 2
        candidate = partway(share)
        if forecast.judge(candidate).breach is None:
            low, accepted = share, candidate
        else:
            high = share
    # The longest ends on the very edge of the tolerance, where noise would stop the run.
    cautious = partway(_ALLOWED * low)
    return cautious if forecast.judge(cautious).breach is None else accepted


def _excess(envelope: Array, bounds: Array) -> Array:
    """(2, samples, outputs): by how much each side is beyond its bound."""
    return np.array([bounds[0] - envelope[0], envelope[1] - bounds[1]])


def _steepest(cases: Array, change: Signal, former: Array) -> Array:
    """(outputs,): of the secants from `change` to each case's, the steepest in the same direction.
    One that is too steep only slows the rounds down, and one that is too flat overshoots."""
    energies = np.sum(change**2, axis=0)
    secants = np.sum(cases * change, axis=1) / np.where(energies > 0, energies, np.inf)
    steepest = np.max(np.nan_to_num(secants / former), axis=0)
    return former * np.maximum(steepest, 1.0)

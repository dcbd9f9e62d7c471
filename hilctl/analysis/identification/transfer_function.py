"""A transfer function and its delay, by the error of its simulated output."""

from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.signal import lfilter

from hilctl.analysis.identification.choice import simplest
from hilctl.signals.signal import Array

MAX_ORDER = 12
MAX_DELAY = 85
AT_REST = 0.1  # of the whole input's standard deviation
_SEARCH_SAMPLES = 10_000


class Fit(NamedTuple):
    """y = z^−delay · num(z⁻¹) / den(z⁻¹) · u. `error` is the mean square that is left."""

    num: Array
    den: Array
    delay: int
    error: float


def fit_transfer_function(
    u: Array, y: Array, split: int, order: int | None, delay: int | None
) -> Fit:
    """Fitted to the samples before `split`, in the order that best predicts those after it."""
    fits = _by_order(u[:split], y[:split], order, delay)
    if u[split:].std() < AT_REST * u.std():  # then they cannot tell one order from another
        chosen = fits[-1]
    else:
        errors = [(y - _simulated(fit, u, y, split))[split:] / y.std() for fit in fits]
        chosen = fits[simplest([error**2 for error in errors])]
    return _refined(u[:split], y[:split], chosen)


def _by_order(u: Array, y: Array, order: int | None, delay: int | None) -> list[Fit]:
    """A fit of each order, up to the one that the Bayesian information criterion prefers."""
    # The search looks at the stretch in which the input is liveliest.
    moved, size = np.cumsum(np.diff(u, prepend=u[0]) ** 2), min(len(u), _SEARCH_SAMPLES)
    first = int(np.argmax(moved[size - 1 :] - moved[: len(u) - size + 1]))
    head = u[first : first + size], y[first : first + size]
    longest = min(MAX_DELAY, len(u) // 10)

    def criterion(fit: Fit) -> float:
        # What a model leaves is rarely white, so that a sample is less than an observation.
        count = min(len(head[0]), 1000)
        error = max(fit.error, 1e-18 * head[1].var())
        return float(count * np.log(error) + 2 * (len(fit.num) + len(fit.den)) * np.log(count))

    fits: list[Fit] = []
    for n in [order] if order else range(1, 7):
        delays = range(longest + 1)
        if len(fits) > 1:
            # A lower order takes some of the lag for delay.
            near = min(fits, key=criterion).delay
            delays = range(max(near - 8, 0), min(near + 3, longest) + 1)
        rough = [_iterated(*head, n, n, d, 4) for d in (delays if delay is None else [delay])]
        best = sorted(rough, key=criterion)[:3]
        tried = [_iterated(*head, n, n, fit.delay, 15) for fit in best]
        fit = _refined(*head, min(best + tried, key=criterion))
        # A numerator that begins or ends with zeros fits as well with fewer terms.
        while len(fit.num) > 1:
            shorter = [fit._replace(num=fit.num[:-1])]
            if delay is None:
                shorter.append(fit._replace(num=fit.num[1:], delay=fit.delay + 1))
            simpler = min((_refined(*head, each) for each in shorter), key=criterion)
            if criterion(simpler) > criterion(fit):
                break
            fit = simpler
        fits.append(fit)
    return fits[: 1 + int(np.argmin([criterion(fit) for fit in fits]))]


def _simulated(fit: Fit, u: Array, y: Array, known: int) -> Array:
    """The output, with the initial state and the offset that suit the first `known` samples."""
    forced = lfilter(fit.num, fit.den, _delayed(u, fit.delay))
    free = _free(fit.den, fit.delay + len(fit.num), len(u))
    return forced + free @ _solve(free[:known], (y - forced)[:known])


def _iterated(u: Array, y: Array, poles: int, terms: int, delay: int, rounds: int) -> Fit:
    """Steiglitz and McBride: least squares on signals that the last denominator has filtered."""
    den, best = np.ones(1), None
    for _ in range(rounds):
        fu, fy = (lfilter([1.0], den, signal) for signal in (_delayed(u, delay), y))
        columns = [_lags(fy, poles + 1)[:, 1:], _lags(fu, terms), _free(den, poles, len(u))]
        den = _stable(np.append(1.0, -_solve(np.hstack(columns), fy)[:poles]))
        num, left = _numerator(u, y, den, terms, delay)
        if best is None or np.mean(left**2) < best.error:
            best = Fit(num, den, delay, float(np.mean(left**2)))
    assert best is not None
    return best


def _refined(u: Array, y: Array, fit: Fit) -> Fit:
    """Only the denominator is searched for: given it, all else is linear."""

    def solved(tail: Array) -> tuple[Array, Array]:
        return _numerator(u, y, _stable(np.append(1.0, tail)), len(fit.num), fit.delay)

    size = np.sqrt(fit.error) + 1e-12 * y.std()
    found = optimize.least_squares(
        lambda tail: solved(tail)[1] / size, fit.den[1:], method="lm", max_nfev=15 * len(fit.den)
    )
    num, left = solved(found.x)
    return Fit(num, _stable(np.append(1.0, found.x)), fit.delay, float(np.mean(left**2)))


def _numerator(u: Array, y: Array, den: Array, terms: int, delay: int) -> tuple[Array, Array]:
    filtered = _lags(lfilter([1.0], den, _delayed(u, delay)), terms)
    # The first outputs answer to inputs from before the record.
    columns = np.hstack([filtered, _free(den, len(den) - 1, len(u), delay)])[delay:]
    solution = _solve(columns, y[delay:])
    return solution[:terms], y[delay:] - columns @ solution


def _free(den: Array, count: int, samples: int, start: int = 0) -> Array:
    """What an unknown initial state and an offset can add to the output."""
    impulse = np.zeros(samples)
    impulse[start] = 1.0
    # The tiny constant keeps a decaying response clear of subnormal numbers, which are slow.
    response = lfilter([1.0], den, impulse + 1e-30)
    return np.column_stack([_lags(response, max(count, len(den) - 1)), np.ones(samples)])


def _lags(signal: Array, count: int) -> Array:
    return np.array([_delayed(signal, lag) for lag in range(count)]).reshape(count, len(signal)).T


def _delayed(signal: Array, samples: int) -> Array:
    return np.concatenate([np.zeros(samples), signal[: len(signal) - samples]])


def _solve(columns: Array, target: Array) -> Array:
    sizes = np.linalg.norm(columns, axis=0) + 1e-300
    return np.linalg.lstsq(columns / sizes, target, rcond=1e-13)[0] / sizes


def _stable(den: Array) -> Array:
    """A pole outside the unit circle is mirrored into it."""
    roots = np.roots(den)
    if np.all(np.abs(roots) <= 1):
        return den
    return np.poly(np.where(np.abs(roots) > 1, roots / (np.abs(roots) ** 2 + 1e-300), roots)).real

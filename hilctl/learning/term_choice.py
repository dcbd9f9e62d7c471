"""Which terms of the reference the moves determine, and how closely."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from hilctl.estimation.bands import white_variance
from hilctl.learning.regressors import Regressors
from hilctl.optimal.selection import Regression
from hilctl.signals.signal import Array
from hilctl.task.terms import Term

HIDDEN_SAMPLES = 2.0  # of dead time, which may hide in the gains
# What the terms leave counts as so many independent observations in each output.
_OBSERVATIONS = 2
_MOST_MISFIT = 3.0  # times the learned input, by which the fitted one may differ from it
# Most machines have these. Any other term must be so many standard deviations from 0.
_ORDINARY, _DETERMINED = ("velocity", "acceleration", "friction"), 1.5


def chosen(regressors: Regressors, regression: Regression, barred: Collection[Term]) -> list[int]:
    """The indices of the regressors that the data call for."""
    own, couplings = _candidates(regressors, regression, barred)
    # Terms can be of use only together, so begin with all of an input's own.
    kept = regression.forward(own, couplings)
    # The unusual ones go first, since they can mimic the ordinary.
    while (doubtful := _most_doubtful(regressors, regression, kept)) is not None:
        kept.remove(doubtful)
    kept = regression.backward(kept)
    for acceleration, jerk in lags(regressors, kept).items():
        if jerk not in kept:
            values = regression.solve([*kept, jerk])[0]
            seconds = values[-1] / values[kept.index(acceleration)]
            if 0 < seconds < HIDDEN_SAMPLES * regressors.ts:
                kept.append(jerk)
    return regression.independent(kept)


def named(regressors: Regressors, regression: Regression, required: Sequence[Term]) -> list[int]:
    """The same where the user has named the terms. Only other couplings have to be called for."""
    own, couplings = _candidates(regressors, regression, ())
    wanted = [index for index, term in couplings.items() if term in required]
    return regression.forward(regression.independent(own + wanted), couplings)


def lags(regressors: Regressors, kept: Sequence[int]) -> dict[int, int]:
    """For each kept acceleration beside a friction, its jerk.

    A held input comes late, which takes a little jerk. One move hardly determines that, but
    without it the friction and the velocity share its work, and each is off by a tenth.
    """
    places = {term: index for index, term in enumerate(regressors.terms)}
    found = {}
    for term, index in places.items():
        friction = places.get(replace(term, function="friction"))
        jerk = places.get(replace(term, function="jerk"))
        is_rubbing = term.function == "acceleration" and index in kept and friction in kept
        if is_rubbing and jerk is not None:
            found[index] = jerk
    return found


def deviations(regression: Regression, kept: Sequence[int]) -> Array:
    """Of the kept gains. What the terms leave is mostly no noise, and may mimic one of them."""
    residual = regression.solve(kept)[1]
    noise = white_variance(residual)
    structure = np.maximum(np.sum(residual**2, axis=0) - len(residual) * noise, 0.0)
    reach = np.sum(regression.influence(kept) ** 2, axis=1)
    return np.sqrt(reach @ (noise + structure / _OBSERVATIONS))


def _candidates(
    regressors: Regressors, regression: Regression, barred: Collection[Term]
) -> tuple[list[int], dict[int, Term]]:
    """The extras and the terms of each input's own outputs, and apart from them the couplings."""
    terms = {index: term for index, term in enumerate(regressors.terms) if term not in barred}
    couplings = {index: term for index, term in terms.items() if regressors.is_coupling(term)}
    own = [index for index in terms if index not in couplings]
    extras = list(range(len(regressors.terms), len(regressors)))
    return _plausible(regressors, regression, regression.independent(own + extras)), couplings


def _plausible(regressors: Regressors, regression: Regression, kept: list[int]) -> list[int]:
    """Without any term that the output hardly feels, such as an offset behind an integrator.
    Its gain could be anything, and the input would then be nothing like the learned one."""
    kept = list(kept)
    learned = np.vstack([regressors.learned(n) for n in regressors.numbers])
    sizes = np.linalg.norm(learned, axis=0)
    sizes = np.where(sizes > 0, sizes, np.inf)
    most = _most_misfit(regressors)
    while kept:
        fitted = np.zeros_like(learned)
        shares = []
        for index, value in zip(kept, regression.solve(kept)[0], strict=True):
            part = value * np.vstack([regressors.signal(index, n) for n in regressors.numbers])
            fitted += part
            shares.append(np.linalg.norm(part, axis=0) / sizes)
        misfits = np.linalg.norm(fitted - learned, axis=0) / sizes
        if not misfits.max() > most:
            break
        del kept[int(np.argmax(np.array(shares)[:, np.argmax(misfits)]))]
    return kept


def _most_misfit(regressors: Regressors) -> float:
    """Over the learned input. A run that has learned little of its move needs far more."""
    effects = [regressors.effect(n, regressors.learned(n)) for n in regressors.numbers]
    errors = [move.error / regressors.scales for move in regressors.moves]
    removed = np.linalg.norm(np.vstack(effects)) or 1e-300
    return _MOST_MISFIT * float(1 + np.linalg.norm(np.vstack(errors)) / removed)


def _most_doubtful(regressors: Regressors, regression: Regression, kept: list[int]) -> int | None:
    """A term that merely stands in for what no term describes, and would harm another move."""
    values = regression.solve(kept)[0]
    gains = regressors.gains(kept, values)
    scores = {}
    for index, value, deviation in zip(kept, values, deviations(regression, kept), strict=True):
        if index >= len(regressors.terms):
            continue
        term = regressors.terms[index]
        if term.function == "friction" and not regressors.extras and _aids_motion(term, gains):
            return index
        if term.function not in _ORDINARY or regressors.is_coupling(term):
            scores[index] = abs(value) / (deviation or 1e-300)
    least = min(scores, key=scores.__getitem__, default=None)
    return least if least is not None and scores[least] < _DETERMINED else None


def _aids_motion(friction: Term, gains: dict[Term, float]) -> bool:
    """Friction takes more of the input that moves the machine, and never less."""
    for function in ("acceleration", "velocity"):
        if gain := gains.get(replace(friction, function=function)):
            return gain * gains[friction] < 0
    return False

"""Where a trial lies in a recording that also holds its input or its reference."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hilctl.errors import InputError
from hilctl.signals.matching import Match, match, rough_places
from hilctl.signals.signal import Array

_MOST_DOUBT = 0.5  # samples
_RIVALS = 3  # other places that are looked at closely
_SIGNIFICANT = 25.0  # a fit that is worse by this many variances of the noise is another fit
ALTERNATIVES = (
    "Align on a recorded reference that moves, begin with a [first_input] that moves, "
    "or trigger the recording and give --start."
)


@dataclass(frozen=True)
class Known:
    """A channel that the recorded column may be. `earlier` is what it was in earlier trials."""

    name: str
    values: Array
    earlier: Mapping[int, Array]


@dataclass(frozen=True)
class Alignment:
    """The trial, or the first of its `periods`, begins `place` of its samples into a recording."""

    name: str
    place: float
    doubt: float
    periods: int


def align(recorded: Array, step: float, candidates: Sequence[Known], periodic: bool) -> Alignment:
    """`step` is the recording's sample period over the trial's. An error's subject is "it"."""
    samples = len(candidates[0].values)
    if step * len(recorded) < samples - 1:
        raise InputError(
            f"it is too short: it lasts {step * len(recorded):.0f} of the trial's samples, "
            f"and the trial {samples}."
        )
    searched = [(rough_places(recorded, step, each.values), each) for each in candidates]
    searched.sort(key=lambda pair: pair[0][0][0])
    # Two that are nearly alike, as an input and a reference may be, differ only when fitted finely.
    fits = [(match(recorded, step, k.values, dips[0][1]), dips, k) for dips, k in searched[:2]]
    found, dips, known = min(fits, key=lambda fit: fit[0].difference)
    if np.ptp(known.values) == 0:
        raise InputError(
            f"it does not fix the time, since {known.name} is constant. {ALTERNATIVES}"
        )
    _require_same(recorded, step, known, found)

    others = [place for _, place in dips if abs(place - found.place) > 2]
    periods = 1
    if periodic:
        others = [p for p in others if 2 < (p - found.place) % samples < samples - 2]
    rivals = [match(recorded, step, known.values, place) for place in others[:_RIVALS]]
    rivals = [rival for rival in rivals if _as_good(rival, found, samples / step)]
    if periodic and rivals:
        found, rivals = _first_cycle(recorded, step, known.values, found, rivals)
    if rivals:
        raise InputError(
            f"it does not fix the time, since it matches {known.name} both {found.place:.0f} and "
            f"{rivals[0].place:.0f} samples in. Record one trial, or give --start."
        )
    if periodic:
        found, periods = _whole_periods(recorded, step, known.values, found)
    if found.doubt > _MOST_DOUBT:
        raise InputError(
            f"it does not fix the time, since {known.name} moves too little for the noise, "
            f"{found.noise:.2g} RMS. {ALTERNATIVES}"
        )
    return Alignment(known.name, found.place, found.doubt, periods)


def _require_same(recorded: Array, step: float, known: Known, found: Match) -> None:
    # Late in a run, one input differs from the next by less than the noise of a single sample.
    for trial, values in known.earlier.items():
        old = match(recorded, step, values, rough_places(recorded, step, values)[0][1])
        if old.agrees and not _as_good(found, old, len(values) / step):
            raise InputError(
                f"it is trial {trial}'s input, and not the one that was asked for. "
                "Apply the new input, and record again."
            )
    if not found.agrees:
        raise InputError(
            f"it differs from {known.name} by {found.difference:.2g} RMS where it fits best, and "
            f"its noise is {found.noise:.2g}. It spans {recorded.min():.4g} to "
            f"{recorded.max():.4g}, and should span {known.values.min():.4g} to "
            f"{known.values.max():.4g}. Check that the whole trial is recorded, with the new "
            "input, and that the column is in SI units or has its unit in its title."
        )


def _as_good(other: Match, best: Match, count: float) -> bool:
    """A tenth more is allowed for, since two stretches of the same noise differ too."""
    slack = 1.1 + _SIGNIFICANT / count if abs(other.place - best.place) > 2 else 1
    margin = _SIGNIFICANT * best.noise**2 / count
    return other.agrees and other.difference**2 <= slack * best.difference**2 + margin


def _first_cycle(
    recorded: Array, step: float, values: Array, found: Match, rivals: list[Match]
) -> tuple[Match, list[Match]]:
    """A period of several like cycles fixes the time only if the recording shows their start."""
    parts = [(rival.place - found.place) / len(values) for rival in rivals]
    spread = np.ptp(values)
    cycles = max(
        (
            count
            for count in range(2, len(values) // 2 + 1)
            if all(abs(count * part - round(count * part)) < count / len(values) for part in parts)
            and np.ptp(_advanced(values, len(values) / count) - values) < 0.02 * spread
        ),
        default=0,
    )
    while cycles and (before := found.place - len(values) / cycles) > -1:
        earlier = match(recorded, step, values, before)
        if not earlier.agrees:
            return found, []
        found, rivals = earlier, [found]
    at_rest = np.ptp(recorded[: max(int(found.place / step), 1)]) < 0.1 * spread
    return found, [] if cycles and at_rest and found.place > len(values) / cycles / 4 else rivals


def _advanced(values: Array, by: float) -> Array:
    k = np.arange(len(values))
    return np.interp(k + by, k, values, period=len(values))


def _whole_periods(recorded: Array, step: float, values: Array, found: Match) -> tuple[Match, int]:
    """The unbroken run of periods around the one that was found, fitted as a whole."""
    period, end = len(values), step * (len(recorded) - 1)

    def holds(place: float) -> bool:
        if place < -0.01 or place + period - 1 > end + 0.01:
            return False
        near = match(recorded, step, values, place)
        return near.agrees and near.difference <= 3 * found.difference + 1e-4 * np.ptp(values)

    first, count = found.place, 1
    while holds(first - period):
        first, count = first - period, count + 1
    while holds(first + count * period):
        count += 1
    return match(recorded, step, np.tile(values, count), first), count

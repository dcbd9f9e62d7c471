"""The search for a state-space model's order and dead times."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from hilctl.analysis.identification import modal
from hilctl.analysis.identification.choice import BLOCKS, EXACT, simplest
from hilctl.analysis.identification.records import Complex, Record, Spectra
from hilctl.errors import InputError
from hilctl.signals.signal import Array

MAX_ORDER = 80
_ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 26, 34, 44, 56)
_PATIENCE = 4  # orders in a row that may bring nothing
_GAIN = 0.95  # of the least squared error so far, to count as something
_DELAY_ROWS, _SEARCH_ROWS, _FINAL_ROWS = 1000, 5000, 25_000
_MAX_UNKNOWNS = 900

Delays = tuple[int, ...]


class Fit(NamedTuple):
    """`delays` count the samples from each input to the outputs. `modes` covers the first of them,
    and `waits` the rest. `errors` are on the rows held apart, before these were fitted too."""

    modes: modal.Modes
    delays: Delays
    errors: Complex

    @property
    def waits(self) -> list[int]:
        return _waits(self.delays)


def longest_delay(records: list[Record]) -> int:
    return min(len(record.u) for record in records) // 3


def fit_state_space(
    records: list[Record], periodic: bool, order: int | None, delays: Delays | None
) -> Fit:
    """What is not given is chosen by the error at frequencies that are held apart."""
    longest = longest_delay(records)

    def spectra(delays: Delays) -> Spectra:
        return Spectra.of([_aligned(each, delays, periodic) for each in records], periodic)

    @cache
    def sketch(delays: Delays) -> Spectra:
        return spectra(delays).thinned(_DELAY_ROWS)

    inputs, outputs = records[0].u.shape[1], records[0].y.shape[1]
    whole = sketch((0,) * inputs)
    each_state = whole.drives.shape[1] + outputs
    most = min(_MAX_UNKNOWNS // each_state, len(whole) * outputs // each_state, len(whole) // 3)
    if (order or 1) > most:
        raise InputError(f"these records determine at most {most} states.")
    orders = [n for n in _ORDERS if n <= most]
    if order:
        orders = [n for n in orders if n < order and not delays] + [order]

    found, guess = delays or (1,) * inputs, delays or _onsets(records, periodic, longest)
    fits: list[Fit] = []
    costs, stale = [np.inf], 0
    for n in orders:
        if not delays:
            found = _searched_delays(sketch, n, [found, guess, (0,) * inputs], longest)
        rows, direct = spectra(found), np.array(found) == 0
        known = rows[~rows.held].thinned(_SEARCH_ROWS)
        few = known.thinned(max(_DELAY_ROWS, 40 * n))
        poles = modal.relocated(few, modal.starting_poles(few, n), direct, 8)[0]
        modes = modal.refined(known, modal.modes_at(known, poles, direct), 20)
        fits.append(Fit(modes, found, modes.errors(rows[rows.held])))
        costs.append(float(np.mean(np.abs(fits[-1].errors) ** 2)))
        stale = 0 if costs[-1] < _GAIN * min(costs[:-1]) else stale + 1
        # Many channels may need many states before any of them is fitted well.
        if not order and (costs[-1] < EXACT or (stale >= _PATIENCE and n >= 4 * outputs)):
            break
    fit = fits[-1 if order else simplest([_shuffled_squares(each.errors) for each in fits])]
    return fit._replace(modes=modal.refined(spectra(fit.delays).thinned(_FINAL_ROWS), fit.modes, 8))


def _shuffled_squares(errors: Complex) -> Array:
    """Frequencies are independent, so each judged block takes some from all over the band."""
    squares = np.mean(np.abs(errors) ** 2, axis=1)
    return np.concatenate([squares[first::BLOCKS] for first in range(BLOCKS)])


def _waits(delays: Delays) -> list[int]:
    return [max(delay - 1, 0) for delay in delays]


def _aligned(record: Record, delays: Delays, periodic: bool) -> Record:
    """With each input moved to where it acts. What answers to earlier inputs is cut off."""
    waits = _waits(delays)
    u = np.column_stack([np.roll(each, wait) for each, wait in zip(record.u.T, waits, strict=True)])
    first = 0 if periodic else max(waits)
    return Record(u[first:], record.y[first:])


def _onsets(records: list[Record], periodic: bool, longest: int) -> Delays:
    """A first guess: where the correlation of each whitened input with the outputs sets in."""
    size = max(len(record.u) for record in records)
    cross: Complex = np.zeros((1, 1, 1), complex)
    power: Array = np.zeros((1, 1))
    for record in records:
        # Differences keep drift, and the record's ends, from swamping the rest.
        steps = (np.diff(s, axis=0, prepend=s[-1:] if periodic else s[:1]) for s in record)
        u, y = (np.fft.rfft(each, size, axis=0) for each in steps)
        cross, power = cross + y[:, :, None] * u.conj()[:, None], power + np.abs(u) ** 2
    gains = cross / (power + 0.01 * power.mean(axis=0) + 1e-300)[:, None]
    energy = np.sum(np.fft.irfft(gains, size, axis=0)[: longest + 1] ** 2, axis=1)
    return tuple(np.argmax(energy >= 0.3 * energy.max(axis=0), axis=0).tolist())


def _searched_delays(
    sketch: Callable[[Delays], Spectra], order: int, guesses: list[Delays], longest: int
) -> Delays:
    """A pattern search from the better guess, with steps that double while they help."""

    def fitted(delays: Delays, poles: Complex | None = None) -> tuple[float, Delays, Complex]:
        rows, direct = sketch(delays), np.array(delays) == 0
        start = modal.starting_poles(rows, order) if poles is None else poles
        poles, cost = modal.relocated(rows, start, direct, 6 if poles is None else 2)
        # A direct term never fits worse, so it has to earn its place.
        return (cost / len(rows) + EXACT) * (1 + 0.02 * direct.sum()), delays, poles

    cost, delays, poles = min(map(fitted, dict.fromkeys(guesses)), key=lambda each: each[0])
    for index in range(len(delays)):
        step = 1 + delays[index] // 8
        while step:
            moved = [d for d in (delays[index] - step, delays[index] + step) if 0 <= d <= longest]
            tried = [fitted((*delays[:index], d, *delays[index + 1 :]), poles) for d in moved]
            best = min(tried, key=lambda each: each[0], default=(cost, delays, poles))
            if best[0] < 0.99 * cost:
                (cost, delays, poles), step = best, 2 * step
            else:
                step //= 2
    return delays

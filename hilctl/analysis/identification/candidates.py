"""Each kind of linear model that `identify` tries, and how well it predicts."""

from typing import Any, NamedTuple

import numpy as np

from hilctl.analysis.identification.local_polynomial import fit_response
from hilctl.analysis.identification.records import Complex, Record, Spectra
from hilctl.analysis.identification.state_space import Delays, fit_state_space
from hilctl.analysis.identification.transfer_function import MAX_DELAY, fit_transfer_function
from hilctl.models.model import Model
from hilctl.models.realization import StateSpace
from hilctl.models.response import MeasuredModel
from hilctl.models.spectra import interpolate
from hilctl.settings import Table
from hilctl.signals.signal import Array, Signal

SHORT_DELAY = 8  # samples that are kept as states, so that every law can use the model


class Candidate(NamedTuple):
    """`table` has no operating point. `errors` are at the frequencies held apart, in the outputs'
    standard deviations."""

    table: Table
    facts: dict[str, Any]
    poles: Complex
    errors: Complex


class Scales(NamedTuple):
    """Each channel's standard deviation, so that its unit does not matter."""

    u: Array
    y: Array

    @classmethod
    def of(cls, records: list[Record]) -> "Scales":
        sides = zip(*records, strict=True)
        return cls(*(np.sqrt(np.mean([s.var(axis=0) for s in side], axis=0)) for side in sides))

    def normalised(self, records: list[Record]) -> list[Record]:
        return [Record(u / self.u, y / self.y) for u, y in records]


def transfer_function(record: Record, ts: float, order: int | None, delay: int | None) -> Candidate:
    # About its mean, so that an offset of the input is one of the output.
    u = record.u[:, 0] - record.training.u.mean()
    fit = fit_transfer_function(u, record.y[:, 0], record.split, order, delay)
    length = max(fit.delay + len(fit.num), len(fit.den))
    num = np.pad(fit.num, (0, length - fit.delay - len(fit.num))).tolist()
    den = np.pad(fit.den, (0, length - len(fit.den))).tolist()
    return Candidate(
        {"kind": "tf", "num": num, "den": den, "ts": ts},
        {"order": len(fit.den) - 1, "delay": fit.delay},
        np.roots(fit.den).astype(complex),
        np.zeros((0, 1), complex),
    )


def state_space(
    records: list[Record], ts: float, periodic: bool, order: int | None, delays: Delays | None
) -> Candidate:
    scales = Scales.of(records)
    fit = fit_state_space(scales.normalised(records), periodic, order, delays)
    a, b, c, d = fit.modes.state_space()
    system = a, b / scales.u, scales.y[:, None] * c, scales.y[:, None] * d / scales.u
    table: Table = {"kind": "ss", "ts": ts}
    if max(fit.waits) <= SHORT_DELAY and sum(fit.waits) + len(a) <= MAX_DELAY:
        system = _with_delay_states(system, fit.waits)
    else:
        table["delay"] = _one_or_each([wait * ts for wait in fit.waits])
    table |= {name: matrix.tolist() for name, matrix in zip("abcd", system, strict=True)}
    facts = {"order": len(a), "delay": _one_or_each(list(fit.delays))}
    return Candidate(table, facts, fit.modes.poles, fit.errors)


def measured_response(records: list[Record], ts: float, periodic: bool) -> Candidate:
    scales = Scales.of(records)
    found = fit_response(Spectra.of(scales.normalised(records), periodic))
    gain = scales.y[:, None] / scales.u
    table = MeasuredModel(found.f / ts, gain * found.g, ts, gain * found.deviation).to_table()
    facts = {"frequencies": len(found.f), "band": (found.f[[0, -1]] / ts).tolist()}
    return Candidate(table, facts, np.zeros(0, complex), found.errors)


def continued(candidate: Candidate, model: Model, record: Record) -> Signal:
    """The record's output, from the starting state, offset and drift that suit its first part."""
    forced = model.simulate(record.u - record.training.u.mean(axis=0))
    k, split = np.arange(len(forced)), record.split
    # Until then the output answers to inputs from before the record.
    first = int(np.max(candidate.facts.get("delay", split // 3))) + 1
    free = candidate.poles ** np.maximum(k - first, 0)[:, None]
    columns = np.column_stack([free.real, free.imag, np.ones(len(k)), k / len(k)])
    known = slice(first, split)
    return forced + columns @ np.linalg.lstsq(columns[known], (record.y - forced)[known], 1e-9)[0]


def steady_state(table: Table, u: Signal) -> Signal:
    """About its mean, the output once one period of `u` has been repeated for ever."""
    f = np.fft.rfftfreq(len(u), table["ts"])[1:]
    lines = np.einsum("fij,fj->fi", frequency_response(table, f), np.fft.rfft(u, axis=0)[1:])
    return np.fft.irfft(np.pad(lines, ((1, 0), (0, 0))), len(u), axis=0)


def frequency_response(table: Table, f: Array) -> Complex:
    """Of a candidate's table, by frequency in hertz, output and input."""
    z = np.exp(2j * np.pi * f * table["ts"])[:, None, None]
    if table["kind"] == "frf":
        g = np.array(table["real"]) + 1j * np.array(table["imag"])
        return interpolate(np.array(table["f"]), g, f)
    if table["kind"] == "tf":
        return np.asarray(np.polyval(table["num"], z) / np.polyval(table["den"], z), complex)
    a, b, c, d = (np.array(table[name]) for name in "abcd")
    parts = np.array_split(z, len(z) // 256 + 1)
    g = np.concatenate([c @ np.linalg.solve(part * np.eye(len(a)) - a, b) + d for part in parts])
    return g * np.exp(-2j * np.pi * f[:, None, None] * np.array(table.get("delay", 0.0)))


def _with_delay_states(system: StateSpace, waits: list[int]) -> StateSpace:
    a, b, c, d = system
    for index, wait in enumerate(waits):
        for _ in range(wait):
            chosen = np.eye(len(waits))[index]
            a = np.block([[a, b[:, [index]]], [np.zeros((1, len(a) + 1))]])
            b, c, d = np.vstack([b * (1 - chosen), chosen]), np.c_[c, d[:, index]], d * (1 - chosen)
    return a, b, c, d


def _one_or_each(values: list[Any]) -> Any:
    return values[0] if len(values) == 1 else values

"""The records that a model is fitted to, and their spectra."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hilctl.errors import InputError
from hilctl.signals.signal import Array, Signal, as_signal

TRAINING = 0.7
MAX_CHANNELS = 12
_MAX_SAMPLES = 200_000
_MAX_RECORDS = 50
_SHORTEST_PERIOD = 16
_EXCITED = 1e-5  # of the strongest line's power
_HELD_EVERY = 4

Complex = NDArray[np.complexfloating[Any, Any]]
Mask = NDArray[np.bool_]


class Record(NamedTuple):
    u: Signal
    y: Signal

    @property
    def split(self) -> int:
        """Where the part that is held apart begins."""
        return round(TRAINING * len(self.u))

    @property
    def training(self) -> "Record":
        return Record(self.u[: self.split], self.y[: self.split])


def as_records(
    u: ArrayLike, y: ArrayLike, inputs: int | None = None, outputs: int | None = None
) -> list[Record]:
    """A list of 2-D arrays is several records, and anything else is one."""
    us, ys = _listed(u), _listed(y)
    if len(us) != len(ys) or len(us) > _MAX_RECORDS:
        raise InputError(
            f"the input and the output need the same number of records, at most {_MAX_RECORDS}, "
            f"and have {len(us)} and {len(ys)}."
        )
    records = []
    for index, pair in enumerate(zip(us, ys, strict=True)):
        of = f" of record {index + 1}" if len(us) > 1 else ""
        record = Record(
            as_signal(pair[0], f"the input{of}", None, inputs),
            as_signal(pair[1], f"the output{of}", None, outputs),
        )
        inputs, outputs = record.u.shape[1], record.y.shape[1]
        if len(record.u) != len(record.y) or not 100 <= len(record.u) <= _MAX_SAMPLES:
            raise InputError(
                f"a record needs as many inputs as outputs, from 100 to {_MAX_SAMPLES:,}, and "
                f"this has {len(record.u):,} and {len(record.y):,}."
            )
        records.append(record)
    return records


def _listed(signal: Any) -> list[Any]:
    parts = list(signal) if isinstance(signal, list | tuple) else []
    several = parts and all(isinstance(each, np.ndarray) and each.ndim == 2 for each in parts)
    return parts if several else [signal]


def check_informative(records: list[Record], where: str) -> None:
    """Refuse records from which no linear model follows."""
    u, y = (np.vstack([s - s[0] for s in signals]) for signals in zip(*records, strict=True))
    if max(u.shape[1], y.shape[1]) > MAX_CHANNELS:
        raise InputError(
            f"it has {u.shape[1]} inputs and {y.shape[1]} outputs, and the limit is "
            f"{MAX_CHANNELS} of each. A signal has a row for each sample."
        )
    if not (u.any(axis=0).all() and y.any(axis=0).all()):
        raise InputError(f"the input and the output must both vary, in every channel, {where}.")
    sizes = np.linalg.svd(u / u.std(axis=0), compute_uv=False)
    if sizes[-1] < 1e-4 * sizes[0]:
        raise InputError(
            "the inputs move together, so their effects cannot be told apart. Give each a signal "
            "of its own."
        )


def steady_period(record: Record, period: int) -> Record:
    """The mean of the whole periods that have settled, less the output's drift."""
    if not isinstance(period, int | np.integer) or not _SHORTEST_PERIOD <= period <= len(record.u):
        raise InputError(
            f"the period is a whole number of samples, from {_SHORTEST_PERIOD} to the record's "
            f"{len(record.u):,}, not {period!r}."
        )
    count = len(record.u) // period
    u, y = (s[: count * period].reshape(count, period, -1) for s in record)
    if count == 1:
        return Record(u[0], y[0])
    if np.any((u[-1] - u[-2]).var(axis=0) > u[-1].var(axis=0) + 0.01 * u[-1].var(axis=0).max()):
        raise InputError(f"the input does not repeat every {period:,} samples.")
    # Drift shifts a whole period, while a transient shows most at a period's start.
    change = y[:-1] - y[-1]
    change -= change[:, period // 2 :].mean(axis=1, keepdims=True)
    noise = np.mean(change[-1, period // 2 :] ** 2, axis=0)
    unsettled = np.any(np.mean(change[:, : period // 8] ** 2, axis=1) > 3 * noise, axis=1)
    first = int(np.argmin([*unsettled, False]))
    levels = y[:, period // 2 :].mean(axis=1)[min(first, count - 2) :]
    slope = (levels[-1] - levels[0]) / ((len(levels) - 1) * period)
    if first == count - 1:  # with one settled period, drift cannot be told from the transient
        slope = 0 * slope
    ramp = np.outer(np.arange(period) - (period - 1) / 2, slope)
    return Record(u[first:].mean(axis=0), y[first:].mean(axis=0) - ramp)


@dataclass(frozen=True)
class Spectra:
    """A row for each excited frequency of each record, in rising order.

    `f` is in cycles a sample. A record that is not periodic has a transient, which acts as the
    response to one more input whose spectrum is 1: `starts` has that input for each such record.
    `samples` is the longest record's length, and `top` the end of the input's band.
    """

    f: Array
    u: Complex
    y: Complex
    starts: Array
    held: Mask
    samples: int
    top: float

    @classmethod
    def of(cls, records: list[Record], periodic: bool) -> "Spectra":
        parts = []
        for index, record in enumerate(records):
            lines = slice(1, (len(record.u) + 1) // 2)  # the mean belongs to the operating point
            f = np.fft.rfftfreq(len(record.u))[lines]
            u, y = (np.fft.rfft(s, axis=0, norm="ortho")[lines] for s in record)
            starts = np.tile(np.eye(len(records))[index, : 0 if periodic else None], (len(f), 1))
            parts.append((f, u, y, starts))
        f, u, y, starts = (np.concatenate(each) for each in zip(*parts, strict=True))
        power = np.abs(u) ** 2
        excited = np.any(power > _EXCITED * power.max(axis=0), axis=1) | (not periodic)
        rows = np.flatnonzero(excited)[np.argsort(f[excited], kind="stable")]
        line = np.unique(f[rows], return_inverse=True)[1]
        held = line % _HELD_EVERY == _HELD_EVERY - 2
        top = 0.5 if periodic else max(_top(record.u) for record in records)
        samples = max(len(record.u) for record in records)
        return cls(f[rows], u[rows], y[rows], starts[rows], held, samples, top)

    def __getitem__(self, rows: Any) -> "Spectra":
        return replace(
            self, **{name: getattr(self, name)[rows] for name in ("f", "u", "y", "starts", "held")}
        )

    def __len__(self) -> int:
        return len(self.f)

    @property
    def z(self) -> Complex:
        return np.exp(2j * np.pi * self.f)

    @property
    def drives(self) -> Complex:
        return np.hstack([self.u, self.starts])

    def thinned(self, most: int) -> "Spectra":
        """About `most` rows: the lowest, which alone show what is slow, and a sample of the rest
        that favours those with much input."""
        if len(self) <= most:
            return self
        size = np.linalg.norm(self.u, axis=1) + 1e-300
        keys = np.random.default_rng(0).exponential(size=len(self)) / size
        keys[: most // 10] = 0
        return self[np.sort(np.argsort(keys)[:most])]


def _top(u: Signal) -> float:
    """A record's abrupt ends spread power over all frequencies, so they are tapered here."""
    tapered = (u - u.mean(axis=0)) * np.hanning(len(u))[:, None]
    power = np.abs(np.fft.rfft(tapered, axis=0)) ** 2
    excited = np.flatnonzero(np.any(power > _EXCITED * power.max(axis=0), axis=1))
    return float(excited.max(initial=_HELD_EVERY) / len(u))

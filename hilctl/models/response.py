"""Linear models with no states: an impulse response, or a measured frequency response."""

import copy
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from hilctl.errors import InputError
from hilctl.models import spectra
from hilctl.models.convolution import Convolution
from hilctl.models.model import MAX_CHANNELS, Model, check_period, per_channel
from hilctl.models.recursion import Spectrum
from hilctl.settings import Table
from hilctl.signals.filters import advanced
from hilctl.signals.signal import Array, Signal, as_array

MAX_RESPONSE_VALUES = 2_000_000


class ResponseModel(Model):
    """y = y0 + G (u − u0), where a subclass gives G by its `impulse`."""

    has_states = False
    is_linear = True

    def __init__(self, outputs: int, inputs: int, ts: float) -> None:
        if not 1 <= min(inputs, outputs) <= max(inputs, outputs) <= MAX_CHANNELS:
            raise InputError(
                f"a model has 1 to {MAX_CHANNELS} inputs and outputs, not {inputs} and {outputs}."
            )
        self._x0, self._ts, self._parameters = np.zeros(0), check_period(ts), {}
        self._inputs, self._outputs = inputs, outputs

    @property
    def inputs(self) -> int:
        return self._inputs

    @property
    def outputs(self) -> int:
        return self._outputs

    def about(self, u0: ArrayLike, y0: ArrayLike) -> Self:
        moved = copy.copy(self)
        moved._u0 = per_channel(u0, "u0", self.inputs)
        moved._y0 = per_channel(y0, "y0", self.outputs)
        return moved

    def respond(self, u: Signal, reference: Signal, periodic: bool = False) -> Signal:
        return self.y0 + Convolution(self.impulse(len(u), periodic), periodic).forward(u - self.u0)

    def delayed(self, lags: Array) -> "ResponseModel":
        """With each input so many samples later."""
        raise InputError("this model has a delay already, so give it in one place only.")

    def degree(self, samples: int) -> int:
        """The first lag by which every output has answered."""
        sizes = np.abs(self.impulse(samples)).max(axis=2)
        answered = sizes > self.negligible * sizes.max(axis=0)
        if not answered.any(axis=0).all():
            raise InputError("the input does not reach the output within the trial.")
        return int(answered.argmax(axis=0).max())


class ImpulseModel(ResponseModel):
    """`response` is by lag, output and input, and is zero from its end on."""

    def __init__(self, response: ArrayLike, ts: float) -> None:
        self.response = _by_channel(as_array(response, "the response"), "the response", "lags")
        super().__init__(self.response.shape[1], self.response.shape[2], ts)

    def impulse(self, samples: int, periodic: bool = False) -> Array:
        return _fitted(self.response, samples, periodic)

    def delayed(self, lags: Array) -> "ImpulseModel":
        """With each input so many samples late."""
        room = np.pad(self.response, ((0, int(lags.max()) + 1), (0, 0), (0, 0)))
        return ImpulseModel(late(room, lags, periodic=False), self.ts)

    def own_table(self) -> Table:
        return {"kind": "impulse", "response": self.response.tolist(), "ts": self.ts}


class MeasuredModel(ResponseModel, shows="f g std"):
    """A frequency response: complex `g` by frequency, output and input, at `f` in hertz.

    `std` is g's standard deviation. Without it, the scatter between neighbouring lines serves.
    """

    is_measured = True
    negligible = 0.02

    def __init__(self, f: ArrayLike, g: ArrayLike, ts: float, std: ArrayLike | None = None) -> None:
        f, g = as_array(f, "f").ravel(), _by_channel(_complex(g), "g", "frequencies")
        if len(g) != len(f):
            raise InputError(
                f"f has {len(f)} frequencies, so g must have the shape ({len(f)}, outputs, "
                f"inputs), not {g.shape}."
            )
        super().__init__(g.shape[1], g.shape[2], ts)
        if f.min() < 0 or len(np.unique(f)) < len(f):
            raise InputError("f must hold each frequency once, and none that is negative.")
        kept = np.argsort(f)[: np.count_nonzero(f * ts <= 0.5 + 1e-9)]
        if len(kept) < 2:
            raise InputError(
                f"it needs at least two frequencies up to {0.5 / ts:g} Hz, which is half the "
                "sample rate. f is in hertz."
            )
        self.f: Array = f[kept]
        self.g: Spectrum = g[kept]
        if not self.g.any():
            raise InputError("g is 0, so the input has no effect.")
        # A known dead time in whole samples for each input, and g without it. Between lines that
        # are far apart, a dead time turns the phase further than the lines can show.
        self.lags: Array = np.zeros(self.inputs)
        self._prompt = self.g
        self.std: Array | None = None
        if std is not None:
            spread = as_array(std, "std")
            if spread.size not in (len(f), g.size) or spread.min() < 0:
                raise InputError("std needs a value of 0 or more for each frequency, or each of g.")
            spread = spread.reshape(g.shape if spread.size == g.size else (-1, 1, 1))
            self.std = np.broadcast_to(spread, g.shape)[kept]

    def delayed(self, lags: Array) -> "MeasuredModel":
        """With each input so many samples later."""
        whole = np.floor(lags)
        moved = MeasuredModel(self.f, self._prompt * self.turns(lags - whole), self.ts, self.std)
        moved.lags = self.lags + whole
        moved.g = self.g * self.turns(lags)
        return moved

    def held(self) -> "MeasuredModel":
        """A continuous response behind a zero-order hold: half a sample later, and a little less.

        What sampling folds down from above half the rate is left out.
        """
        droop = np.sinc(self.f * self.ts)[:, None, None]
        hold = droop * self.turns(np.array([0.5]))
        sampled = MeasuredModel(self.f, self._prompt * hold, self.ts)
        sampled.std = None if self.std is None else self.std * droop
        return sampled.delayed(self.lags).about(self.u0, self.y0)

    def turns(self, lags: Array) -> Spectrum:
        """(frequencies, 1, inputs): the response of those dead times."""
        return np.exp(-2j * np.pi * np.outer(self.f * self.ts, lags))[:, None]

    def impulse(self, samples: int, periodic: bool = False) -> Array:
        if periodic:
            lines = spectra.interpolate(self.f, self._prompt, fft.rfftfreq(samples, self.ts))
            prompt = fft.irfft(lines, samples, axis=0)
        else:
            prompt = _fitted(self._causal, samples, periodic)
        return late(prompt, self.lags, periodic)

    def caution(self, size: int) -> Array:
        f = fft.rfftfreq(size, self.ts)
        found = np.interp(f, self.f, self.uncertainty)
        return np.where(spectra.in_band(self.f, f), found, np.maximum(found, 1.0))

    @cached_property
    def uncertainty(self) -> Array:
        """At each measured frequency, relative to the response there."""
        return spectra.uncertainty(self._prompt, self.std)

    def own_table(self) -> Table:
        parts = {"f": self.f, "real": self._prompt.real, "imag": self._prompt.imag, "std": self.std}
        if self.lags.any():
            parts["delay"] = self.lags * self.ts
        lists = {name: part.tolist() for name, part in parts.items() if part is not None}
        return {"kind": "frf", **lists, "ts": self.ts}

    @cached_property
    def _causal(self) -> Array:
        return spectra.causal_impulse(self.f * self.ts, self._prompt)


def late(series: Array, lags: Array, periodic: bool) -> Array:
    """Each input so many samples late. A fraction interpolates between two samples.

    `series` is by sample first, and by input last.
    """
    columns = []
    for j, lag in enumerate(lags.tolist()):
        column = series[..., j].reshape(len(series), -1)
        earlier, later = (
            np.roll(column, whole, axis=0) if periodic else advanced(column, -whole)
            for whole in (int(lag), int(lag) + 1)
        )
        columns.append((1 - lag % 1) * earlier + lag % 1 * later)
    return np.stack(columns, axis=-1).reshape(series.shape)


def _complex(g: ArrayLike) -> Spectrum:
    try:
        values = np.array(g, dtype=complex)
    except (TypeError, ValueError):
        raise InputError("g must be complex numbers, in rows of equal length.") from None
    as_array(np.abs(values), "g")
    return values


def _by_channel(values: Array, name: str, rows: str) -> Array:
    values = values.reshape(-1, 1, 1) if values.ndim == 1 or values.shape[1:] == (1,) else values
    if values.ndim != 3 or not values.size:
        raise InputError(
            f"{name} must have the shape ({rows}, outputs, inputs), not {values.shape}."
        )
    if values.size > MAX_RESPONSE_VALUES and rows == "frequencies":
        raise InputError(
            f"{name} has {values.size:,} values, and the limit is {MAX_RESPONSE_VALUES:,}."
        )
    return values


def _fitted(response: Array, samples: int, periodic: bool) -> Array:
    """Padded or cut to the trial. In a periodic task, what outlasts a period wraps around."""
    response = response if periodic else response[:samples]
    padded = np.pad(response, ((0, -len(response) % samples), (0, 0), (0, 0)))
    return padded.reshape(-1, samples, *response.shape[1:]).sum(axis=0)

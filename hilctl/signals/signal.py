"""A signal is a float64 array of shape (samples, channels), in SI units."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hilctl.errors import InputError

Array: TypeAlias = NDArray[Any]
Signal: TypeAlias = NDArray[np.float64]

MAX_SAMPLES = 2_000_000


def as_array(values: ArrayLike, name: str) -> Array:
    """Finite real numbers in a regular array."""
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers, in rows of equal length.") from None
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]
        value = np.atleast_1d(array)[tuple(index)]
        raise InputError(f"{name} is not finite: it holds {value} at index {index[0]}.")
    return array


def as_signal(
    values: ArrayLike, name: str, samples: int | None = None, channels: int | None = None
) -> Signal:
    """Check and shape a signal. A flat array is one channel."""
    signal = as_array(values, name)
    if signal.ndim == 1:
        signal = signal[:, None]
    if signal.ndim != 2 or signal.size == 0:
        raise InputError(f"{name} must have a row for each sample, not the shape {signal.shape}.")
    check_length(len(signal), name)
    if samples is not None and len(signal) != samples:
        raise InputError(f"{name} has {len(signal)} samples, but the reference has {samples}.")
    if channels is not None and signal.shape[1] != channels:
        raise InputError(f"{name} has {signal.shape[1]} channels, but the model has {channels}.")
    return signal


def check_length(samples: float, name: str) -> None:
    if samples > MAX_SAMPLES:
        raise InputError(
            f"{name} has {samples:,.0f} samples, and the limit is {MAX_SAMPLES:,}. "
            "Shorten the trial or lower the sample rate."
        )


def column_names(name: str, channels: int) -> list[str]:
    return [name] if channels == 1 else [f"{name}{i + 1}" for i in range(channels)]


def pack(signal: Signal) -> dict[str, Any]:
    """For a message or the journal: little-endian float64, row by row."""
    return {"channels": signal.shape[1], "data": signal.astype("<f8", copy=False).tobytes()}


def unpack(channels: int, data: bytes) -> Signal:
    if channels < 1 or len(data) % (8 * channels):
        raise InputError(f"{len(data)} bytes are not whole rows of {channels} float64 values.")
    return np.frombuffer(data, "<f8").reshape(-1, channels).astype(float)

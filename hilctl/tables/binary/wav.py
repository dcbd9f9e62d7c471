"""WAV, as sound cards and some recorders write it."""

import warnings
from dataclasses import replace
from functools import partial
from io import BytesIO
from typing import Any

import numpy as np

from hilctl.errors import InputError
from hilctl.tables.binary.columns import MAX_COLUMNS, Budget, column, even_time, paired
from hilctl.tables.table import Column, check_size


def read_wav(data: bytes) -> list[Column]:
    from scipy.io import wavfile

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wavfile.WavFileWarning)  # of chunks that hold no samples
        try:
            rate, samples = wavfile.read(BytesIO(data))
        except ValueError as error:
            raise InputError(
                f"it is a WAV file that is compressed or damaged ({str(error).rstrip('.')}). "
                "Save it as PCM or floating point."
            ) from None
    Budget().spend(samples.size)
    channels = np.atleast_2d(samples.T)
    check_size(len(channels), MAX_COLUMNS, "columns")
    time = paired(even_time(len(samples), 1 / rate))
    warning = "" if samples.dtype.kind == "f" else "the integers are scaled so that full scale is 1"
    return [
        replace(column(f"channel{i}", partial(_scaled, values), time=time), warning=warning)
        for i, values in enumerate(channels, start=1)
    ]


def _scaled(values: Any) -> Any:
    """8 bits have no sign, and scipy puts 24 bits at the top of 32."""
    if values.dtype.kind == "f":
        return values
    fraction = values / 2.0 ** (8 * values.dtype.itemsize - 1)
    return fraction - 1 if values.dtype.kind == "u" else fraction

"""What the page needs in order to show a result in the names and units of `[channels]`.

The values stay as they are. An axis has the `factor` that brings them into its `unit`.
"""

from collections.abc import Callable

import numpy as np

from hilctl.service.protocol import Message
from hilctl.settings import convert
from hilctl.signals.quantities import prefixed
from hilctl.signals.signal import Array, column_names
from hilctl.task.channels import Channel, Channels
from hilctl.task.limit_set import Margin

_POWERS = range(-30, 13)


def channels_of(status: Message) -> Channels:
    """An older daemon names none."""
    return convert(status.get("channels", {}), Channels, "channels")


def _history(result: Message, channels: Channels) -> Message:
    """An older daemon's trials have no error for each output, and so show none."""
    records = result["trials"]
    count = max((len(record.get("rms_errors") or []) for record in records), default=0)
    outputs = _named(channels.outputs, "y", count)
    return {
        "trials": [record | {"shown": _figures(record, outputs)} for record in records],
        "outputs": [_logarithmic(each) for each in outputs],
    }


def _figures(record: Message, outputs: list[Channel]) -> Message:
    errors = record.get("rms_errors") or []
    shown: Message = {"errors": [c.show(error) for c, error in zip(outputs, errors, strict=False)]}
    if len(errors) == 1 and record["nrmse"]:
        # The other figures are of all outputs together, so they have a unit only if there is one.
        amplitude = errors[0] / record["nrmse"]
        shown["peak"] = outputs[0].show(record["peak_error"])
        for name in ("repeating", "noise"):
            if (part := record[f"{name}_nrmse"]) is not None:
                shown[name] = outputs[0].show(part * amplitude, 2)
    return shown


def _signals(result: Message, channels: Channels) -> Message:
    signals, limits = result["signals"], result["limits"]
    given = {"y": channels.outputs, "e": channels.outputs, "u": channels.inputs}
    axes = {}
    for name, trace in signals.items():
        sizes = _sizes(trace["values"])
        if name == "y":
            sizes = np.maximum(sizes, _sizes(signals["r"]["values"]))
        if name == "u" and "y" not in signals:  # the next input is drawn between its limits
            for bound in ("u_min", "u_max"):
                sizes = np.maximum(sizes, np.abs(limits[bound] or 0.0))
        named = _named(given.get(name, []), "y" if name == "e" else name, len(sizes))
        axes[name] = [_linear(each, size) for each, size in zip(named, sizes, strict=True)]
    if result["spectrum"]:
        outputs = _named(channels.outputs, "y", len(axes["y"]))
        densities = [Channel(each.name, each.unit and f"{each.unit}/√Hz") for each in outputs]
        result["spectrum"]["axes"] = [_logarithmic(each) for each in densities]
    return result | {"axes": axes}


def _preview(result: Message, channels: Channels) -> Message:
    margins = [margin | {"shown": _margin(margin, channels)} for margin in result["margins"]]
    return result | {"margins": margins}


def _margin(margin: Message, channels: Channels) -> Message:
    channel = Margin(**margin, channels=channels).channel
    value, bound = (channel.show(margin[key], 4) for key in ("value", "bound"))
    return {"signal": channel.name, "value": value, "bound": bound}


def _named(given: list[Channel], title: str, count: int) -> list[Channel]:
    return given if len(given) == count else [Channel(name) for name in column_names(title, count)]


def _sizes(values: list[list[float]]) -> Array:
    return np.abs(values).max(axis=1, initial=0.0)


def _linear(channel: Channel, size: float) -> Message:
    factor, unit = prefixed(float(size), channel.unit)
    return {"name": channel.name, "unit": unit, "factor": factor, "size": float(size)}


def _logarithmic(channel: Channel) -> Message:
    """It spans several prefixes, so each power of ten has a label of its own."""
    labels = {str(power): channel.show(10.0**power) for power in _POWERS}
    return {"name": channel.name, "unit": channel.unit, "labels": labels}


# For each command whose result has figures, what adds their words.
WORDED: dict[str, Callable[[Message, Channels], Message]] = {
    "history": _history,
    "signals": _signals,
    "preview": _preview,
}

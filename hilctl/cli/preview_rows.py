"""The next trial, for a person."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from hilctl.loop.preview import Preview
from hilctl.settings import convert
from hilctl.task.channels import Channels, spans
from hilctl.task.limit_set import Margin


def preview_rows(upcoming: Preview, table: Mapping[str, Any]) -> dict[str, str]:
    """`table` is the experiment's `[channels]`."""
    given = convert(dict(table), Channels, "channels")
    inputs = upcoming.u.shape[1]
    named = given.inputs if len(given.inputs) == inputs else []
    channels = replace(given, inputs=named).filled(inputs, len(given.outputs))

    origin = "" if upcoming.parent is None else f", from trial {upcoming.parent}"
    rows = {
        "next trial": f"{upcoming.trial}{origin}",
        "input": spans(channels.inputs, upcoming.u),
        "predicted": _prediction(upcoming, channels),
    }
    for margin in upcoming.margins:
        subject = margin.signal if margin.limit == "constraint" else channels.name_in(margin.signal)
        rows[f"{margin.limit} ({subject})"] = _approach(replace(margin, channels=channels))
    if upcoming.refusal:
        rows["refused"] = upcoming.refusal
    return rows


def _prediction(upcoming: Preview, channels: Channels) -> str:
    if upcoming.predicted_peak_error is None:
        return "none, as the model is not known yet, or its output is not finite"
    text = f"NRMSE {upcoming.predicted_nrmse:.3e}"
    if len({channel.unit for channel in channels.outputs}) > 1:
        return text
    return f"{text}, peak error {channels.within('y').show(upcoming.predicted_peak_error, 4)}"


def _approach(margin: Margin) -> str:
    show = margin.channel.show
    side = "margin" if margin.margin >= 0 else "beyond by"
    values = f"{show(margin.value, 4)} against {show(margin.bound, 6)}"
    return f"{side} {show(abs(margin.margin), 4)}: {values}, at {margin.time:g} s"

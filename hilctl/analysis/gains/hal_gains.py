"""Gains for HAL's pins, fitted to the terms as a controller computes them from its commands."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from hilctl.analysis.gains.pins import Pins, pins_of
from hilctl.analysis.gains.words import undetermined, unit_of
from hilctl.errors import InputError
from hilctl.experiment.experiment import Experiment
from hilctl.learning.moves import Move
from hilctl.learning.term_fit import TermFit
from hilctl.learning.threads import one_thread
from hilctl.signals.signal import Signal
from hilctl.tables.writing import replacing
from hilctl.task.channels import Channel, Channels
from hilctl.task.terms import ORDERS, STILL, Function, Term

# For each term, the gain that each axis had during a run, in the machine's units.
Presets = Mapping[str, list[float]]

_MACHINE_UNITS = {"m": {1.0: "m", 1e-3: "mm", 0.0254: "in"}, "rad": {math.pi / 180: "deg"}}


@dataclass(frozen=True)
class HalGains:
    """As a `Feedforward`, but by the pins' names and in the machine's units."""

    gains: dict[str, float]
    margins: dict[str, float]
    units: dict[str, str]
    u0: list[float]
    rms_errors: list[float]
    notes: list[str]
    channels: Channels
    moves: int

    def save(self, path: Path) -> None:
        lines = ["# Feedforward from hilctl, in the machine's units."]
        lines += [f"setp {pin} {gain:.6g}" for pin, gain in self.gains.items()]
        with replacing(path) as draft:
            draft.write_text("\n".join([*lines, ""]), encoding="utf-8")


def presets_of(signals: Mapping[str, Signal]) -> Presets:
    recorded = {name: signal for name, signal in signals.items() if name.startswith("preset_")}
    return {name.removeprefix("preset_"): signal[0].tolist() for name, signal in recorded.items()}


def hal_gains(
    experiments: Sequence[Experiment],
    moves: Sequence[Move],
    presets: Sequence[Presets],
    asked: Sequence[Term] | None,
) -> HalGains:
    """`asked` are the terms that the user named. Any other pin keeps the gain that it had."""
    last = experiments[-1]
    pins = _common_pins(experiments, presets)
    pin_of = {
        Term(function, n, n): pin
        for n, axis in enumerate(pins.axes)
        for function, pin in axis.gain_pins.items()
    }
    for function in sorted({t.function for t in asked or ()} - {t.function for t in pin_of}):
        raise InputError(f'"{function}" has no pin in plant.axes, so a .hal cannot hold it.')
    terms = [term for term in pin_of if asked is None or term in asked]
    if not terms:
        raise InputError("none of these terms has a pin in plant.axes.")
    with one_thread(), np.errstate(all="ignore"):
        fit = TermFit(moves, terms, required=terms, values=partial(_backward, lead=pins.lead))
        if not np.isfinite([*fit.gains.values(), *fit.rms_errors]).all():
            raise InputError("the fit is not finite, since the model diverges along these moves.")
        channels = last.channels.filled(len(pins.axes), len(pins.axes))
        notes = undetermined(fit, channels)
        found, deviations = fit.gains, fit.margins
    outputs = zip(channels.outputs, pins.axes, strict=True)
    in_machine = replace(channels, outputs=[_in_unit(each, axis.unit) for each, axis in outputs])
    gains, margins, units = {}, {}, {}
    for term, pin in pin_of.items():
        scale = pins.axes[term.output].unit if term.function in ORDERS else 1.0
        preset = presets[-1].get(term.function, [0.0] * len(pins.axes))[term.input]
        gains[pin] = float(f"{preset + scale * found.get(term, 0.0):.6g}")
        margins[pin] = scale * deviations.get(term, 0.0)
        units[pin] = unit_of(term, in_machine)
    if presets[-1]:
        notes.append("These include the gains that HAL had during the run.")
    u0, errors = last.task.u0.tolist(), fit.rms_errors.tolist()
    return HalGains(gains, margins, units, u0, errors, notes, channels, len(moves))


def _common_pins(experiments: Sequence[Experiment], presets: Sequence[Presets]) -> Pins:
    pins, *others = (pins_of(experiment.plant) for experiment in experiments)
    last, count = experiments[-1], len(pins.axes)
    if any(other != pins for other in others) or any(other != presets[0] for other in presets):
        raise InputError("the runs differ in their pins, or in the gains that HAL had. Give one.")
    sizes = {last.model.inputs, last.model.outputs, *map(len, presets[0].values())}
    if sizes != {count}:
        raise InputError(f"plant.axes lists {count}, which does not suit the run's signals.")
    if last.task.rates.ratio != 1:
        raise InputError("a .hal needs a run whose model has the sample period of HAL's thread.")
    if last.task.u0.any():
        raise InputError("no pin takes the model's u0, so a .hal needs a run in which it is 0.")
    return pins


def _backward(name: Function, move: Move, lead: int) -> Signal:
    """The controller knows no later command, so each difference is with the one before."""
    task = move.task
    values = task.reference
    if not task.horizon.periodic:
        values = task.horizon.padded(values, 0, lead)
    for _ in range(ORDERS.get(name, 1)):
        values = task.horizon.steps(values) / task.ts
    values = task.horizon.advanced(values, lead)[: task.samples]
    if name == "friction":
        return np.sign(values) * (np.abs(values) > STILL * np.abs(values).max(axis=0))
    return values


def _in_unit(channel: Channel, unit: float) -> Channel:
    known = _MACHINE_UNITS.get(channel.unit or "", {})
    names = [name for size, name in known.items() if math.isclose(size, unit, rel_tol=1e-6)]
    return replace(channel, unit=names[0] if names else "unit")

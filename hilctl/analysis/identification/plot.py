"""The picture by which a person judges an identified model."""

from typing import Any, Protocol

import numpy as np
from matplotlib.figure import Figure

from hilctl.analysis.identification.candidates import frequency_response
from hilctl.analysis.identification.local_polynomial import raw_response
from hilctl.analysis.identification.records import Spectra
from hilctl.models.model import Model
from hilctl.settings import Table
from hilctl.signals.signal import Signal, column_names

_GREY = "0.65"
_MOST_SAMPLES = 300  # with several outputs, more would hide the curves


class Found(Protocol):
    """What the picture needs of an identification."""

    @property
    def model(self) -> Model: ...
    @property
    def table(self) -> Table: ...
    @property
    def facts(self) -> Table: ...
    @property
    def y(self) -> Signal: ...
    @property
    def predicted(self) -> Signal: ...
    @property
    def split(self) -> int: ...
    @property
    def spectra(self) -> Spectra | None: ...


def figure(found: Found) -> Figure:
    """Two rows for each output: gain and phase from each input, and the output and its error."""
    inputs, outputs = found.model.inputs if found.spectra else 0, found.model.outputs
    picture = Figure(figsize=(6 + 3.3 * inputs + 2 / max(inputs, 1), 2.6 + 3 * outputs))
    picture.set_layout_engine("constrained")
    axes = picture.subplots(
        2 * outputs,
        inputs + 1,
        squeeze=False,
        sharex="col",
        height_ratios=[3, 2] * outputs,
        width_ratios=[1] * inputs + [1.3],
    )
    _prediction(found, axes[:, -1])
    if found.spectra:
        _bode(found, found.spectra, axes[:, :-1])
    for each in axes.flat:
        each.grid(alpha=0.3)
    return picture


def _prediction(found: Found, axes: Any) -> None:
    outputs = found.model.outputs
    shown = slice(found.split, found.split + _MOST_SAMPLES if outputs > 1 else None)
    t = found.model.ts * np.arange(len(found.y))[shown]
    y, predicted = found.y[shown], found.predicted[shown]
    for i, name in enumerate(column_names("y", outputs)):
        output, error = axes[2 * i : 2 * i + 2]
        output.plot(t, y[:, i], color=_GREY, label="measured")
        output.plot(t, predicted[:, i], linewidth=0.8, label="model")
        fit = found.facts["fits"][i] if "fits" in found.facts else found.facts["fit"]
        output.set(title=f"A fit of {fit:.1%} on data held apart", ylabel=name)
        error.plot(t, y[:, i] - predicted[:, i], linewidth=0.6)
        error.set(ylabel="error")
    axes[0].legend(loc="upper right")
    axes[-1].set(xlabel="time (s)" if found.split else "time in the period that was fitted (s)")


def _bode(found: Found, spectra: Spectra, axes: Any) -> None:
    model, (f, measured) = found.model, raw_response(spectra)
    f = f / model.ts
    dense = np.union1d(f, np.geomspace(f[0], f[-1], 500))
    fitted = frequency_response(found.table, dense)
    sources, targets = column_names("u", model.inputs), column_names("y", model.outputs)
    for i, j in np.ndindex(model.outputs, model.inputs):
        gain, phase = axes[2 * i : 2 * i + 2, j]
        angle = np.unwrap(np.angle(fitted[:, i, j]))
        nearby = np.interp(f, dense, angle)
        beside = nearby + np.angle(measured[:, i, j] / np.exp(1j * nearby))
        dots = {"color": _GREY, "markersize": 3}
        gain.loglog(f, np.abs(measured[:, i, j]), ".", label="record", **dots)
        gain.loglog(dense, np.abs(fitted[:, i, j]), linewidth=1, label="model")
        gain.set(title=f"From {sources[j]} to {targets[i]}", ylabel="" if j else "gain")
        phase.semilogx(f, np.degrees(beside), ".", **dots)
        phase.semilogx(dense, np.degrees(angle), linewidth=1)
        phase.set(ylabel="" if j else "phase (°)")
        axes[-1, j].set(xlabel="frequency (Hz)")
    axes[0, 0].legend()

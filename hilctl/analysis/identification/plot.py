"""The picture by which a person judges an identified model."""

from typing import Any, Protocol

import numpy as np
from matplotlib.figure import Figure
from scipy import signal

from hilctl.models.linear import LinearModel
from hilctl.models.model import Model
from hilctl.settings import Table
from hilctl.signals.signal import Signal


class Found(Protocol):
    """What the picture needs of an identification."""

    @property
    def model(self) -> Model: ...
    @property
    def table(self) -> Table: ...
    @property
    def facts(self) -> Table: ...
    @property
    def u(self) -> Signal: ...
    @property
    def y(self) -> Signal: ...
    @property
    def predicted(self) -> Signal: ...
    @property
    def split(self) -> int: ...


def figure(found: Found) -> Figure:
    is_linear = isinstance(found.model, LinearModel)
    picture = Figure(figsize=(12 if is_linear else 8, 6), layout="constrained")
    axes = picture.subplot_mosaic([["gain", "y"], ["phase", "e"]] if is_linear else [["y"], ["e"]])
    held = slice(found.split, None)
    t = found.model.ts * np.arange(len(found.y))[held]
    axes["y"].plot(t, found.y[held], color="0.65", label="measured")
    axes["y"].plot(t, found.predicted[held], linewidth=0.8, label="model")
    axes["y"].set(title=f"Held apart: a fit of {found.facts['fit']:.1%}", ylabel="output")
    axes["y"].legend(loc="upper right")
    axes["e"].plot(t, (found.y - found.predicted)[held], linewidth=0.6)
    axes["e"].set(xlabel="time (s)", ylabel="error")
    if is_linear:
        _bode(found, axes["gain"], axes["phase"])
    for each in axes.values():
        each.grid(alpha=0.3)
    return picture


def _bode(found: Found, gain: Any, phase: Any) -> None:
    u, y, rate = found.u[:, 0], found.y[:, 0], 1 / found.model.ts
    options = {"fs": rate, "nperseg": len(u) // 4}
    (f, cross), (_, power) = signal.csd(u, y, **options), signal.welch(u, **options)
    excited = (power > 1e-4 * power.max()) & (f > 0)
    f, measured = f[excited], cross[excited] / power[excited]
    dense = np.geomspace(f[0] / 2, rate / 2 * 0.999, 2000)
    z = np.exp(2j * np.pi * dense / rate)
    model = np.polyval(found.table["num"], z) / np.polyval(found.table["den"], z)
    angle = np.unwrap(np.angle(model))
    nearby = np.interp(f, dense, angle)
    gain.loglog(f, np.abs(measured), ".", color="0.65", markersize=3, label="record")
    gain.loglog(dense, np.abs(model), label="model")
    phase.semilogx(
        f,
        np.degrees(nearby + np.angle(measured / np.exp(1j * nearby))),
        ".",
        color="0.65",
        markersize=3,
    )
    phase.semilogx(dense, np.degrees(angle))
    gain.set(title="Bode plot", ylabel="gain")
    gain.legend()
    phase.set(xlabel="frequency (Hz)", ylabel="phase (°)")

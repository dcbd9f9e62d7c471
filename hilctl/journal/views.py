"""A run's signals and images as messages, small enough to draw. docs/protocol.md has their keys."""

from typing import Any

import numpy as np

from hilctl.errors import InputError
from hilctl.journal.files import Files, stamp
from hilctl.journal.journal import Journal
from hilctl.journal.results import Results
from hilctl.signals.display import extremes, spectral_density, thinned
from hilctl.signals.signal import Array, Signal, pack

_WELCH_SAMPLES = 2**16
_DRAWN_LIMITS = ("u_min", "u_max", "y_min", "y_max", "effort_min", "effort_max")


class Views(Results):
    @property
    def journal(self) -> Journal:
        return self._journal

    def summary(self) -> dict[str, Any]:
        """What the daemon's status would say of the run itself."""
        assert self.path
        files = Files(self.path)
        return self._journal.summary() | {
            "revision": hash((stamp(files.main), stamp(files.wal))) % 2**32,
            "experiment": self.settings["name"],
            "planned": self.settings["trials"],
            "run": str(self.path.absolute()),
        }

    def answer(self, command: str, arguments: dict[str, Any]) -> dict[str, Any]:
        """The result of the message `signals`, `images` or `input`."""
        if command == "input":
            u = self._journal.signals(arguments["trial"])["u"]
            return {"trial": arguments["trial"], "ts": self.ts, "u": pack(u)}
        if command == "images":
            return {"trial": arguments["trial"], "images": self.images(**arguments)}
        return self._traces(**arguments)

    def _traces(
        self,
        trial: int | None = None,
        start: float = 0.0,
        end: float | None = None,
        points: int = 2000,
    ) -> dict[str, Any]:
        """A trial's signals from `start` to `end`. With no trial it is the next input, if that
        has been computed."""
        if not start < (np.inf if end is None else end):
            raise InputError("start must be a time before end.")
        ts, samples = self.ts, len(self.settings["reference"])
        # It reaches the samples just outside, so that a line runs to the plot's edges.
        first, last = np.clip([start / ts, samples if end is None else end / ts], 0, samples - 1)
        span = slice(int(first), int(np.ceil(last)) + 1)
        counted = np.unique(np.rint(np.divide(self.settings.get("points", []), ts)).astype(int))
        if trial is None:
            signals = {"u": proposal.u} if (proposal := self._journal.proposal()) else {}
        else:
            signals = self.signals(trial)
        traces = {}
        for name, signal in signals.items():
            if name in ("r", "e") and len(counted):
                kept = counted[(counted >= span.start) & (counted < span.stop)]
                rows = kept[thinned(signal[kept], points)]
            else:
                rows = span.start + thinned(signal[span], points)
            traces[name] = _trace("t", ts * rows, signal, rows)
        limits = self.settings["limits"]
        return {
            "trial": self.trials if trial is None else trial,
            "ts": ts,
            "samples": samples,
            "at_points": bool(len(counted)),
            "signals": traces,
            "spectrum": None
            if trial is None or len(counted)
            else _spectrum(signals["e"], ts, points),
            "limits": {name: limits.get(name) for name in _DRAWN_LIMITS},
        }


def _spectrum(error: Signal, ts: float, points: int) -> dict[str, Any] | None:
    """Thinned evenly on a logarithmic axis."""
    f, density = spectral_density(error, ts, _WELCH_SAMPLES)
    if not len(f) or not error.any():
        return None
    rows = thinned(density, len(f))
    if len(f) > points:
        edges = np.geomspace(1, len(f) + 1, points // 2).round().astype(int) - 1
        rows = extremes(density, np.unique(edges))
    return _trace("f", f[rows], density, rows)


def _trace(axis: str, places: Array, signal: Signal, rows: Array) -> dict[str, Any]:
    return {axis: pack(places), "values": pack(np.take_along_axis(signal, rows, axis=0))}

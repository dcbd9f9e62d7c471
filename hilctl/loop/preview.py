"""The next trial, before it runs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hilctl.signals.signal import Signal, pack, unpack
from hilctl.tables.writing import write_signals
from hilctl.task.limit_set import Margin


@dataclass(frozen=True)
class Preview:
    """`refusal` is why the limits would refuse the trial, if they would."""

    trial: int
    parent: int | None
    ts: float
    u: Signal
    predicted: Signal | None
    predicted_nrmse: float | None
    predicted_peak_error: float | None
    margins: list[Margin]
    refusal: str | None

    def summary(self) -> dict[str, Any]:
        """Everything but the signals, as plain data."""
        plain = {k: v for k, v in vars(self).items() if k not in ("u", "predicted")}
        extremes = {"u_min": float(self.u.min()), "u_max": float(self.u.max())}
        return plain | extremes | {"margins": [margin.to_dict() for margin in self.margins]}

    def export(self, path: str | Path) -> None:
        signals = {"u": self.u, "predicted": self.predicted}
        write_signals(Path(path), self.ts, {k: v for k, v in signals.items() if v is not None})

    def to_message(self) -> dict[str, Any]:
        predicted = None if self.predicted is None else pack(self.predicted)
        return self.summary() | {"u": pack(self.u), "predicted": predicted}

    @classmethod
    def from_message(cls, message: dict[str, Any]) -> "Preview":
        values = {name: message[name] for name in cls.__dataclass_fields__}
        for name in ("u", "predicted"):
            if packed := values[name]:
                values[name] = unpack(**packed)
        values["margins"] = [Margin(**margin) for margin in values["margins"]]
        return cls(**values)

"""What the journal remembers. No numerics are imported here: the daemon's client uses these too."""

from dataclasses import asdict, dataclass
from typing import Any, Literal, TypeAlias

from hilctl.public import Public

Status: TypeAlias = Literal["started", "completed", "interrupted", "aborted", "failed", "withdrawn"]


@dataclass(frozen=True)
class TrialRecord(
    Public,
    shows="trial status law parent started nrmse peak_error update_seconds notes "
    "repeating_nrmse noise_nrmse discarded probe rms_errors gains wait_seconds to_dict",
):
    """One attempt at a trial. Only a completed one has figures, and is learned from."""

    trial: int
    status: Status
    law: str
    parent: int | None
    started: str
    nrmse: float | None
    peak_error: float | None
    update_seconds: float | None
    notes: list[str]
    repeating_nrmse: float | None = None
    noise_nrmse: float | None = None
    discarded: bool = False
    probe: bool = False
    rms_errors: list[float] | None = None
    gains: dict[str, float] | None = None
    wait_seconds: float | None = None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, line: dict[str, Any]) -> "TrialRecord":
        """A newer daemon may send more keys, and an older one fewer."""
        return cls(**{name: line[name] for name in cls.__dataclass_fields__ if name in line})


@dataclass(frozen=True)
class Action:
    """Something that the operator, or the guard, did before the trial numbered `trial`."""

    time: str
    trial: int
    action: str
    detail: dict[str, Any]

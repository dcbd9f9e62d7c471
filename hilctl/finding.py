"""A statement about an experiment or a run, for a person and for a program."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Finding:
    topic: str
    text: str
    ok: bool = True
    values: dict[str, Any] = field(default_factory=dict)


def as_line(finding: Finding) -> dict[str, Any]:
    """As JSON and the daemon's status have it."""
    return {"topic": finding.topic, "ok": finding.ok, "text": finding.text} | finding.values

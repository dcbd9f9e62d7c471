"""The `[study]` table."""

from dataclasses import dataclass
from typing import Annotated

from msgspec import Meta

from hilctl.settings import NonNegative, Positive


@dataclass(frozen=True)
class StudyPlan:
    """`per_bin` truths in each of `bins` equal ranges of ‖e_θ‖, from 0 to `max_error`."""

    bins: Annotated[int, Meta(ge=1, le=100)] = 20
    per_bin: Annotated[int, Meta(ge=1, le=10_000)] = 50
    max_error: NonNegative = 0.1
    trials: Annotated[int, Meta(ge=1, le=1000)] = 20
    tolerance: Positive = 0.005

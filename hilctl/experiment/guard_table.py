"""The divergence guard."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated

from msgspec import Meta

from hilctl.settings import NonNegative


@dataclass(frozen=True)
class Guard:
    """The `[guard]` table.

    Newton's method may rise before it falls, so a worse trial alone is no divergence. The guard
    trips when the NRMSE is `ratio` times that of trial 0, or `ratio` times the best so far after
    `patience` rises in a row. Errors under `floor` never trip it.
    """

    enabled: bool = True
    ratio: Annotated[float, Meta(gt=1)] = 3.0
    patience: Annotated[int, Meta(ge=1, le=1000)] = 4
    floor: NonNegative = 1e-6

    def verdict(
        self, recent: Sequence[float], first: float, best: float, name: str = "NRMSE"
    ) -> str | None:
        """Why the run is diverging, given the errors of its latest trials, oldest first."""
        latest = recent[-1]
        if not self.enabled or latest <= self.floor:
            return None
        if latest > self.ratio * first:
            return (
                f"its {name}, {latest:.3g}, is over {self.ratio:g} times the first's, {first:.3g}"
            )
        rises = [later > earlier for earlier, later in pairwise(recent[-self.patience - 1 :])]
        if len(rises) == self.patience and all(rises) and latest > self.ratio * best:
            return (
                f"its {name} has risen {self.patience} trials in a row, to {latest:.3g} "
                f"from a best of {best:.3g}"
            )
        return None

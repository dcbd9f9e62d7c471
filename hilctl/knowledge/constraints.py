"""The limits on the effort and a model's own constraints, as values that must not pass 0."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from hilctl.lifted.jacobian import Jacobian
from hilctl.lifted.trial_map import TrialMap
from hilctl.signals.signal import Signal, column_names
from hilctl.task.limit_set import Margin
from hilctl.task.limits import ON_EFFORT

_SIGNS = {"effort_min": -1.0, "effort_max": 1.0}


@dataclass(frozen=True)
class Constraint:
    """sign · (signal − bound) ≤ 0. `limit` is a key of `[limits]`, or else "constraint"."""

    signal: str
    limit: str = "constraint"
    bound: float = 0.0
    sign: float = 1.0

    @property
    def name(self) -> str:
        return (
            self.signal if self.limit == "constraint" else self.signal.replace("effort", self.limit)
        )

    def margin(self, value: float, time: float) -> Margin:
        return Margin(
            self.limit, self.bound, self.signal, self.bound + self.sign * value, time, -value
        )


@dataclass(frozen=True)
class Constraints:
    """`values` is (samples, constraints)."""

    each: tuple[Constraint, ...]
    values: Signal
    linearize: Callable[[], Jacobian]

    @cached_property
    def system(self) -> Jacobian:
        """Their Jacobian by the input."""
        return self.linearize()

    @property
    def names(self) -> list[str]:
        return [constraint.name for constraint in self.each]

    def broken(self, share: float) -> list[str]:
        """Those that pass 0 by more than that share of their size, where an input can help it."""
        if not np.isfinite(self.values).all() or self.values.max() <= 0:
            return []
        reached = self.system.reached(len(self.values))
        worst = self.values.max(axis=0, where=reached, initial=0.0)
        is_broken = worst > share * np.abs(self.values).max(axis=0)
        return [self.names[column] for column in np.flatnonzero(is_broken)]


def predict_constraints(model: TrialMap, u: Signal, base_u: Signal, base_y: Signal) -> Constraints:
    """The effort is that of a trial which had `base_u` and `base_y`, plus the model's change."""
    table, own = model.task.limits.table, model.model.constraints
    each: list[Constraint] = []
    values = []
    if limits := table.given(ON_EFFORT):
        measured = model.effort(base_u, base_y)
        assert measured is not None
        effort = measured + model.effort_change(base_u, u)
        names = column_names("effort", effort.shape[1])
        for limit in limits:
            bounds = np.full(len(names), getattr(table, limit), float)
            for name, bound in zip(names, bounds.tolist(), strict=True):
                each.append(Constraint(name, limit, bound, _SIGNS[limit]))
            values.append(_SIGNS[limit] * (effort - bounds))
    if own is not None:
        each += map(Constraint, own.names)
        values.append(model.own_constraints(u))

    def linearize() -> Jacobian:
        systems = []
        if limits:
            jacobian = model.effort_jacobian(u)
            systems += [jacobian.scaled(np.full(len(names), _SIGNS[limit])) for limit in limits]
        if own is not None:
            systems.append(model.own_jacobian(u))
        return reduce(lambda upper, lower: upper.above(lower), systems)

    return Constraints(tuple(each), np.hstack(values), linearize)

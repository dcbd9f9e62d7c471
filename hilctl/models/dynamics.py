"""A model's step as a CasADi function, and the sweeps that evaluate it along a trial."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from hilctl.errors import InputError
from hilctl.models.linearization import Linearization
from hilctl.models.scan import Map, Scan, Symbol, jacobian
from hilctl.signals.signal import Array, Signal

# What a step reports as its location when the partition is at fault.
NOWHERE = -1
AMBIGUOUS = -2


@dataclass(frozen=True)
class Trajectory:
    x: Array
    y: Signal
    locations: Array


class Dynamics:
    """`step(x, u, w, p)` returns (x⁺, y, location).

    w is the schedule: what is known about a sample beforehand. It holds k, the reference at k
    and row k of `table`, where a model keeps its time-varying coefficients.
    """

    def __init__(self, step: Any, table: Array | None = None) -> None:
        self.step = step
        self.table = table
        self._rollout = Scan(self._advance)
        self._jacobians = Map(self._differentiate)
        self._sensitivities = Scan(self._perturb)

    def __reduce__(self) -> tuple[Any, ...]:
        return Dynamics, (self.step, self.table)

    def schedule(self, reference: Signal) -> Array:
        samples = len(reference)
        columns = [np.arange(samples, dtype=float)[:, None], reference]
        if self.table is not None:
            if len(self.table) != samples:
                raise InputError(
                    f"the model's time-varying matrices have {len(self.table)} samples, "
                    f"but the trial has {samples} at the model's rate."
                )
            columns.append(self.table)
        return np.hstack(columns)

    def rollout(self, x0: Array, u: Signal, w: Array, p: Array) -> Trajectory:
        _, x, y, locations = self._rollout(x0, u, w, p[None])
        check_locations(locations[:, 0], x)
        return Trajectory(x, y, locations[:, 0])

    def jacobians(self, x: Array, u: Signal, w: Array, p: Array) -> Linearization:
        matrices = self._jacobians(x, u, w, p[None])
        return Linearization(*(m.reshape(*m.shape[:2], -1) for m in matrices))

    def sensitivities(self, x0: Array, u: Signal, w: Array, p: Array) -> Array:
        """∂y/∂p, by sample, output and parameter."""
        start = np.column_stack([x0, np.zeros((len(x0), len(p)))])
        return self._sensitivities(start, u, w, p[None])[1].reshape(len(u), -1, len(p))

    def preview(self, x: Symbol, u: Sequence[Symbol], w: Sequence[Symbol], p: Symbol) -> Symbol:
        """The outputs from the state x on, one for each pair of an input and a schedule."""
        outputs = []
        for input_now, schedule_now in zip(u, w, strict=True):
            x, y, _ = self.step(x, input_now, schedule_now, p)
            outputs.append(y)
        return casadi.vertcat(*outputs)

    def _advance(self, x: Symbol, u: Symbol, w: Symbol, p: Symbol) -> list[Symbol]:
        following, y, location = self.step(x, u, w, p)
        return [following, x, y, location]

    def _perturb(self, carry: Symbol, u: Symbol, w: Symbol, p: Symbol) -> list[Symbol]:
        x, directions = carry[:, 0], casadi.vertcat(carry[:, 1:], casadi.SX.eye(p.numel()))
        following, y, _ = self.step(x, u, w, p)
        moved = casadi.jtimes(casadi.vertcat(following, y), casadi.vertcat(x, p), directions)
        return [casadi.horzcat(following, moved[: x.numel(), :]), moved[x.numel() :, :]]

    def _differentiate(self, x: Symbol, u: Symbol, w: Symbol, p: Symbol) -> list[Symbol]:
        following, y, _ = self.step(x, u, w, p)
        return [jacobian(f, v) for f in (following, y) for v in (x, u)]


def check_locations(locations: Array, x: Array) -> None:
    """A state that is not finite is the caller's to report; any other must be in one location."""
    if locations.min() >= 0:
        return
    k = int(np.argmax(locations < 0))
    if np.isfinite(x[k]).all():
        state = ", ".join(f"{value:.6g}" for value in x[k])
        problem = "no location" if locations[k] == NOWHERE else "two locations"
        raise InputError(
            f"at sample {k} the state [{state}] is in {problem}. "
            "Each signature that can occur must belong to exactly one location."
        )

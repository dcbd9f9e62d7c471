"""A convolution's problem with limits, by Mehrotra's predictor-corrector interior-point method.

Each iteration is a problem without limits, in which a limit that is near acts as a large weight.
Each inequality has a slack and a Lagrange multiplier, and the duality gap is their inner product.
"""

from dataclasses import dataclass, replace

import numpy as np

from hilctl.optimal.box import Box
from hilctl.optimal.normal import Normal, difference, difference_adjoint
from hilctl.optimal.tracking import Tracking
from hilctl.signals.signal import Array, Signal

_ITERATIONS = 80
# The tolerance and the most iterations of conjugate gradients, to predict and to correct.
_PREDICTOR, _CORRECTOR = (1e-3, 15), (1e-6, 50)
_TO_BOUNDARY = 0.995
_FIRST_SLACK = 0.3  # of a channel's size
# Shares of the first infeasibility: what counts as none, and what an unfinished solve may keep.
_FEASIBLE, _NEARLY = 1e-10, 1e-6
_SOLVED = 1e-7  # the change of the step, relative to the step
_ROUNDING = 1e-16  # of the first duality gap
# Where conjugate gradients fall short, this share of the first gap will do, or this many steps.
_ROUGH_GAP, _ROUGH_STEPS = 1e-6, 20
# It gives up after this many steps in a row that are each under this share of Newton's.
_STALLS, _SHORT = 5, 1e-3


@dataclass(frozen=True)
class _Point:
    """An iterate, or a direction. `table` is `InteriorPoint._table` of v."""

    v: Signal
    table: Array
    slack: Array
    multiplier: Array

    @property
    def gap(self) -> float:
        return float(self.slack @ self.multiplier)

    def moved(self, direction: "_Point", share: float) -> "_Point":
        return _Point(
            self.v + share * direction.v,
            self.table + share * direction.table,
            self.slack + share * direction.slack,
            self.multiplier + share * direction.multiplier,
        )

    def to_boundary(self, direction: "_Point") -> float:
        """The share of the direction at which the first slack or multiplier reaches 0."""
        fastest = max(
            np.max(-direction.slack / self.slack), np.max(-direction.multiplier / self.multiplier)
        )
        return float(1 / fastest) if fastest > 0 else np.inf


class InteriorPoint:
    """The limited signals, v, its steps and G v, are the columns of one table.

    `free` is the solution without limits, and u the input that v is added to.
    """

    def __init__(self, problem: Tracking, free: Signal, u: Signal) -> None:
        samples, inputs = u.shape
        self._problem = problem
        self._normal = problem.normal
        self._system = problem.convolution
        self._free = free
        self._cuts = [inputs, 2 * inputs]
        reached = self._system.reached(samples)
        self._now = np.hstack([u, difference(u), np.zeros(reached.shape)])
        self._counts = np.hstack([np.ones((samples, 2 * inputs), bool), reached])
        # Only a period's first sample has one before it.
        self._counts[0, inputs : 2 * inputs] = self._system.periodic

    def solve(self, box: Box) -> Signal | None:
        """v, or None if the solver finds none."""
        steps = np.broadcast_to(box.steps, box.inputs.shape)
        bounds = np.concatenate([box.inputs, steps, box.outputs], axis=2)
        rows = _Rows(bounds, self._now, self._counts)
        if not len(rows.room):
            return self._free
        point = self._start(rows, bounds)
        first_gap = point.gap
        first_residual = point.slack - rows.room
        infeasibility = 1.0
        stalls = rough_steps = 0
        for _ in range(_ITERATIONS):
            gap = point.gap / first_gap
            # Worked out anew, the residual's rounding would outweigh the slack of a binding limit.
            direction, is_exact = self._direction(point, rows, infeasibility * first_residual, box)
            share = min(_TO_BOUNDARY * point.to_boundary(direction), 1.0)
            stalls = stalls + 1 if share < _SHORT else 0
            is_nearly_done = infeasibility < _FEASIBLE and gap < _ROUGH_GAP
            is_stuck = stalls == _STALLS or (stalls > 0 and is_nearly_done)
            is_diverging = not np.isfinite(direction.v).all() or gap > 1 / _ROUNDING
            if is_stuck or is_diverging:
                break

            point = point.moved(direction, share)
            infeasibility *= 1 - share
            sizes = np.linalg.norm(point.v, axis=0)
            is_still = np.all(np.linalg.norm(direction.v, axis=0) <= _SOLVED * sizes)
            if infeasibility < _FEASIBLE and (is_still or gap < _ROUNDING):
                break
            if not is_exact:
                rough_steps += 1
                if (infeasibility < _NEARLY and gap < _ROUGH_GAP) or rough_steps == _ROUGH_STEPS:
                    break
        # Without limits on the output there is a solution, and an unfinished one will serve.
        is_usable = infeasibility < _NEARLY or not np.isfinite(box.outputs).any()
        return point.v if is_usable else None

    def _start(self, rows: "_Rows", bounds: Array) -> _Point:
        """v = 0, centred, with a duality gap as large as the cost that is at stake."""
        free = self._table(self._free)
        beyond = np.abs(self._now - np.clip(self._now, *bounds)) * self._counts
        widths = np.max(bounds[1] - bounds[0], axis=0)
        sizes = np.minimum(np.abs(free).max(axis=0), widths) + beyond.max(axis=0)
        sizes = np.where(sizes > 0, sizes, np.abs(free).max() or 1.0)
        least = _FIRST_SLACK * np.abs(rows.of(np.broadcast_to(sizes, free.shape)))
        slack = np.maximum(rows.room, least)
        # What it costs to mend a breach is judged by an input of its size, or by one as strong.
        of_inputs, of_steps, of_outputs = np.split(beyond, self._cuts, axis=1)
        gains = np.abs(self._system.spectrum).max(axis=0)
        needed = of_outputs @ np.divide(1, gains, out=0 * gains, where=gains > gains.max() * 1e-9)
        moves = self._free, of_inputs + of_steps + needed
        stake = sum(np.vdot(move, self._normal.times(move)) for move in moves)
        multiplier = (stake or 1.0) / len(slack) / slack
        return _Point(np.zeros_like(self._free), np.zeros_like(free), slack, multiplier)

    def _direction(
        self, point: _Point, rows: "_Rows", residual: Array, box: Box
    ) -> tuple[_Point, bool]:
        """Mehrotra's direction, and whether its equations were solved to their tolerance."""
        normal = self._stiffened(rows.total(point.multiplier / point.slack), box)
        descent = self._problem.descent(point.v, point.table[:, self._cuts[1] :])

        def newton(aim: Array | float, effort: tuple[float, int]) -> tuple[_Point, bool]:
            """For slack × multiplier = aim."""
            forces = rows.total(rows.signs * (aim + point.multiplier * residual) / point.slack)
            on_v, on_steps, on_y = np.split(forces, self._cuts, axis=1)
            target = descent - on_v - difference_adjoint(on_steps)
            if on_y.any():
                target -= self._system.adjoint(on_y)
            # Under the weights of limits that bind, a product by FFTs is less exact than a sweep.
            if normal.is_direct:
                v, is_exact = normal.precondition(target), True
            else:
                v, is_exact = normal.solve(target, *effort)
            table = self._table(v)
            slack = -residual - rows.of(table)
            multiplier = (aim - point.multiplier * slack) / point.slack - point.multiplier
            return _Point(v, table, slack, multiplier), is_exact

        predictor, _ = newton(0.0, _PREDICTOR)
        share = min(point.to_boundary(predictor), 1.0)
        centring = (point.moved(predictor, share).gap / point.gap) ** 3
        second_order = share * predictor.slack * predictor.multiplier
        return newton(centring * point.gap / len(point.slack) - second_order, _CORRECTOR)

    def _stiffened(self, weights: Array, box: Box) -> Normal:
        r, rate, q = np.split(weights, self._cuts, axis=1)
        normal = self._normal
        is_rated = np.isfinite(box.steps).any() or normal.rate is not None
        if normal.rate is not None:
            rate = rate + normal.rate
        return replace(normal, q=normal.q + q, r=normal.r + r, rate=rate if is_rated else None)

    def _table(self, v: Signal) -> Array:
        """(samples, 2 · inputs + outputs)."""
        return np.hstack([v, difference(v), self._system.forward(v)])


class _Rows:
    """The inequalities: sign × an entry of the table ≤ room."""

    def __init__(self, bounds: Array, now: Array, counts: Array) -> None:
        sides = [np.flatnonzero(counts & np.isfinite(side)) for side in bounds]
        self._places = np.concatenate(sides)
        self._shape = now.shape
        self.signs = np.repeat([-1.0, 1.0], list(map(len, sides)))
        gaps = [(side - now).ravel()[places] for side, places in zip(bounds, sides, strict=True)]
        self.room = self.signs * np.concatenate(gaps)

    def of(self, table: Array) -> Array:
        return self.signs * table.ravel()[self._places]

    def total(self, values: Array) -> Array:
        """A table of the sums at each entry."""
        return np.bincount(self._places, values, np.prod(self._shape)).reshape(self._shape)

"""A convolution's problem with limits, by Mehrotra's interior-point method.

Each iteration is a problem without limits, in which a limit that is near acts as a large weight.
"""

from dataclasses import replace

import numpy as np

from hilctl.optimal.box import Box
from hilctl.optimal.hankel import onsets
from hilctl.optimal.normal import Normal, difference, difference_adjoint
from hilctl.optimal.tracking import Tracking
from hilctl.signals.signal import Array, Signal

_ITERATIONS = 80
# The tolerance and the most iterations of conjugate gradients, to predict and to correct.
_PREDICTOR, _CORRECTOR = (1e-3, 15), (1e-6, 50)
_TO_BOUNDARY = 0.995
_FIRST_SLACK = 0.3  # of a channel's size
# Shares of the first breach: what counts as none, and what an unfinished solve may keep.
_FEASIBLE, _NEARLY = 1e-10, 1e-6
_SOLVED = 1e-7  # the change of the step, relative to the step
_ROUNDING = 1e-16  # of the first duality gap
# Where conjugate gradients fall short, this share of the first gap will do, or this many steps.
_ROUGH_GAP, _ROUGH_STEPS = 1e-6, 20
# It gives up after this many steps in a row that are each under this share of Newton's.
_STALLS, _SHORT = 5, 1e-3


class InteriorPoint:
    """The limited signals, v, its steps and G v, are the columns of one table."""

    def __init__(self, problem: Tracking, free: Signal, u: Signal, y: Signal) -> None:
        self._problem, self._normal, self._free = problem, problem.normal(), free
        self._system, inputs = self._normal.system, u.shape[1]
        self._cuts = [inputs, 2 * inputs]
        self._now = np.hstack([u, difference(u), y])
        self._counts = np.ones(self._now.shape, bool)
        # No input can move the first outputs, and only a period's first sample has one before it.
        first, times = onsets(self._system.response).min(axis=1), np.arange(len(u))[:, None]
        self._counts[:, 2 * inputs :] = first < len(u) if self._system.periodic else times >= first
        self._counts[0, inputs : 2 * inputs] = self._system.periodic

    def solve(self, box: Box) -> Signal | None:
        """v, or None if the solver finds none."""
        bounds = np.hstack([box.inputs, box.steps, box.outputs])
        rows = _Rows(bounds, self._now, self._counts)
        v, table = np.zeros_like(self._free), np.zeros_like(self._now)
        slack, price = self._start(rows, bounds)
        first_gap, breach, stalls, rough = slack @ price, 1.0, 0, 0
        first_residual = slack - rows.room
        if not len(slack):
            return self._free
        for _ in range(_ITERATIONS):
            normal, gap = self._stiffened(rows.total(price / slack), box), slack @ price
            descent = self._problem.descent(v, table[:, self._cuts[1] :])
            # Worked out anew, its rounding would outweigh the slack of a limit that binds.
            residual = breach * first_residual
            point = normal, rows, descent, residual, slack, price

            _, _, d_slack, d_price, _ = self._newton(*point, 0.0, _PREDICTOR)
            share = min(_reach(slack, d_slack), _reach(price, d_price), 1.0)
            centring = ((slack + share * d_slack) @ (price + share * d_price) / gap) ** 3
            aim = centring * gap / len(slack) - share * d_slack * d_price
            d_v, d_table, d_slack, d_price, is_exact = self._newton(*point, aim, _CORRECTOR)
            share = min(_TO_BOUNDARY * min(_reach(slack, d_slack), _reach(price, d_price)), 1.0)
            stalls = stalls + 1 if share < _SHORT else 0
            is_stuck = stalls == _STALLS or (
                stalls and breach < _FEASIBLE and gap < _ROUGH_GAP * first_gap
            )
            if is_stuck or not np.isfinite(d_v).all() or gap > first_gap / _ROUNDING:
                break

            v, table, breach = v + share * d_v, table + share * d_table, (1 - share) * breach
            slack, price = slack + share * d_slack, price + share * d_price
            is_still = np.all(np.linalg.norm(d_v, axis=0) <= _SOLVED * np.linalg.norm(v, axis=0))
            if breach < _FEASIBLE and (is_still or gap < _ROUNDING * first_gap):
                break
            rough += not is_exact
            is_enough = not is_exact and breach < _NEARLY and gap < _ROUGH_GAP * first_gap
            if is_enough or rough == _ROUGH_STEPS:
                break
        # Without limits on the output there is a solution, and an unfinished one will serve.
        return v if breach < _NEARLY or not np.isfinite(box.outputs).any() else None

    def _start(self, rows: "_Rows", bounds: Array) -> tuple[Array, Array]:
        """Slacks and prices that are centred, with a gap as large as the cost that is at stake."""
        free = self._table(self._free)
        beyond = np.abs(self._now - np.clip(self._now, *bounds)) * self._counts
        sizes = np.minimum(np.abs(free).max(axis=0), bounds[1] - bounds[0]) + beyond.max(axis=0)
        sizes = np.where(sizes > 0, sizes, np.abs(free).max() or 1.0)
        slack = np.maximum(rows.room, _FIRST_SLACK * rows.of(np.broadcast_to(sizes, free.shape), 1))
        # What it costs to mend a breach is judged by an input of its size, or by one as strong.
        of_inputs, of_steps, of_outputs = np.split(beyond, self._cuts, axis=1)
        gains = np.abs(self._system.spectrum).max(axis=0)
        needed = of_outputs @ np.divide(1, gains, out=0 * gains, where=gains > gains.max() * 1e-9)
        moves = self._free, of_inputs + of_steps + needed
        stake = sum(np.vdot(move, self._normal.times(move)) for move in moves)
        return slack, (stake or 1.0) / max(len(slack), 1) / slack

    def _stiffened(self, weights: Array, box: Box) -> Normal:
        r, rate, q = np.split(weights, self._cuts, axis=1)
        normal, is_rated = self._normal, np.isfinite(box.steps).any()
        return replace(normal, q=normal.q + q, r=normal.r + r, rate=rate if is_rated else None)

    def _newton(
        self,
        normal: Normal,
        rows: "_Rows",
        descent: Signal,
        residual: Array,
        slack: Array,
        price: Array,
        aim: Array | float,
        effort: tuple[float, int],
    ) -> tuple[Signal, Array, Array, Array, bool]:
        """The changes of v, the table, the slacks and the prices, for slack × price = aim."""
        forces = rows.total(rows.signs * (aim + price * residual) / slack)
        on_v, on_steps, on_y = np.split(forces, self._cuts, axis=1)
        target = descent - on_v - difference_adjoint(on_steps)
        if on_y.any():
            target -= self._system.adjoint(on_y)
        # Under the weights of limits that bind, a product by FFTs is less exact than a sweep.
        d_v, is_exact = (
            (normal.precondition(target), True)
            if normal.is_direct
            else normal.solve(target, *effort)
        )
        d_table = self._table(d_v)
        d_slack = -residual - rows.of(d_table)
        return d_v, d_table, d_slack, (aim - price * d_slack) / slack - price, is_exact

    def _table(self, v: Signal) -> Array:
        return np.hstack([v, difference(v), self._system.forward(v)])


class _Rows:
    """The inequalities: sign × an entry of the table ≤ room."""

    def __init__(self, bounds: Array, now: Array, counts: Array) -> None:
        sides = [np.flatnonzero(counts & np.isfinite(side)) for side in bounds]
        self._places, self._shape = np.concatenate(sides), now.shape
        self.signs = np.repeat([-1.0, 1.0], list(map(len, sides)))
        gaps = [(side - now).ravel()[places] for side, places in zip(bounds, sides, strict=True)]
        self.room = self.signs * np.concatenate(gaps)

    def of(self, table: Array, signs: float | None = None) -> Array:
        return (signs or self.signs) * table.ravel()[self._places]

    def total(self, values: Array) -> Array:
        """A table of the sums at each entry."""
        return np.bincount(self._places, values, np.prod(self._shape)).reshape(self._shape)


def _reach(values: Array, changes: Array) -> float:
    """The share of the changes at which the first value reaches 0."""
    fastest = np.max(-changes / values)
    return float(1 / fastest) if fastest > 0 else np.inf

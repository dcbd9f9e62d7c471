"""The damped Newton step, carried through on the model."""

from dataclasses import replace

import numpy as np

from hilctl.optimal.best_input import best_input
from hilctl.optimal.lifted import Lifted
from hilctl.optimal.riccati import Tracking
from hilctl.optimal.trial import Trial, Update
from hilctl.signals.signal import Array, Signal

_ITERATIONS = 30


def newton_step(
    model: Lifted, base: Trial, change: Signal, damping: Array, q: Array, *, loose: bool = False
) -> Update:
    """The input that minimises q ‖g(u) − g(u₀) − change‖² + damping ‖u − u₀‖², within the limits.

    Iterations on the model cost no trials, so a nonlinear one gets as many as it needs.
    """
    start = model.simulate(base.u)

    def cost(u: Signal, y: Signal) -> float:
        total = np.sum(q * (y - start - change)[model.rows] ** 2) + np.sum(
            damping * (u - base.u) ** 2
        )
        return float(np.nan_to_num(total, nan=np.inf))

    u, y = base.u, start
    for iteration in range(_ITERATIONS // 5 if loose else _ITERATIONS):
        system, here, last = model.linearize(u), replace(base, u=u), y
        if iteration and model.limits.on_output:
            here = replace(
                here, y=base.y + model.nominal.simulate(u) - model.nominal.simulate(base.u)
            )
        update = best_input(
            model, here, Tracking(system, start + change - y, q, damping, base.u - u)
        )
        if model.space is not None or model.is_affine:
            return update
        before, step = cost(u, y), update.u - u
        promised = cost(update.u, y + system.forward(step))
        # A step that raises the cost is one that the limits demand.
        if promised >= before:
            return Update(u) if iteration else update
        for share in 0.5 ** np.arange(12):
            tried = update.u if share == 1 else u + share * step
            if (after := cost(tried, output := model.simulate(tried))) < before:
                u, y = tried, output
                break
        else:
            break
        # Done once the linearisation holds to a small part of the whole change, or progress ends.
        surprise = np.sum((y - last - system.forward(u - here.u)) ** 2)
        if (
            share == 1
            and surprise < (1e-3 if loose else 1e-7) * np.sum(change**2) + 1e-2 * promised
        ) or after > 0.98 * before:
            break
    return Update(u)

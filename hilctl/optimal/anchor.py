"""An input disturbance estimate: what makes the model move as the machine was measured to.

A nonlinear model that runs elsewhere than the machine, in other locations perhaps, has the wrong
slopes. Along an unstable motion it always runs elsewhere.
"""

from functools import lru_cache

import numpy as np

from hilctl.models.dynamics import Observer
from hilctl.models.linearization import UNSTABLE_GROWTH
from hilctl.optimal.lifted import Lifted
from hilctl.optimal.newton import Motion, Problem, linearize, rollout, steer, unlimited
from hilctl.optimal.trial import Trial
from hilctl.signals.signal import Array, Signal

# The price of a disturbance, as a share of ‖G‖². The loose one leaves about 1% of the miss, which
# is enough for the right slopes. The tight one is as low as rounding allows.
LOOSE, _TIGHT = 1e-4, 1e-10
# The slopes need no exact answer, so a few iterations do, to this share of the squared miss.
_ITERATIONS, _TOLERANCE = 6, 1e-3


def anchored(
    model: Lifted,
    trial: Trial,
    gains: Array | None = None,
    q: Array | None = None,
    *,
    noise: float = 0.0,
    unstable: bool = False,
) -> Lifted:
    """The model with the input offset under which the trial's input gives the trial's output.

    `gains` and the outputs' weights `q` are rows. `noise` is the variance of the measurement.
    """
    if model.is_affine or model.space is not None:
        return model
    free = unlimited(Lifted(model.model, model.reference))
    gains = resting_gains(free) if gains is None else gains
    q = np.ones((1, model.model.outputs)) if q is None else q
    if unstable:
        share = np.clip(noise / (np.var(trial.y, axis=0).mean() or 1.0), _TIGHT, LOOSE)
        problem = Problem(free, trial, trial.y, trial.u, q, share * gains**2)
        measured = Motion(trial.u, observe(free, trial.u, trial.y, LOOSE * gains**2).x, trial.y)
        following = Problem(free, trial, trial.y, trial.u, q, LOOSE * gains**2).about(measured)
        feedback = following.policy.reshape(*trial.u.shape, -1)[..., :-1]
        motion = problem.descend(steer(free, trial.u, measured.x, feedback), 0.0)
    else:
        problem = Problem(free, trial, trial.y, trial.u, q, LOOSE * gains**2)
        start = rollout(free, trial.u)
        motion = problem.descend(start, _TOLERANCE * np.sum((trial.y - start.y) ** 2), _ITERATIONS)
    if not np.isfinite(motion.y).all():
        return model
    return model.corrected(model.model, motion.u - trial.u)


def is_unstable(model: Lifted) -> bool:
    """Whether the task's motion is so unstable that open-loop predictions mean nothing."""
    return _reference_growth(model.nominal) > UNSTABLE_GROWTH


def growth(model: Lifted, u: Signal, y: Signal) -> float:
    """How much a perturbation grows along the motion that has the output y."""
    if model.is_affine:
        return model.state_space(u).growth(model.samples) if model.model.has_states else 1.0
    x = observe(model, u, y, LOOSE * resting_gains(model) ** 2).x
    return linearize(model, Motion(u, x, y)).growth(model.samples)


def observe(model: Lifted, u: Signal, y: Signal, price: Array) -> Observer:
    """Follow y with a Kalman filter. The lower the price of a disturbance, the closer."""
    m = model.model
    return m.dynamics.observe(
        m.x0, u + model.offset, y, model.schedule, m.parameter_vector, 1 / price.ravel()
    )


def resting_gains(model: Lifted) -> Array:
    """The inputs' gains at the first state, as a row. They need no rollout, which may diverge."""
    m, u = model.model, model.zero_input()[:1]
    system = m.dynamics.jacobians(m.x0[None], u, model.schedule[:1], m.parameter_vector)
    return system.gains(model.samples)[None]


@lru_cache(maxsize=1)  # a run asks at every update
def _reference_growth(model: Lifted) -> float:
    return growth(model, model.zero_input(), model.reference)

"""An input disturbance estimate: what makes the model move as the machine was measured to.

A nonlinear model that runs elsewhere than the machine, in other locations perhaps, has the wrong
slopes. Along an unstable motion it always runs elsewhere.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from hilctl.lifted.state_map import StateMap
from hilctl.lifted.trial_map import TrialMap
from hilctl.models.dynamics import Observer
from hilctl.models.linearization import UNSTABLE_GROWTH
from hilctl.optimal.newton import Motion, Problem, feedback_gains, linearize, rollout
from hilctl.optimal.tracking import Damping
from hilctl.signals.signal import Array, Signal
from hilctl.task.trial import Trial

# The price of a disturbance, as a share of ‖G‖². The loose one leaves about 1% of the miss, which
# is enough for the right slopes. The tight one is as low as rounding allows.
LOOSE, _TIGHT = 1e-4, 1e-10
# The slopes need no exact answer, so a few iterations do, to this share of the squared miss.
_ITERATIONS, _TOLERANCE = 6, 1e-3


def anchored(
    model: StateMap,
    trial: Trial,
    gains: Array | None = None,
    q: Array | None = None,
    *,
    noise: float = 0.0,
    unstable: bool = False,
) -> StateMap:
    """The model with the input offset under which the trial's input gives the trial's output.

    `gains` is (1, inputs), and the outputs' weights `q` are (1, outputs). `noise` is the variance
    of the measurement.
    """
    gains = resting_gains(model) if gains is None else gains
    q = np.ones((1, model.model.outputs)) if q is None else q
    # All of the output shows where the machine ran, even if only some points count.
    whole = StateMap(model.model, replace(model.task, points=None))
    problem = Problem(whole, trial.y, trial.u, q, Damping(LOOSE * gains**2))
    if unstable:
        # No rollout gets near, so begin from a Kalman filter's states, and steer along them.
        states = observe(whole, trial.u, trial.y, problem.damping.size).x
        feedback = feedback_gains(problem.about(Motion(trial.u, states, trial.y)))
        start = problem.steer(trial.u, states, feedback)
        price = np.clip(noise / (np.var(trial.y, axis=0).mean() or 1.0), _TIGHT, LOOSE)
        motion = replace(problem, damping=Damping(price * gains**2)).descend(start, 0.0)
    else:
        start = rollout(whole, trial.u)
        tolerance = _TOLERANCE * problem.misfit(trial.y - start.y)
        motion = problem.descend(start, tolerance, _ITERATIONS)
    if not np.isfinite(motion.y).all():
        return model
    return model.with_offset(motion.u - trial.u)


@lru_cache(maxsize=1)  # a run asks at every update
def is_unstable(model: TrialMap) -> bool:
    """Whether the task's motion is so unstable that open-loop predictions mean nothing. With an
    input of a few parameters, no law could hold such a motion anyway."""
    if not isinstance(model, StateMap) or model.task.space is not None:
        return False
    task = model.task
    return growth(model, task.rest_input(), task.reference) > UNSTABLE_GROWTH


def growth(model: StateMap, u: Signal, y: Signal) -> float:
    """How much a perturbation grows along the motion that has the output y."""
    if model.is_affine:
        return model.jacobian(u).growth(len(u))
    x = observe(model, u, y, LOOSE * resting_gains(model) ** 2).x
    return linearize(model, Motion(u, x, y)).growth(len(u))


def observe(model: StateMap, u: Signal, y: Signal, price: Array) -> Observer:
    """Follow y with a Kalman filter. The lower the price of a disturbance, the closer."""
    own = model.model
    felt, variance = u + model.offset, 1 / price.ravel()
    return own.dynamics.observe(own.x0, felt, y, model.schedule, own.parameter_vector, variance)


def resting_gains(model: StateMap) -> Array:
    """(1, inputs): the gains at the first state. They need no rollout, which may diverge."""
    return model.jacobian_at_rest().gains(model.task.samples)[None]

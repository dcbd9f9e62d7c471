"""What a step of the adaptive law costs: mostly its roughness, and a little its size.

Damped by its size alone, a step would leave the samples that the trial cannot see as they were,
and their neighbours would ring to make up for them.
"""

import numpy as np

from hilctl.estimation.estimate import Estimate
from hilctl.laws.trust_region import FIRST_DAMPING
from hilctl.lifted.trial_map import TrialMap
from hilctl.optimal.tracking import Damping
from hilctl.signals.signal import Array, Signal

# The weights on ‖d‖² and on ‖Δd‖², for a step d. They cost the same at a period of 600 samples.
_SIZE, _ROUGHNESS = 0.01, 100.0
# The share of the input that may be made of noise, however weakly the input acts.
_INPUT_NOISE = 0.2
# A sample is in full view if the trial shows this share of the energy of the response to it.
_IN_VIEW = 0.01
_MOVING = 0.02  # of its top speed, with which a reference is still moving at the end
_LONGEST_TAIL = 0.1  # of the trial. To carry a slope further would be a guess, so the input holds.
_STRAIGHT = 0.5  # the share of its slope by which an input may have bent before its tail
_UNSEEN = 1e-4  # the least share of the weight on its size, which a solver needs


def damping(estimate: Estimate, u: Signal, share: float) -> Damping:
    """For a step from u, at that `share` of ‖G‖² and what the noise calls for."""
    model = estimate.knowledge.model
    task = model.task
    gains = np.array([estimate.belief.gains])
    if (explored := estimate.given.explored) is not None and explored.reach.all():
        # The probes' sizes are the user's word on the inputs' scales. By its own gain, an input
        # that can hardly help would cost next to nothing, and be driven hard.
        gains = np.max(gains * explored.reach) / explored.reach[None]
    true_gains = estimate.correction.gain * gains
    # A machine at rest needs about the input that would have cancelled its first error.
    needed = estimate.belief.first_error / true_gains**2
    input_power = np.maximum(np.mean((u - task.u0) ** 2, axis=0), needed + 1e-300)
    noise = estimate.posterior.noise_power / estimate.correction.gain**2
    for_noise = noise / (_INPUT_NOISE**2 * input_power)
    # A task that has shown its need of a rough input gets one, at the price of more noise in it.
    relief = np.clip(share / FIRST_DAMPING, 1 / (4 * _ROUGHNESS), 1.0)
    weight = share * gains**2 + relief * for_noise
    weight = weight * len(task.reference[task.rows]) / task.samples

    if task.space is not None and not task.space.is_linear:  # a pulse is meant to have edges
        return Damping(weight)
    if task.points is not None:  # after the last point, only its size brings the input back to rest
        return Damping(weight, _ROUGHNESS * weight)
    # Once steps have failed, slow changes must not stay cheap: they creep up behind friction.
    on_size = _SIZE if share <= FIRST_DAMPING else 1.0
    return Damping(on_size * weight * _visibility(model, u), _ROUGHNESS * weight)


def continuation(model: TrialMap, u: Signal, share: float) -> Signal:
    """The step from u that costs nothing. It is zero, unless the reference still moves at the end.

    Then it lets the last samples of a nearly straight input go on with the slope of those before.
    They would otherwise level off, and turn back to do so.
    """
    task = model.task
    slopes = np.zeros_like(u)
    if task.horizon.periodic or task.space is not None or task.points is not None:
        return slopes
    speeds = np.abs(np.diff(task.reference, axis=0))
    # Under heavy damping, this would count for more than the error does.
    if share > FIRST_DAMPING or not np.any(speeds[-1] > _MOVING * speeds.max(axis=0)):
        return slopes
    for channel, unseen in enumerate(np.sum(_visibility(model, u) < 1, axis=0)):
        tail = 2 * max(unseen, 1)  # as many again have bent to make up for them
        if tail > _LONGEST_TAIL * len(u):
            continue
        steps = np.diff(u[-3 * tail - 1 :, channel]).reshape(3, tail)
        slope = steps[1].mean()
        if np.abs(steps[:2].reshape(4, -1).mean(axis=1) - slope).max() < _STRAIGHT * abs(slope):
            slopes[-tail:, channel] = slope - steps[2]
    return np.cumsum(slopes, axis=0)


def _visibility(model: TrialMap, u: Signal) -> Array:
    """(samples or 1, inputs): 1, but next to 0 for the last samples, whose effect comes after the
    trial. With no cost on their size, they go on as the samples before them do."""
    if model.task.horizon.periodic:
        return np.ones((1, u.shape[1]))
    system = model.sizing_jacobian(u)
    shares = np.ones_like(u)
    for channel in range(u.shape[1]):
        impulse = np.zeros_like(u)
        impulse[0, channel] = 1.0
        energies = np.cumsum(system.forward(impulse) ** 2, axis=0)
        answering = np.isfinite(energies[-1]) & (energies[-1] > 0)
        if answering.any():
            shares[:, channel] = np.max(energies[::-1, answering] / energies[-1, answering], axis=1)
    return np.clip(shares / _IN_VIEW, _UNSEEN, 1.0)

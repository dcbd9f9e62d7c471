"""Learning with few unknowns or few equations: an input of a few parameters, or a few points."""

import numpy as np

from hilctl.errors import InputError, LimitError
from hilctl.models.convolution import Convolution
from hilctl.models.linearization import Linearization
from hilctl.optimal.lifted import Lifted
from hilctl.optimal.spaces import MAX_ENTRIES, PulseSpace, Space
from hilctl.optimal.trial import Trial, Update
from hilctl.signals.metrics import amplitude
from hilctl.signals.signal import Array, Signal

# How far inside the limits a solution is kept, so that no rounding takes it out.
_MARGIN = 1e-8
# A target counts as out of reach once the best pulse misses it by this share.
_MISSED = 0.05


def least_squares(
    model: Lifted,
    theta: Array,
    matrix: Array,
    target: Array,
    output: tuple[Signal, Array] | None = None,
    base: Trial | None = None,
) -> Array:
    """The θ′ within the limits for which matrix (θ′ − θ) is nearest to the target; if there are
    several, the one nearest to θ. Given the `output` and its sensitivity, its limits count too,
    and given the `base` trial, so do the linearised constraints."""
    space = _space(model)
    matrix, (a, b) = matrix * space.scale, space.region(model.limits)
    step = np.linalg.lstsq(matrix, target, rcond=1e-10)[0]
    a, room = a * space.scale, b - _MARGIN - a @ theta
    for bound, sign in [(model.limits.y_max, 1), (model.limits.y_min, -1)]:
        if output is not None and bound is not None:
            (y, slopes), size = output, sign * amplitude(model.reference)
            loose = bound + sign * model.limits.slack(model.reference) / 2 * np.ones_like(y)
            a = np.vstack([a, slopes.reshape(len(theta), -1).T * space.scale / size])
            room = np.append(room, (loose - y) / size)
    if base is not None and (constraints := model.constraints(space.signal(theta), base)):
        slopes = np.array([constraints.system.forward(each) for each in space.jacobian(theta)])
        sizes = np.abs(constraints.values).max(axis=0)
        sizes, reached = np.where(sizes > 0, sizes, 1.0), slopes.any(axis=0)
        a = np.vstack([a, (slopes / sizes)[:, reached].T * space.scale])
        room = np.append(room, -(constraints.values / sizes)[reached])
    if np.any(a @ step > room):
        step = _constrained(matrix, target, a, room, float(np.linalg.norm(step)) or 1.0)
    return theta + space.scale * step


def sensitivity(model: Lifted, theta: Array) -> Array:
    """∂y/∂θ, with a signal for each parameter."""
    space = _space(model)
    if not isinstance(space, PulseSpace):
        system = model.linearize(space.signal(theta))
        return np.array([system.forward(column) for column in space.jacobian(theta)])
    # As a pulse's edge crosses a sample, a nonlinear model's derivative swings about its trend.
    # A difference over one whole sample gives the trend.
    steps = np.diag([0.02 * space.scale[0], model.model.ts])
    ends = [[model.simulate(space.signal(theta + side * s)) for side in (-0.5, 0.5)] for s in steps]
    return np.diff(ends, axis=1)[:, 0] / steps.sum(axis=1)[:, None, None]


def at_points(model: Lifted, signals: Array) -> Array:
    """A matrix with a column for each signal, of the samples that count."""
    return signals[:, model.rows].reshape(len(signals), -1).T


def proposing(model: Lifted, theta: Array, trial: Trial | None = None) -> Update:
    """The input for θ, and θ in words. Given the last trial, it also minds a target's reach."""
    space = _space(model)
    if trial is not None and _has_one_target(model):
        theta = _unstuck(model, theta, trial)
    values = ", ".join(
        f"{name} = {value:.5g}" for name, value in zip(space.names, theta, strict=True)
    )
    return Update(space.signal(theta), notes=(f"Next: {values}.",) if len(theta) <= 8 else ())


def confined(model: Lifted, old: Signal, new: Signal) -> Update:
    """What a law's new input becomes when inputs are made of parameters: the nearest such."""
    if model.space is None:
        return Update(new)
    theta = model.space.fit(old)
    columns = model.space.jacobian(theta).reshape(len(theta), -1).T
    target = (new - model.space.signal(theta)).ravel()
    return proposing(model, least_squares(model, theta, columns, target))


def least_change(model: Lifted, system: Linearization | Convolution, error: Signal) -> Signal:
    """The smallest Δu that removes the error at the points. An adjoint sweep is a row of G."""
    wanted, rows = error[model.rows].ravel(), []
    for k in np.arange(model.samples)[model.rows]:
        for channel in range(error.shape[1]):
            impulse = np.zeros_like(error)
            impulse[k, channel] = 1.0
            rows.append(system.adjoint(impulse).ravel())
    change: Array = np.linalg.lstsq(np.array(rows), wanted, rcond=1e-12)[0]
    return change.reshape(model.samples, -1)


def check_reduced(model: Lifted) -> None:
    """Refuse what is too large, and a target that no error of the model could put within reach."""
    if model.space is None and model.points is not None:
        count = len(model.points) * model.model.outputs
        if count > 1000 or count * model.samples * model.model.inputs > MAX_ENTRIES:
            raise InputError(f'{count} points are too many for it. Use "norm-optimal".')
    if _has_one_target(model):
        target, reach = model.reference[model.rows].item(), _corners(model)[1]
        low, high = reach.min(), reach.max()
        if not low - abs(low) / 2 <= target <= high + abs(high) / 2:
            raise InputError(_out_of_reach(target, low, high))


def _constrained(matrix: Array, target: Array, a: Array, room: Array, size: float) -> Array:
    import piqp

    hessian = matrix.T @ matrix
    unit = np.trace(hessian) or 1.0
    # A little weight on the step itself picks the shortest of several that are as good.
    ridge = 1e-6 if len(matrix) < matrix.shape[1] else 1e-13
    solver = piqp.DenseSolver()
    solver.settings.eps_abs = solver.settings.eps_rel = 1e-11
    solver.settings.eps_duality_gap_abs = solver.settings.eps_duality_gap_rel = 1e-13
    solver.setup(
        np.asfortranarray(hessian / unit + ridge * np.eye(len(hessian))),
        -matrix.T @ target / (unit * size),
        G=np.asfortranarray(a * size),
        h_u=room,
    )
    status, info = solver.solve(), solver.result.info
    # It can stall at its own rounding error, just short of these tolerances.
    solved = status == piqp.PIQP_SOLVED or max(info.dual_res, info.duality_gap) < 1e-9
    step = size * solver.result.x
    if not solved or np.any(a @ step > room + _MARGIN):
        raise LimitError("no input of the form in [input] is found that meets [limits].")
    return step


def _space(model: Lifted) -> Space:
    assert model.space is not None
    return model.space


def _has_one_target(model: Lifted) -> bool:
    return (
        isinstance(model.space, PulseSpace)
        and model.limits.pulses is not None
        and model.reference[model.rows].size == 1
    )


def _corners(model: Lifted) -> tuple[Array, Array]:
    """The listed pulses, moved within every limit, and what the model expects of each."""
    space = _space(model)
    units = np.diag(1 / space.scale)
    pulses = np.array(
        [least_squares(model, np.array(p), units, np.zeros(2)) for p in model.limits.pulses or []]
    )
    return pulses, np.array([model.simulate(space.signal(p))[model.rows].item() for p in pulses])


def _unstuck(model: Lifted, theta: Array, trial: Trial) -> Array:
    """Where the limits leave a step no room, try the most promising corner, or give up."""
    space, target = _space(model), model.reference[model.rows].item()
    error, now = trial.error[model.rows].item(), model.simulate(trial.u)[model.rows].item()
    promised = (model.simulate(space.signal(theta))[model.rows].item() - now) / (error or 1.0)
    if abs(error) < _MISSED * abs(target) or promised > 0.1:
        return theta
    pulses, reach = _corners(model)
    measured = target - error
    if (gains := (reach - now) / error).max() > 0.1:
        return pulses[np.argmax(gains)]
    low, high = (reach.min(), measured) if error > 0 else (measured, reach.max())
    raise LimitError(_out_of_reach(target, low, high))


def _out_of_reach(target: float, low: float, high: float) -> str:
    return (
        f"the target, {target:.3g}, is out of reach: pulses within the limits give about "
        f"{low:.3g} to {high:.3g}."
    )

"""The step of a law that minimises a cost, whatever the input is made of."""

from dataclasses import replace

import numpy as np

from hilctl.errors import LimitError
from hilctl.models.convolution import Convolution
from hilctl.models.linearization import Linearization
from hilctl.optimal import reduced
from hilctl.optimal.constrained import solve_within
from hilctl.optimal.lifted import FEW_STATES, Constraints, Lifted
from hilctl.optimal.tracking import Tracking
from hilctl.optimal.trial import Trial, Update
from hilctl.signals.signal import Array, Signal

# Where a measured response is all doubt, the least weight on the step, as a share of ‖G‖².
_UNKNOWN = 1e-3
_MOST_CAUTION = 10.0  # it leaves a hundredth of the step
# Solves, to make up for what G leaves out of a nonlinear model's outputs and of its constraints.
_OUTPUT_ROUNDS, _CONSTRAINT_ROUNDS = 12, 40
# Shares of a constraint's largest size: the breach that ends those, and that which is refused.
_MET, _BROKEN = 1e-7, 1e-3


def check_optimizing(model: Lifted) -> None:
    if model.space is not None:
        reduced.check_reduced(model)
    elif _is_limited(model) and not _convolves(model):
        from hilctl.optimal.sparse_qp import check_size

        check_size(model.model.states, model.model.inputs, model.model.outputs, model.samples)


def jacobian(model: Lifted, u: Signal) -> Linearization | Convolution:
    """G at u, in the form that solves this model's problem soonest."""
    if model.convolution is not None and _convolves(model):
        return model.convolution
    return model.linearize(u)


def best_input(model: Lifted, trial: Trial, problem: Tracking, base: Trial | None = None) -> Update:
    """The trial's input plus the step that solves the problem, within the limits.

    If the trial is only a prediction, `base` is the measured one that it was made from.
    """
    if model.points is not None:
        problem = replace(problem, q=model.counted(problem.q + 0 * trial.y))
    if model.space is not None:
        return _in_space(model, trial, problem)
    if model.caution is not None:
        problem = replace(problem, caution=_caution(model.caution, problem))
    if not _is_limited(model):
        return Update(trial.u + problem.solve())
    base, constraints = base or trial, model.constraints(trial.u, base or trial)
    for _ in range(_CONSTRAINT_ROUNDS):
        u = _within_outputs(model, trial, problem, constraints)
        if constraints is None or isinstance(constraints.system, Convolution):
            return Update(u)
        constraints = model.constraints(u, base)
        if not breaches(constraints, _MET):
            return Update(u)
        # The constraints are not linear, so pose the same problem about the new input (SQP).
        step, y = u - trial.u, trial.y + _change(model, trial.u, u)
        error, pull = problem.error - problem.system.forward(step), problem.pull - step
        problem = replace(problem, system=model.linearize(u), error=error, pull=pull)
        trial = replace(trial, u=u, y=y)
    if broken := breaches(constraints, _BROKEN):
        raise LimitError(f"no input is found that meets {' and '.join(broken)}.")
    return Update(u)


def breaches(constraints: Constraints | None, share: float = _MET) -> list[str]:
    """Those that are broken by more than that share of their size, where an input can help it."""
    if constraints is None or not np.isfinite(values := constraints.values).all():
        return []
    system = constraints.system
    if isinstance(system, Linearization):
        probe = np.random.default_rng(0).normal(1, 1, (len(values), system.b.shape[-1]))
        values = values * (system.discounted(len(values)).forward(probe) != 0)
    broken = values.max(axis=0) > share * np.abs(constraints.values).max(axis=0)
    return [name for name, is_broken in zip(constraints.names, broken, strict=True) if is_broken]


def _is_limited(model: Lifted) -> bool:
    return model.limits.on_signals or model.is_constrained


def _convolves(model: Lifted) -> bool:
    m = model.model
    if not (m.is_linear and model.has_states):
        return m.is_linear
    # An FFT loses the early samples of a response that grows, and knows nothing of the states.
    if m.constraints is not None or model.state_space(m.u0[None]).is_unstable(model.samples):
        return False
    return _is_limited(model) or m.states + m.inputs > FEW_STATES


def _caution(uncertainty: Array, problem: Tracking) -> Array:
    """The cost that a step is expected to add through the error of a measured response."""
    assert isinstance(problem.system, Convolution)
    powers = np.mean(problem.q * np.ones(problem.error.shape), axis=0)
    powers = powers @ np.abs(problem.system.spectrum) ** 2
    doubt = np.minimum(uncertainty, _MOST_CAUTION)[:, None] ** 2
    return doubt * powers + np.minimum(doubt, 1) ** 2 * _UNKNOWN * powers.max(axis=0)


def _within_outputs(
    model: Lifted, trial: Trial, problem: Tracking, constraints: Constraints | None
) -> Signal:
    limits, y = model.limits, trial.y
    for _ in range(_OUTPUT_ROUNDS):
        u = solve_within(problem, model, trial.u, y, constraints)
        if not limits.on_output or problem.system is model.nominal.convolution:
            break
        # The loop will judge the output by the nominal model, so allow for what G leaves out.
        predicted = trial.y + _change(model, trial.u, u)
        if not np.isfinite(predicted).all() or not limits.output_breach(
            predicted, model.model.ts, model.reference
        ):
            break
        y = predicted - problem.system.forward(u - trial.u)
    return u


def _change(model: Lifted, old: Signal, new: Signal) -> Signal:
    return model.nominal.simulate(new) - model.nominal.simulate(old)


def _in_space(model: Lifted, trial: Trial, problem: Tracking) -> Update:
    assert model.space is not None
    theta = model.space.fit(trial.u)
    q, r, slopes = np.sqrt(problem.q), np.sqrt(problem.r), reduced.sensitivity(model, theta)
    pairs: list[tuple[Signal, Signal]] = [
        (q * slopes, q * problem.error),
        (r * model.space.jacobian(theta), r * problem.pull),
    ]
    matrix = np.vstack([columns.reshape(len(theta), -1).T for columns, _ in pairs])
    target = np.concatenate([wanted.ravel() for _, wanted in pairs])
    best = reduced.least_squares(model, theta, matrix, target, (trial.y, slopes), trial)
    return reduced.proposing(model, best, trial)

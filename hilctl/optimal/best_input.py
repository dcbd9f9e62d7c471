"""The step of a law that minimises a cost, whatever the input is made of."""

from dataclasses import replace

import numpy as np

from hilctl.optimal import reduced
from hilctl.optimal.lifted import Lifted
from hilctl.optimal.riccati import Tracking
from hilctl.optimal.trial import Trial, Update
from hilctl.signals.signal import Signal


def check_optimizing(model: Lifted) -> None:
    if model.space is not None:
        reduced.check_reduced(model)
    elif model.limits.on_signals:
        from hilctl.optimal.constrained import check_size

        check_size(model.model.states, model.model.inputs, model.model.outputs, model.samples)


def best_input(model: Lifted, trial: Trial, problem: Tracking) -> Update:
    """The trial's input plus the step that solves the problem, within the limits."""
    if model.points is not None:
        problem = replace(problem, q=model.counted(problem.q + 0 * trial.y))
    if model.space is not None:
        return _in_space(model, trial, problem)
    if not model.limits.on_signals:
        return Update(trial.u + problem.solve())
    from hilctl.optimal.constrained import solve_within

    limits, ts, y = model.limits, model.model.ts, trial.y
    for _ in range(12):
        u = solve_within(problem, limits, trial.u, y, ts, limits.slack(model.reference))
        if not limits.on_output:
            break
        # The loop will judge the output by the nominal model, so allow for what G leaves out.
        predicted = trial.y + model.nominal.simulate(u) - model.nominal.simulate(trial.u)
        if not np.isfinite(predicted).all() or not limits.output_breach(
            predicted, ts, model.reference
        ):
            break
        y = predicted - problem.system.forward(u - trial.u)
    return Update(u)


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
    return reduced.proposing(
        model, reduced.least_squares(model, theta, matrix, target, (trial.y, slopes)), trial
    )

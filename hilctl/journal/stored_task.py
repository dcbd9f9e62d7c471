"""A run's task, from its settings alone. It builds no model, so any run can be judged by it."""

from dataclasses import replace
from typing import Any

import numpy as np

from hilctl.errors import InputError
from hilctl.settings import Table, convert
from hilctl.task.horizon import FINITE, PERIODIC
from hilctl.task.input_table import build_input
from hilctl.task.limits import Limits
from hilctl.task.rates import Rates, Resampler, rate_ratio
from hilctl.task.task import Task


def stored_task(settings: Table, inputs: int) -> Task:
    """It serves to measure trials. It lacks what only a law needs: the operating point, the input
    before the trial and the input's form."""
    reference, plant_ts = settings["reference"], float(settings["plant"]["ts"])
    limits = convert(settings.get("limits", {}), Limits, "limits")
    rates = convert(settings.get("rates", {}), Rates, "rates")
    try:
        ts = float(settings["model"]["ts"])
        ratio = rate_ratio(ts, plant_ts)
        points = np.unique([round(time / ts) for time in settings.get("points", [])])
    except (KeyError, TypeError, ValueError, ArithmeticError):
        raise InputError("the run's settings have no valid model.ts or points.") from None
    if np.any(points < 0) or np.any(points * float(ratio) >= len(reference)):
        raise InputError("the run's points lie outside its trial.")
    horizon = PERIODIC if settings.get("periodic") else FINITE
    return Task(
        plant_reference=reference,
        plant_ts=plant_ts,
        ts=ts,
        rates=Resampler(len(reference), ratio, rates, horizon),
        u0=np.zeros(inputs),
        before=np.zeros(inputs),
        points=points if len(points) else None,
        limits_table=limits,
    )


def with_stored_space(task: Task, settings: Table) -> Task:
    """With the input's form, if the run has an `[input]` that can be read."""
    if not settings.get("input"):
        return task
    try:
        base = settings.get("first_input")
        if base is None:
            u0 = convert(settings["model"].get("u0", task.u0.tolist()), list[float], "model.u0")
            base = np.tile(u0, (len(task.plant_reference), 1))
        if base.shape != (len(task.plant_reference), len(task.u0)):
            return task
        form = build_input(convert(settings["input"], dict[str, Any], "input"))
        space = form.space(task.reference, task.ts, task.horizon, task.rates.sampled(base))
    except InputError:
        return task
    return replace(task, space=space)

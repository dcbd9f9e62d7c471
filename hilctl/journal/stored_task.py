"""A run's task, from its settings alone. It builds no model, so any run can be judged by it."""

import numpy as np

from hilctl.errors import InputError
from hilctl.settings import Table, convert
from hilctl.task.horizon import FINITE, PERIODIC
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

"""What the built-in plants require of an experiment."""

import math

import hilctl


def require_one_channel(setup: hilctl.Setup) -> None:
    if (setup.inputs, setup.reference.shape[1]) != (1, 1):
        raise hilctl.InputError("this plant has one input and one output, and the model has more.")


def require_rate(setup: hilctl.Setup, ts: float) -> None:
    if not math.isclose(setup.ts, ts):
        raise hilctl.InputError(f"this plant runs at plant.ts = {ts:g}, not {setup.ts:g}.")

"""What the built-in plants require of an experiment."""

import math
from typing import Annotated, TypeAlias

from msgspec import Meta

import hilctl

NonNegative: TypeAlias = Annotated[float, Meta(ge=0)]


def require_one_channel(setup: hilctl.Setup) -> None:
    if (setup.inputs, setup.reference.shape[1]) != (1, 1):
        raise hilctl.InputError("this plant has one input and one output, and the model has more.")


def require_rate(setup: hilctl.Setup, ts: float) -> None:
    if not math.isclose(setup.ts, ts):
        raise hilctl.InputError(f"this plant runs at plant.ts = {ts:g}, not {setup.ts:g}.")

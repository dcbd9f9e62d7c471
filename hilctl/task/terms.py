"""Feedforward as a weighted sum of terms of the reference, which suits any move."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias, get_args

import numpy as np

from hilctl.errors import InputError, suggest
from hilctl.signals.signal import Array, Signal
from hilctl.task.horizon import FINITE, Horizon

Function: TypeAlias = Literal[
    "offset", "position", "velocity", "acceleration", "jerk", "snap", "friction"
]
FUNCTIONS: tuple[Function, ...] = get_args(Function)
# How many times each is differentiated.
ORDERS = {"position": 0, "velocity": 1, "acceleration": 2, "jerk": 3, "snap": 4}
STILL = 1e-9  # of the top speed: the rounding error of a reference at rest has no sign
# A reference may pass the range that was fitted by this share of it, without a warning.
_BEYOND = 0.05


@dataclass(frozen=True)
class Term:
    """A function of one output's reference, which adds to one input. Both count from 0."""

    function: Function
    input: int
    output: int = 0

    def name(self, inputs: int, outputs: int) -> str:
        number = "" if outputs == 1 or self.function == "offset" else self.output + 1
        prefix = "" if inputs == 1 else f"u{self.input + 1}_"
        return f"{prefix}{self.function}{number}"


def terms_of(functions: Iterable[Function], inputs: int, outputs: int) -> list[Term]:
    functions = list(dict.fromkeys(functions))
    return [
        Term(function, i, j)
        for i in range(inputs)
        for function in functions
        for j in range(1 if function == "offset" else outputs)
    ]


def function_of(
    name: Function, reference: Signal, ts: float, horizon: Horizon, still: Array | None = None
) -> Signal:
    """(samples, outputs). Under the speed `still` (outputs,) there is no friction."""
    if name == "offset":
        return np.ones_like(reference)
    if name == "friction":
        speed = horizon.slope(reference) / ts
        still = STILL * np.abs(speed).max(axis=0) if still is None else still
        return np.sign(speed) * (np.abs(speed) > still)
    for _ in range(ORDERS[name]):
        reference = horizon.slope(reference) / ts
    return reference


@dataclass(frozen=True)
class Extent:
    """How far and how fast some references went. Each list has a number for each output."""

    least: list[float]
    greatest: list[float]
    speed: list[float]
    acceleration: list[float]

    @classmethod
    def of(cls, reference: Signal, ts: float, horizon: Horizon = FINITE) -> "Extent":
        speed, acceleration = (
            np.abs(function_of(name, reference, ts, horizon)).max(axis=0).tolist()
            for name in ("velocity", "acceleration")
        )
        return cls(
            reference.min(axis=0).tolist(), reference.max(axis=0).tolist(), speed, acceleration
        )

    def joined(self, other: "Extent") -> "Extent":
        return Extent(
            np.minimum(self.least, other.least).tolist(),
            np.maximum(self.greatest, other.greatest).tolist(),
            np.maximum(self.speed, other.speed).tolist(),
            np.maximum(self.acceleration, other.acceleration).tolist(),
        )

    def warning(self, other: "Extent") -> str | None:
        """If another goes beyond this one."""
        slack = _BEYOND * np.subtract(self.greatest, self.least)
        is_further = np.less(other.least, self.least - slack) | np.greater(
            other.greatest, self.greatest + slack
        )
        ways = {
            "goes further": is_further,
            "is faster": np.greater(other.speed, np.multiply(self.speed, 1 + _BEYOND)),
            "accelerates harder": np.greater(
                other.acceleration, np.multiply(self.acceleration, 1 + _BEYOND)
            ),
        }
        found = [way for way, channels in ways.items() if channels.any()]
        if not found:
            return None
        return (
            f"This reference {' and '.join(found)} than any that the feedforward was fitted on, so "
            "the input may be less accurate."
        )


@dataclass(frozen=True)
class Gains:
    """u = u0 + Σ gain × term. This is also the file that `hilctl feedforward` writes.

    `gains` and their 95% `margins` are by the names that a basis gives its coefficients.
    """

    ts: float
    u0: list[float]
    gains: dict[str, float]
    fitted_on: Extent
    margins: dict[str, float] = field(default_factory=dict)
    format: Literal[1] = 1

    def __post_init__(self) -> None:
        lengths = {len(values) for values in vars(self.fitted_on).values()}
        if len(lengths) != 1 or not self.outputs or not self.inputs:
            raise InputError(
                "it needs a u0 for each input, and in fitted_on a number for each output."
            )
        for name in self.gains:
            if name not in self.terms:
                raise InputError(f'"{name}" is no term. {suggest(name, self.terms)}')

    @property
    def inputs(self) -> int:
        return len(self.u0)

    @property
    def outputs(self) -> int:
        return len(self.fitted_on.speed)

    @property
    def terms(self) -> Mapping[str, Term]:
        every = terms_of(FUNCTIONS, self.inputs, self.outputs)
        return {term.name(self.inputs, self.outputs): term for term in every}

    @property
    def still(self) -> Array:
        """(outputs,): the speed under which there is no friction."""
        return STILL * np.array(self.fitted_on.speed)

    def input(self, reference: Signal, ts: float, horizon: Horizon = FINITE) -> Signal:
        u = np.tile(np.array(self.u0, float), (len(reference), 1))
        terms = self.terms
        for name, gain in self.gains.items():
            term = terms[name]
            values = function_of(term.function, reference, ts, horizon, self.still)
            u[:, term.input] += gain * values[:, term.output]
        return u

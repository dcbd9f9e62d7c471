"""An input that is made of a few parameters θ."""

from typing import Protocol

from hilctl.signals.signal import Array, Signal
from hilctl.task.limit_set import LimitSet
from hilctl.task.terms import Term

MAX_ENTRIES = 50_000_000


class Space(Protocol):
    names: list[str]
    # For each parameter, the term of the reference that it multiplies, if it has one.
    terms: list[Term | None]
    # These have the shape of θ: its first value, and the sizes against which a change is large.
    first: Array
    scale: Array
    # Whether the input is linear in θ, as a sum of functions is and a pulse is not.
    is_linear: bool
    # If a model's derivative by θ says little, the changes of θ over which to take a secant.
    secants: Array | None
    # (inputs,): the input before the trial, as the first θ implies it.
    before: Array

    def signal(self, theta: Array) -> Signal: ...

    def fit(self, u: Signal) -> Array:
        """The θ of an input, so that a run needs to store only inputs."""

    def jacobian(self, theta: Array) -> Array:
        """∂u/∂θ, of the shape (parameters, samples, inputs)."""

    def region(self, limits: LimitSet) -> tuple[Array, Array]:
        """A and b of A θ ≤ b, within which the input meets the limits. Rows are of order one."""

"""The lifted Jacobian G = ∂y/∂u of a whole trial. Its matrix is never formed."""

from typing import Protocol, Self

from hilctl.signals.signal import Array, Signal


class Jacobian(Protocol):
    """A `Convolution` or a `Linearization`. `Tracking` has a solver for each."""

    def forward(self, v: Signal) -> Signal:
        """G v, from (samples, inputs) to (samples, outputs)."""

    def adjoint(self, e: Signal) -> Signal:
        """Gᵀ e."""

    def gains(self, samples: int) -> Array:
        """(inputs,): roughly the most by which G magnifies each."""

    def reached(self, samples: int) -> Array:
        """(samples, outputs): whether any input can move that sample."""

    def scaled(self, factors: Array) -> Self:
        """With each output times its factor."""

    def above(self, other: Self) -> Self:
        """With the outputs of another that has the same inputs, and the same states if any."""

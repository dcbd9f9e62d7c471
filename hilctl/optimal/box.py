"""Limits as the solvers see them."""

from dataclasses import dataclass

from hilctl.signals.signal import Array


@dataclass(frozen=True)
class Box:
    """The least and the greatest value of each channel, as two rows. An open side is infinite.

    `steps` are the input's, from one sample to the next.
    """

    inputs: Array
    steps: Array
    outputs: Array

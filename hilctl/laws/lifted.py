"""A model over one whole trial: the map y = g(u)."""

from functools import cached_property

import numpy as np

from hilctl.errors import InputError
from hilctl.inversion.affine import AffineInverse
from hilctl.inversion.degree import global_degree
from hilctl.inversion.modes import Terminal
from hilctl.models.affine import PiecewiseAffineModel
from hilctl.models.linearization import Linearization
from hilctl.models.model import Model
from hilctl.signals.signal import Signal


class Lifted:
    """All that a law knows besides the trials. Signals are at the model's rate, and unshifted."""

    def __init__(self, model: Model, reference: Signal) -> None:
        self.model = model
        self.reference = reference
        self.schedule = model.dynamics.schedule(reference)
        self._inverses: dict[object, AffineInverse] = {}

    @property
    def samples(self) -> int:
        return len(self.reference)

    @cached_property
    def degree(self) -> int:
        return global_degree(self._affine(), self.samples)

    def zero_input(self) -> Signal:
        return np.zeros((self.samples, self.model.inputs))

    def simulate(self, u: Signal) -> Signal:
        return self.model.rollout(u, self.schedule).y

    def linearize(self, u: Signal) -> Linearization:
        return self.model.linearize(u, self.schedule)

    def inverse(self, terminal: Terminal) -> AffineInverse:
        if terminal not in self._inverses:
            self._inverses[terminal] = AffineInverse(self._affine(), self.reference, terminal)
        return self._inverses[terminal]

    def require_one_channel(self) -> None:
        if (self.model.inputs, self.model.outputs) != (1, 1):
            raise InputError(
                f"it takes one input and one output, but the model has {self.model.inputs} and "
                f'{self.model.outputs}. Use "gradient".'
            )

    def _affine(self) -> PiecewiseAffineModel:
        if not isinstance(self.model, PiecewiseAffineModel):
            raise InputError("it needs a linear or piecewise affine model.")
        return self.model

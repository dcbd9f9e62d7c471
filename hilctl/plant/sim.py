"""Simulated plants."""

import time
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from threading import Event
from typing import ClassVar

import numpy as np

from hilctl.errors import Aborted, InputError
from hilctl.models.model import Model
from hilctl.plant.protocol import Measurement, Setup
from hilctl.settings import NonNegative
from hilctl.signals.signal import Signal

_REPORT_SECONDS = 0.05


@dataclass(kw_only=True)
class Simulation(ABC):
    """The base of a simulated plant. With `real_time`, a trial takes as long as a real one."""

    hardware: ClassVar[bool] = False
    real_time: bool = False

    @abstractmethod
    def simulate(self, u: Signal, rng: np.random.Generator) -> Measurement:
        """One trial, with all its noise drawn from `rng`."""

    def open(self, setup: Setup) -> None:
        self.setup = setup

    def run(self, trial: int, u: Signal, stop: Event) -> Measurement:
        began, seconds = time.monotonic(), len(u) * self.setup.ts * self.real_time
        while (left := began + seconds - time.monotonic()) > 0 and not stop.is_set():
            self.setup.report("running", 1 - left / seconds)
            stop.wait(min(left, _REPORT_SECONDS))
        if stop.is_set():
            raise Aborted("the trial was stopped.")
        # Seeded by the trial's number, so that a resumed run repeats an uninterrupted one.
        return self.simulate(u, np.random.default_rng([self.setup.seed, trial]))

    def make_safe(self) -> None:  # noqa: B027 (nothing to do, and nothing to override)
        pass

    def close(self) -> None:  # noqa: B027
        pass


@dataclass(kw_only=True)
class SimulatedPlant(Simulation):
    """The model itself, or [plant.model], with optional white noise."""

    model: Model
    input_noise: NonNegative = 0.0
    output_noise: NonNegative = 0.0
    parameters: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.model = self.model.with_parameters(self.parameters)
        self.parameters = dict(self.model.parameters)

    def open(self, setup: Setup) -> None:
        super().open(setup)
        if not np.isclose(self.model.ts, setup.ts, rtol=1e-9, atol=0):
            raise InputError(
                f"the simulated model runs at {self.model.ts:g} s, but plant.ts = {setup.ts:g}. "
                "Make them equal, or give a [plant.model] at the plant's rate."
            )
        if (self.model.inputs, self.model.outputs) != (setup.inputs, setup.reference.shape[1]):
            raise InputError("plant.model must have as many inputs and outputs as the model.")
        if not self.model.is_linear:
            self.model.dynamics.schedule(setup.reference)  # refuses matrices of another length

    def simulate(self, u: Signal, rng: np.random.Generator) -> Measurement:
        # A measured response is one of the steady state. Any other model starts from rest.
        steady = self.setup.period is not None and self.model.is_measured
        u = u + rng.normal(0, self.input_noise, u.shape)
        y = self.model.respond(u, self.setup.reference, steady)
        return Measurement(y + rng.normal(0, self.output_noise, y.shape))

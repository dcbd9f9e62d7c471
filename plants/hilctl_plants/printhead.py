"""The simulated printhead."""

from dataclasses import dataclass

import numpy as np

import hilctl
from hilctl.plugin import NonNegative
from hilctl_plants.checks import require_one_channel, require_rate
from hilctl_sims import printhead as truth


@dataclass(kw_only=True)
class SimulatedPrinthead(hilctl.Simulation):
    """The inkjet printhead's 1 ms truth model, with its feedback controller and noise."""

    voltage_noise: NonNegative = truth.VOLTAGE_NOISE
    position_noise: NonNegative = truth.POSITION_NOISE

    def open(self, setup: hilctl.Setup) -> None:
        require_one_channel(setup)
        require_rate(setup, truth.TS)
        super().open(setup)

    def simulate(self, u: hilctl.Signal, rng: np.random.Generator) -> hilctl.Measurement:
        noise = self.voltage_noise, self.position_noise
        measured, position = truth.simulate(self.setup.reference, u, rng, *noise)
        return hilctl.Measurement(measured, {"position": position})

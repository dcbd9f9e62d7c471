"""The simulated e-jet printer."""

from dataclasses import asdict, dataclass, field
from typing import Literal

import numpy as np

import hilctl
from hilctl.plugin import NonNegative, convert, upsample
from hilctl_drivers.ejet.driver import NO_JET
from hilctl_plants.checks import require_one_channel
from hilctl_sims.ejet import automaton
from hilctl_sims.ejet.physics import Printer

# Assumed, from what the camera pipeline achieves on rendered frames.
_NOISE = {"h": 0.1e-6, "volume": 0.02e-15, "flow": 0.3e-12, "droplet_volume": 0.01e-15}


@dataclass(kw_only=True)
class SimulatedEjet(hilctl.Simulation):
    """An electrohydrodynamic jet printer, from the amplifier's voltage to the droplet's volume."""

    output: Literal["droplet_volume", "flow"] = "droplet_volume"
    variation: NonNegative = automaton.VARIATION
    noise: NonNegative = 1.0
    parameters: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._printer = convert(self.parameters, Printer, "parameters")
        self.parameters = asdict(self._printer)

    def open(self, setup: hilctl.Setup) -> None:
        require_one_channel(setup)
        self._steps = round(setup.ts / automaton.STEP)
        if (
            not np.isclose(self._steps * automaton.STEP, setup.ts)
            or setup.ts * len(setup.reference) > 1
        ):
            raise hilctl.InputError("a trial is at most 1 s, and plant.ts whole microseconds.")
        super().open(setup)

    def simulate(self, u: hilctl.Signal, rng: np.random.Generator) -> hilctl.Measurement:
        printer = automaton.varied(self._printer, self.variation, rng)
        ejection = automaton.eject(printer, upsample(u, printer.low_voltage, self._steps))
        if self.output == "droplet_volume" and not ejection.contiguous.any():
            raise hilctl.PlantError(NO_JET)
        signals = {
            name: getattr(ejection, name)[:: self._steps] + rng.normal(0, self.noise * size, len(u))
            for name, size in _NOISE.items()
        }
        return hilctl.Measurement(signals[self.output], signals)

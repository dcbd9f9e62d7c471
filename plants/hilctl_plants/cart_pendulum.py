"""The cart and pendulum of the thesis's chapter 4."""

from dataclasses import dataclass, field

import numpy as np

import hilctl
from hilctl.plugin import NonNegative
from hilctl_plants.checks import require_one_channel, require_rate
from hilctl_sims import cart_pendulum as sim


def control_model() -> hilctl.Model:
    """The same equations as the truth, as in the thesis, with nominal parameters and no noise."""
    return hilctl.Model(
        lambda k, x, u, p: sim.closed_loop(x, p["r"] + u, 0, p),
        lambda k, x, u, p: x[0],
        [0.0] * 4,
        sim.TS,
        sim.PARAMETERS,
    )


@dataclass(kw_only=True)
class SimulatedCartPendulum(hilctl.Simulation):
    """A pendulum on a cart under state feedback, with noise on the force and the measurement."""

    force_noise: NonNegative = sim.FORCE_NOISE
    position_noise: NonNegative = sim.POSITION_NOISE
    parameters: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._truth = sim.truth().with_parameters(self.parameters)
        self.parameters = dict(self._truth.parameters)

    def open(self, setup: hilctl.Setup) -> None:
        require_one_channel(setup)
        require_rate(setup, sim.TS)
        super().open(setup)

    def simulate(self, u: hilctl.Signal, rng: np.random.Generator) -> hilctl.Measurement:
        inputs = np.hstack([u, rng.normal(0, self.force_noise, u.shape)])
        y = self._truth.simulate(inputs, self.setup.reference)
        return hilctl.Measurement(y + rng.normal(0, self.position_noise, y.shape))

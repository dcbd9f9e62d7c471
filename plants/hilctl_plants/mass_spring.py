"""The mass-spring-damper of the thesis's chapter 3."""

from dataclasses import dataclass, field
from typing import Any

import casadi
import numpy as np

import hilctl
from hilctl.plugin import NonNegative
from hilctl_plants.checks import require_one_channel, require_rate
from hilctl_sims import mass_spring as sim


def control_model(ts: float = sim.TS) -> hilctl.PiecewiseModel:
    """Euler's method on x = [y(k), y(k+1)], with one location for each side of the spring."""

    def side(stiffness: str, signature: int) -> hilctl.Location:
        def update(k: Any, x: Any, u: Any, p: Any) -> list[Any]:
            # The thesis's damping term lacks x[0], a misprint.
            damper, spring = p["nu"] * (x[1] - x[0]) / ts, p[stiffness] * x[0] ** 3
            actuator = p["rho0"] * u + p["rho1"] * casadi.atan(u)
            return [x[1], 2 * x[1] - x[0] + ts**2 * (actuator - spring - damper) / p["m"]]

        return hilctl.Location(update, lambda k, x, u, p: x[0], [[signature]])

    return hilctl.PiecewiseModel(
        [side("kappa0", 0), side("kappa1", 1)],
        hyperplanes=[[-1.0, 0.0]],
        offsets=[0.0],
        x0=[0.0, 0.0],
        ts=ts,
        parameters=sim.PARAMETERS,
    )


@dataclass(kw_only=True)
class SimulatedMassSpring(hilctl.Simulation):
    """A mass on a hardening, one-sided spring with a nonlinear actuator, in continuous time."""

    position_noise: NonNegative = 0.0
    parameters: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._truth = sim.truth().with_parameters(self.parameters)
        self.parameters = dict(self._truth.parameters)

    def open(self, setup: hilctl.Setup) -> None:
        require_one_channel(setup)
        require_rate(setup, sim.TS)
        super().open(setup)

    def simulate(self, u: hilctl.Signal, rng: np.random.Generator) -> hilctl.Measurement:
        y = self._truth.simulate(u)
        return hilctl.Measurement(y + rng.normal(0, self.position_noise, y.shape))

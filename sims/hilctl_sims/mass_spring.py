"""The mass-spring-damper's truth model: its differential equation, integrated in 1 ms steps."""

from functools import cache
from typing import Any

import casadi

import hilctl

TS = 0.01
PARAMETERS = {"m": 1.0, "rho0": 1.0, "rho1": 1.0, "nu": 1.0, "kappa0": 4.0, "kappa1": 1.0}


@cache
def truth() -> hilctl.Model:
    def derivative(t: Any, x: Any, u: Any, p: Any) -> list[Any]:
        y, velocity = x[0], x[1]
        spring = casadi.if_else(y > 0, p["kappa0"], p["kappa1"]) * y**3
        actuator = p["rho0"] * u + p["rho1"] * casadi.atan(u)
        return [velocity, (actuator - spring - p["nu"] * velocity) / p["m"]]

    return hilctl.Model.from_continuous(
        derivative, lambda t, x, u, p: x[0], [0.0, 0.0], TS, PARAMETERS, substeps=10
    )

"""The meniscus before and after a jet, from first principles. z points up, so h is negative."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import casadi

GRAVITY = 9.81
PERMITTIVITY = 8.854e-12
_CRITICAL_HYPERBOLA = 0.834
_STATVOLTS = 1.05e-5


@dataclass(frozen=True)
class Printer:
    """In SI units. The thesis gives the values down to c_de; the rest are assumed."""

    inner_radius: float = 15e-6
    outer_radius: float = 21.8e-6
    column: float = 0.05
    h_n: float = -150e-6
    density: float = 1200.0
    viscosity: float = 0.3
    surface_tension: float = 0.039
    low_voltage: float = 525.0
    jetting_voltage: float = 1000.0
    c_ri: float = 7.87
    c_de: float = 0.44

    h_eq: float = -9e-6
    slew_rate: float = 15e6  # the amplifier's
    # Jetting: Q settles at flow_low + flow_gain (V² − V_l²), and h at h_n. `delay` after the
    # pulse, h heads for h_retracted.
    a_q1: float = -8000.0
    a_q0: float = -2.5e7
    flow_low: float = -3e-12
    flow_gain: float = 7.8e-18
    a_h0: float = -8300.0
    h_retracted: float = -19e-6
    delay: float = 0.6e-3
    # Deposition, while the tip is within `contact` of the substrate.
    contact: float = 5e-6
    b_qd: float = 0.65
    psi0: float = 0.2
    psi1: float = -3.0e-15

    @property
    def h_critical(self) -> float:
        """h*: the longest meniscus that any voltage holds steady."""
        xi, radius = _CRITICAL_HYPERBOLA, self.outer_radius
        rest = 1 - xi**2
        alpha = 2 * math.pi * self.surface_tension * self.h_n**2 * rest
        alpha *= (math.log((1 + xi) / (1 - xi)) / (_STATVOLTS * self.jetting_voltage)) ** 2
        beta = math.sqrt(rest * (alpha**2 * rest - (radius * xi) ** 2))
        return alpha - beta / rest - math.sqrt(2 * alpha * (alpha * rest - beta) / rest)

    def meniscus_volume(self, h: Any) -> Any:
        return -math.pi / 2 * self.outer_radius**2 * h


def meniscus(h: Any, flow: Any, voltage: Any, c_de: Any, p: Mapping[str, Any]) -> list[Any]:
    """dh/dt and dQ/dt of a paraboloid meniscus. `p` holds a Printer's fields."""
    radius, column = p["outer_radius"], p["column"]

    def ideal_field(h: Any, voltage: Any) -> Any:
        curvature = -2 * h / radius**2
        return 2 * voltage * curvature / casadi.log(2 * (h - p["h_n"]) * curvature)

    def static_pressure(h: Any) -> Any:
        return p["density"] * GRAVITY * column + 4 * p["surface_tension"] * h / radius**2

    # The field at rest is whatever balances the other pressures. The thesis's expanded formula
    # omits the last term, without which h_eq is no equilibrium.
    at_rest = casadi.sqrt(-2 * static_pressure(p["h_eq"]) / PERMITTIVITY)
    field = at_rest + c_de * (ideal_field(h, voltage) - ideal_field(p["h_eq"], p["low_voltage"]))
    shear = 8 * p["viscosity"] * column * flow / (math.pi * (p["c_ri"] * p["inner_radius"]) ** 4)
    pressure = static_pressure(h) - shear + PERMITTIVITY / 2 * field**2
    return [
        -2 * flow / (math.pi * radius**2),
        math.pi * p["inner_radius"] ** 2 / (p["density"] * column) * pressure,
    ]

"""One ejection: the hybrid automaton of build-up, jetting and relaxation, and its droplet."""

from dataclasses import asdict, dataclass, replace
from functools import cache
from typing import Any

import casadi
import numpy as np

import hilctl
from hilctl.plugin import Array
from hilctl_sims.ejet.physics import Printer, meniscus

STEP = 1e-6
BUILD_UP, JETTING, RELAXATION = range(3)
# Assumed: the relative standard deviation of the flow in a jet, from shot to shot.
VARIATION = 0.005


@dataclass(frozen=True)
class Ejection:
    """Each has a value for every step."""

    h: Array
    flow: Array
    volume: Array
    droplet_volume: Array
    location: Array
    contiguous: Array


def eject(printer: Printer, voltage: Array) -> Ejection:
    """From rest, under the voltage asked of the amplifier at each STEP."""
    applied = slewed(printer, voltage, STEP)
    delayed = np.pad(applied, (round(printer.delay / STEP), 0), "edge")[: len(applied)]
    # The share of the pulse's height by which the delayed voltage has fallen.
    high, low = applied.max() ** 2, printer.low_voltage**2
    fallen = np.clip((high - delayed**2) / max(high - low, 1.0), 0, 1)
    model = _automaton().with_parameters(asdict(printer) | {"h_critical": printer.h_critical})
    rise, flow, gained, droplet, location, contiguous = model.simulate(np.c_[applied, fallen]).T
    volume = printer.meniscus_volume(printer.h_eq) + gained
    return Ejection(printer.h_eq + rise, flow, volume, droplet, location, contiguous > 0)


def varied(printer: Printer, variation: float, rng: np.random.Generator) -> Printer:
    """This shot's printer. The field varies a tenth as much: the volume is that sensitive to it."""
    field, flow = 1 + variation * rng.normal(size=2) * [0.1, 1]
    return replace(printer, c_de=printer.c_de * field, flow_gain=printer.flow_gain * flow)


def slewed(printer: Printer, voltage: Array, step: float) -> Array:
    """What the amplifier makes of a voltage, from the low one."""
    values = {"start": printer.low_voltage, "most": printer.slew_rate * step}
    return _amplifier().with_parameters(values).simulate(voltage)[:, 0]


@cache
def _amplifier() -> hilctl.Model:
    """The state is the last voltage, which changes by at most `most` in a step."""

    def voltage(k: Any, x: Any, u: Any, p: Any) -> list[Any]:
        last = casadi.if_else(k == 0, p["start"], x[0])
        return [last + casadi.fmin(casadi.fmax(u[0] - last, -p["most"]), p["most"])]

    return hilctl.Model(voltage, voltage, [0.0], STEP, {"start": 0.0, "most": 0.0})


@cache
def _automaton() -> hilctl.Model:
    """The state is h − h_eq, Q, dQ/dt, the volume gained, the droplet, the location, and whether
    the jet has touched down. h and Q are absolute, so the thesis's resets only set dQ/dt."""

    def touching(x: Any, p: Any) -> Any:
        return p["h_eq"] + x[0] <= p["h_n"] + p["contact"]

    def update(k: Any, x: Any, u: Any, p: Any) -> list[Any]:
        rise, flow, slope, gained, droplet, location, landed = casadi.vertsplit(x)
        h, jetting = p["h_eq"] + rise, location == JETTING
        c_de = casadi.if_else(location == BUILD_UP, p["c_de"], 1.0)

        def rates(state: Any) -> Any:
            h, flow, slope = casadi.vertsplit(state)
            settled = p["flow_low"] + p["flow_gain"] * (u[0] ** 2 - p["low_voltage"] ** 2)
            goal = p["h_n"] + u[1] * (p["h_retracted"] - p["h_n"])
            jet = [p["a_h0"] * (h - goal), slope, p["a_q1"] * slope + p["a_q0"] * (flow - settled)]
            physics = [*meniscus(h, flow, u[0], c_de, p), 0]
            return casadi.if_else(jetting, casadi.vertcat(*jet), casadi.vertcat(*physics))

        now = casadi.vertcat(h, flow, slope)
        halfway = rates(now + STEP / 2 * rates(now))
        new_h, new_flow, new_slope = casadi.vertsplit(now + STEP * halfway)
        beyond = new_h < p["h_critical"]
        ejected = STEP / 2 * (flow + new_flow)
        volume = gained - np.pi / 2 * p["outer_radius"] ** 2 * p["h_eq"]
        deposit = p["b_qd"] * ejected + (1 - landed) * (p["psi0"] * volume + p["psi1"])
        return [
            new_h - p["h_eq"],
            new_flow,
            beyond * casadi.if_else(jetting, new_slope, halfway[1]),
            gained + ejected,
            casadi.fmax(droplet + touching(x, p) * deposit, 0),
            casadi.if_else(beyond, JETTING, (location != BUILD_UP) * RELAXATION),
            casadi.fmax(landed, touching(x, p)),
        ]

    def output(k: Any, x: Any, u: Any, p: Any) -> list[Any]:
        return [x[0], x[1], x[3], x[4], x[5], touching(x, p)]

    parameters = asdict(Printer()) | {"h_critical": 0.0}
    return hilctl.Model(update, output, np.zeros(7), STEP, parameters, inputs=2)

"""What the controller believes about the printer: the thesis's piecewise affine model."""

from typing import Any

import casadi

import hilctl

TS = 50e-6
# From examples/ejet/identify.py, on simulated shots. A real printer needs its own.
PARAMETERS = {
    "a1_apart": 1.878,
    "a2_apart": -0.900,
    "b_apart": 2.03e-19,
    "a1_contiguous": 1.587,
    "a2_contiguous": -0.674,
    "b_contiguous": 5.01e-19,
    "t_c": 1.71e-3,
    "t_c_exponent": 1.49,
    "t_r_lag": 0.65e-3,
    "b_qd": 0.650,
    "psi0": 0.201,
    "psi1": -3.02e-15,
}


def control_model(
    low_voltage: float = 525.0,
    nominal_voltage: float = 1300.0,
    rest_volume: float = 6.7e-15,
    ts: float = TS,
    output: str = "droplet_volume",
) -> hilctl.Model:
    """From the voltage to the droplet's volume, over approach, contiguity and retraction.

    It is affine in V² − V_l² within each stage. The thesis fixes the stages' times for each pulse,
    which would hide from a law most of what a pulse's height and width do. Here they follow the
    pulse: t_c (V_nominal / V_h)^exponent, and T_p + lag. A sample that a time cuts is shared.
    """

    def update(k: Any, x: Any, u: Any, p: Any) -> list[Any]:
        flow, next_flow, volume, droplet, height, width = casadi.vertsplit(x)
        height = casadi.fmax(height, u)
        width += ts * (u - low_voltage) / (height - low_voltage)
        t_c = p["t_c"] * (nominal_voltage / height) ** p["t_c_exponent"]

        def share(begin: Any, end: Any) -> Any:
            return casadi.fmax(casadi.fmin(end / ts, k + 1) - casadi.fmax(begin / ts, k), 0)

        def following_flow(stage: str) -> Any:
            drive = p[f"b_{stage}"] * (u**2 - low_voltage**2)
            return p[f"a1_{stage}"] * next_flow + p[f"a2_{stage}"] * flow + drive

        contiguous, ejected = share(t_c, width + p["t_r_lag"]), ts / 2 * (flow + next_flow)
        reset = share(t_c, t_c + ts) * (p["psi0"] * volume + p["psi1"])
        return [
            next_flow,
            contiguous * following_flow("contiguous") + (1 - contiguous) * following_flow("apart"),
            volume + ejected,
            droplet + reset + contiguous * p["b_qd"] * ejected,
            height,
            width,
        ]

    if output not in ("flow", "droplet_volume"):
        raise hilctl.InputError(f'output is "droplet_volume" or "flow", not "{output}".')
    x0 = [0.0, 0.0, rest_volume, 0.0, low_voltage + 1.0, 0.0]
    return hilctl.Model(
        update, lambda k, x, u, p: x[0 if output == "flow" else 3], x0, ts, PARAMETERS
    )

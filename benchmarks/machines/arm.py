"""An arm of two links in a vertical plane, under PD, with friction that no model has.

Point masses of 4 and 2 kg sit at the ends of links of 0.5 and 0.4 m. At angles of 0 it hangs down.
The equations take numbers, arrays or symbols.
"""

from typing import Any

import numpy as np
from scipy import linalg

from machines.linear import Array, System, sampled
from machines.machine import Machine, moves

SAMPLES, TS, NOISE = 600, 4e-3, 2e-5
KP, KD = (400.0, 150.0), (40.0, 12.0)
PAYLOAD, BELIEVED_PAYLOAD, BELIEVED_INERTIAS = 2.0, 0.5, (3.0, 0.5)


def arm(seed: int, nonlinear: bool = False) -> Machine:
    """The model is the `nonlinear` one with the wrong payload, or a linear one for each joint."""
    rng = np.random.default_rng(seed)
    shoulder = moves(SAMPLES, TS, (0.2, 0.9, 1.2), (1.3, 0.9, -1.2))
    r = np.hstack([shoulder, moves(SAMPLES, TS, (0.2, 0.7, 1.6), (1.1, 1.0, -1.6))])

    def motion(u: Array, trial: int) -> Array:
        x, y = np.zeros(4), np.zeros((SAMPLES, 2))
        for k in range(SAMPLES):
            y[k], p = x[:2], {"payload": PAYLOAD, "r": r[k]}
            middle = x + TS / 2 * np.array(_derivative(0, x, u[k], p, rough=True))
            x = x + TS * np.array(_derivative(0, middle, u[k], p, rough=True))
        return y

    def measure(u: Array, trial: int) -> Array:
        return motion(u, trial) + rng.normal(0, NOISE, r.shape)

    model = _nonlinear_model() if nonlinear else _diagonal_model()
    return Machine(TS, r, model, measure, motion, _computed_torque(r), sensor_noise=NOISE)


def _nonlinear_model() -> dict[str, Any]:
    return {
        "derivative": _derivative,
        "output": lambda t, x, u, p: [x[0], x[1]],
        "x0": [0.0] * 4,
        "parameters": {"payload": BELIEVED_PAYLOAD},
        "inputs": 2,
    }


def _diagonal_model() -> System:
    joints = [sampled([1], each, ts=TS) for each in zip(BELIEVED_INERTIAS, KD, KP, strict=True)]
    return System(*(linalg.block_diag(*each) for each in zip(*joints, strict=True)))


def _rigid_body(x: Any, payload: Any) -> tuple[Any, ...]:
    """The mass matrix's three entries, and the torques of gravity and of the Coriolis forces."""
    tip, (q1, q2, w1, w2) = 2 + payload, (x[i] for i in range(4))
    m22, cross, pull = 0.16 * tip, 0.2 * tip, 3.924 * tip * np.sin(q1 + q2)
    m12, spin = m22 + cross * np.cos(q2), cross * np.sin(q2)
    shoulder = 4.905 * (4 + tip) * np.sin(q1) + pull - spin * w2 * (2 * w1 + w2)
    return 0.25 * (4 + tip) + 2 * m12 - m22 + 0.3, m12, m22 + 0.1, (shoulder, pull + spin * w1 * w1)


def _friction(speed: Any) -> Any:
    return 1.5 * np.tanh(speed / 0.05) + speed


def _derivative(t: Any, x: Any, u: Any, p: Any, rough: bool = False) -> list[Any]:
    m11, m12, m22, bias = _rigid_body(x, p["payload"])
    driven = [u[i] + KP[i] * (p["r"][i] - x[i]) - KD[i] * x[2 + i] - bias[i] for i in (0, 1)]
    first, second = [driven[i] - _friction(x[2 + i]) for i in (0, 1)] if rough else driven
    det = m11 * m22 - m12 * m12
    return [x[2], x[3], (m22 * first - m12 * second) / det, (m11 * second - m12 * first) / det]


def _computed_torque(r: Array) -> Array:
    speed = np.gradient(r, TS, axis=0)
    a1, a2 = np.gradient(speed, TS, axis=0).T
    m11, m12, m22, bias = _rigid_body([*r.T, *speed.T], PAYLOAD)
    rigid = np.column_stack([m11 * a1 + m12 * a2 + bias[0], m12 * a1 + m22 * a2 + bias[1]])
    return rigid + _friction(speed) + KD * speed

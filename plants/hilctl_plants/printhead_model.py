"""What the controller believes about the printhead: a 2 ms piecewise affine closed loop."""

from collections.abc import Sequence

import numpy as np

import hilctl


def control_model(
    *,
    zeros: Sequence[complex | str],
    poles: Sequence[complex | str],
    gain: float,
    ts: float,
    a1: float,
    a2: float,
    b: float,
    kd: float,
    kp_low: float,
    kp_high: float,
    switch: float,
) -> hilctl.PiecewiseAffineModel:
    """From the feedforward voltage to the position, with the feedback controller inside.

    The controller is the lowpass b z (z + 1) / (z² + a1 z + a2) and a PD law. Its last state is
    e(k−1), which makes the switch between the two proportional gains depend on the state alone.
    """
    plant = hilctl.LinearModel.from_zpk([*map(complex, zeros)], [*map(complex, poles)], gain, ts=ts)
    a_c = np.array([[0, 1, 0], [-a2, -a1, 0], [0, 0, 0]])
    b_c = np.array([[0], [1], [1]])

    def location(kp: float, signatures: list[list[int]]) -> hilctl.AffineLocation:
        c_c = -b * np.array([[kd * (1 + a2) / ts + kp * a2, kd * a1 / ts + kp * (a1 - 1), 0]])
        d_c = b * (kp + kd / ts)
        return hilctl.AffineLocation(
            a=np.block([[plant.a - d_c * plant.b @ plant.c, plant.b @ c_c], [-b_c @ plant.c, a_c]]),
            b=np.vstack([plant.b, np.zeros((3, 1))]),
            c=np.hstack([plant.c, np.zeros((1, 3))]),
            b_r=np.vstack([d_c * plant.b, b_c]),
            signatures=signatures,
        )

    last_error = np.eye(plant.states + 3)[-1]
    return hilctl.PiecewiseAffineModel(
        [location(kp_low, [[1, 1]]), location(kp_high, [[1, 0], [0, 1]])],
        hyperplanes=[-last_error, last_error],
        offsets=[-switch, -switch],
        ts=ts,
    )

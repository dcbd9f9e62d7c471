"""The thesis's formulas, written literally with N×N matrices: the oracle for the O(N) sweeps.

It shares no code with hilctl. A system is a list of locations, each a dict of matrices.
"""

import casadi as ca
import numpy as np
import scipy.linalg
import scipy.signal


def printhead():
    """Chapter 5's control model, with the plant in scipy's companion form."""
    ap, bp, cp, _ = scipy.signal.zpk2ss(
        [33.10, -2.21, 0.16], [0.67 + 0.61j, 0.67 - 0.61j, 0.99, 1.0], 1.0
    )
    bp = -2.38e-7 * bp
    a1, a2, b, kd, ts = -1.31, 0.50, 0.093, 3.0, 0.002
    ac, bc = np.array([[0, 1, 0], [-a2, -a1, 0], [0, 0, 0]]), np.array([[0], [1], [1]])
    locations = []
    for kp, signatures in [(40, [[1, 1]]), (160, [[1, 0], [0, 1]])]:
        cc = -b * np.array([[kd * (1 + a2) / ts + kp * a2, kd * a1 / ts + kp * (a1 - 1), 0]])
        dc = b * (kp + kd / ts)
        locations.append(
            {
                "A": np.block([[ap - dc * bp @ cp, bp @ cc], [-bc @ cp, ac]]),
                "B": np.vstack([bp, np.zeros((3, 1))]),
                "F": np.vstack([dc * bp, bc]),
                "C": np.hstack([cp, np.zeros((1, 3))]),
                "signatures": signatures,
            }
        )
    planes = np.zeros((2, 7))
    planes[:, -1] = [-1, 1]
    return locations, planes, np.array([-0.002, -0.002])


def summed(system, x, name):
    """Σ M_q K_q(δ), with K_q = 0^(Π ‖σ − δ‖)."""
    locations, planes, offsets = system
    delta = ca.DM(planes) @ x - offsets >= 0
    total = 0
    for location in locations:
        distance = 1
        for signature in location["signatures"]:
            distance *= ca.norm_1(ca.DM(signature) - delta)
        total += ca.DM(location[name]) * (distance == 0)
    return total


def lifted_model(system, r):
    """g and its Jacobian, from u(0..N−1) to y(1..N)."""
    u = ca.SX.sym("u", len(r) - 1)
    x, y = ca.SX.zeros(7), []
    for k in range(len(r) - 1):
        a, b, f = (summed(system, x, name) for name in "ABF")
        x = a @ x + b * u[k] + f * r[k]
        y.append(summed(system, x, "C") @ x)
    return with_jacobian(ca.vertcat(*y), u)


def lifted_inverse(system, r, terminal="zero"):
    """g⁻¹ and its Jacobian, for relative degree 1 and switching on the stable modes."""
    locations, planes, offsets = system
    inverses = []
    for q in locations:
        d = 1 / (q["C"] @ q["B"]).item()
        c, g = -d * q["C"] @ q["A"], -d * q["C"] @ q["F"]
        inverses.append(
            {
                "A": q["A"] + q["B"] @ c,
                "B": q["B"] * d,
                "F": q["F"] + q["B"] @ g,
                "C": c,
                "D": d,
                "G": g,
                "signatures": q["signatures"],
            }
        )
    values, left, right = scipy.linalg.eig(inverses[0]["A"], left=True)
    unstable = np.abs(values) > 1
    v_u = right[:, unstable].real
    v_s = scipy.linalg.null_space(left[:, unstable].real.T)
    back = np.hstack([v_s, v_u])
    forth, ns = np.linalg.inv(back), v_s.shape[1]
    for q in inverses:
        q.update(A=forth @ q["A"] @ back, B=forth @ q["B"], F=forth @ q["F"], C=q["C"] @ back)
    decoupled = inverses, (planes @ back)[:, :ns], offsets

    count = len(r) - 1
    y = ca.SX.sym("y", count)
    stable, steps = [ca.SX.zeros(ns)], []
    for k in range(count):
        m = {name: summed(decoupled, stable[k], name) for name in "ABFCDG"}
        m["w"] = m["B"] * y[k] + m["F"] * r[k]
        steps.append(m)
        stable.append(m["A"][:ns, :ns] @ stable[k] + m["w"][:ns])
    z = ca.SX.zeros(7 - ns)
    if terminal == "rest":
        z = ca.solve(ca.SX.eye(7 - ns) - steps[-1]["A"][ns:, ns:], steps[-1]["w"][ns:])
    u = []
    for k, m in reversed(list(enumerate(steps))):
        if k < count - 1:
            z = ca.solve(m["A"][ns:, ns:], z - m["w"][ns:])
        u.insert(0, m["C"] @ ca.vertcat(stable[k], z) + m["D"] * y[k] + m["G"] * r[k])
    return with_jacobian(ca.vertcat(*u), y)


def with_jacobian(result, argument):
    function = ca.Function("lifted", [argument], [result, ca.jacobian(result, argument)])
    return lambda value: tuple(np.squeeze(item.full()) for item in function(value))


def zero_phase(num, den, count):
    """Q = J F J F, with F the Toeplitz matrix of the lowpass at unit DC gain."""
    impulse = scipy.signal.lfilter(np.array(num) * sum(den) / sum(num), den, np.eye(count)[0])
    f, flip = np.tril(scipy.linalg.toeplitz(impulse)), np.eye(count)[::-1]
    return flip @ f @ flip @ f


def edge_mask(width, count):
    return np.diag([float(width <= k < count - width) for k in range(count)])

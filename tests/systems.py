"""Random systems for the property tests."""

import casadi
import numpy as np
from hypothesis import strategies as st

import hilctl

rngs = st.integers(0, 2**32 - 1).map(np.random.default_rng)


def roots(rng, count, low, high):
    """Real roots and conjugate pairs, with magnitudes between low and high."""
    found = []
    while len(found) < count:
        radius = rng.uniform(low, high)
        if count - len(found) > 1 and rng.random() < 0.5:
            root = radius * np.exp(1j * rng.uniform(0.2, 3.0))
            found += [root, root.conjugate()]
        else:
            found.append(radius * rng.choice([-1, 1]))
    return found


def bump(samples, rest):
    """A smooth pulse, with `rest` zeros on each side."""
    return np.pad(np.hanning(samples - 2 * rest) ** 2, rest)[:, None]


def nonlinear(rng, degree, zeros=()):
    """A time-varying model, not affine in its input, in coordinates that hide its normal form."""
    n = max(degree + len(zeros), 1)
    mix = np.eye(n) + 0.3 * rng.uniform(-1, 1, (n, n)) / n
    unmix = np.linalg.inv(mix)
    den = np.poly(roots(rng, n, 0.1, 0.6)).real
    num = np.atleast_1d(np.poly(zeros).real)

    def update(k, x, u, p):
        z = casadi.DM(unmix) @ x
        push = (1 + 0.2 * casadi.sin(0.3 * k)) * (u[0] + 0.5 * casadi.atan(u[0]))
        newest = push - casadi.dot(casadi.DM(den[1:]), z) + p["curve"] * casadi.sin(z[-1]) ** 2
        return casadi.DM(mix) @ casadi.vertcat(newest, *casadi.vertsplit(z)[:-1])

    def output(k, x, u, p):
        z = casadi.DM(unmix) @ casadi.vertcat(x)
        if degree == 0:
            return u[0] + 0.2 * casadi.tanh(u[0]) + 0.05 * casadi.sin(z[0])
        y = casadi.dot(casadi.DM(num), z[degree - 1 :])
        return y + 0.1 * casadi.sin(y)

    return hilctl.Model(update, output, np.zeros(n), 1.0, {"curve": 0.1})


def dense_jacobian(model, u, r=None):
    """∂y/∂u over a whole trial, by the chain rule on the model's own step."""
    dynamics, states, inputs = model.dynamics, len(model.x0), u.shape[1]
    schedule = dynamics.schedule(np.zeros((len(u), model.outputs)) if r is None else r)
    point, w = casadi.SX.sym("point", states + inputs), casadi.SX.sym("w", schedule.shape[1])
    state, now = casadi.vertsplit(point, [0, states, states + inputs])
    following, y, _ = dynamics.step(state, now, w, model.parameter_vector)
    slopes = casadi.jacobian(casadi.vertcat(following, y), point)
    step = casadi.Function("step", [point, w], [following, slopes])
    x, by_inputs, rows = model.x0, np.zeros((states, u.size)), []
    for k, scheduled in enumerate(schedule):
        x, slope = (each.full() for each in step(np.append(x, u[k]), scheduled))
        moved = slope @ np.vstack([by_inputs, np.eye(inputs, u.size, k * inputs)])
        by_inputs = moved[:states]
        rows.append(moved[states:])
    return np.vstack(rows)

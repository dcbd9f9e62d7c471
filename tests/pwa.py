"""Random piecewise affine systems, built from the inverse that they are to have."""

import numpy as np

import hilctl


def contraction(rng, size, norm):
    matrix = rng.normal(size=(size, size))
    return norm * matrix / np.linalg.norm(matrix, 2) if size else matrix


def in_coordinates(rng, locations, normal, offset, signatures=([1], [0])):
    """The model, in coordinates that hide its structure."""
    n = len(normal)
    mix = np.linalg.qr(rng.normal(size=(n, n)))[0] * rng.uniform(0.5, 2, n)
    back = np.linalg.inv(mix)
    hidden = [
        hilctl.AffineLocation(mix @ a @ back, mix @ b, c @ back, d, mix @ f, signatures=[signature])
        for (a, b, c, d, f), signature in zip(locations, signatures, strict=True)
    ]
    return hilctl.PiecewiseAffineModel(hidden, [normal @ back], [offset], ts=1.0)


def explicit(rng, degree, unstable, switch):
    """The state is [y(k), …, y(k+μ−1), 2 stable zero modes, `unstable` unstable ones].

    Each location's model is a contraction, and its inverse has these modes decoupled. `switch`
    is "output", "stable" or "unstable". With "unstable" the dynamics have no jump at the border,
    so that every state has a predecessor.
    """
    n, kept = degree + 2 + unstable, degree + 2
    shared = rng.uniform(1.5, 2.5, unstable) * rng.choice([-1, 1], unstable)
    shared *= np.arange(1, unstable + 1) ** 0.7 * (-1) ** np.arange(unstable) / np.sign(shared)
    drive = np.concatenate([rng.normal(size=2), np.ones(unstable)])
    locations = []
    for q in range(2):
        inverse, forcing = np.zeros((n, n)), np.concatenate([np.zeros(degree), drive])
        inverse[:degree, :degree] = np.eye(degree, k=1)
        forcing[:degree] = np.arange(degree) == degree - 1
        inverse[degree:kept, degree:kept] = contraction(rng, 2, 0.6)
        inverse[kept:, kept:] = np.diag(shared)
        if unstable:
            inverse[kept, kept] *= 1 + 0.05 * q
        # The model is this inverse with y(k+μ) = 𝒞 x + 𝒟 u; 𝒞 puts its unstable poles at 0.
        row = np.zeros(n)
        poles = np.diag(inverse)[kept:]
        for i, pole in enumerate(poles):
            row[kept + i] = -(pole**unstable) / np.prod(pole - np.delete(poles, i))
        gain = rng.uniform(0.5, 2)
        a, b = inverse + np.outer(forcing, row), forcing * gain
        c, d = (np.eye(n)[0], 0.0) if degree else (row, gain)
        f = np.zeros(n)
        f[degree:kept] = 0.0 if q else 0.05 * rng.normal(size=2) * (switch != "unstable")
        locations.append((a, b, c, d, f))
    index = {"output": 0, "stable": degree, "unstable": kept}[switch]
    normal = -np.eye(n)[index] if switch != "unstable" else np.eye(n)[index]
    return in_coordinates(rng, locations, normal, 0.0 if switch == "unstable" else -0.1)


def chain(rng, degree, slopes):
    """A chain of delays whose last link has a slope for each sign of the state that it carries."""
    feedback, locations = 0.3 * rng.uniform(-1, 1, degree) / degree, []
    for slope in slopes:
        a = np.eye(degree, k=1)
        a[-1], c = feedback, np.eye(degree)[0]
        if degree > 1:
            a[-2, -1] = slope
        locations.append((a, np.eye(degree)[-1], c * (slope if degree == 1 else 1), 0.0, 0 * c))
    return in_coordinates(rng, locations, np.eye(degree)[-1], 0.0)


def wave(rng, samples=240, rest=90):
    """A reference with both signs, and room for pre-actuation at each end."""
    k = np.arange(samples - 2 * rest)
    burst = np.hanning(len(k)) * np.sin(rng.uniform(0.2, 0.9) * k + rng.uniform(0, 6))
    return np.pad(burst, rest)[:, None]


def visited(model, u):
    return set(model.rollout(u, model.dynamics.schedule(np.zeros_like(u))).locations)

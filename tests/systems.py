"""Random systems for the property tests."""

import numpy as np
from hypothesis import strategies as st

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

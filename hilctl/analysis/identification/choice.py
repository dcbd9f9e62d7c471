"""Choosing among models by their errors on data that they were not fitted to."""

from collections.abc import Sequence

import numpy as np

from hilctl.signals.signal import Array

BLOCKS = 8
_STANDARD_ERRORS = 2.0
_NEGLIGIBLE = 0.02  # of the best mean square
_NEVER_CHANCE = 0.3  # likewise
EXACT = 1e-14  # a mean square, as a share of the output's variance, that is only rounding


def simplest(squares: Sequence[Array]) -> int:
    """The first model that predicts as well as the best, as far as the data can tell.

    Each entry has one model's squared errors, relative to the output's variance. Neighbouring
    errors hang together, so chance is judged from the means of a few blocks.
    """
    blocks = np.array(
        [[part.mean() for part in np.array_split(s, min(BLOCKS, len(s)))] for s in squares]
    )
    blocks = np.where(np.isfinite(blocks), blocks, 1e100)
    best = blocks[blocks.mean(axis=1).argmin()]
    chance = _STANDARD_ERRORS * (blocks - best).std(axis=1) / np.sqrt(len(best))
    allowed = np.clip(chance, _NEGLIGIBLE * best.mean(), _NEVER_CHANCE * best.mean())
    return int(np.argmax((blocks - best).mean(axis=1) <= allowed + EXACT))

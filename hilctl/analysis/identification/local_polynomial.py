"""A frequency response with no model behind it, by the local polynomial method.

Around each frequency, the response and each record's transient are quadratics, fitted to the
neighbouring lines (Pintelon and Schoukens, System Identification, chapter 7).
"""

from typing import NamedTuple

import numpy as np

from hilctl.analysis.identification.records import Complex, Spectra
from hilctl.errors import InputError
from hilctl.signals.signal import Array

_TERMS = 3
_WIDTHS = (1, 1.5, 2.5, 4, 8, 16)  # rows in a window, for each unknown
_BANDS = 12
_MAX_LINES, _MAX_VALUES = 8192, 200_000
_JUDGED_ROWS = 6000
_CHUNK = 2**20  # numbers in the windows that are solved at once


class Response(NamedTuple):
    """`g` and its standard `deviation` are by frequency, output and input. `errors` are those of
    predicting the rows that are held apart from the others."""

    f: Array
    g: Complex
    deviation: Array
    errors: Complex


def fit_response(spectra: Spectra) -> Response:
    """Each band of frequencies gets the width of window that predicts best in it."""
    known, held = spectra[~spectra.held], spectra[spectra.held]
    unknowns, inputs = _TERMS * spectra.drives.shape[1], spectra.u.shape[1]
    if len(known) <= unknowns or not len(held):
        raise InputError(
            f"the input excites too few frequencies: {len(np.unique(spectra.f))}. "
            "Use a wider band, a longer record or more records."
        )
    widths = [min(round(width * unknowns) + 1, len(known)) for width in _WIDTHS]

    def errors(rows: Spectra, width: int) -> Complex:
        lines, line = np.unique(rows.f, return_inverse=True)
        gains = _fitted(known, lines, width)[0][line]
        return rows.y - np.einsum("fij,fj->fi", gains, rows.drives)

    f = _grid(spectra)
    g = np.zeros((len(f), spectra.y.shape[1], inputs), complex)
    deviation, left = np.zeros(g.shape), np.zeros_like(held.y)
    bands = np.array_split(held.f, min(_BANDS, len(held) // 20 + 1))
    edges = [band[0] for band in bands[1:]]
    for band in range(len(bands)):
        rows, lines = (np.searchsorted(edges, each, "right") == band for each in (held.f, f))
        if not rows.any():
            continue
        judged = held[rows].thinned(_JUDGED_ROWS // _BANDS)
        width = min(widths, key=lambda w: float(np.linalg.norm(errors(judged, w))))
        left[rows] = errors(held[rows], width)
        gains, spread = _fitted(spectra, f[lines], width)
        g[lines], deviation[lines] = gains[..., :inputs], spread[..., :inputs]
    return Response(f, g, deviation, left)


def raw_response(spectra: Spectra) -> tuple[Array, Complex]:
    """Frequencies and gains with little smoothing, to hold a model against."""
    f = _grid(spectra)
    width = min(2 * _TERMS * spectra.drives.shape[1], len(spectra))
    return f, _fitted(spectra, f, width)[0][..., : spectra.u.shape[1]]


def _grid(spectra: Spectra) -> Array:
    """The frequencies in the input's band. Of very many, a selection that keeps the low ones."""
    f = np.unique(spectra.f[spectra.f <= spectra.top])
    most = min(_MAX_LINES, _MAX_VALUES // (spectra.u.shape[1] * spectra.y.shape[1]))
    if len(f) <= most:
        return f
    even, low = np.linspace(1, len(f), most // 2), np.geomspace(1, len(f), most // 2)
    return f[np.union1d(even.round(), low.round()).astype(int) - 1]


def _fitted(spectra: Spectra, f: Array, width: int) -> tuple[Complex, Array]:
    """At each of `f`: the gain from each drive to each output, and its standard deviation."""
    drives, gains, spreads = spectra.drives, [], []
    count = drives.shape[1]
    for part in np.array_split(f, len(f) * width * count * _TERMS // _CHUNK + 1):
        middle = (np.searchsorted(spectra.f, part) + np.searchsorted(spectra.f, part, "right")) // 2
        rows = np.clip(middle - width // 2, 0, len(spectra) - width)[:, None] + np.arange(width)
        offset = spectra.f[rows] - part[:, None]
        offset /= np.abs(offset).max(axis=1, keepdims=True) + 1e-300
        near, y = drives[rows], spectra.y[rows]
        columns = np.concatenate([near * offset[..., None] ** k for k in range(_TERMS)], axis=2)
        sizes = np.linalg.norm(columns, axis=1, keepdims=True) + 1e-150
        columns /= sizes
        adjoint = columns.conj().mT
        inverse = np.linalg.inv(adjoint @ columns + 1e-10 * np.eye(_TERMS * count))
        solution = inverse @ (adjoint @ y)
        variance = np.sum(np.abs(y - columns @ solution) ** 2, axis=1)
        variance /= max(width - _TERMS * count, 1)
        spread = variance[..., None] * np.abs(np.einsum("fii->fi", inverse))[:, None, :count]
        gains.append(solution.mT[..., :count] / sizes[..., :count])
        spreads.append(np.sqrt(spread) / sizes[..., :count])
    return np.concatenate(gains), np.concatenate(spreads)

"""The frequency response that a run has learned, where its trials bear it out."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft

from hilctl.errors import InputError
from hilctl.knowledge.knowledge import Knowledge
from hilctl.lifted.choice import with_states
from hilctl.lifted.trial_map import TrialMap
from hilctl.models import spectra
from hilctl.models.averaging import averaged
from hilctl.models.convolution import Convolution
from hilctl.models.linear import LinearModel
from hilctl.models.model import Model
from hilctl.models.response import MeasuredModel
from hilctl.signals.metrics import sizes
from hilctl.signals.signal import Array, Signal
from hilctl.task.trial import Trial

# A band is borne out if the response explains all but this share of the power of the output's
# changes there.
_UNEXPLAINED = 0.04
_FREQUENCIES = 400
_BANDS = 40
_TAPERED = 0.15  # of a trial at each end, so that a cut-off signal does not fill every band
_SETTLED = 1e-3  # of an impulse response's peak
_INTEGRATORS = 2


@dataclass(frozen=True, eq=False)
class Response:
    """Of one output to the input that moved it most, at `f` in hertz. What is not known is NaN."""

    output: int
    input: int
    f: Array
    learned: Array
    given: Array | None


def responses(
    known: Knowledge, given: TrialMap | None, trials: Sequence[Trial], best: Signal
) -> list[Response]:
    """Of the outputs for which the changes between these trials bear any of it out.

    A model that is not linear stands in by its mean slopes under the input `best`.
    """
    task, correction = known.task, known.correction
    samples, periodic = task.samples, task.horizon.periodic
    lines = (samples + 1) // 2  # without the Nyquist frequency, where many a gain is zero
    if lines < 3 or len(trials) < 2:
        return []
    bins = np.unique(np.geomspace(1, lines - 1, _FREQUENCIES).round().astype(int))
    model = _linear(known.model, best)
    learned = _spectrum(model, samples, bins, periodic)
    if correction is not None:
        finer = -(-len(correction.taps) // samples)
        scales = np.divide.outer(correction.sizes, correction.sizes)
        learned = (correction.response(finer * samples)[finer * bins] * scales) @ learned
    before = None if given is None else _spectrum(_linear(given, best), samples, bins, periodic)

    lifted = Convolution(model.impulse(samples, periodic), periodic)
    du = np.array([new.u - old.u for old, new in pairwise(trials)])
    dy = np.array([new.y - old.y for old, new in pairwise(trials)])
    missed = dy - [known.likeliest(lifted.forward(change)) for change in du]
    moved, is_borne_out = _evidence(learned, bins, *(_lines(x, periodic) for x in (du, dy, missed)))

    found, f = [], bins / (samples * task.ts)
    for i, j in enumerate(moved.argmax(axis=1).tolist()):
        # A periodic task may have only one frequency. Otherwise a lone one is chance.
        if is_borne_out[:, i, j].sum() >= (1 if periodic else 2):
            shown = np.where(is_borne_out[:, i, j], learned[:, i, j], np.nan)
            found.append(Response(i, j, f, shown, None if before is None else before[:, i, j]))
    return found


def _linear(lifted: TrialMap, u: Signal) -> Model:
    if lifted.model.is_linear:
        return lifted.model
    states = with_states(lifted).rollout(u).x[: len(u)]
    if not np.isfinite(states).all():
        raise InputError("the model's states grow without bound.")
    return averaged(lifted.model, lifted.task.reference, states)


def _spectrum(model: Model, samples: int, bins: Array, periodic: bool) -> Array:
    """(bins, outputs, inputs), at those lines of the trial's Fourier series."""
    z = np.exp(2j * np.pi * bins / samples)
    if isinstance(model, LinearModel):
        return model.recursion.transfer(z)
    # An integrator's response does not die out within the trial, but its differences do.
    forms = [model.impulse(samples, periodic)]
    while not periodic and _tail(forms[-1]) > _SETTLED and len(forms) <= _INTEGRATORS:
        forms.append(np.diff(forms[-1], axis=0, prepend=0))
    order = int(np.argmin([_tail(form) for form in forms]))
    found = fft.rfft(forms[order], axis=0)[bins] / (1 - 1 / z[:, None, None]) ** order
    if isinstance(model, MeasuredModel):
        found[~spectra.in_band(model.f, bins / (samples * model.ts))] = np.nan
    return found


def _tail(impulse: Array) -> float:
    """Its last tenth against its peak, in the entry where that is the most."""
    peaks = np.abs(impulse).max(axis=0)
    last = np.abs(impulse[-len(impulse) // 10 :]).max(axis=0)
    return float((last / np.where(peaks > 0, peaks, 1.0)).max())


def _lines(changes: Array, periodic: bool) -> Array:
    """(lines, changes, channels), from (changes, samples, channels)."""
    if not periodic:
        # Or the level at which a move ends would leak into the high bands.
        changes = np.diff(changes, axis=1, prepend=changes[:, :1])
        place = np.linspace(0, 1, changes.shape[1])
        rise = np.minimum(np.minimum(place, 1 - place) / _TAPERED, 1)
        changes = changes * np.sin(np.pi / 2 * rise)[:, None] ** 2
    return fft.rfft(changes, axis=1).swapaxes(0, 1)


def _evidence(
    learned: Array, bins: Array, du: Array, dy: Array, missed: Array
) -> tuple[Array, Array]:
    """By output and input: the power that the input caused, and by bin, whether it stands out."""
    moved, is_borne_out = np.zeros(learned.shape[1:]), np.zeros(learned.shape, dtype=bool)
    edges = np.unique(np.geomspace(1, bins[-1] + 1, _BANDS).round().astype(int))
    for low, high in pairwise(edges):
        inside = (bins >= low) & (bins < high)
        gain = np.mean(np.abs(learned[inside]) ** 2, axis=0)
        caused = gain * _own_power(du[low:high].reshape(-1, du.shape[2]))
        seen, left = (np.sum(np.abs(x[low:high]) ** 2, axis=(0, 1))[:, None] for x in (dy, missed))
        is_borne_out[inside] = left < _UNEXPLAINED * np.minimum(caused, seen)
        moved += np.nan_to_num(caused)
    return moved, is_borne_out


def _own_power(inputs: Array) -> Array:
    """Of each column, the power that no mix of the others has. Only that shows its own effect."""
    peaks = sizes(np.abs(inputs))
    gram = (inputs / peaks).conj().T @ (inputs / peaks)
    return peaks**2 / np.linalg.inv(gram + 1e-12 * np.eye(len(gram))).diagonal().real

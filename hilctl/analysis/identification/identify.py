"""Fitting a model to records, and judging it on data that it was not fitted to."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from numpy.typing import ArrayLike

from hilctl.analysis.identification import candidates, state_space, transfer_function
from hilctl.analysis.identification.candidates import Candidate, Scales
from hilctl.analysis.identification.choice import EXACT
from hilctl.analysis.identification.operating_point import find_operating_point
from hilctl.analysis.identification.parameters import Shooting
from hilctl.analysis.identification.records import (
    Record,
    Spectra,
    as_records,
    check_informative,
    steady_period,
)
from hilctl.errors import InputError
from hilctl.experiment.model_table import stored_model
from hilctl.models.model import Model, check_period
from hilctl.public import Public
from hilctl.settings import Table
from hilctl.signals.signal import Array, Signal, as_signal
from hilctl.tables.writing import replacing

_POOR_FIT = 0.7
# The share of a simpler kind's squared error that the next must get under, to take its place.
_TO_BEAT = {"tf": 0.5, "ss": 0.9}


@dataclass(frozen=True)
class Identification(Public, shows="model facts warnings save"):
    """`table` is the `[model]`. `facts` has the figures, of which `fit` is always one: 1 less the
    RMS error on the data held apart, over the output's standard deviation. The plot shows one
    record's `y` and `predicted` from `split` on, and a linear model against `spectra`."""

    model: Model
    table: Table
    facts: dict[str, Any]
    u: Signal
    y: Signal
    predicted: Signal
    split: int
    spectra: Spectra | None

    @property
    def warnings(self) -> list[str]:
        facts, found = self.facts, []
        held, whole = (u.std(axis=0).max() for u in (self.u[self.split :], self.u))
        if held < transfer_function.AT_REST * whole:
            found.append("The input is at rest in the part held apart, so that tests little.")
        if np.max(facts.get("delay", 0)) >= facts.get("longest_delay", np.inf):
            found.append("The delay is the longest that is tried. Use a longer record.")
        if min([facts["fit"], *facts.get("fits", [])]) < _POOR_FIT:
            found.append(
                "That fit is poor. Friction, drift or noise may dominate the record: try a larger "
                "excitation, or a Python model."
            )
        return found

    def save(self, path: str | Path) -> None:
        """Write the `[model]`, and beside it a .png of the Bode plot and the judged samples."""
        from hilctl.analysis.identification.plot import figure

        with replacing(Path(path)) as draft:
            heading = f"# From hilctl identify. Its fit, held apart, is {self.facts['fit']:.1%}.\n"
            draft.write_text(heading + tomli_w.dumps({"model": self.table}), encoding="utf-8")
        with replacing(Path(path).with_suffix(".png")) as draft:
            figure(self).savefig(draft, dpi=120)


def identify(
    u: ArrayLike,
    y: ArrayLike,
    ts: float,
    *,
    order: int | None = None,
    delay: int | Sequence[int] | None = None,
    period: int | None = None,
    kind: str | None = None,
    operating_point: bool | None = None,
) -> Identification:
    """A linear model of one record, or of a list of them, each a 2-D array.

    `delay` counts the samples from each input to the outputs, and `period` those in a period of
    the excitation. `kind` is "ss" or "frf", and by default the one that predicts better.
    `operating_point` says whether the model includes the records' offsets. By default it does,
    except for a plain call: one record of one channel, with neither `period` nor `kind`.
    """
    records, ts, periodic = as_records(u, y), check_period(ts), period is not None
    if period is not None:
        records = [steady_period(record, period) for record in records]
    training = records if periodic else [record.training for record in records]
    check_informative(training, "in a period" if periodic else "in the first 70% of the record")
    delays = _checked(training, order, delay, kind)
    channels = records[0].u.shape[1] * records[0].y.shape[1]
    plain = len(records) == channels == 1 and not periodic and kind is None

    with np.errstate(all="ignore"):
        tried = []
        if plain and _suits_transfer_function(len(records[0].u), order, delays):
            given = delays[0] if delays else None
            tried.append(candidates.transfer_function(records[0], ts, order, given))
        if kind != "frf" and not (tried and _leaves_only_noise(tried[0], records[0])):
            with suppress(*[InputError] * len(tried)):
                tried.append(candidates.state_space(training, ts, periodic, order, delays))
        if kind == "frf" or not (plain or kind or order or delays):
            with suppress(*[InputError] * len(tried)):
                tried.append(candidates.measured_response(training, ts, periodic))
        squares = [_squared_errors(each, records, periodic) for each in tried]
    best = 0
    for index, square in enumerate(squares):
        if (
            square.mean() + EXACT
            < _TO_BEAT.get(tried[best].table["kind"], 0) * squares[best].mean()
        ):
            best = index
    chosen = tried[best]

    model, shown = stored_model(chosen.table), records[-1]
    if periodic:
        predicted = candidates.steady_state(chosen.table, shown.u) + shown.y.mean(axis=0)
    else:
        predicted = candidates.continued(chosen, model, shown)
    point = find_operating_point(model, training, periodic)
    included = not plain if operating_point is None else operating_point
    table = chosen.table | point if included else chosen.table
    facts = {
        "kind": table["kind"],
        **chosen.facts,
        "fit": float(1 - np.sqrt(squares[best].mean())),
        "fits": (1 - np.sqrt(squares[best])).tolist(),
        "longest_delay": state_space.longest_delay(training),
        **point,
    }
    spectra, split = Spectra.of(records, periodic), 0 if periodic else shown.split
    return Identification(stored_model(table), table, facts, *shown, predicted, split, spectra)


def identify_parameters(
    model: Model,
    u: ArrayLike,
    y: ArrayLike,
    reference: ArrayLike | None = None,
    *,
    horizon: int | None = None,
) -> Identification:
    """A model's named parameters, by its predictions over stretches of `horizon` samples."""
    record, *others = as_records(u, y, model.inputs, model.outputs)
    if others:
        raise InputError("named parameters are fitted to one record.")
    (u, y), split = record, record.split
    if not np.ptp(u[:split]) or not np.ptp(y[:split]):
        raise InputError("the input and the output must both vary in the first 70% of the record.")
    r = 0 * y if reference is None else as_signal(reference, "the reference", *y.shape)
    shortest, longest = max(10 * model.states, 20), len(u) // 4
    horizons = [horizon] if horizon else [min(shortest * 4**i, longest) for i in range(3)]
    if not model.states < horizons[0] <= longest:
        raise InputError(f"the horizon must be from {model.states + 1} to {longest} samples.")
    start = model.parameter_vector
    with np.errstate(all="ignore"):
        shootings = {h: Shooting(model, u, y, r, h) for h in horizons}
        fits = {h: each.fit(slice(split // h), True, start) for h, each in shootings.items()}
        # Short stretches drown in noise, and long ones in what the model leaves out.
        horizon = min(fits, key=lambda h: np.nansum(np.log(fits[h][1])))
        shooting, first, trained = shootings[horizon], split // horizon, fits[horizon][0]
        before, after = (shooting.fit(slice(None), False, v)[2] for v in (start, trained))
        # Once judged, the parameters may as well profit from the whole record.
        values, spread, _ = shooting.fit(slice(None), True, trained)
    fitted = model.with_parameters(dict(zip(model.parameters, values.tolist(), strict=True)))
    errors, split = after.reshape(-1, model.outputs), first * horizon
    u, y = u[: len(errors)], y[: len(errors)]
    facts = {
        "parameters": dict(fitted.parameters),
        "deviations": dict(zip(model.parameters, spread.tolist(), strict=True)),
        "horizon": horizon,
        "error_before": float(np.sqrt(np.mean(before[first:] ** 2))),
        "error": float(np.sqrt(np.mean(after[first:] ** 2))),
        "fit": float(1 - np.sqrt(np.mean(errors[split:] ** 2) / y.var(axis=0).mean())),
    }
    return Identification(fitted, fitted.to_table(), facts, u, y, y - errors, split, None)


def _checked(
    records: list[Record], order: int | None, delay: int | Sequence[int] | None, kind: str | None
) -> state_space.Delays | None:
    """The delay of each input, once the options are known to be sound."""
    if kind not in (None, "ss", "frf"):
        raise InputError(f'the kind is "ss" or "frf", not {kind!r}.')
    if kind == "frf" and (order is not None or delay is not None):
        raise InputError("a measured response has no order and no delay to give.")
    if order and order not in range(1, state_space.MAX_ORDER + 1):
        raise InputError(f"the order is 1 to {state_space.MAX_ORDER}, not {order!r}.")
    if delay is None:
        return None
    inputs, longest = records[0].u.shape[1], state_space.longest_delay(records)
    delays = np.ravel(delay).tolist()
    if len(delays) not in (1, inputs) or any(each not in range(longest + 1) for each in delays):
        raise InputError(
            f"the delay is 0 to {longest} whole samples for these records, for all the inputs or "
            f"for each of the {inputs}."
        )
    return tuple(map(int, delays * (inputs // len(delays))))


def _suits_transfer_function(
    samples: int, order: int | None, delays: state_space.Delays | None
) -> bool:
    longest = min(transfer_function.MAX_DELAY, samples // 10)
    return (order or 1) <= transfer_function.MAX_ORDER and max(delays or (0,)) <= longest


def _leaves_only_noise(candidate: Candidate, record: Record) -> bool:
    """Whether the errors held apart are white, so that no other model can do much better."""
    errors = record.y - candidates.continued(candidate, stored_model(candidate.table), record)
    power = np.abs(np.fft.rfft(errors[record.split :, 0] / record.y.std(), norm="ortho")) ** 2
    # White noise has powers that are exponentially distributed, with a median of ln 2.
    return bool(_TO_BEAT["tf"] * power.mean() < np.median(power) / np.log(2) + EXACT)


def _squared_errors(candidate: Candidate, records: list[Record], periodic: bool) -> Array:
    """By output, on the data held apart, and relative to the output's variance."""
    scales = Scales.of(records)
    if periodic:
        # A machine repeats its distortion in each period, so frequencies are held apart instead.
        spectra = Spectra.of(scales.normalised(records), periodic)
        excited = len(spectra) / sum(len(record.y) for record in records)
        explained = 2 * excited * np.mean(np.abs(spectra.y) ** 2, axis=0)
        missed = 2 * excited * np.mean(np.abs(candidate.errors) ** 2, axis=0)
        return missed + np.maximum(1 - explained, 0)
    model = stored_model(candidate.table)
    errors = [(r.y - candidates.continued(candidate, model, r))[r.split :] for r in records]
    return np.mean((np.vstack(errors) / scales.y) ** 2, axis=0)

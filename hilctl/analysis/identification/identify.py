"""Fitting a model to the first part of a record, and judging it on the rest."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from numpy.typing import ArrayLike

from hilctl.analysis.identification import linear
from hilctl.analysis.identification.parameters import Shooting
from hilctl.errors import InputError
from hilctl.models.linear import LinearModel
from hilctl.models.model import Model, check_period
from hilctl.public import Public
from hilctl.settings import Table
from hilctl.signals.signal import Signal, as_signal
from hilctl.tables.writing import replacing

_TRAINING = 0.7
_MAX_SAMPLES = 200_000


@dataclass(frozen=True)
class Identification(Public, shows="model facts warnings save"):
    """`table` is the `[model]`. `facts` has the figures, of which `fit` is always one: 1 less the
    error's RMS from `split` on, over the output's standard deviation."""

    model: Model
    table: Table
    facts: dict[str, Any]
    u: Signal
    y: Signal
    predicted: Signal
    split: int

    @property
    def warnings(self) -> list[str]:
        facts, found = self.facts, []
        if self.u[self.split :].std(axis=0).max() < 0.1 * self.u.std(axis=0).max():
            found.append("The input is at rest in the part held apart, so that tests little.")
        if facts.get("delay", 0) >= min(linear.MAX_DELAY, round(_TRAINING * len(self.u)) // 10):
            found.append("The delay is the longest that is tried. Use a larger ts.")
        if facts["fit"] < 0.7:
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
    u: ArrayLike, y: ArrayLike, ts: float, *, order: int | None = None, delay: int | None = None
) -> Identification:
    """A linear model of one channel. `delay` counts the samples from u to y."""
    u, y, split = _record(u, y, 1, 1)
    if not 1 <= (order or 1) <= linear.MAX_ORDER or not 0 <= (delay or 0) <= min(
        linear.MAX_DELAY, len(u) // 10
    ):
        raise InputError(
            f"the order is 1 to {linear.MAX_ORDER}, and the delay at most {linear.MAX_DELAY} "
            "samples and a tenth of the record."
        )
    # About its mean, so that an offset of the input is one of the output.
    inputs, outputs = u[:, 0] - u[:split].mean(), y[:, 0]
    with np.errstate(all="ignore"):
        fit = linear.fit_linear(inputs[:split], outputs[:split], order, delay)
    predicted = linear.simulate(fit, inputs, outputs, split)[:, None]
    length = max(fit.delay + len(fit.num), len(fit.den))
    num = np.pad(fit.num, (0, length - fit.delay - len(fit.num))).tolist()
    den = np.pad(fit.den, (0, length - len(fit.den))).tolist()
    facts = {
        "order": len(fit.den) - 1,
        "delay": fit.delay,
        "fit": _fit(y, y - predicted, split),
    }
    table = {"kind": "tf", "num": num, "den": den, "ts": check_period(ts)}
    return Identification(
        LinearModel.from_tf(num, den, ts=ts), table, facts, u, y, predicted, split
    )


def identify_parameters(
    model: Model,
    u: ArrayLike,
    y: ArrayLike,
    reference: ArrayLike | None = None,
    *,
    horizon: int | None = None,
) -> Identification:
    """A model's named parameters, by its predictions over stretches of `horizon` samples."""
    u, y, split = _record(u, y, model.inputs, model.outputs)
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
        "fit": _fit(y, errors, split),
    }
    return Identification(fitted, fitted.to_table(), facts, u, y, y - errors, split)


def _record(u: ArrayLike, y: ArrayLike, inputs: int, outputs: int) -> tuple[Signal, Signal, int]:
    u, y = as_signal(u, "the input", None, inputs), as_signal(y, "the output", None, outputs)
    if len(u) != len(y) or not 100 <= len(u) <= _MAX_SAMPLES:
        raise InputError(
            f"a record needs as many inputs as outputs, from 100 to {_MAX_SAMPLES:,}, and this has "
            f"{len(u):,} and {len(y):,}."
        )
    split = round(_TRAINING * len(u))
    if not np.ptp(u[:split]) or not np.ptp(y[:split]):
        raise InputError("the input and the output must both vary in the first 70% of the record.")
    return u, y, split


def _fit(y: Signal, errors: Signal, split: int) -> float:
    return float(1 - np.sqrt(np.mean(errors[split:] ** 2) / y.var(axis=0).mean()))

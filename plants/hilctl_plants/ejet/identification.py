"""Identifying both e-jet models, and judging them on shots that the fits never saw."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from scipy import optimize

import hilctl
from hilctl.plugin import Array, convert, replacing
from hilctl_plants.ejet import fits
from hilctl_plants.ejet.model import control_model
from hilctl_plants.ejet.shots import Shots, load_shots
from hilctl_sims.ejet.automaton import STEP, eject
from hilctl_sims.ejet.physics import Printer

_FLOW = [f"{name}_{stage}" for stage in ("apart", "contiguous") for name in ("a1", "a2", "b")]
_LOCATIONS = ("build_up", "jetting", "relaxation")
_SETTLING = 0.01


@dataclass(frozen=True)
class Identified:
    """`printer` has the automaton's parameters, and `model` the control model's, for `arguments`.

    `pulses` has each pulse's own fits, and `errors` the thesis's metrics.
    """

    printer: dict[str, float]
    arguments: dict[str, float]
    model: dict[str, float]
    pulses: list[dict[str, float]]
    errors: dict[str, float]

    def save(self, path: str | Path) -> None:
        factory = f"{control_model.__module__}:{control_model.__name__}"
        model = {"kind": "python", "factory": factory, "arguments": self.arguments}
        tables = {
            "model": model | {"parameters": self.model},
            "plant": {"parameters": self.printer},
        }
        with replacing(Path(path)) as draft:
            hint = (
                '# [model] is for your experiment. [plant.parameters] is for plant.kind = "ejet".\n'
            )
            draft.write_text(hint + tomli_w.dumps(tables), encoding="utf-8")


def identify_ejet(records: Iterable[str | Path], **constants: float) -> Identified:
    """`constants` overrides the thesis's values for the nozzle, the ink and the voltages."""
    printer = convert(constants, Printer)
    training, validation = load_shots(records, printer.low_voltage)
    h_eq = float(np.mean([pulse.h[:, 0].mean() for pulse in training]))
    printer = fits.fit_build_up(replace(printer, h_eq=h_eq), training)
    deposition = fits.fit_deposition(printer, training)
    printer = replace(printer, **deposition)
    pulses = [
        {"height": pulse.height, "width": pulse.width}
        | fits.fit_jet_flow(printer, pulse)
        | fits.fit_jet_tip(printer, pulse)
        | fits.fit_stages(printer, pulse)
        for pulse in training
    ]
    pulses = [{name: float(value) for name, value in fit.items()} for fit in pulses]
    jets = [_jetting(printer, fit) for fit in pulses]
    arguments: dict[str, Any] = {
        "low_voltage": printer.low_voltage,
        "nominal_voltage": float(np.median([pulse.height for pulse in training])),
        "rest_volume": float(np.mean([pulse.volume[:, 0].mean() for pulse in training])),
        "ts": training[0].ts,
    }
    model = _pooled(arguments, deposition, pulses, training)
    errors = _automaton_errors([replace(printer, **jet) for jet in jets], validation)
    errors |= _volume_errors(
        printer, control_model(**arguments).with_parameters(model), pulses, validation
    )
    fitted = {name: getattr(printer, name) for name in ("h_eq", "c_ri", "c_de")} | deposition
    typical = {name: float(np.median([jet[name] for jet in jets])) for name in jets[0]}
    return Identified(constants | fitted | typical, arguments, model, pulses, errors)


def _jetting(printer: Printer, fit: dict[str, float]) -> dict[str, float]:
    """One pulse's jetting models, in the terms of a Printer."""
    span, gain = fit["height"] ** 2 - printer.low_voltage**2, -fit["b_q"] / fit["a_q0"]
    return {name: fit[name] for name in ("a_q1", "a_q0", "a_h0", "delay")} | {
        "flow_gain": gain,
        "flow_low": fit["q_f"] - gain * span,
        "h_retracted": printer.h_n + fit["b_h"] / fit["a_h0"] * span,
    }


def _pooled(
    arguments: dict[str, Any],
    deposition: dict[str, float],
    pulses: list[dict[str, float]],
    shots: list[Shots],
) -> dict[str, float]:
    """One control model for all pulses: the times' trends, and a flow model for all."""
    column = {name: np.array([fit[name] for fit in pulses]) for name in pulses[0]}
    lowness = np.log(arguments["nominal_voltage"] / column["height"])
    exponent, log_t_c = np.polyfit(lowness, np.log(column["t_c"]), 1)
    lag = np.median(column["t_r"] - column["width"])
    known = deposition | {"t_c": np.exp(log_t_c), "t_c_exponent": exponent, "t_r_lag": lag}
    model = control_model(**arguments, output="flow").with_parameters(known)
    size = max(np.abs(pulse.flow).max() for pulse in shots)
    unit = size / (column["height"].max() ** 2 - arguments["low_voltage"] ** 2)
    scale = np.array([1, 1, unit] * 2)

    def misfit(guess: Array) -> Array:
        tried, errors = model.with_parameters(dict(zip(_FLOW, guess * scale, strict=True))), []
        for pulse, t_r in zip(shots, column["t_r"], strict=True):
            count = round(t_r / pulse.ts) + 1
            simulated = tried.simulate(pulse.voltage(arguments["low_voltage"])[:count])
            errors.append(simulated[:, 0] - pulse.flow.mean(axis=0)[:count])
        return np.concatenate(errors) / size

    best = optimize.least_squares(misfit, [1.6, -0.64, 0.03] * 2).x * scale
    return {
        name: float(value) for name, value in (dict(zip(_FLOW, best, strict=True)) | known).items()
    }


def _automaton_errors(printers: list[Printer], shots: list[Shots]) -> dict[str, float]:
    """Each output's RMS error over its range in each location, and how early the model switches."""
    pairs: dict[str, list[Array]] = {}
    early = []
    for printer, pulse in zip(printers, shots, strict=True):
        ejection, every = (
            eject(printer, pulse.voltage(printer.low_voltage, STEP)),
            round(pulse.ts / STEP),
        )
        stages = pulse.stage(printer.h_critical)
        early.append(pulse.ts * (stages - np.searchsorted(ejection.location[::every], [1, 2])))
        location = (np.arange(pulse.h.shape[1]) >= stages.T[..., None]).sum(axis=0)
        for name in ("h", "flow"):
            measured = getattr(pulse, name)
            both = np.array([measured, measured - getattr(ejection, name)[::every]])
            for index, title in enumerate(_LOCATIONS):
                pairs.setdefault(f"nrmse_{name}_{title}", []).append(both[:, location == index])
    errors = {}
    for name, parts in pairs.items():
        measured, error = np.hstack(parts)
        errors[name] = float(np.sqrt(np.mean(error**2)) / np.ptp(measured))
    for title, times in zip(_LOCATIONS[1:], np.vstack(early).T, strict=True):
        errors |= {
            f"early_to_{title}": float(times.mean()),
            f"early_to_{title}_std": float(times.std()),
        }
    return errors


def _volume_errors(
    printer: Printer, model: hilctl.Model, pulses: list[dict[str, float]], shots: list[Shots]
) -> dict[str, float]:
    """The final volume's mean unsigned error, as a share, and the signed error's deviation."""
    errors: dict[str, list[float]] = {
        "measured_flow": [],
        "simulated_flow": [],
        "control_model": [],
    }
    for fit, pulse in zip(pulses, shots, strict=True):
        t_c, t_r = round(fit["t_c"] / pulse.ts), round(fit["t_r"] / pulse.ts)
        final = pulse.droplet_volume[:, t_r : t_r + round(_SETTLING / pulse.ts)].mean(axis=1)
        ejected = pulse.ts / 2 * np.cumsum(pulse.flow[:, :-1] + pulse.flow[:, 1:], axis=1)
        landing = pulse.volume[:, 0] + ejected[:, t_c - 1]
        deposit = printer.b_qd * (ejected[:, t_r - 1] - ejected[:, t_c - 1])
        voltage = pulse.voltage(printer.low_voltage)
        timing = {"t_c": fit["t_c"], "t_c_exponent": 0.0, "t_r_lag": fit["t_r"] - pulse.width}
        own = model.with_parameters({name: fit[name] for name in _FLOW} | timing)
        predictions = [
            printer.psi0 * landing + printer.psi1 + deposit,
            *(each.simulate(voltage)[-1, 0] for each in (own, model)),
        ]
        for name, predicted in zip(errors, predictions, strict=True):
            errors[name] += (predicted / final - 1).tolist()
    return {
        f"volume_error_{name}{suffix}": float(statistic)
        for name, values in errors.items()
        for suffix, statistic in [("", np.abs(values).mean()), ("_std", np.std(values))]
    }

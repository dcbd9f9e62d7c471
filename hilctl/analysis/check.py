"""Diagnosing a model, a reference and a law before any trial."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hilctl.analysis import convergence
from hilctl.errors import HilctlError
from hilctl.experiment.experiment import Experiment
from hilctl.experiment.plant_table import build_plant, is_stored, plant_problems
from hilctl.finding import Finding
from hilctl.inversion import assumptions
from hilctl.inversion.settings import Inversion
from hilctl.knowledge.forecast import Forecast
from hilctl.knowledge.knowledge import Knowledge
from hilctl.laws.catalog import build_law
from hilctl.learning.learner import first_update
from hilctl.learning.threads import one_thread
from hilctl.lifted.choice import lift, with_states
from hilctl.lifted.response_map import SteadyStateMap
from hilctl.lifted.state_map import StateMap
from hilctl.lifted.trial_map import TrialMap
from hilctl.models.affine import PiecewiseAffineModel
from hilctl.models.convolution import Convolution
from hilctl.models.delay import DelayedModel
from hilctl.models.feedback import Feedback
from hilctl.models.linear import LinearModel
from hilctl.models.model import Model
from hilctl.models.response import MeasuredModel
from hilctl.models.roots import Roots, on_circle, outside, show
from hilctl.models.unknown import UnknownModel
from hilctl.plant.protocol import CANNOT_SWITCH_OFF, MANUAL, NO_DEADLINE, Traits
from hilctl.settings import Table
from hilctl.signals.metrics import amplitude, nrmse
from hilctl.signals.signal import Signal
from hilctl.task.channels import Channel, spans
from hilctl.task.limits import Limits
from hilctl.task.trial import History, Trial

# Pre-actuation counts as over once the inverse's slowest unstable mode has fallen this far.
_DECAYED = 1e-3
# A task can be learned well if no more than this share of it, by RMS, is beyond the model's reach.
_SMALL = 0.01
_LISTED = 12
_UPDATES = 3


def check(
    experiment: Experiment | str | Path, overrides: Mapping[str, Any] | None = None
) -> list[Finding]:
    """It opens no plant. A law that does not suit the model is a finding, not an error."""
    if not isinstance(experiment, Experiment):
        experiment = Experiment.read(experiment, overrides or {}, manual=False)
    steps: dict[str, Callable[[Experiment], Iterator[Finding]]] = {
        "model": _model,
        "controller": _controller,
        "band": _band,
        "settling": _settling,
        "zeros": _zeros,
        "inversion": _inversion,
        "pre-actuation": _pre_actuation,
        "law": _law,
        "convergence": _convergence,
        "predicted input": _prediction,
    }
    if isinstance(experiment.model, UnknownModel):  # nothing can be predicted before the probes
        steps = {"model": _unknown, "controller": _controller, "law": _law}
    steps |= {"first input": _first_input, "plant": _connection, "deadline": _protection}
    findings: list[Finding] = []
    for topic, step in steps.items():
        try:
            with np.errstate(all="ignore"), one_thread():
                findings.extend(step(experiment))
        except HilctlError as error:
            if str(error) not in " ".join(finding.text for finding in findings):
                findings.append(Finding(topic, str(error), ok=False))
    return [
        *findings,
        _recommendation(experiment, {finding.topic: finding for finding in findings}),
    ]


def _is_plain(experiment: Experiment) -> bool:
    """Whether the task is to invert one channel at every sample."""
    model = experiment.model
    return (model.inputs, model.outputs) == (1, 1) and not experiment.task.is_reduced


def _is_invertible(experiment: Experiment) -> bool:
    """Whether it makes sense to speak of the model's zeros, and of its inverse."""
    return _is_plain(experiment) and isinstance(experiment.trial_map, StateMap)


def _plant(experiment: Experiment) -> Model:
    model = experiment.model
    return model if model.feedback is None else model.feedback.plant


def _listed(roots: Roots) -> str:
    upper = sorted(roots[roots.imag >= -1e-9 * np.abs(roots)], key=abs, reverse=True)
    texts = [show(root) for root in upper if abs(root) > 1e-6]
    at_origin = len(upper) - len(texts)
    if len(texts) > _LISTED:
        texts[_LISTED:] = [f"{len(texts) - _LISTED} smaller ones"]
    return ", ".join(texts + [f"{at_origin} at 0"] * (at_origin > 0)) or "none"


def _pairs(roots: Roots) -> list[list[float]]:
    return [[root.real, root.imag] for root in roots.tolist()]


def _model(experiment: Experiment) -> Iterator[Finding]:
    model, lifted = experiment.model, experiment.trial_map
    plant, kind = _plant(experiment), "linear" if model.is_linear else "nonlinear"
    if isinstance(plant, PiecewiseAffineModel):
        count = len(plant.matrices)
        kind = "linear" if count == 1 else f"piecewise affine in {count} locations"
    elif isinstance(plant, DelayedModel):
        kind += ", with a dead time"
    elif plant.is_measured:
        kind = "a measured frequency response"
    if lifted.model is not model:
        kind += ", of which a periodic task uses the slopes at rest"
    sizes = f"states {model.states}, " * bool(model.states)
    sizes += f"inputs {model.inputs}, outputs {model.outputs}"
    yield Finding("model", f"{kind}; {sizes}; {lifted.task.samples} samples of {model.ts:g} s")
    if lifted.task.is_reduced:
        return
    yield Finding("relative degree", str(lifted.degree), values={"degree": lifted.degree})
    frozen = model.model if isinstance(model, DelayedModel) else convergence.frozen(lifted)
    if isinstance(frozen, LinearModel):
        poles, where = frozen.poles, "" if lifted.is_affine else " (at the start)"
        yield Finding(
            "poles", _listed(poles) + where, not len(outside(poles)), {"poles": _pairs(poles)}
        )


def _unknown(experiment: Experiment) -> Iterator[Finding]:
    model = experiment.model
    assert isinstance(model, UnknownModel)
    yield Finding(
        "model",
        f"unknown; inputs {model.inputs}, outputs {model.outputs}; {experiment.task.samples} "
        f"samples of {model.ts:g} s. The first trials probe the machine, with inputs of up to "
        + ", ".join(map(Channel.show, experiment.task.channels.inputs, model.probe)),
    )


def _controller(experiment: Experiment) -> Iterator[Finding]:
    if not isinstance(feedback := experiment.model.feedback, Feedback):
        return
    plant = feedback.plant
    place = "controller's output" if feedback.inject == "input" else "set point"
    verified = plant.has_states or isinstance(plant, DelayedModel)
    text = "stability is not verified, because the model has no poles to judge it by"
    if verified:
        text = "the closed loop is stable" + ("" if plant.is_linear else " at its first state")
    yield Finding("controller", f"u adds to the {place}; {text}", values={"verified": verified})


def _band(experiment: Experiment) -> Iterator[Finding]:
    if not isinstance(plant := _plant(experiment), MeasuredModel):
        return
    lifted = experiment.trial_map
    error = lifted.task.reference - lifted.simulate(lifted.task.rest_input())
    window = 1.0 if experiment.periodic else np.hanning(lifted.task.samples + 2)[1:-1, None]
    power = np.sum(np.abs(np.fft.rfft(window * error, axis=0)) ** 2, axis=1)
    power[1:] *= 2  # for the negative frequencies
    share = math.sqrt(power[plant.caution(lifted.task.samples) >= 1].sum() / (power.sum() or 1.0))
    text = f"{len(plant.f)} frequencies from {plant.f[0]:.4g} to {plant.f[-1]:.4g} Hz"
    if share > _SMALL:
        text += (
            f". Of the error to be removed, {share:.0%} lies outside them or where they are noisy, "
            "and is learned cautiously"
        )
    yield Finding("band", text, values={"uncertain_share": share})


def _settling(experiment: Experiment) -> Iterator[Finding]:
    model, lifted, periods = experiment.model, experiment.trial_map, experiment.settle_periods
    if not experiment.periodic or model.is_measured:
        return
    assert isinstance(lifted, SteadyStateMap)
    for note in lifted.notes:
        yield Finding("steady state", note, ok=False)
    u = lifted.convolution.adjoint(lifted.task.reference - model.y0)  # an input of the task's shape
    steady, repeated = lifted.convolution.forward(u), np.tile(u, (periods + 1, 1))
    played = Convolution(lifted.model.impulse(len(repeated))).forward(repeated)[-len(u) :]
    left = float(np.linalg.norm(played - steady) / (np.linalg.norm(steady) or 1.0))
    text = (
        f"after settle_periods = {periods}, the start from rest is about {left:.1e} of the output"
    )
    advice = (
        "" if left < _SMALL else ". Raise it, or the period that counts is not the steady state"
    )
    yield Finding("settling", text + advice, left < _SMALL, {"left": left})


def _zeros(experiment: Experiment) -> Iterator[Finding]:
    if not _is_invertible(experiment):
        return
    zeros = with_states(experiment.trial_map).zeros
    yield Finding("zeros", _listed(zeros), values={"zeros": _pairs(zeros)})
    text = "stable"
    if len(on_circle(zeros)):
        text = f"unbounded: a zero at {show(on_circle(zeros)[0])} is on the unit circle"
    elif len(outside(zeros)):
        text = f"unstable, for the zero at {show(outside(zeros)[-1])}: the input must begin early"
    yield Finding("inverse", text, values={"stable": text == "stable"})


def _inversion(experiment: Experiment) -> Iterator[Finding]:
    if not _is_invertible(experiment):
        return
    model, lifted = experiment.model, with_states(experiment.trial_map)
    if len(on_circle(lifted.zeros)):
        return
    held = ["one input and one output", "no zero on the unit circle"]
    try:
        if isinstance(model, PiecewiseAffineModel) and not lifted.is_affine:
            for statement in assumptions.that_hold(model, lifted.task.samples):
                held.append(statement)
        lifted.inverse(Inversion())
    except HilctlError as error:
        yield Finding("inversion", f"{'; '.join(held)}. But {error}", values={"possible": False})
    else:
        yield Finding("inversion", f"possible: {'; '.join(held)}", values={"possible": True})


def _pre_actuation(experiment: Experiment) -> Iterator[Finding]:
    if not _is_plain(experiment) or experiment.periodic:
        return
    lifted, ts = experiment.trial_map, experiment.model.ts
    needed = lifted.degree
    if isinstance(lifted, StateMap) and len(unstable := outside(lifted.zeros)):
        needed += math.ceil(-math.log(_DECAYED) / math.log(np.abs(unstable).min()))
    r = lifted.task.reference[:, 0]
    start = lifted.simulate(lifted.task.rest_input())[0, 0]
    moving = np.abs(r - (start if lifted.degree else r[0])) > 1e-9 * amplitude(r)
    room = int(np.argmax(moving)) if moving.any() else len(r)
    text = f"it needs {needed * ts:.3g} s at rest first, and the reference leaves {room * ts:.3g} s"
    if lifted.degree and moving[0]:
        show = lifted.task.channels.within("y").show
        text = f"the reference starts at {show(r[0])}, but the model at {show(start)}"
    elif room < needed:
        text += f". Begin {(needed - room) * ts:.3g} s later, or an error remains"
    yield Finding("pre-actuation", text, room >= needed, {"needed": needed * ts, "room": room * ts})


def _law(experiment: Experiment) -> Iterator[Finding]:
    experiment.check_law(experiment.law)
    yield Finding("law", f"{experiment.law['kind']} can run on this model")


def _convergence(experiment: Experiment) -> Iterator[Finding]:
    experiment.check_law(experiment.law)
    law, kind = build_law(experiment.law), experiment.law["kind"]
    if kind == "adaptive":
        yield Finding("convergence", "no fixed condition: it goes back after a step that does harm")
    if kind in ("adaptive", "inverse", "repeat", "model-free") or not _is_plain(experiment):
        return
    found = convergence.condition(law, convergence.frozen(experiment.trial_map))
    text = f"|Q (1 − L G)| is at most {found.peak:.3f}"
    if ok := found.peak < 1 + 1e-4:
        text += (
            f". It stays under 1 for any error of G up to {min(found.tolerated, 9.99):.0%}; "
            f"the tightest place is {found.tolerated_frequency:.3g} Hz"
        )
    else:
        text += (
            f", at {found.frequency:.3g} Hz, where the error will grow. Lower the gain or filter"
        )
    yield Finding("convergence", text, ok, found._asdict())


def _prediction(experiment: Experiment) -> Iterator[Finding]:
    """What the task needs, whatever the limits: the model learns it from itself."""
    lifted, task = experiment.trial_map, experiment.task
    u, y = _learned_on_model(lifted if task.space is not None else _unlimited(experiment))
    error = nrmse(task.reference[task.rows], y[task.rows])
    text = f"{spans(task.channels.inputs, u)}, for an NRMSE of {error:.1e} on the model"
    breach = (
        task.limits.input_breach(u)
        or task.limits.output_breach(y, y)
        or _broken_constraint(lifted, u)
    )
    values = {"u_min": float(u.min()), "u_max": float(u.max()), "nrmse": error}
    values["within_limits"] = not breach
    if (effort := lifted.effort(u, y)) is not None:
        values |= {"effort_min": float(effort.min()), "effort_max": float(effort.max())}
        text += f", with an effort of {effort.min():.4g} to {effort.max():.4g}"
    if breach:
        text += f". But {breach}"
    elif lifted.is_limited:
        text += ", within the limits"
    yield Finding("predicted input", text, not breach and error < _SMALL, values)


def _unlimited(experiment: Experiment) -> TrialMap:
    model = copy.copy(experiment.model)
    model.constraints = None
    return lift(model, replace(experiment.task, limits_table=Limits()))


def _learned_on_model(lifted: TrialMap) -> tuple[Signal, Signal]:
    """The input and the output after a few updates of the default law."""
    task, law = lifted.task, build_law({"kind": "adaptive", "refit": False})
    u = task.rates.sampled(first_update(lifted, law).u)
    memory: Table = {}
    trials: list[Trial] = []
    for number in range(_UPDATES):
        y = lifted.simulate(u)
        if not np.isfinite(y).all():
            raise HilctlError("the model's output is not finite along this reference.")
        trials.append(Trial(number, u, y, task.counted(task.reference - y)))
        update = law.update(Knowledge.of(lifted), History(trials[-1], memory, trials.__getitem__))
        u, memory = update.u, update.memory
    return u, lifted.simulate(u)


def _broken_constraint(lifted: TrialMap, u: Signal) -> str | None:
    for margin in Forecast(Knowledge.of(lifted)).judge(u).margins:
        if margin.margin < 0:
            return f"the {str(margin).removeprefix('its ')}"
    return None


def _first_input(experiment: Experiment) -> Iterator[Finding]:
    task = experiment.task
    if task.first_input is not None or task.space is not None or task.u0.any():
        return
    if breach := task.plant_limits.input_breach(task.rest_input()):
        advice = "If the machine rests at another input, give that as model.u0"
        yield Finding("first input", f"the input at rest is 0, so {breach}. {advice}", ok=False)


def _connection(experiment: Experiment) -> Iterator[Finding]:
    for problem in plant_problems(experiment.plant, experiment.setup):
        yield Finding("plant", problem, ok=False)


def _protection(experiment: Experiment) -> Iterator[Finding]:
    """A run is data, so the plugin that it names is not loaded to ask it."""
    if experiment.plant["kind"] == MANUAL or is_stored(experiment.plant):
        return
    plant = build_plant(experiment.plant)
    if plant.hardware:
        traits = Traits.of(plant, experiment.setup)
        if not traits.switches_off:
            yield Finding("safe", CANNOT_SWITCH_OFF, ok=False)
        seconds = traits.trial_seconds
        text = NO_DEADLINE if seconds is None else f"a trial may take {seconds:.3g} s"
        if seconds is None and experiment.plant["kind"] == "python":
            text += " A Plant may give its own trial_seconds, but check does not load it to ask."
        yield Finding("deadline", text, seconds is not None, {"seconds": seconds})


def _recommendation(experiment: Experiment, found: Mapping[str, Finding]) -> Finding:
    model = experiment.model
    if experiment.task.space is not None and not experiment.trial_map.is_constrained:
        law, why = "nilc", "with so few unknowns, a plain Newton step within the limits is enough"
    else:
        reasons = ["needs no tuning"]
        reasons += [
            "refits the model's named parameters"
            if model.parameters and experiment.trial_map.can_refit
            else "corrects the model from the trials"
        ]
        predicted = found.get("predicted input")
        if predicted is not None and predicted.values.get("within_limits") is False:
            reasons.append("stays within the limits, which the task would break")
        if (model.inputs, model.outputs) != (1, 1):
            reasons.append("takes several channels")
        elif "inverse" in found and not found["inverse"].values["stable"]:
            reasons.append("needs no stable inverse")
        law, why = "adaptive", f"it {', '.join(reasons[:-1])} and {reasons[-1]}"
    return Finding("recommended", f"{law}: {why}", values={"law": law})

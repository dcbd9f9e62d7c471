"""The `[carry]` table: beginning from what another run has learned."""

from dataclasses import dataclass, replace

import numpy as np

from hilctl.errors import InputError
from hilctl.journal.results import Results
from hilctl.knowledge.forecast import Forecast
from hilctl.knowledge.knowledge import Knowledge
from hilctl.learning.probed_model import fit_for, fit_model, in_place_of
from hilctl.learning.probing import needs_probes
from hilctl.learning.threads import one_thread
from hilctl.lifted.choice import lift
from hilctl.lifted.trial_map import TrialMap
from hilctl.models.feedback import Feedback
from hilctl.models.model import Model
from hilctl.models.response import ImpulseModel
from hilctl.models.unknown import UnknownModel
from hilctl.optimal.newton import newton_step
from hilctl.optimal.tracking import Damping
from hilctl.settings import Count, Table
from hilctl.signals.signal import Signal
from hilctl.task.basis import splines
from hilctl.task.task import Task

_DAMPING = 1e-6  # of ‖G‖², in converting an input from one loop to another


@dataclass(frozen=True)
class Carry:
    """`trial` is by default the best. Left out, `input` and `model` carry whatever can be."""

    run: str
    trial: Count | None = None
    input: bool | None = None
    model: bool | None = None


@dataclass(frozen=True)
class Side:
    """The old experiment or the new one. `input` is its `[input]` table."""

    model: Model
    lifted: TrialMap
    input: Table

    @property
    def task(self) -> Task:
        return self.lifted.task


@one_thread()
def carried(carry: Carry, results: Results, old: Side, new: Side) -> Table:
    """The fields of the new experiment to replace with what the old one has learned."""
    u = results.signals(results.best().trial if carry.trial is None else carry.trial)["u"]
    changes: Table = {}
    if carry.model is not False:
        if model := _model(results, old, new):
            changes["model"] = model
        elif carry.model:
            raise InputError(
                f"{carry.run} has refitted none of this model's parameters, "
                "and has no probed response that fits this task."
            )
    if carry.input is False:
        return changes
    if first := _input(u, old, new, regardless=bool(carry.input)):
        return changes | first
    if carry.input or not changes:
        raise InputError(
            f"{carry.run} learned its input for another reference. Only an [input] of basis "
            "functions carries over to a new one, or a refitted model. For a reference of "
            "the same length, carry.input = true takes the input regardless."
        )
    return changes


# The model


def _model(results: Results, old: Side, new: Side) -> Model | None:
    refitted = results.parameters
    shared = {name: value for name, value in refitted.items() if name in new.model.parameters}
    if shared:
        return new.model.with_parameters(shared)
    if needs_probes(new.lifted) and _form(old) == _form(new) and _same_loop(old, new):
        return _probed(results, old, new)
    return None


def _form(side: Side) -> object:
    # A periodic task shows the response only at its own harmonics.
    period = side.task.samples if side.task.horizon.periodic else None
    return side.model.ts, side.model.inputs, side.model.outputs, period


def _probed(results: Results, old: Side, new: Side) -> Model | None:
    """For a new task with no model, the response that the old one probed or was itself given."""
    kept = [record for record in results.history() if not record.discarded]
    probes = [record.trial for record in kept if record.probe]
    model = old.model
    if isinstance(model, UnknownModel) and len(probes) > model.inputs:
        trials = []
        for number in fit_for([record for record in kept if not record.probe]) + probes:
            signals = results.signals(number)
            trials.append(old.task.trial(number, signals["u"], signals["y"]))
        model = fit_model(model, old.task, trials)
    if not isinstance(model, ImpulseModel) or not model.response.any(axis=(0, 2)).all():
        return None
    return in_place_of(new.model, model.response, model.y0)


# The input


def _input(u: Signal, old: Side, new: Side, *, regardless: bool) -> Table:
    """Empty if the input does not suit the new task."""
    was, now = old.task, new.task
    fits = (was.plant_ts, u.shape) == (now.plant_ts, (len(now.plant_reference), new.model.inputs))
    is_same_task = (
        fits
        and was.plant_reference.shape == now.plant_reference.shape
        and np.allclose(was.plant_reference, now.plant_reference, rtol=1e-9, atol=0)
    )
    is_same_form = was.space is not None and old.input["kind"] == new.input.get("kind")
    suits = is_same_task or (fits and regardless)
    if not _means_the_same(old, new):
        return _in_new_form(_converted(u, old, new), now.first_input, new) if suits else {}
    before = {"input_before": was.before.tolist()}
    if is_same_form and (old.input["kind"] == "pulse" or not is_same_task):
        return _parameters(u, old, new) | (before if is_same_task else {})
    if is_same_form:
        return _in_new_form(u, was.first_input, new) | before
    return _in_new_form(u, u, new) | before if suits else {}


def _in_new_form(u: Signal, base: Signal | None, new: Side) -> Table:
    """The fields with which the new task begins from u. A basis adds its functions to `base`."""
    task = new.task
    if task.space is None:
        return {"first_input": u}
    if new.input["kind"] == "pulse":
        theta = task.space.fit(task.rates.sampled(u))
        return {"input": new.input | dict(zip(task.space.names, theta.tolist(), strict=True))}
    base = task.first_input if base is None else base
    # The space was made on the experiment's own first input, so that is what it takes off.
    own = task.space.signal(0 * task.space.first)
    added = task.rates.sampled(u) - (own if base is None else task.rates.sampled(base))
    coefficients = dict(zip(task.space.names, task.space.fit(own + added).tolist(), strict=True))
    return {"first_input": base, "input": new.input | {"coefficients": coefficients}}


def _parameters(u: Signal, old: Side, new: Side) -> Table:
    """Those of a pulse, or the gains of a basis, which suit any reference."""
    assert old.task.space is not None and new.task.space is not None
    theta = old.task.space.fit(old.task.rates.sampled(u))
    values = dict(zip(old.task.space.names, theta.tolist(), strict=True))
    if old.input["kind"] == "pulse":
        return {"input": new.input | values}
    values = _on_other_splines(values, old.input["splines"], new.input["splines"])
    kept = {name: value for name, value in values.items() if name in new.task.space.names}
    return {"input": new.input | {"coefficients": kept}}


def _on_other_splines(values: dict[str, float], old: int, new: int) -> dict[str, float]:
    """It is each input's curve that carries over, not its coefficients' names."""
    if old == new or not (old and new):
        return values
    samples = 4 * max(old, new)
    conversion = np.linalg.lstsq(splines(new, samples).T, splines(old, samples).T)[0]
    converted = {name: value for name, value in values.items() if "spline" not in name}
    for prefix in (name.removesuffix("0") for name in values if name.endswith("spline0")):
        curve = conversion @ [values[f"{prefix}{i}"] for i in range(old)]
        converted |= {f"{prefix}{i}": value for i, value in enumerate(curve.tolist())}
    return converted


# Another loop


def _set_point_controller(side: Side) -> Table | None:
    """If u adds to a controller's set point, that controller. Otherwise u is an effort."""
    feedback = side.model.feedback
    if isinstance(feedback, Feedback) and feedback.inject == "reference":
        return feedback.controller.to_table()
    return None


def _means_the_same(old: Side, new: Side) -> bool:
    return _set_point_controller(old) == _set_point_controller(new)


def _same_loop(old: Side, new: Side) -> bool:
    """A response that was probed is that of the closed loop."""
    loops = [side.model.feedback for side in (old, new)]
    if not all(isinstance(loop, Feedback) for loop in loops):
        return _means_the_same(old, new)
    tables = [loop.to_table({}) | {"plant": None} for loop in loops if loop is not None]
    return tables[0] == tables[1]


def _converted(u: Signal, old: Side, new: Side) -> Signal:
    """The input with which the new loop moves the machine as the old loop's input did."""
    plant = new.model if new.model.feedback is None else new.model.feedback.plant
    if isinstance(plant, UnknownModel | ImpulseModel) or old.model.ts != new.model.ts:
        raise InputError(
            "the old input adds to the loop at another place, or to the set point of another "
            "controller, and this model cannot convert it. Set carry.input = false."
        )
    feedback = old.model.feedback
    former = replace(feedback, plant=plant).close() if isinstance(feedback, Feedback) else plant
    task = replace(new.task, points=None, space=None)
    motion = lift(former, task).simulate(task.rates.sampled(u))
    model, rest = lift(new.model, task), task.rest_input()
    at_rest = model.simulate(rest)
    start = replace(task.trial(0, task.rates.upsampled(rest), task.plant_reference), y=at_rest)
    q = 1 / task.limits.sizes[None] ** 2
    gains = model.sizing_jacobian(rest).scaled(1 / task.limits.sizes).gains(task.samples)
    forecast = Forecast(Knowledge.of(model), start)
    update = newton_step(model, forecast, motion - at_rest, Damping(_DAMPING * gains[None] ** 2), q)
    return task.rates.upsampled(update.u)

"""The `[carry]` table: beginning from what another run has learned."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hilctl.errors import InputError, LimitError
from hilctl.journal.results import Results
from hilctl.knowledge.forecast import Forecast
from hilctl.knowledge.knowledge import Knowledge
from hilctl.learning.loops import converted, is_same_loop, means_the_same
from hilctl.learning.moves import handed_on, lengthened, moves_of
from hilctl.learning.new_move import extent_of, input_for, predicted_input
from hilctl.learning.probed_model import fit_for, fit_model, in_place_of
from hilctl.learning.probing import needs_probes
from hilctl.learning.threads import one_thread
from hilctl.lifted.choice import lift
from hilctl.lifted.trial_map import TrialMap
from hilctl.models.model import Model
from hilctl.models.response import ImpulseModel
from hilctl.models.unknown import UnknownModel
from hilctl.optimal.constrained import confined
from hilctl.settings import Count, Table
from hilctl.signals.signal import Signal
from hilctl.task.basis import splines
from hilctl.task.limits import Limits
from hilctl.task.task import Task
from hilctl.task.terms import Extent


@dataclass(frozen=True)
class Carry:
    """`trial` is by default the best. Left out, `input` and `model` carry whatever can be."""

    run: str
    trial: Count | None = None
    input: bool | None = None
    model: bool | None = None


@dataclass(frozen=True)
class Side:
    """The old experiment or the new one, with its `[input]` and the moves that it was handed."""

    lifted: TrialMap
    input: Table
    moves: list[Table]

    @property
    def model(self) -> Model:
        return self.lifted.source

    @property
    def task(self) -> Task:
        return self.lifted.task


@one_thread()
def carried(carry: Carry, results: Results, old: Side, new: Side) -> Table:
    """The fields of the new experiment to replace with what the old one has learned."""
    trial = results.best().trial if carry.trial is None else carry.trial
    u = results.signals(trial)["u"]
    changes: Table = {}
    parts = []
    warnings: list[str] = []
    if carry.model is not False:
        if model := _model(results, old, new):
            changes["model"] = model
            new = replace(new, lifted=lift(model, new.task))
            parts.append("its refitted parameters" if model.parameters else "its probed model")
        elif carry.model:
            raise InputError(
                f"{carry.run} has refitted none of this model's parameters, "
                "and has no probed response that fits this task."
            )
    if carry.input is not False:
        if first := _same_input(u, old, new, regardless=bool(carry.input)):
            changes |= first | {"moves": old.moves if _is_alike(old, new) else []}
            parts.append(f"the input of its trial {trial}")
        else:
            try:
                first, warnings = _new_input(results, trial, old, new)
            except InputError as error:
                if carry.input or not changes:
                    raise InputError(
                        f"{carry.run} learned its input for another reference, and {error}"
                    ) from None
                warnings = [f"No input is carried over, as {error}"]
            else:
                changes |= first
                parts.append("the input that its moves predict for this reference")
    said = [f"Carried over from {Path(carry.run).name}: {' and '.join(parts)}."] if parts else []
    return changes | {"remarks": said + warnings}


# The model


def _model(results: Results, old: Side, new: Side) -> Model | None:
    # Those that the old run was itself handed count too, although it may have had no step yet.
    known = dict(old.model.parameters) if old.moves else {}
    known |= results.parameters
    shared = {name: value for name, value in known.items() if name in new.model.parameters}
    if shared:
        return new.model.with_parameters(shared)
    if needs_probes(new.lifted) and _form(old) == _form(new) and is_same_loop(old.model, new.model):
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
        model, _ = fit_model(model, old.task, trials)
    if not isinstance(model, ImpulseModel) or not model.response.any(axis=(0, 2)).all():
        return None
    probed = in_place_of(new.model, model.response, model.y0)
    assert isinstance(probed, ImpulseModel)
    return lengthened(probed, new.task.samples)


# The input


def _same_input(u: Signal, old: Side, new: Side, *, regardless: bool) -> Table:
    """Empty if the input does not suit the new task as it is."""
    was, now = old.task, new.task
    fits = (was.plant_ts, u.shape) == (now.plant_ts, (len(now.plant_reference), new.model.inputs))
    is_same_task = (
        fits
        and was.plant_reference.shape == now.plant_reference.shape
        and np.allclose(was.plant_reference, now.plant_reference, rtol=1e-9, atol=0)
    )
    is_same_form = was.space is not None and old.input["kind"] == new.input.get("kind")
    suits = is_same_task or (fits and regardless)
    if not means_the_same(old.model, new.model):
        if not suits:
            return {}
        u = converted(now.rates.sampled(u), old.model, new.model, _for_any_input(now))
        return _in_new_form(now.rates.upsampled(u), now.first_input, new)
    before = {"input_before": was.before.tolist()}
    if is_same_form and old.input["kind"] == "basis" and is_same_task:
        return _in_new_form(u, was.first_input, new) | before
    # A few points show no feedforward, and a pulse is none.
    has_terms = was.points is None and now.points is None and old.input.get("kind") != "pulse"
    if is_same_form and (regardless or not has_terms):
        return _parameters(u, old, new) | (before if is_same_task else {})
    return _in_new_form(u, u, new) | before if suits else {}


def _new_input(results: Results, trial: int, old: Side, new: Side) -> tuple[Table, list[str]]:
    """The fields with which the new task begins from the predicted input, and any warning."""
    task = new.task
    if (old.model.inputs, old.model.outputs) != (new.model.inputs, new.model.outputs):
        raise InputError("this task has other channels.")
    if task.points is not None or new.input.get("kind") == "pulse":
        raise InputError("no input can be predicted for a few points or for a pulse.")
    moves = moves_of(results, old.lifted, old.moves, trial)
    with np.errstate(all="ignore"):
        u = predicted_input(moves, task)
        if not np.isfinite(u).all():
            raise InputError("the input that it predicts for this one is not finite.")
        if not means_the_same(old.model, new.model):
            u = converted(u, old.model, new.model, _for_any_input(task))
        fields = _in_new_basis(_within_limits(u, new), new)
    fields |= {"input_before": task.before.tolist()}
    fields |= {"moves": handed_on(moves) if _is_alike(old, new) else []}
    warning = extent_of(moves).warning(Extent.of(task.reference, task.ts, task.horizon))
    return fields, [warning] if warning else []


def _within_limits(u: Signal, new: Side) -> Signal:
    """u, or the input within the limits that moves the machine most nearly as u would."""
    model = lift(new.model, _for_any_input(new.task))
    limits = model.task.limits
    if needs_probes(model):
        return confined(u, limits)
    if not limits.input_breach(u) and not Forecast(Knowledge.of(model)).judge(u).breach:
        return u
    try:
        return input_for(model, model.simulate(u))
    except LimitError as error:
        raise InputError(str(error)) from None


def _in_new_basis(u: Signal, new: Side) -> Table:
    """A basis takes what its functions can give of u, and the first input takes the rest."""
    task, space = new.task, new.task.space
    if space is None:
        return {"first_input": task.rates.upsampled(u)}
    theta = space.fit(u)
    if not needs_probes(new.lifted):  # by the error that a misfit would cause
        model = lift(new.model, replace(task, limits_table=Limits()))
        theta = space.fit(input_for(model, model.simulate(u), space.signal(0 * theta)))
    rest = u - space.signal(theta) + space.signal(0 * theta)
    coefficients = dict(zip(space.names, theta.tolist(), strict=True))
    return {
        "first_input": task.rates.upsampled(rest),
        "input": new.input | {"coefficients": coefficients},
    }


def _for_any_input(task: Task) -> Task:
    """With no form of the input, and no trial that it is learned from."""
    limits = replace(task.limits_table, u_step=None)
    return replace(task, points=None, space=None, limits_table=limits)


def _is_alike(old: Side, new: Side) -> bool:
    """Whether the old moves mean the same in the new run."""
    return old.task.ts == new.task.ts and means_the_same(old.model, new.model)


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

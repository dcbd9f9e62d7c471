"""The `[carry]` table: beginning from what another run has learned."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hilctl.errors import InputError
from hilctl.estimation.response_fit import FITTED, fit_model, in_place_of
from hilctl.journal.results import Results
from hilctl.models.model import Model
from hilctl.models.response import ImpulseModel
from hilctl.models.unknown import UnknownModel
from hilctl.optimal.lifted import Lifted
from hilctl.optimal.trial import Trial
from hilctl.settings import Count, Table
from hilctl.signals.signal import Signal


class _Task(Protocol):
    """What carrying needs to know of an experiment."""

    @property
    def model(self) -> Model: ...
    @property
    def reference(self) -> Signal: ...
    @property
    def input(self) -> Table: ...
    @property
    def ts(self) -> float: ...
    @property
    def ratio(self) -> int: ...
    @property
    def lifted(self) -> Lifted: ...


@dataclass(frozen=True)
class Carry:
    """`trial` is by default the best. Left out, `input` and `model` carry whatever can be."""

    run: str
    trial: Count | None = None
    input: bool | None = None
    model: bool | None = None

    def changes(self, results: Results, old: _Task, new: _Task) -> Table:
        """The fields of `new` to replace with what `old` has learned in `results`."""
        u = results.signals(results.best().trial if self.trial is None else self.trial)["u"]
        refitted = results.parameters
        shared = {name: value for name, value in refitted.items() if name in new.model.parameters}
        changes: Table = {}
        if self.model is not False:
            if model := new.model.with_parameters(shared) if shared else _probed(results, old, new):
                changes["model"] = model
            elif self.model:
                raise InputError(
                    f"{self.run} has refitted none of this model's parameters, "
                    "and has no probed response that fits this task."
                )
        if self.input is False:
            return changes

        if (space := old.lifted.space) and old.input["kind"] == new.input.get("kind"):
            theta = dict(zip(space.names, space.fit(u[:: old.ratio]).tolist(), strict=True))
            if old.input["kind"] == "pulse":
                return changes | {"input": new.input | theta}
            names = new.lifted.space.names if new.lifted.space else []
            kept = {name: value for name, value in theta.items() if name in names}
            return changes | {"input": new.input | {"coefficients": kept}}
        same_task = (old.ts, old.reference.shape, u.shape[1]) == (
            new.ts,
            new.reference.shape,
            new.model.inputs,
        ) and np.allclose(old.reference, new.reference, rtol=1e-9, atol=0)
        if same_task or (self.input and (len(u), old.ts) == (len(new.reference), new.ts)):
            return changes | {"first_input": u}
        if self.input or not changes:
            raise InputError(
                f"{self.run} learned its input for another reference. Only an [input] of basis "
                "functions carries over to a new one, or a refitted model. For a reference of "
                "the same length, carry.input = true takes the input regardless."
            )
        return changes


def _probed(results: Results, old: _Task, new: _Task) -> Model | None:
    """For a new task with no model, the response that the old one probed or was itself given."""

    def form(task: _Task) -> object:
        # A periodic task shows the response only at its own harmonics.
        period = task.lifted.samples * task.lifted.periodic
        return task.model.ts, task.model.inputs, task.model.outputs, period

    if not isinstance(new.model, UnknownModel) or form(old) != form(new):
        return None
    model, kept = old.model, [record for record in results.history() if not record.discarded]
    if len(probes := [r.trial for r in kept if r.probe]) > model.inputs:
        trials = []
        for number in [r.trial for r in kept if not r.probe][:FITTED] + probes:
            u, y, error = (results.signals(number)[name][:: old.ratio] for name in "uye")
            trials.append(Trial(number, u, y, error))
        model = fit_model(old.lifted, trials)
    if not isinstance(model, ImpulseModel) or not model.response.any(axis=(0, 2)).all():
        return None
    return in_place_of(new.model, model.response, model.y0)

"""The `[carry]` table: beginning from what another run has learned."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hilctl.errors import InputError
from hilctl.journal.results import Results
from hilctl.models.model import Model
from hilctl.optimal.lifted import Lifted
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
        if self.model and not shared:
            raise InputError(f"{self.run} has refitted none of this model's parameters.")
        changes: Table = {}
        if shared and self.model is not False:
            changes["model"] = new.model.with_parameters(shared)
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

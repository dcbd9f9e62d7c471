"""The `[carry]` table: beginning from what another run has learned."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hilctl.errors import InputError, located
from hilctl.journal.results import Results
from hilctl.settings import Count

if TYPE_CHECKING:
    from hilctl.experiment.experiment import Experiment


@dataclass(frozen=True)
class Carry:
    """`trial` is by default the best. Left out, `input` and `model` carry whatever can be."""

    run: str
    trial: Count | None = None
    input: bool | None = None
    model: bool | None = None

    def onto(self, new: "Experiment", folder: Path) -> "Experiment":
        with located("carry"), Results(folder / self.run) as results:
            old, refitted = new.resolve(results.settings), results.parameters
            u = results.signals(results.best().trial if self.trial is None else self.trial)["u"]
            shared = {
                name: value for name, value in refitted.items() if name in new.model.parameters
            }
            if self.model and not shared:
                raise InputError(f"{self.run} has refitted none of this model's parameters.")
            if carries_model := bool(shared) and self.model is not False:
                new = replace(new, model=new.model.with_parameters(shared))
            if self.input is False:
                return new

            if (space := old.lifted.space) and old.input["kind"] == new.input.get("kind"):
                theta = dict(zip(space.names, space.fit(u[:: old.ratio]).tolist(), strict=True))
                if old.input["kind"] == "pulse":
                    return replace(new, input=new.input | theta)
                names = new.lifted.space.names if new.lifted.space else []
                kept = {name: value for name, value in theta.items() if name in names}
                return replace(new, input=new.input | {"coefficients": kept})
            same_task = (old.ts, old.reference.shape, u.shape[1]) == (
                new.ts,
                new.reference.shape,
                new.model.inputs,
            ) and np.allclose(old.reference, new.reference, rtol=1e-9, atol=0)
            if same_task or (self.input and (len(u), old.ts) == (len(new.reference), new.ts)):
                return replace(new, first_input=u)
            if self.input or not carries_model:
                raise InputError(
                    f"{self.run} learned its input for another reference. Only an [input] of basis "
                    "functions carries over to a new one, or a refitted model. For a reference of "
                    "the same length, carry.input = true takes the input regardless."
                )
            return new

"""A move that the machine has made, with the input that was learned for it."""

from dataclasses import dataclass, replace

import numpy as np

from hilctl.errors import InputError
from hilctl.journal.results import Results
from hilctl.knowledge.knowledge import Knowledge
from hilctl.learning.learner import Learner
from hilctl.learning.probed_model import in_place_of
from hilctl.lifted.choice import lift, lift_at_own_rate
from hilctl.lifted.trial_map import TrialMap
from hilctl.models.model import Model
from hilctl.models.response import ImpulseModel
from hilctl.settings import Table
from hilctl.signals.signal import Array, Signal, as_signal
from hilctl.task.horizon import FINITE, PERIODIC, Horizon
from hilctl.task.limits import Limits
from hilctl.task.task import Task

# A run hands on the first move of its chain and the latest ones, up to so many moves and numbers.
_MOST_MOVES, _MOST_NUMBERS = 8, 200_000
_TAIL = 8  # a response goes on as it did over the last two of so many parts


@dataclass(frozen=True, eq=False)
class Move:
    """`known` is about a task with this move's reference. `error` is what the input u left."""

    known: Knowledge
    u: Signal
    error: Signal

    @property
    def task(self) -> Task:
        return self.known.task

    def to_table(self) -> Table:
        signals = {"r": self.task.reference, "u": self.u, "e": self.error}
        lists = {name: signal.tolist() for name, signal in signals.items()}
        return lists | {"periodic": self.task.horizon.periodic}


def moves_of(
    results: Results, given: TrialMap, earlier: list[Table], trial: int | None = None
) -> list[Move]:
    """The `earlier` moves that a run was handed, and then its own. By default that is its best."""
    task = given.task
    if task.points is not None:
        raise InputError("only a few points of its reference count, so it shows no feedforward.")
    number = results.best().trial if trial is None else trial
    known = Learner(given, results._journal, 0).knowledge()
    signals = results.signals(number)
    own = task.trial(number, signals["u"], signals["y"])
    moves = []
    for table in earlier:
        horizon = PERIODIC if table.get("periodic") else FINITE
        reference = as_signal(table.get("r", []), "an earlier move", channels=given.model.outputs)
        u = as_signal(table.get("u", []), "an earlier input", len(reference), given.model.inputs)
        error = as_signal(table.get("e", []), "an earlier error", *reference.shape)
        if (moved := about(known, reference, horizon)) is not None:
            moves.append(Move(moved, u, error))
    free = replace(task, space=None, limits_table=Limits())
    model = lift(known.model.source, free)
    return [*moves, Move(replace(known, given=model, model=model), own.u, own.error)]


def handed_on(moves: list[Move]) -> list[Table]:
    """The first move is kept, as the one that was learned for longest."""
    kept = list(moves)
    while kept and (len(kept) > _MOST_MOVES or sum(map(_numbers, kept)) > _MOST_NUMBERS):
        del kept[1 if len(kept) > 2 else 0]
    return [move.to_table() for move in kept]


def about(known: Knowledge, reference: Signal, horizon: Horizon) -> Knowledge | None:
    """The same knowledge for another reference at its rate, if its model can take that."""
    task, model = known.task, known.model.source
    if isinstance(model, ImpulseModel):
        # A periodic task shows the response only at its own harmonics.
        if task.horizon.periodic and (not horizon.periodic or len(reference) != task.samples):
            return None
        model = lengthened(model, len(reference))
    try:
        model.check_stable(horizon.periodic)
        lifted = lift_at_own_rate(model, reference, horizon)
    except InputError:
        return None
    correction = known.correction and replace(known.correction, horizon=horizon)
    if correction and len(correction.taps) > len(reference):
        correction = None
    return Knowledge(lifted, lifted, correction)


def lengthened(model: ImpulseModel, samples: int) -> Model:
    """For a longer trial than it was probed in. A slow or integrating machine goes on answering."""
    response, part = model.response, len(model.response) // _TAIL
    if samples <= len(response) or not part:
        return model
    before, last = response[-2 * part : -part].mean(axis=0), response[-part:].mean(axis=0)
    ratio = np.clip(np.divide(last, before, out=np.zeros_like(last), where=before != 0), 0.0, 1.0)
    parts: Array = (np.arange(samples - len(response))[:, None, None] + part / 2) / part
    return in_place_of(model, np.concatenate([response, last * ratio**parts]), model.y0)


def _numbers(move: Move) -> int:
    return move.u.size + 2 * move.error.size

from dataclasses import dataclass, replace

import msgspec
import numpy as np

from hilctl.laws.adaptive.evidence import Evidence
from hilctl.laws.adaptive.memory import Memory
from hilctl.laws.adaptive.remarks import remarks
from hilctl.laws.adaptive.step import newton_step
from hilctl.laws.law import History, Law, Trial, Update
from hilctl.laws.lifted import Lifted
from hilctl.laws.optimizing import check_optimizing
from hilctl.settings import to_table
from hilctl.signals.metrics import amplitude

# After this many steps that fail, the best trial may have been luck, or the machine has changed.
_MAX_SETBACKS = 4


@dataclass(frozen=True, kw_only=True)
class Adaptive(Law):
    """Learns the model as well as the input. Every constant in it is a ratio, so units are free."""

    sets_tail = True

    refit: bool = True

    def check(self, model: Lifted) -> None:
        check_optimizing(model)

    def update(self, model: Lifted, history: History) -> Update:
        memory, latest = msgspec.convert(history.memory, Memory), history.latest
        evidence = Evidence(model, history, memory, refit=self.refit)
        base = _judge(evidence, memory, latest)
        memory.noise = evidence.noise.variance**0.5 / amplitude(model.reference[model.rows])
        notes = remarks(model, evidence, memory, _mean_square(model, latest))
        if base is not latest and "end" not in memory.said:
            notes.append(
                f"That was worse than trial {base.number}: a shorter step from there follows."
            )
        update = Update(base.u) if memory.best is None else _step(evidence, memory, base)
        memory.base, memory.trials = base.number, memory.trials + 1
        return replace(update, memory=to_table(memory)).noting(*notes)


def _judge(evidence: Evidence, memory: Memory, latest: Trial) -> Trial:
    """The trial to go on from. As in a trust region, the last step's outcome sizes the next."""
    model = evidence.model
    error = _mean_square(model, latest)
    if memory.record is None or error < 0.9 * memory.record:
        memory.record, memory.record_at = error, memory.trials
    if memory.best is None or memory.base is None:
        memory.best, memory.setbacks, memory.first_error = (
            latest.number,
            0,
            memory.first_error or error,
        )
        return latest
    best, before = evidence.trial(memory.best), _mean_square(model, evidence.trial(memory.base))
    chance = 4 * evidence.noise.scatter(best.error[model.rows])
    if error > _mean_square(model, best) + chance:
        memory.length = max(memory.length / 2, 1e-3)
        memory.damping = min(max(30 * memory.damping, 1e-5), 1.0)
        memory.setbacks += 1
        if memory.setbacks >= _MAX_SETBACKS:
            memory.best = None
        return best
    memory.setbacks = 0
    if error < _mean_square(model, best):
        memory.best = latest.number
    promised = before - memory.promised
    if promised > chance and before - error < 0.25 * promised:
        memory.damping = min(max(4 * memory.damping, 1e-8), 1.0)
    else:
        memory.damping = max(memory.damping / (5 if promised > chance else 1.5), 1e-14)
        memory.length = min(2 * memory.length, 1.0)
    return latest


def _step(evidence: Evidence, memory: Memory, base: Trial) -> Update:
    model, noise = evidence.model, evidence.noise
    if evidence.refitted or not memory.gains:
        memory.gains = model.linearize(base.u).gains(model.samples).tolist()
    gains, error = np.array([memory.gains]), base.error[model.rows]
    # At the floor, a gain of 1/n averages the noise of n trials.
    repeating = noise.repeating(error, least=max(1 / (memory.trials + 3), 0.04))
    change = np.zeros_like(base.error)
    change[model.rows] = memory.length * evidence.correction.undo(repeating)
    # Noise must not make the input any larger than the task itself does.
    size = np.maximum(np.mean(base.u**2, axis=0), memory.first_error / gains**2)
    damping = memory.damping * gains**2 + noise.variance / np.maximum(size, 1e-300)
    update = newton_step(model, base, change, damping * error.size / base.error.size)
    expected = (model.simulate(update.u) - evidence.expected(base.number))[model.rows]
    memory.promised = float(np.nan_to_num(np.mean((error - evidence.correction(expected)) ** 2)))
    return update


def _mean_square(model: Lifted, trial: Trial) -> float:
    return float(np.mean(trial.error[model.rows] ** 2))

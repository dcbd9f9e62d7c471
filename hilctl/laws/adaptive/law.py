from dataclasses import dataclass, replace

import msgspec
import numpy as np

from hilctl.laws.adaptive.evidence import Evidence
from hilctl.laws.adaptive.memory import Memory
from hilctl.laws.adaptive.remarks import is_spiking, remarks
from hilctl.laws.law import Law
from hilctl.optimal.best_input import check_optimizing
from hilctl.optimal.lifted import Lifted
from hilctl.optimal.newton import newton_step
from hilctl.optimal.trial import History, Trial, Update
from hilctl.settings import to_table
from hilctl.signals.metrics import amplitude

# After this many steps that fail, the best trial may have been luck, or the machine has changed.
_MAX_SETBACKS = 4


@dataclass(frozen=True, kw_only=True)
class Adaptive(Law):
    """Learns the model as well as the input. Every constant in it is a ratio, so units are free."""

    keeps_limits = True

    refit: bool = True

    def check(self, model: Lifted) -> None:
        check_optimizing(model)

    def update(self, model: Lifted, history: History) -> Update:
        memory, latest = msgspec.convert(history.memory, Memory), history.latest
        memory.first_error = memory.first_error or _mean_square(model, latest)
        evidence = Evidence(model, history, memory, refit=self.refit)
        base = _judge(evidence, memory, latest)
        memory.noise = evidence.noise.variance**0.5 / amplitude(model.reference[model.rows])
        notes = remarks(model, evidence, memory, latest)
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
    # On an unstable motion, a trial that holds for longer can still have the larger error.
    if memory.best is None or memory.base is None or evidence.unstable:
        memory.best, memory.setbacks = latest.number, 0
        return latest
    best, before = evidence.trial(memory.best), _mean_square(model, evidence.trial(memory.base))
    chance = 4 * evidence.noise.scatter(best.error[model.rows])
    if error > _mean_square(model, best) + chance:
        memory.length /= 2
        if memory.length < 0.1:
            # Not even a short step helps, so try the other way: with or without the correction.
            memory.corrected, memory.length = not memory.corrected, 0.5
        memory.damping = min(max(30 * memory.damping, 1e-5), 1.0)
        memory.setbacks += 1
        # Small steps that went astray add up to one that shows what the correction has wrong.
        evidence.learn_from(best.number, latest.number)
        if memory.setbacks >= _MAX_SETBACKS:
            memory.best = None
        return best
    memory.setbacks = 0
    if error < _mean_square(model, best):
        memory.best = latest.number
    promised = before - memory.promised
    if error > before / 4 and is_spiking(latest, evidence.trial(memory.base)):
        memory.damping = min(max(30 * memory.damping, 1e-5), 1.0)  # a dear price for little
    elif promised > chance and before - error < 0.25 * promised:
        memory.damping = min(max(4 * memory.damping, 1e-8), 1.0)
    else:
        # Less damping makes a rougher input, so it is given up only where it holds the step back.
        if promised > chance and memory.promised > 0.01 * before + 2 * evidence.noise.variance:
            memory.damping = max(memory.damping / 5, 1e-14)
        memory.length = min(2 * memory.length, 1.0)
    return latest


def _step(evidence: Evidence, memory: Memory, trial: Trial) -> Update:
    model, noise = evidence.model, evidence.noise
    base, gains = _extrapolated(evidence, memory, trial), np.array([memory.gains])
    error = base.error[model.rows]
    wanted = noise.repeating(error, memory.trials)
    change = np.zeros_like(base.error)
    change[model.rows] = evidence.correction.undo(wanted) if memory.corrected else wanted
    # Noise must stay a small part of the input, however weakly the input acts.
    size = np.maximum(np.mean(base.u**2, axis=0), memory.first_error / gains**2)
    damping = memory.damping * gains**2 + 25 * noise.variance / np.maximum(size, 1e-300)
    update = newton_step(
        model,
        base,
        memory.length * change,
        damping * error.size / change.size,
        np.array([memory.weights]),
    )

    output, before = model.simulate(update.u), evidence.expected(trial.number)
    caused = (output - (before if base is trial else model.simulate(base.u)))[model.rows]
    memory.promised = float(np.nan_to_num(np.mean((error - evidence.correction(caused)) ** 2)))
    # A step that drowns in the noise seems to work whatever it was, by mere regression.
    memory.telling_next = not noise.hides((output - before)[model.rows])
    return update


def _extrapolated(evidence: Evidence, memory: Memory, trial: Trial) -> Trial:
    """The best point on the line of the last step, whose effect is measured and needs no model."""
    model = evidence.model
    if evidence.unstable:
        return trial
    if model.space is not None or not memory.telling or memory.telling[-1][1] != trial.number:
        return trial
    earlier = evidence.trial(memory.telling[-1][0])
    moved, error = (trial.y - earlier.y)[model.rows], trial.error[model.rows]
    noise = error.size * evidence.noise.variance
    share = float(
        np.clip((np.sum(error * moved) + noise) / (np.sum(moved**2) + 8 * noise + 1e-300), 0, 3)
    )
    u, y = trial.u + share * (trial.u - earlier.u), trial.y + share * (trial.y - earlier.y)
    if share < 0.3 or model.limits.on_output or model.limits.input_breach(u, model.model.ts):
        return trial
    return Trial(trial.number, u, y, model.counted(model.reference - y))


def _mean_square(model: Lifted, trial: Trial) -> float:
    return float(np.mean(trial.error[model.rows] ** 2))

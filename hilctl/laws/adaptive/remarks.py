"""What the adaptive law tells the operator. Each topic comes up again only when it has changed."""

import numpy as np

from hilctl.laws.adaptive.evidence import Evidence
from hilctl.laws.adaptive.memory import Memory
from hilctl.optimal.lifted import Lifted
from hilctl.optimal.trial import Trial
from hilctl.signals.metrics import amplitude

_PATIENCE = 10
_SPIKE = "The input has a sharp peak. Does the reference jump, or start away from the machine?"


def is_spiking(trial: Trial, before: Trial) -> bool:
    """Whether the input has grown a peak that is far above the rest of it."""
    peaks, former = (np.abs(each.u).max(axis=0) for each in (trial, before))
    return bool(np.any((peaks > 1.02 * former) & (peaks**2 > 64 * np.mean(trial.u**2, axis=0))))


def remarks(model: Lifted, evidence: Evidence, memory: Memory, latest: Trial) -> list[str]:
    before = latest if memory.base is None else evidence.trial(memory.base)
    error, former = (float(np.mean(each.error[model.rows] ** 2)) for each in (latest, before))
    ended = "end" in memory.said and error < 4 * (memory.record or 0)
    topics = {
        "parameters": _parameters(model, memory),
        "correction": _correction(evidence) if memory.trials == 2 else "",
        "spike": _SPIKE if is_spiking(latest, before) and model.space is None else "",
        "end": "" if ended else _end(model, memory, error, error > 0.4 * former),
    }
    news = {
        topic: text for topic, text in topics.items() if text not in ("", memory.said.get(topic))
    }
    memory.said |= news
    return list(news.values())


def _parameters(model: Lifted, memory: Memory) -> str:
    nominal = model.model.parameters
    moved = {
        n: abs(v / nominal[n] - 1) if nominal[n] else 1.0
        for n, v in memory.parameters.items()
        if v != nominal[n]
    }
    names = [name for name in sorted(moved, key=lambda name: -moved[name]) if moved[name] > 0.01]
    listed = ", ".join(
        f"{n} = {memory.parameters[n]:.3g} (was {nominal[n]:.3g})" for n in names[:4]
    )
    return listed and f"Refitted {listed}{', …' if names[4:] else '.'}"


def _correction(evidence: Evidence) -> str:
    """In the band that the reference uses."""
    model = evidence.model
    if model.model.outputs > 1 or model.points is not None:
        return ""
    size = 2 * model.samples
    power = np.abs(np.fft.rfft(np.diff(model.reference[:, 0]), size)) ** 2
    if not power[1:].any():
        return ""
    h, angles = evidence.correction.response(size)[:, 0, 0], 2 * np.pi * np.fft.rfftfreq(size)
    gain = np.average(np.abs(h), weights=power) * np.sign(np.sum(power * h.real))
    lag = -np.sum(power * np.angle(h * np.sign(gain))) / np.sum(power * angles)
    if abs(gain - 1) < 0.1 and abs(lag) < 1:
        return ""
    when = f", {abs(lag):.0f} samples {'later' if lag > 0 else 'sooner'}" if abs(lag) >= 1 else ""
    return f"The machine responds {gain:.2g} times as strongly as the model{when}."


def _end(model: Lifted, memory: Memory, error: float, level: bool) -> str:
    nrmse = np.sqrt(error) / amplitude(model.reference[model.rows])
    if nrmse < 1e-12:
        return "The error is down to rounding. More trials will not help."
    if memory.noise and level and len(memory.recent) > 1 and nrmse < 1.2 * memory.noise:
        return f"The error is down to the noise, {memory.noise:.2g}. More trials will not help."
    if memory.trials - memory.record_at >= _PATIENCE:
        return (
            f"{_PATIENCE} trials have gained under 5%, so more will hardly help. The rest may be "
            "due to a limit, a saturation, or a reference that starts too soon or too abruptly."
        )
    return ""

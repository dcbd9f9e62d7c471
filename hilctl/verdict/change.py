"""How one output differs from what the same input once gave: gain, offset, shift or noise."""

import numpy as np

from hilctl.signals.quantities import quantity
from hilctl.signals.signal import Array
from hilctl.task.channels import Channel
from hilctl.task.task import Task
from hilctl.verdict.noise import white_part
from hilctl.verdict.words import where

_SHARE = 0.1  # of the change's power, under which a cause is not named
_CLEAR = 2.0  # times what noise alone would give
_FEWEST = 6  # points, under which a fit of three causes explains anything
_TRACKED = 0.1  # of the reference's spread

Causes = dict[str, float]


def changes(
    task: Task, index: int, channel: Channel, then: Array, now: Array, was: float
) -> tuple[Causes, list[str]]:
    """The causes' sizes, and sentences. `then` (samples,) and `now` (trials, samples) are the
    output at the plant's rate, and `was` is its former RMS error."""
    rows = counting_rows(task)
    differences = (now - then)[:, rows]
    change = differences.mean(axis=0)
    noise = _noise(differences, has_points=task.points is not None)
    # What the noise of then and of now leaves in the mean change.
    doubt = np.hypot(min(noise, was), noise / np.sqrt(len(now)))
    causes: Causes = {}
    said = []
    if len(change) < _FEWEST:
        if _rms(change) > _CLEAR * noise / np.sqrt(len(now)):
            k = int(np.argmax(np.abs(change)))
            causes["difference"] = float(change[k])
            said.append(_at_point(channel, then[rows[k]], change[k], rows[k] * task.plant_ts))
    else:
        shapes = {name: shape[rows] for name, shape in _shapes(task, index, then).items()}
        causes, rest = _fitted(shapes, change, max(was, noise / np.sqrt(len(now))))
        said += [_cause(channel, name, value) for name, value in causes.items()]
        is_left = _rms(rest) > max(_CLEAR * doubt, np.sqrt(_SHARE) * _rms(change))
        if is_left or not (causes or noise > was):
            subject = "rest of the change" if causes else "change"
            if not causes:
                said.append("No gain, offset or shift explains it.")
            said.append(where(task, rest, f"{subject} of {channel.name}"))
    if noise > max(np.sqrt(_CLEAR) * was, _SHARE * _rms(change)) or not said:
        causes["noise"] = noise
        said.append(f"It is noisier: {channel.show(noise)} RMS of it does not repeat.")
    return causes, said


def counting_rows(task: Task) -> Array:
    """The plant's samples that count."""
    if task.points is None:
        return np.arange(len(task.plant_reference))
    return task.points * task.rates.ratio


def _noise(differences: Array, *, has_points: bool) -> float:
    if len(differences) > 1:
        return float(np.sqrt(differences.var(axis=0, ddof=1).mean()))
    return 0.0 if has_points else float(white_part(differences.T)[0])


def _shapes(task: Task, index: int, then: Array) -> dict[str, Array]:
    """What one unit of each cause does to the output."""
    shapes = {"offset": np.ones_like(then)}
    reference = task.plant_reference[:, index]
    # Where it was followed, the reference is the same motion without the noise.
    motion = reference if np.std(reference - then) < _TRACKED * np.std(reference) else then
    if np.std(motion) > _CLEAR * white_part(motion[:, None])[0]:
        shapes["gain"] = motion
        shapes["shift"] = -task.horizon.slope(motion) / task.plant_ts
    return shapes


def _fitted(shapes: dict[str, Array], change: Array, least: float) -> tuple[Causes, Array]:
    """The fewest causes that explain as much as all do, and what they leave."""

    def fit(names: list[str]) -> tuple[Causes, Array]:
        if not names:
            return {}, change
        columns = np.column_stack([shapes[name] for name in names])
        sizes = np.abs(columns).max(axis=0)
        values = np.linalg.lstsq(columns / sizes, change)[0] / sizes
        return dict(zip(names, values.tolist(), strict=True)), change - columns @ values

    names = [name for name in ("gain", "offset", "shift") if np.any(shapes.get(name, 0))]
    while names:
        causes, rest = fit(names)
        without = {name: _rms(fit([n for n in names if n != name])[1]) for name in names}
        weakest = min(without, key=without.__getitem__)
        explained = without[weakest] ** 2 - _rms(rest) ** 2
        # A fit that leaves much has found a likeness, and no cause.
        if explained > max(least**2, _rms(rest) ** 2 - least**2, (_SHARE * _rms(change)) ** 2):
            return causes, rest
        names.remove(weakest)
    return {}, change


def _cause(channel: Channel, name: str, value: float) -> str:
    if name == "gain":
        return f"Its gain is {_percent(value)} {'higher' if value > 0 else 'lower'}."
    if name == "shift":
        return f"It comes {quantity(abs(value), 's', 2)} {'later' if value > 0 else 'earlier'}."
    return f"It has an offset of {channel.show(value)}."


def _at_point(channel: Channel, then: float, change: float, time: float) -> str:
    share = f", or {_percent(change / then)}," if abs(change) < abs(then) else ""
    return (
        f"At {quantity(time, 's', 4)} it is {channel.show(abs(change))}{share} "
        f"{'higher' if change > 0 else 'lower'}. So few points cannot tell a gain from an offset."
    )


def _percent(share: float) -> str:
    return quantity(100 * abs(share), "%", 2)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))

"""Whether a run's best input still gives the error that it gave."""

from collections.abc import Mapping, Sequence

import numpy as np

from hilctl.finding import Finding
from hilctl.signals.signal import Signal
from hilctl.task.channels import Channel
from hilctl.task.task import Task
from hilctl.verdict.change import changes, counting_rows
from hilctl.verdict.luck import former_error
from hilctl.verdict.noise import rounding

_EXACT = 1e-9  # of an output's size: an error under it is the arithmetic's


def compare(
    task: Task,
    channels: Sequence[Channel],
    outputs: Mapping[int, Signal],
    best: int,
    again: Sequence[Signal],
    tolerance: float,
) -> Finding:
    """`outputs` are those of the run's trials around the best, in their order, and `again` those
    of the best input's repetitions."""
    rows, place = counting_rows(task), list(outputs).index(best)
    now = np.array(again)
    old_errors = (task.plant_reference - np.array(list(outputs.values())))[:, rows]
    new_errors = (task.plant_reference - now)[:, rows]
    # A sensor that counts may be off by one count at every point.
    counts = rounding([outputs[best]]) * (1 if task.points is None else np.sqrt(3))
    floors = np.maximum(_EXACT * task.sizes, counts)
    own_errors = task.rms_errors(outputs[best])
    results, lines = [], []
    for index, channel in enumerate(channels):
        was = former_error(old_errors[..., index], place, new_errors[..., index], len(channels))
        was = max(was, float(floors[index]))
        error = float(np.sqrt(np.mean(new_errors[..., index] ** 2)))
        own, ok = float(own_errors[index]), error <= tolerance * was
        said = [_figures(channel, error, own, was, tolerance)]
        causes: dict[str, float] = {}
        if not ok:
            then = outputs[best][:, index]
            causes, sentences = changes(task, index, channel, then, now[..., index], was)
            said += sentences
        lines.append(" ".join(said))
        named = {"name": channel.name, "unit": channel.unit, "ok": ok}
        figures = {"rms_error": error, "best_rms_error": own, "was": was}
        results.append(named | figures | {"changes": causes})
    ok = all(result["ok"] for result in results)
    heading = f"Trial {best}'s input {'works' if ok else 'no longer works'} as it did."
    values = {"trial": best, "trials": len(again), "tolerance": tolerance, "outputs": results}
    return Finding("unchanged" if ok else "changed", "\n".join([heading, *lines]), ok, values)


def _figures(channel: Channel, error: float, own: float, was: float, tolerance: float) -> str:
    former = channel.show(own)
    if channel.show(was) != former:
        former += f", or {channel.show(was)} allowing for luck and rounding"
    return (
        f"The RMS error of {channel.name} is {channel.show(error)}, which is "
        f"{'within' if error <= tolerance * was else 'over'} the {channel.show(tolerance * was)} "
        f"allowed. It was {former}."
    )

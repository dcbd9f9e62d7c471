"""The verdict `limit`."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from hilctl.finding import Finding
from hilctl.signals.signal import Array
from hilctl.verdict.contact import Contact, contacts
from hilctl.verdict.course import Course
from hilctl.verdict.words import remaining, sentence

_BESIDE = 0.1  # of the trial: how far from a limit's samples the error that it causes may lie
_MOST = 0.5  # of the error's power, that must lie there
_ADVICE = "Make the task slower or smaller, or widen the limit if the machine allows that."


def limit(course: Course, outputs: Array) -> Finding | None:
    """An input may rest at a limit and do no harm, so the error must lie where the limit acts."""
    latest = course.latest
    for contact in contacts(course.task, course.channels, latest.u, latest.y, latest.effort):
        if _matters(course, contact, outputs):
            where = f"{contact.channel.name} is {contact}"
            text = f"A limit is in the way: {where}. {remaining(course, outputs)} {_ADVICE}"
            return Finding("limit", text, False, values_of(contact))
    return None


def halted_by_limit(course: Course) -> Finding | None:
    halt = course.halt
    if halt is None or halt.cause in ("diverging", "unsolved"):
        return None
    if halt.cause == "breach":
        text = f"The run stopped because {sentence(halt.reason, capital=False)}"
        return Finding("limit", f"{text} Keep the reference further from that limit.", False)
    if halt.cause == "infeasible":
        text = f"There is no next input, as {sentence(halt.reason, capital=False)}"
        return Finding("limit", f"{text} {_ADVICE}", False)
    if halt.cause == "refused":
        text = f"Trial {course.trials} was refused: {sentence(halt.reason, capital=False)}"
        advice = (
            'The laws "adaptive" and "norm-optimal" keep the limits by themselves. '
            "With another, lower its gain, or ask less of the machine."
            if course.trials
            else "Change the limit or the first input. If the machine rests at another input "
            "than 0, give that as model.u0."
        )
        return Finding("limit", f"{text} {advice}", False)
    contact = blocking(course)
    text = f"The guard stopped the run, as {sentence(halt.reason, capital=False)}"
    return Finding("limit", f"{text} {_ADVICE}", False, values_of(contact) if contact else {})


def blocking(course: Course) -> Contact | None:
    """The input's longest contact: in the trial that was not played, or else in the latest."""
    halt = course.halt
    u = halt.u if halt and halt.u is not None else course.latest.u
    return next(iter(contacts(course.task, course.channels, u, None)), None)


def values_of(contact: Contact) -> dict[str, object]:
    return {"limit": contact.limit, "channel": contact.channel.name, "share": contact.share}


def _matters(course: Course, contact: Contact, outputs: Array) -> bool:
    task = course.task
    # A pulse rises from u_min by design.
    if contact.limit == "u_min" and task.limits_table.on_pulse:
        return False
    width = 2 * int(_BESIDE * len(contact.samples)) + 1
    beside = maximum_filter1d(contact.samples, width, mode=task.horizon.mode)
    error = (course.counted(course.error(course.latest)) / task.sizes)[:, outputs]
    power = np.sum((error / np.abs(error).max()) ** 2, axis=1)
    if task.points is not None:
        return contact.limit != "u_min" or contact.bound != course.origin.u[0, contact.index]
    share = power[beside].sum() / power.sum()
    # An error that is spread evenly lies beside a limit too, so it must be denser there.
    return bool(share > max(_MOST, min(1.2 * beside.mean(), 0.9)))

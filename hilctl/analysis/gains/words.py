"""What the user is told of a feedforward's gains."""

from hilctl.learning.term_fit import TermFit
from hilctl.task.channels import Channel, Channels
from hilctl.task.terms import ORDERS, Term

_PER_SECOND = ["", "/s", "/s²", "/s³", "/s⁴"]
_LISTED = 6
_OTHER_SHAPE = "A move of another shape or duration would"
_ADVICE = {
    "offset": "A move that rests at two different places would",
    "position": "A move that rests at two different places would",
    "friction": "A move in both directions, at more than one speed, would",
}


def unit_of(term: Term, channels: Channels) -> str:
    """Of its gain, such as V/(m/s). A channel with no unit stands in by its name."""
    drive = _unit(channels.inputs[term.input])
    if term.function not in ORDERS:
        return drive
    per = _unit(channels.outputs[term.output]) + _PER_SECOND[ORDERS[term.function]]
    return f"{drive}/{per}" if per.isalnum() else f"{drive}/({per})"


def undetermined(fit: TermFit, channels: Channels) -> list[str]:
    """Which gains the moves leave open, and what move would determine them."""
    by_advice: dict[str, list[str]] = {}
    for term in fit.undetermined():
        name = term.name(len(channels.inputs), len(channels.outputs))
        by_advice.setdefault(_advice(fit, term, channels), []).append(name)
    notes = []
    for advice, names in by_advice.items():
        more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
        notes.append(
            f"These moves do not determine {', '.join(names[:_LISTED])}{more}, so the other gains "
            f"stand in. {advice}."
        )
    return notes


def _advice(fit: TermFit, term: Term, channels: Channels) -> str:
    references = [move.task.reference[:, term.output] for move in fit.moves]
    if term.function != "offset" and all(r.min() == r.max() for r in references):
        return f"A move of {channels.outputs[term.output].name} would"
    if fit.is_coupling(term):
        return "A move of each output on its own would"
    return _ADVICE.get(term.function, _OTHER_SHAPE)


def _unit(channel: Channel) -> str:
    return channel.unit or channel.name

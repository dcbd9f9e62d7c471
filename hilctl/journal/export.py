"""Which of a trial's signals an export holds."""

from collections.abc import Mapping, Sequence

from hilctl.errors import InputError
from hilctl.signals.signal import Signal, column_names

_USUAL = ("r", "u", "y", "e")


def names_in(wanted: str | Sequence[str]) -> list[str]:
    """Each text may list several, with commas between them."""
    texts = [wanted] if isinstance(wanted, str) else wanted
    return [name.strip() for text in texts for name in text.split(",") if name.strip()]


def chosen(
    stored: Mapping[str, Signal], wanted: str | Sequence[str] | None, extras: bool
) -> dict[str, Signal]:
    """A name is a signal's, or one channel's, such as u2. The time goes with any choice."""
    known = {
        title: signal[:, [index]]
        for name, signal in stored.items()
        for index, title in enumerate(column_names(name, signal.shape[1]))
    }
    known |= stored
    names = [name for name in names_in(_USUAL if wanted is None else wanted) if name != "t"]
    if extras:
        names += [name for name in stored if name not in _USUAL]
    if unknown := [name for name in names if name not in known]:
        raise InputError(f'the trial has no signal "{unknown[0]}". It has {", ".join(stored)}.')
    if not names:
        raise InputError(f"name at least one signal of {', '.join(stored)}.")
    return {name: known[name] for name in names}

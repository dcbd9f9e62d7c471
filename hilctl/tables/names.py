"""Names that are distinct, and that a file's format can take."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from itertools import count

# Those that a prefix, an underscore and a signal's name can spell.
_C_KEYWORDS = ("static_assert", "thread_local", "typeof_unqual")
_MATLAB_STEM = 58  # MATLAB reads 63 characters of a name, and a number may follow


def distinct(titles: Sequence[str]) -> list[str]:
    """The first of equal titles stays, and the later ones are numbered."""
    firsts = [None if title in titles[:place] else title for place, title in enumerate(titles)]
    return _completed(firsts, titles)


def c_identifier(name: str) -> str:
    return re.sub(r"^(?![A-Za-z])", "hilctl_", re.sub(r"[^A-Za-z0-9]", "_", name))


def c_names(prefix: str, titles: Collection[str], macros: Iterable[str]) -> list[str]:
    """Programs rely on the plain form of a name, so only one that clashes is changed."""
    plain = [f"{prefix}_{c_identifier(title)}" for title in titles]
    reserved = {*macros, *_C_KEYWORDS}

    def stays(title: str, name: str) -> bool:
        is_its_own = name == f"{prefix}_{title}"
        return name not in reserved and (is_its_own or plain.count(name) == 1)

    kept = [name if stays(title, name) else None for title, name in zip(titles, plain, strict=True)]
    return _completed(kept, [f"{prefix}_{_spelled(title)}" for title in titles], reserved)


def matlab_names(titles: Collection[str]) -> list[str]:
    """The file holds names in Latin-1, and none that begins with an underscore."""
    kept = [title if re.fullmatch(r"(?!_)[\x00-\xff]+", title) else None for title in titles]
    spelled = [re.sub(r"^(?![A-Za-z])", "x", _spelled(title))[:_MATLAB_STEM] for title in titles]
    return _completed(kept, spelled)


def _completed(
    kept: Sequence[str | None], wanted: Sequence[str], reserved: Iterable[str] = ()
) -> list[str]:
    """Each gap in `kept` gets the name that is wanted there, with a number if that is taken."""
    taken, names = {*kept, *reserved}, []
    for name, stem in zip(kept, wanted, strict=True):
        numbered = (stem if number == 1 else f"{stem}_{number}" for number in count(1))
        names.append(name or next(each for each in numbered if each not in taken))
        taken.add(names[-1])
    return names


def _spelled(title: str) -> str:
    return "".join(map(_spelling, unicodedata.normalize("NFKD", title)))


def _spelling(character: str) -> str:
    if character.isascii():
        return character if character.isalnum() else "_"
    match unicodedata.name(character, "").split():
        case ["GREEK", size, "LETTER", name]:
            return name.lower() if size == "SMALL" else name.title()
        case ["COMBINING", *_]:  # an accent
            return ""
    return f"u{ord(character):04x}"

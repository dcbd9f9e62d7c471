"""Printing to a console or pipe that lacks some characters, as one in cp1252 does."""

import codecs
import io
import sys
import unicodedata

_HANDLER = "hilctl.spell"
_SPELLINGS = {
    "−": "-", "–": "-", "×": "x", "·": "*", "±": "+/-", "°": " deg", "µ": "u", "μ": "u",
    "≤": "<=", "≥": ">=", "≈": "~", "→": "->", "‖": "||", "√": "sqrt", "∞": "inf", "Ω": "ohm",
    "²": "^2", "³": "^3", "⁻": "^-", "ᵀ": "^T", "‘": "'", "’": "'", "′": "'", "“": '"', "”": '"',
    "─": "-", "└": "+", "┤": "|", "●": "*",
}  # fmt: skip


def spell_what_cannot_be_encoded() -> None:
    codecs.register_error(_HANDLER, _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and codecs.lookup(stream.encoding).name != "utf-8":
            stream.reconfigure(errors=_HANDLER)


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    match unicodedata.name(character, "").split():
        case ["GREEK", size, "LETTER", name]:
            return name.lower() if size == "SMALL" else name.title()
    # A subscript or an ellipsis has a plain form, and anything else is escaped.
    return unicodedata.normalize("NFKC", character).encode("ascii", "backslashreplace").decode()

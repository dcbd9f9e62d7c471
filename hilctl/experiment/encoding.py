"""The text of an experiment file, which TOML wants in UTF-8 and an editor may save otherwise."""

import codecs
import re

from hilctl.tables.text import decode

_STRAY = re.compile("[\udc80-\udcff]")  # how Python keeps a byte that is not UTF-8
# A Western word has an accent here and there, and another script read as Western has little else.
_GARBLED = re.compile(r"^[^#\n]*[^\x00-\x7f\xa0]{3}", re.MULTILINE)
# In these, the second byte of a letter may be a backslash, which TOML takes for an escape.
_TWO_BYTES = {"cp932": "Japanese Shift JIS", "cp936": "Chinese GBK", "cp950": "Chinese Big5"}


def experiment_text(data: bytes) -> str:
    """A byte that is not UTF-8 is taken as Western, also among others that are."""
    if _is_code_page(data):
        mixed = data.decode("utf-8", errors="surrogateescape")
        data = _STRAY.sub(_western, mixed).encode()
    return decode(data)


def is_garbled(data: bytes) -> bool:
    """Whether a value, and not just a comment, seems to be in another script's code page."""
    return _is_code_page(data) and bool(_GARBLED.search(experiment_text(data)))


def advice(data: bytes) -> str | None:
    """For a file in a code page, which the file itself does not name."""
    if not _is_code_page(data):
        return None
    pages = [f"{name} ({page})" for page, name in _TWO_BYTES.items() if _decodes(data, page)]
    perhaps = f", perhaps {' or '.join(pages)}" if pages else ""
    return f"Its encoding is a Windows code page{perhaps}. Save it as UTF-8."


def _is_code_page(data: bytes) -> bool:
    wide = b"\0" in data[:400] or data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return not wide and not _decodes(data, "utf-8")


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _western(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")

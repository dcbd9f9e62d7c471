"""Text from anywhere, made fit to send or to show. What cannot pass is marked, as in \\xe9.

Python keeps a byte that is not UTF-8, say in a folder's name, as a surrogate, which no encoder
takes.
"""

import re
from collections.abc import Callable
from typing import Any

_SURROGATE = re.compile(r"[\ud800-\udfff]")
# The C0 and C1 controls, but for the tab and the line feed.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_STRAY_BYTES = range(0xDC80, 0xDD00)


def sound(value: Any) -> Any:
    """Plain data, in which each text is valid Unicode."""
    if isinstance(value, str):
        return _SURROGATE.sub(_mark, value)
    if isinstance(value, dict):
        return {sound(key): sound(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [sound(item) for item in value]
    return value


def encoded(encode: Callable[[Any], bytes], message: Any) -> bytes:
    """For the wire. Nearly every message is sound, so it is searched only if it fails."""
    try:
        return encode(message)
    except UnicodeEncodeError:
        return encode(sound(message))


def inert(text: str) -> str:
    """Sound text, in which a terminal finds nothing to obey."""
    return _CONTROL.sub(_mark, sound(text).replace("\r\n", "\n"))


def _mark(found: re.Match[str]) -> str:
    code = ord(found[0])
    if code < 0x100 or code in _STRAY_BYTES:
        return f"\\x{code & 0xFF:02x}"
    return f"\\u{code:04x}"

"""SCPI's syntax: messages, binary blocks, and the long and short forms of a header."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

_BLOCK = re.compile(rb"[^\n#]*#([1-9])(\d*)")
_TEXTS = {
    -109: "Missing parameter",
    -113: "Undefined header",
    -161: "Invalid block data",
    -211: "Trigger ignored",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -241: "Hardware missing",
    -350: "Error queue overflow",
    781: "Not enough memory to store new arb waveform",
    785: "Specified arb waveform does not exist",
    786: "Specified arb waveform already exists",
}


class ScpiError(Exception):
    """As text, it is the error queue's entry."""

    def __init__(self, code: int, detail: str = "") -> None:
        super().__init__(f'{code:+d},"{_TEXTS[code]}{detail and ";"}{detail}"')


class Command(NamedTuple):
    header: str
    value: str
    block: bytes


def messages(buffer: bytearray) -> Iterator[list[Command]]:
    """Take the whole messages out of the buffer."""
    while True:
        start = size = 0
        if block := _BLOCK.match(buffer):
            start = block.end(1) + int(block[1])
            size = int(block[2][: int(block[1])] or 0)
        if (end := buffer.find(b"\n", start + size)) < 0:
            return
        text = buffer[: block.start(1) - 1 if block else end].decode(errors="replace")
        data = bytes(buffer[start : start + size])
        del buffer[: end + 1]
        yield list(_commands(text.upper(), data))


def _commands(text: str, block: bytes) -> Iterator[Command]:
    """After a semicolon, a header goes on from the branch of the one before."""
    branch = ""
    for command in filter(str.strip, text.split(";")):
        header, _, value = command.strip().partition(" ")
        if not header.startswith("*"):
            header = header[1:] if header.startswith(":") else branch + header
            branch = header[: header.rfind(":") + 1]
        yield Command(header, value.strip(), block)


def short(name: str) -> str:
    """The short form of a name in the guide's notation: "BURS:NCYC" of "BURSt:NCYCles"."""
    return re.sub(r"\[[^]]*]|[a-z]", "", name)


class Names:
    """Names in the guide's notation, where lower case and what is in brackets may be left out."""

    def __init__(self, names: Iterable[str]) -> None:
        self._patterns = {short(name): re.compile(_pattern(name)) for name in names}

    def find(self, text: str, error: int) -> str:
        """The short form of the name that the text spells."""
        for name, pattern in self._patterns.items():
            if pattern.fullmatch(text):
                return name
        raise ScpiError(error)


def _pattern(name: str) -> str:
    bracketed = re.sub(r"[a-z]+", lambda rest: f"[{rest[0].upper()}]", name.replace("*", r"\*"))
    return bracketed.replace("[", "(?:").replace("]", ")?")

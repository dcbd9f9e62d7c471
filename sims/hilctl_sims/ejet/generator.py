"""A Keysight 33500's SCPI, as far as a burst of an arbitrary waveform needs, traps included."""

import re
import secrets
from collections.abc import Callable
from typing import Any

import numpy as np

from hilctl.signals.signal import Array

_CHOICES = {
    "OUTP": ("0", "1"),
    "OUTP:POL": ("NORM", "INV"),
    "OUTP:TRIG": ("0", "1"),
    "OUTP:TRIG:SLOP": ("POS", "NEG"),
    "FORM:BORD": ("NORM", "SWAP"),
    "FUNC": ("SIN", "ARB", "SQU", "PULS", "DC"),
    "FUNC:ARB:FILT": ("STEP", "NORM", "OFF"),
    "BURS:MODE": ("TRIG", "GAT"),
    "BURS:STAT": ("0", "1"),
    "TRIG:SOUR": ("IMM", "BUS", "EXT", "TIM"),
}
# The default, the least and the most.
_NUMBERS = {
    "FUNC:ARB:SRAT": (4e4, 1e-6, 250e6),
    "BURS:NCYC": (1, 1, 1e8),
    "BURS:PHAS": (0, -360, 360),
    "TRIG:COUN": (1, 1, 1e6),
}
_BLOCK = re.compile(rb"[^\n#]*#([1-9])(\d+)?")


class Keysight:
    """`on_burst(volts, rate, triggers_camera)` gets the voltage at a high-impedance load."""

    def __init__(
        self, on_burst: Callable[[Array, float, bool], object], report: Callable[[str], object]
    ) -> None:
        self._on_burst, self._report = on_burst, report
        self.settings: dict[str, Any] = {name: options[0] for name, options in _CHOICES.items()}
        self.settings |= {name: values[0] for name, values in _NUMBERS.items()}
        # Levels are kept as a high impedance gets them, and shown as the set load would.
        self.load, self._high, self._low = 50.0, 0.1, -0.1
        self.errors: list[str] = []
        self._memory: dict[str, Array] = {}
        self._selected, self._serial_number = "", f"EMULATED{secrets.token_hex(6)}"
        # A front panel, or a firmware, that will not leave 50 Ω.
        self.stuck_load = False

    def feed(self, buffer: bytearray) -> bytes:
        """Take the whole commands out of the buffer, and return their answers."""
        answers = b""
        while True:
            start = size = 0
            if block := _BLOCK.match(buffer):
                start = block.end(1) + int(block[1])
                size = (
                    int(buffer[block.end(1) : start] or 0) if len(buffer) >= start else len(buffer)
                )
            if (end := buffer.find(b"\n", start + size)) < 0:
                return answers
            text = buffer[: block.start(1) - 1 if block else end].decode(errors="replace")
            data = bytes(buffer[start : start + size])
            del buffer[: end + 1]
            for command in filter(str.strip, text.upper().split(";")):
                if (answer := self._obey(command.strip(), data)) is not None:
                    answers += f"{answer}\n".encode()

    def _obey(self, command: str, data: bytes) -> str | None:
        header, _, value = command.partition(" ")
        header = re.sub(r"^:?(SOUR1?:)?", "", header).replace("1", "")
        try:
            if header.endswith("?"):
                return self._answer(header[:-1])
            self._set(header, value.strip(), data)
        except KeyError:
            self.errors.append('-113,"Undefined header"')
        except ValueError:
            self.errors.append('-224,"Illegal parameter value"')
        return None

    @property
    def _shown(self) -> float:
        return self.load / (self.load + 50) if self.load < 1e30 else 1.0

    def _answer(self, header: str) -> str:
        if header == "SYST:ERR":
            return self.errors.pop(0) if self.errors else '+0,"No error"'
        value = {
            **self.settings,
            "*IDN": f"Agilent Technologies,33522B,{self._serial_number},3.05",
            "*OPC": "1",
            "OUTP:LOAD": self.load,
            "VOLT:HIGH": self._high * self._shown,
            "VOLT:LOW": self._low * self._shown,
            "FUNC:ARB:POIN": len(self._memory.get(self._selected, ())),
        }[header]
        return value if isinstance(value, str) else f"{value:+.13E}"

    def _set(self, header: str, value: str, data: bytes) -> None:
        if header in _CHOICES:
            if "0" in _CHOICES[header]:
                value = {"ON": "1", "OFF": "0"}.get(value, value)
            changed = self.settings[header] != _CHOICES[header][_CHOICES[header].index(value)]
            self.settings[header] = value
            if header == "OUTP" and changed:
                self._report("output on" if value == "1" else "output off")
        elif header in _NUMBERS:
            self.settings[header] = float(np.clip(float(value), *_NUMBERS[header][1:]))
        elif header in ("VOLT:HIGH", "VOLT:LOW"):
            self._level(header == "VOLT:HIGH", round(float(value), 3) / self._shown)
        elif header.startswith("APPL"):
            self.settings |= {"TRIG:SOUR": "IMM", "BURS:STAT": "0", "OUTP": "1"}
        else:
            self._act(header, value, data)
        free = self.settings["TRIG:SOUR"] == "IMM" or self.settings["BURS:STAT"] == "0"
        if free and self.settings["OUTP"] == "1":
            self._report("firing repeatedly")

    def _level(self, is_high: bool, volts: float) -> None:
        """Silently: it stays within ±10 V, and pushes the other level aside."""
        if is_high:
            self._high = float(np.clip(volts, -9.998, 10))
            self._low = min(self._low, self._high - 0.002)
        else:
            self._low = float(np.clip(volts, -10, 9.998))
            self._high = max(self._high, self._low + 0.002)

    def _act(self, header: str, value: str, data: bytes) -> None:
        match header:
            case "*CLS":
                self.errors.clear()
            case "OUTP:LOAD":
                wanted = 9.9e37 if value == "INF" else float(np.clip(float(value), 1, 1e4))
                self.load = 50.0 if self.stuck_load else wanted
            case "DATA:VOL:CLE":
                self._memory.clear()
            case "DATA:ARB:DAC" if value.rstrip(", ") in self._memory:
                self.errors.append('786,"Specified arb waveform already exists"')
            case "DATA:ARB:DAC":
                codes = np.frombuffer(
                    data, ">i2" if self.settings["FORM:BORD"] == "NORM" else "<i2"
                )
                if not 8 <= len(codes) <= 1_000_000 or codes.min() < -32767:
                    raise ValueError
                self._memory[value.rstrip(", ")] = codes / 32767
            case "FUNC:ARB" if value in self._memory:
                self._selected = value
            case "FUNC:ARB":
                self.errors.append('785,"Specified arb waveform does not exist"')
            case "*TRG":
                self._trigger()
            case _:
                raise KeyError(header)

    def _trigger(self) -> None:
        settings = self.settings
        ready = (settings["TRIG:SOUR"], settings["BURS:STAT"], settings["FUNC"]) == (
            "BUS",
            "1",
            "ARB",
        )
        if not ready or self._selected not in self._memory:
            self.errors.append('-211,"Trigger ignored"')
            return
        shape = self._memory[self._selected] * (1 if settings["OUTP:POL"] == "NORM" else -1)
        volts = (self._low + (shape + 1) / 2 * (self._high - self._low)) * int(settings["OUTP"])
        for _ in range(min(round(settings["BURS:NCYC"] * settings["TRIG:COUN"]), 10)):
            self._on_burst(volts, settings["FUNC:ARB:SRAT"], settings["OUTP:TRIG"] == "1")

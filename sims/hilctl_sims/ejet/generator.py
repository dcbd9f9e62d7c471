"""A Keysight 33500's first channel, as far as a burst of an arbitrary waveform needs.

hilctl_drivers/ejet/generator.py gives the source of each behaviour, and docs/ejet.md those that
are only assumed. Tracking and coupling are stored, and have no effect.
"""

import math
import re
import secrets
from collections.abc import Callable
from typing import Any

import numpy as np

from hilctl.plugin import Array
from hilctl_sims.ejet.scpi import Command, Names, ScpiError, messages, short

MEMORY_POINTS = 1_000_000
_FULL_SCALE = 32767
_MAX_VOLTS = 10.0
_MIN_SWING = 0.002
_MAX_UNFILTERED_RATE = 62.5e6
_HIGH_IMPEDANCE = 9.9e37
_QUEUE_LENGTH = 20
# What is played of a longer delay or burst.
_MAX_DELAY_POINTS, _MAX_CYCLES = 100_000, 10

_OFF, _ON = ("0", "1"), ("1", "0")
# At most one of these is on.
_MODES = ("BURSt", "SWEep", "AM", "FM", "PM", "FSKey", "BPSK")
# The first is the default.
CHOICES = {
    **{f"{mode}:STATe": _OFF for mode in _MODES},
    "BURSt:MODE": ("TRIGgered", "GATed"),
    "COMBine:FEED": ("NONE", "CH2"),
    "FORMat:BORDer": ("NORMal", "SWAPped"),
    "FUNCtion": ("SINusoid", "ARBitrary", "SQUare", "RAMP", "PULSe", "NOISe", "DC"),
    "FUNCtion:ARBitrary:ADVance": ("SRATe", "TRIGger"),
    "FUNCtion:ARBitrary:FILTer": ("STEP", "NORMal", "OFF"),
    "INITiate:CONTinuous": _ON,
    "OUTPut[:STATe]": _OFF,
    "OUTPut:MODE": ("NORMal", "GATed"),
    "OUTPut:POLarity": ("NORMal", "INVerted"),
    "OUTPut:TRIGger[:STATe]": _OFF,
    "OUTPut:TRIGger:SLOPe": ("POSitive", "NEGative"),
    "OUTPut:TRIGger:SOURce": ("CH1", "CH2"),
    "SUM:STATe": _OFF,
    "TRACk": ("OFF", "ON", "INVerted"),
    "TRIGger:SOURce": ("IMMediate", "BUS", "EXTernal", "TIMer"),
    "VOLTage:COUPle[:STATe]": _OFF,
    "VOLTage:LIMit:STATe": _OFF,
    "VOLTage:RANGe:AUTO": _ON,
    "VOLTage:UNIT": ("VPP", "VRMS", "DBM"),
}
# The default, the least and the most.
_NUMBERS = {
    "BURSt:NCYCles": (1, 1, 1e8),
    "BURSt:PHASe": (0, -360, 360),
    "FUNCtion:ARBitrary:SRATe": (4e4, 1e-6, 250e6),
    "OUTPut:LOAD": (50, 1, 1e4),
    "TRIGger:COUNt": (1, 1, 1e6),
    "TRIGger:DELay": (0, 0, 1e3),
}
# The defaults. Voltages are kept as a high impedance gets them, and shown as the set load would.
_VOLTAGES = {
    "VOLTage:HIGH": 0.1,
    "VOLTage:LOW": -0.1,
    "VOLTage:LIMit:HIGH": _MAX_VOLTS,
    "VOLTage:LIMit:LOW": -_MAX_VOLTS,
}
_OTHERS = (
    *("*CLS", "*IDN", "*OPC", "*RST", "*TRG", "*WAI", "SYSTem:ERRor", "APPLy:ARBitrary"),
    *("DATA:ARBitrary:DAC", "DATA:VOLatile:CLEar"),
    *("FUNCtion:ARBitrary", "FUNCtion:ARBitrary:POINts"),
)
_HEADERS = Names([*CHOICES, *_NUMBERS, *_VOLTAGES, *_OTHERS])
_OPTIONS = {short(name): Names(options) for name, options in CHOICES.items()}
_SWITCHES = {short(name) for name, options in CHOICES.items() if "0" in options}
_RANGES = {short(name): values[1:] for name, values in _NUMBERS.items()}
_DEFAULTS: dict[str, Any] = {
    **{short(name): short(options[0]) for name, options in CHOICES.items()},
    **{short(name): values[0] for name, values in _NUMBERS.items()},
    **{short(name): volts for name, volts in _VOLTAGES.items()},
    "FUNC:ARB": "EXP_RISE",
}
_BUILT_IN = {"EXP_RISE": np.geomspace(1e-3, 1, 250)}
# What a waveform that was sent without them brings when it is selected.
_OF_A_WAVEFORM = ("VOLT:HIGH", "VOLT:LOW", "FUNC:ARB:SRAT", "FUNC:ARB:FILT")
_CHANNEL_1 = re.compile(r"^SOUR(?:CE)?1?:|^(OUTP(?:UT)?|TRIG(?:GER)?|INIT(?:IATE)?)1")


class Keysight:
    """`on_burst(volts, rate, triggers_camera)` gets the voltage at a high-impedance load.

    `on_stray_edge` is called when Trig Out changes level without a burst.
    """

    def __init__(
        self,
        on_burst: Callable[[Array, float, bool], object],
        report: Callable[[str], object],
        on_stray_edge: Callable[[], object] = lambda: None,
        model: str = "33522B",
    ) -> None:
        self._on_burst, self._report, self._on_stray_edge = on_burst, report, on_stray_edge
        self._model, self._serial_number = model, f"EMULATED{secrets.token_hex(6)}"
        self.settings, self._memory = dict(_DEFAULTS), dict(_BUILT_IN)
        self.errors: list[str] = []
        # A front panel, or a firmware, that will not leave 50 Ω.
        self.stuck_load = False

    def feed(self, buffer: bytearray, *, quietly: bool = False) -> bytes:
        """Take the whole messages out of the buffer, and return their answers."""
        lines = b""
        for commands in messages(buffer):
            answers = []
            for command in commands:
                was_on, was_free = self._is("OUTP"), self._runs_freely
                if (answer := self._obey(command)) is not None:
                    answers.append(answer)
                if self._is("OUTP") != was_on and not quietly:
                    self._report("output off" if was_on else "output on")
                if self._runs_freely and not was_free and not quietly:
                    self._report("firing repeatedly")
            lines += f"{';'.join(answers)}\n".encode() if answers else b""
        return lines

    def _is(self, name: str, value: str = "1") -> bool:
        return bool(self.settings[name] == value)

    @property
    def _runs_freely(self) -> bool:
        waits = self._is("BURS:STAT") and self.settings["TRIG:SOUR"] in ("BUS", "EXT")
        return self._is("OUTP") and not waits

    @property
    def _shown(self) -> float:
        return float(self.settings["OUTP:LOAD"] / (self.settings["OUTP:LOAD"] + 50))

    def _queue(self, error: ScpiError) -> None:
        self.errors.append(str(error))
        if len(self.errors) > _QUEUE_LENGTH:
            self.errors[_QUEUE_LENGTH - 1 :] = [str(ScpiError(-350))]

    def _obey(self, command: Command) -> str | None:
        try:
            header = _CHANNEL_1.sub(r"\1", command.header)
            name = _HEADERS.find(header.removesuffix("?"), -113)
            if name == "OUTP:TRIG:SOUR" and int(self._model[:5]) % 2:
                raise ScpiError(-241, "it has one channel")
            if header.endswith("?"):
                return self._answer(name)
            self._act(name, command.value, command.block)
        except ScpiError as error:
            self._queue(error)
        return None

    def _answer(self, name: str) -> str:
        match name:
            case "SYST:ERR":
                return self.errors.pop(0) if self.errors else '+0,"No error"'
            case "*IDN":
                return f"Agilent Technologies,{self._model},{self._serial_number},3.05"
            case "*OPC":
                return "1"
            case "FUNC:ARB":
                return f'"{self.settings[name]}"'
            case "FUNC:ARB:POIN":
                return f"{len(self._memory[self.settings['FUNC:ARB']]):+d}"
        if (value := self.settings.get(name)) is None:
            raise ScpiError(-113)
        if isinstance(value, str):
            return value
        return f"{value * (self._shown if name.startswith('VOLT') else 1):+.15E}"

    def _act(self, name: str, value: str, block: bytes) -> None:
        match name:
            case "*CLS":
                self.errors.clear()
            case "*RST":
                self.settings.update(_DEFAULTS)
                self._on_stray_edge()
            case "*TRG":
                self._trigger()
            case "*OPC" | "*WAI":
                pass
            case "APPL:ARB":
                self.settings |= {"FUNC": "ARB", "TRIG:SOUR": "IMM", "BURS:STAT": "0", "OUTP": "1"}
            case "DATA:VOL:CLE":
                self._memory, self.settings["FUNC:ARB"] = dict(_BUILT_IN), _DEFAULTS["FUNC:ARB"]
            case "DATA:ARB:DAC":
                self._store(value.rstrip(", ").strip('"'), block)
            case _ if name not in self.settings:
                raise ScpiError(-113)
            case _ if not value:
                raise ScpiError(-109)
            case "FUNC:ARB":
                self._select(value.strip('"'))
            case _:
                self.settings[name] = self._parsed(name, value)
                self._reconcile(name)

    def _parsed(self, name: str, value: str) -> str | float:
        if name in _OPTIONS:
            value = {"ON": "1", "OFF": "0"}.get(value, value) if name in _SWITCHES else value
            return _OPTIONS[name].find(value, -224)
        if name == "OUTP:LOAD" and self.stuck_load:
            return 50.0
        if name in ("OUTP:LOAD", "BURS:NCYC") and value in ("INF", "INFINITY"):
            return _HIGH_IMPEDANCE
        try:
            number = float(value)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise ScpiError(-224)
        if name not in _RANGES:
            number = float(f"{number:.4g}") / self._shown
        least, most = _RANGES.get(name, (-_MAX_VOLTS, _MAX_VOLTS))
        if not least <= number <= most:
            self._queue(ScpiError(-222, "value clipped"))
        return min(max(number, least), most)

    def _reconcile(self, changed: str) -> None:
        """A setting that conflicts with another is adjusted, and an error is queued as well."""
        settings, modes = self.settings, [f"{short(mode)}:STAT" for mode in _MODES]
        if changed in modes and self._is(changed):
            for other in modes:
                self._adjust(other, "1" if other == changed else "0")
        if settings["FUNC"] in ("DC", "NOIS") and self._is("BURS:MODE", "TRIG"):
            self._adjust("BURS:STAT", "0")
        if self._is("TRIG:SOUR", "EXT"):  # it is the same connector
            self._adjust("OUTP:TRIG", "0")
        if settings["OUTP:LOAD"] == _HIGH_IMPEDANCE and self._is("VOLT:UNIT", "DBM"):
            self._adjust("VOLT:UNIT", "VPP")
        if self._is("FUNC:ARB:FILT", "OFF"):
            self._adjust("FUNC:ARB:SRAT", min(settings["FUNC:ARB:SRAT"], _MAX_UNFILTERED_RATE))
        least, most = -_MAX_VOLTS, _MAX_VOLTS
        if self._is("VOLT:LIM:STAT"):
            least, most = settings["VOLT:LIM:LOW"], settings["VOLT:LIM:HIGH"]
        high = min(max(settings["VOLT:HIGH"], least + _MIN_SWING), most)
        low = max(min(settings["VOLT:LOW"], most - _MIN_SWING), least)
        if changed == "VOLT:LOW":
            high = max(high, low + _MIN_SWING)
        else:
            low = min(low, high - _MIN_SWING)
        self._adjust("VOLT:HIGH", round(high, 9))
        self._adjust("VOLT:LOW", round(low, 9))

    def _adjust(self, name: str, value: str | float) -> None:
        was = self.settings[name]
        if was != value and (isinstance(value, str) or not math.isclose(was, value, abs_tol=1e-8)):
            self.settings[name] = value
            self._queue(ScpiError(-221, f"{name} changed"))

    def _store(self, name: str, block: bytes) -> None:
        if not re.fullmatch(r"[A-Z]\w{0,11}", name):
            raise ScpiError(-224)
        if name in self._memory:
            raise ScpiError(786)
        if len(block) % 2:
            raise ScpiError(-161)
        codes = np.frombuffer(block, ">i2" if self._is("FORM:BORD", "NORM") else "<i2")
        if len(codes) < 8 or codes.min() < -_FULL_SCALE:
            raise ScpiError(-222)
        used = sum(len(shape) for key, shape in self._memory.items() if key not in _BUILT_IN)
        if used + len(codes) > MEMORY_POINTS:
            raise ScpiError(781)
        self._memory[name] = codes / _FULL_SCALE

    def _select(self, name: str) -> None:
        if name not in self._memory:
            raise ScpiError(785)
        self.settings |= {"FUNC:ARB": name} | {key: _DEFAULTS[key] for key in _OF_A_WAVEFORM}
        self._reconcile("FUNC:ARB")
        self._on_stray_edge()

    def _trigger(self) -> None:
        waiting = {"TRIG:SOUR": "BUS", "BURS:STAT": "1", "BURS:MODE": "TRIG", "INIT:CONT": "1"}
        if not waiting.items() <= self.settings.items():
            raise ScpiError(-211)
        wired = {"OUTP:TRIG": "1", "OUTP:TRIG:SOUR": "CH1", "OUTP:TRIG:SLOP": "POS"}
        volts, rate = self._waveform(), self.settings["FUNC:ARB:SRAT"]
        for _ in range(min(round(self.settings["BURS:NCYC"]), _MAX_CYCLES)):
            self._on_burst(volts, rate, wired.items() <= self.settings.items())

    def _waveform(self) -> Array:
        """From the trigger on. A sine stands in for any other function, and for an added signal."""
        settings, shape = self.settings, self._memory[self.settings["FUNC:ARB"]]
        sine = np.sin(np.linspace(0, 2 * np.pi, len(shape)))
        shape = shape if self._is("FUNC", "ARB") else sine
        shape = np.roll(shape, -round(len(shape) * settings["BURS:PHAS"] / 360))
        if not self._is("FUNC:ARB:FILT", "OFF"):
            shape = np.convolve(np.pad(shape, 1, "edge"), [0.25, 0.5, 0.25], "valid")
        if self._is("OUTP:POL", "INV"):
            shape = -shape
        low, high = settings["VOLT:LOW"], settings["VOLT:HIGH"]
        volts = low + (shape + 1) / 2 * (high - low)
        if self._is("SUM:STAT") or self._is("COMB:FEED", "CH2"):
            volts = volts + 0.1 * sine
        if self._is("FUNC:ARB:ADV", "TRIG"):
            volts = volts[:2]
        delay = min(round(settings["TRIG:DEL"] * settings["FUNC:ARB:SRAT"]), _MAX_DELAY_POINTS)
        # Nothing is wired to the gate, so a gated output stays shut.
        connected = self._is("OUTP") and self._is("OUTP:MODE", "NORM")
        return np.asarray(np.pad(volts, (delay, 0), "edge") * connected)

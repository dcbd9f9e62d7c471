"""A Keysight 33500 waveform generator, over SCPI.

Nothing here was checked on an instrument. docs/ejet.md lists what is only assumed.

From the Agilent 33500 Series Operating and Service Guide:

- A level that crosses the other one moves it, and queues an error. So VOLT:HIGH and VOLT:LOW are
  ordered by the present levels.
- BURS:MODE, BURS:NCYC, BURS:PHAS and TRIG:SOUR come before BURS:STAT. With the source BUS, *TRG
  starts one burst, and *OPC? answers when it has ended. APPLy makes the source immediate.
- Trig Out gives one pulse at the start of a burst, as OUTP:TRIG, OUTP:TRIG:SLOP and, with two
  channels, OUTP:TRIG:SOUR say. An external trigger disables it.
- A load of 50 Ω doubles the voltage at a high impedance, where the range is ±10 V.

From other people's published drivers for the 33500 and 33600:

- *RST, *CLS, *IDN?, SYST:ERR?, DATA:VOL:CLE, DATA:ARB:DAC with codes of ±32767, FUNC, FUNC:ARB and
  its :SRAT, :FILT, :ADV and :POIN?, FORM:BORD, OUTP, OUTP:LOAD INF, OUTP:POL, TRIG:COUN and
  TRIG:DEL exist, with the emulator's defaults.
- Selecting a waveform resets the amplitude.
- With the filter off, the rate is at most 62.5 MSa/s. Above that, the STEP filter is used.

From the guide of the older 33220A: a burst rests on the waveform's first point.
"""

import hashlib
import math
import re
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from threading import Event
from typing import TypeAlias

import numpy as np
from filelock import FileLock, Timeout

from hilctl import Aborted, PlantError
from hilctl.plugin import Array
from hilctl_drivers.ejet.visa import Link

MAX_POINTS = 1_000_000
MAX_VOLTS = 10.0
_MIN_POINTS = 32  # of a 33600; a 33500 takes 8
_MAX_UNFILTERED_RATE = 62.5e6
_FULL_SCALE = 32767
_LEVEL_TOLERANCE = 1e-3  # levels are set to four digits
_HIGH_IMPEDANCE = 9.9e37
_QUEUE_LENGTH = 20
_BUSY_SECONDS = 3.0  # assumed: what a reset, an upload or a change of waveform may add to an answer

_Settings: TypeAlias = dict[str, str | float]


class Generator:
    """While `stop` is set, nothing is sent but what turns the output off."""

    def __init__(self, resource: str, baud: int) -> None:
        self._link, self._resource, self.stop = Link(resource, baud), resource, Event()
        with ExitStack() as stack:
            self._lock(stack, resource.upper())
            stack.callback(self._link.close)
            self.output_off()
            identity = self._link.identity()
            if not (model := re.search(r",(33[56]\d\d)[AB],", identity)):
                raise PlantError(f'{resource} is "{identity[:80]}", not a Keysight 33500 or 33600.')
            self._has_two_channels = int(model[1]) % 2 == 0
            self._lock(stack, identity)  # one instrument has many names
            self._resources = stack.pop_all()

    def load(self, volts: Array, rate: float) -> None:
        """Set up one burst, with the output off, and check that the instrument took it as meant."""
        volts = np.pad(volts, (0, max(_MIN_POINTS - len(volts), 0)), "edge")
        high, low = float(volts.max()), float(volts.min())
        # Dozens of settings can change a shot, and only a reset is sure to reach them all.
        self._send("OUTP1 OFF", "*RST", "*CLS", "OUTP1:LOAD INF")
        self._check_errors(_BUSY_SECONDS)
        # The codes span their range, so that the lowest and the highest are the two levels.
        self._upload((volts - low) / (high - low) * 2 - 1)
        # A waveform may bring its own levels, rate and filter, so these come after it.
        wanted = self._levels(high, low) | _sampling(rate) | self._one_burst()
        self._send(*(f"{name} {value}" for name, value in wanted.items()))
        # Into 50 Ω, every voltage would be doubled.
        expected: _Settings = {
            "OUTP1:LOAD": _HIGH_IMPEDANCE,
            "SOUR1:FUNC": "ARB",
            "SOUR1:FUNC:ARB:POIN": len(volts),
        }
        self._check_settings(expected | wanted, _BUSY_SECONDS)
        self._check_errors()

    def output_on(self) -> None:
        self._send("OUTP1 ON")
        self._check_errors()

    def fire(self, seconds: float) -> None:
        """Never retried: if the answer is lost, the pulse may have gone out."""
        self._send("*TRG")
        self.stop.wait(seconds)
        self._ask("*OPC?")
        self._check_errors()
        if self._ask("OUTP1?") != "1":
            raise PlantError("the generator's output was switched off during the shot.")

    def output_off(self) -> None:
        """It returns once the instrument says so: on a new connection, if the one in use fails."""
        with suppress(PlantError):
            return self._switch_off()
        try:
            return self._switch_off()
        except PlantError as error:
            raise PlantError(f"{error} Its output may be on: switch the amplifier off.") from None

    def close(self) -> None:
        self._resources.close()

    def _lock(self, stack: ExitStack, name: str) -> None:
        """The instrument takes several connections, so the lock is on this computer."""
        digest = hashlib.sha256(name.encode()).hexdigest()[:16]
        lock = FileLock(Path(tempfile.gettempdir(), f"hilctl-{digest}.lock"), thread_local=False)
        try:
            stack.enter_context(lock.acquire(timeout=0))
        except Timeout:
            raise PlantError(f"{self._resource} is in use by another hilctl process.") from None

    def _switch_off(self) -> None:
        self._link.write(b"OUTP1 OFF")
        if self._link.ask("OUTP1?") != "0":
            self._link.close()
            raise PlantError("the generator does not confirm that it is off.")

    def _upload(self, shape: Array) -> None:
        codes = np.rint(shape * _FULL_SCALE).astype(">i2").tobytes()
        header = f"SOUR1:DATA:ARB:DAC HILCTL,#{len(str(len(codes)))}{len(codes)}"
        self._send("SOUR1:DATA:VOL:CLE", "FORM:BORD NORM", header.encode() + codes)
        self._check_errors(_BUSY_SECONDS + self._link.seconds_for(codes))
        self._send("SOUR1:FUNC:ARB HILCTL", "SOUR1:FUNC ARB")
        self._check_errors(_BUSY_SECONDS)

    def _levels(self, high: float, low: float) -> _Settings:
        """In an order in which neither crosses the other's present value, which is an error."""
        if high >= _number(self._ask("SOUR1:VOLT:HIGH?")):
            return {"SOUR1:VOLT:HIGH": high, "SOUR1:VOLT:LOW": low}
        return {"SOUR1:VOLT:LOW": low, "SOUR1:VOLT:HIGH": high}

    def _one_burst(self) -> _Settings:
        """The source comes before the burst and Trig Out, or they would start to run freely."""
        source: _Settings = {"OUTP:TRIG:SOUR": "CH1"} if self._has_two_channels else {}
        return {
            "OUTP1:POL": "NORM",
            "TRIG1:SOUR": "BUS",
            "TRIG1:COUN": 1,
            "TRIG1:DEL": 0,
            "SOUR1:BURS:MODE": "TRIG",
            "SOUR1:BURS:NCYC": 1,
            "SOUR1:BURS:PHAS": 0,
            "SOUR1:BURS:STAT": 1,
            **source,
            "OUTP:TRIG:SLOP": "POS",
            "OUTP:TRIG": 1,
        }

    def _check_settings(self, settings: _Settings, extra_seconds: float) -> None:
        for name, value in settings.items():
            answer, extra_seconds = self._ask(f"{name}?", extra_seconds), 0.0
            tolerance = _LEVEL_TOLERANCE if ":VOLT:" in name else 0.0
            if not _agrees(answer, value, tolerance):
                raise PlantError(
                    f"the generator has {name} = {answer[:40]}, not {value}. Its output stays off."
                )

    def _check_errors(self, extra_seconds: float = 0.0) -> None:
        errors: list[str] = []
        for _ in range(_QUEUE_LENGTH):
            if re.match(r"\+?0,", error := self._ask("SYST:ERR?", extra_seconds)):
                break
            errors.append(error[:80])
        if errors:
            raise PlantError(f"the generator reports {'; '.join(errors)}.")

    def _send(self, *commands: str | bytes) -> None:
        for command in commands:
            self._heed_stop()
            self._link.write(command.encode() if isinstance(command, str) else command)

    def _ask(self, query: str, extra_seconds: float = 0.0) -> str:
        self._heed_stop()
        return self._link.ask(query, extra_seconds)

    def _heed_stop(self) -> None:
        if self.stop.is_set():
            raise Aborted("the trial was stopped.")


def _sampling(rate: float) -> _Settings:
    """In an order in which the filter is never off at a rate that needs one."""
    advance: _Settings = {"SOUR1:FUNC:ARB:ADV": "SRAT"}
    if rate > _MAX_UNFILTERED_RATE:
        return advance | {"SOUR1:FUNC:ARB:FILT": "STEP", "SOUR1:FUNC:ARB:SRAT": rate}
    return advance | {"SOUR1:FUNC:ARB:SRAT": rate, "SOUR1:FUNC:ARB:FILT": "OFF"}


def _agrees(answer: str, value: str | float, tolerance: float) -> bool:
    if isinstance(value, str):
        return answer.upper() == value
    return math.isclose(_number(answer), value, rel_tol=1e-6, abs_tol=tolerance)


def _number(answer: str) -> float:
    try:
        return float(answer)
    except ValueError:
        return math.nan

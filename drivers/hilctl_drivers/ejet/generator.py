"""A Keysight 33500 waveform generator, over SCPI."""

import hashlib
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np
import pyvisa
from filelock import FileLock, Timeout

from hilctl import Aborted, InputError, PlantError
from hilctl.errors import describe
from hilctl.signals.signal import Array

MAX_POINTS = 1_000_000
MAX_VOLTS = 10.0
_FULL_SCALE = 32767
_TIMEOUT = 2.0
# Exactly one instrument: no wildcard, which would make VISA search.
_RESOURCE = re.compile(r"(TCPIP\d*::|USB\d*::|ASRL)[^*?\s]+::(INSTR|SOCKET)", re.IGNORECASE)


class Generator:
    """While `stop` is set, nothing is sent but what turns the output off."""

    def __init__(self, resource: str, baud: int) -> None:
        if not _RESOURCE.fullmatch(resource):
            raise InputError(
                f'plant.generator is "{resource}", and must name the instrument, as in '
                '"TCPIP::HOST::5025::SOCKET", "USB::0x0957::…::INSTR" or "ASRL/dev/ttyUSB0::INSTR".'
            )
        self._resource, self._baud, self.stop = resource, baud, Event()
        self._is_serial = resource.upper().startswith("ASRL")
        self._instrument: Any = None
        with ExitStack() as stack:
            self._lock(stack, resource.upper())
            stack.callback(self._disconnect)
            self.output_off()
            if not re.search(r",33[56]\d\d[AB],", identity := self._ask("*IDN?")):
                raise PlantError(f'{resource} is "{identity[:80]}", not a Keysight 33500 or 33600.')
            self._lock(stack, identity)  # one instrument has many names
            self._resources = stack.pop_all()

    def load(self, volts: Array, rate: float) -> None:
        """Set up one burst, with the output off, and check that the instrument took it as meant."""
        high, low = float(volts.max()), float(volts.min())
        # How the levels scale codes that do not span the range is not documented, so they do.
        codes = (
            np.rint(((volts - low) / (high - low) * 2 - 1) * _FULL_SCALE).astype(">i2").tobytes()
        )
        self._send("*CLS", "OUTP1 OFF", "OUTP1:LOAD INF", "SOUR1:DATA:VOL:CLE", "FORM:BORD NORM")
        header = f"SOUR1:DATA:ARB:DAC HILCTL,#{len(str(len(codes)))}{len(codes)}"
        with self._talking(10 * len(codes) / self._baud if self._is_serial else 0.0) as instrument:
            instrument.write_raw(header.encode() + codes + b"\n")
            instrument.query("*OPC?")
        wanted: dict[str, str | float] = {
            "SOUR1:FUNC": "ARB",
            "SOUR1:FUNC:ARB:SRAT": rate,
            "SOUR1:FUNC:ARB:FILT": "OFF",
            # Either level pushes the other aside if they would cross, hence one of them twice.
            "SOUR1:VOLT:HIGH": high,
            "SOUR1:VOLT:LOW": low,
            "SOUR1:BURS:MODE": "TRIG",
            "SOUR1:BURS:NCYC": 1,
            "SOUR1:BURS:PHAS": 0,
            "TRIG1:SOUR": "BUS",
            "TRIG1:COUN": 1,
            "OUTP:TRIG:SLOP": "POS",
            "OUTP:TRIG": 1,
            "SOUR1:BURS:STAT": 1,
        }
        self._send("SOUR1:FUNC:ARB HILCTL", f"SOUR1:VOLT:LOW {low}")
        self._send(*(f"{name} {value}" for name, value in wanted.items()))
        # It adjusts a bad setting without an error. Into 50 Ω, every voltage would be doubled.
        checks: dict[str, str | float] = {
            "OUTP1:LOAD": 9.9e37,
            "OUTP1:POL": "NORM",
            "SOUR1:FUNC:ARB:POIN": len(volts),
        }
        for name, value in (checks | wanted).items():
            if not _agrees(answer := self._ask(f"{name}?"), value):
                raise PlantError(
                    f"the generator has {name} = {answer[:40]}, not {value}. Its output stays off."
                )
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

    def output_off(self) -> None:
        """On a new connection, if the one in use fails."""
        stop, self.stop = self.stop, Event()
        try:
            with suppress(PlantError):
                return self._switch_off()
            try:
                return self._switch_off()
            except PlantError as error:
                raise PlantError(
                    f"{error} Its output may be on: switch the amplifier off."
                ) from None
        finally:
            self.stop = stop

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
        self._send("OUTP1 OFF")
        if self._ask("OUTP1?") != "0":
            self._disconnect()
            raise PlantError("the generator does not confirm that it is off.")

    def _check_errors(self) -> None:
        errors: list[str] = []
        while len(errors) < 20 and not re.match(r"\+?0,", error := self._ask("SYST:ERR?")):
            errors.append(error[:80])
        if errors:
            raise PlantError(f"the generator reports {'; '.join(errors)}.")

    def _send(self, *commands: str) -> None:
        for command in commands:
            with self._talking() as instrument:
                instrument.write(command)

    def _ask(self, query: str) -> str:
        with self._talking() as instrument:
            instrument.write(query)
            return str(instrument.read()).strip()

    @contextmanager
    def _talking(self, extra_seconds: float = 0.0) -> Iterator[Any]:
        """A failure drops the connection, so that a late answer is never taken for another."""
        if self.stop.is_set():
            raise Aborted("the trial was stopped.")
        try:
            self._instrument = self._instrument or self._connect()
            self._instrument.timeout = 1000 * (_TIMEOUT + extra_seconds)
            yield self._instrument
        except BaseException as error:
            self._disconnect()
            if not isinstance(error, Exception):
                raise
            cause = describe(error).rstrip(".")
            raise PlantError(
                f"the generator at {self._resource} does not answer: {cause}."
            ) from None

    def _connect(self) -> Any:
        options: dict[str, Any] = {"baud_rate": self._baud} if self._is_serial else {}
        return pyvisa.ResourceManager().open_resource(
            self._resource,
            open_timeout=round(1000 * _TIMEOUT),
            read_termination="\n",
            write_termination="\n",
            **options,
        )

    def _disconnect(self) -> None:
        instrument, self._instrument = self._instrument, None
        if instrument is not None:
            with suppress(Exception):
                instrument.close()


def _agrees(answer: str, value: str | float) -> bool:
    if isinstance(value, str):
        return answer.upper() == value
    try:
        # Levels are set to four digits; all else is exact.
        return abs(float(answer) - value) <= (1e-3 if abs(value) <= MAX_VOLTS else 1e-9 * value)
    except ValueError:
        return False

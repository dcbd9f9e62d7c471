"""Reading and setting HAL's values, through one halcmd that stays open."""

import select
import threading
import time
from collections.abc import Mapping

from hilctl import PlantError
from hilctl_drivers.linuxcnc.programs import Program, require_linuxcnc, running_hal

_ANSWER_SECONDS = 2.0
# The answer to this ends each exchange, since most commands print nothing.
_LAST, _LAST_ANSWER = "ptype hilctl.latch.ok-out", "bit"
_BITS = {"TRUE": 1.0, "FALSE": 0.0}


class Hal:
    """Any thread may use it. After an error, the next call connects anew."""

    def __init__(self) -> None:
        self._halcmd: Program | None = None
        self._lock = threading.RLock()

    def signals(self, *names: str) -> list[float]:
        return self._numbers([f"gets {name}" for name in names])

    def pins(self, *names: str) -> list[float]:
        return self._numbers([f"getp {name}" for name in names])

    def set_signal(self, name: str, value: int) -> None:
        self._numbers([f"sets {name} {value}"], answers=0)

    def set_pins(self, values: Mapping[str, float]) -> None:
        self._numbers([f"setp {name} {value!r}" for name, value in values.items()], answers=0)

    def ask(self, *commands: str) -> list[str]:
        with self._lock:
            try:
                return self._exchange(commands)
            except BaseException:
                self.close()  # or a late answer would pass for that of the next question
                raise

    def close(self) -> None:
        with self._lock:
            if halcmd := self._halcmd:
                self._halcmd = None
                halcmd.end()

    def _numbers(self, commands: list[str], answers: int | None = None) -> list[float]:
        lines = self.ask(*commands)
        try:
            values = [_BITS[line] if line in _BITS else float(line) for line in lines]
        except ValueError:
            values = None
        if values is None or len(values) != (len(commands) if answers is None else answers):
            raise PlantError(f"HAL refused `{'; '.join(commands)}`: {' '.join(lines)}")
        return values

    def _exchange(self, commands: tuple[str, ...]) -> list[str]:
        halcmd = self._halcmd = self._halcmd or _connect()
        halcmd.send("\n".join([*commands, _LAST, ""]))
        lines: list[str] = []
        deadline = time.monotonic() + _ANSWER_SECONDS
        while lines[-1:] != [_LAST_ANSWER]:
            is_late = time.monotonic() > deadline
            select.select([halcmd.output], [], [], 0.05)
            lines += filter(None, halcmd.lines())
            if any("hilctl.latch.ok-out" in line for line in lines):
                raise PlantError(
                    "the running HAL lacks hilctl's fragment. Write that with "
                    "`hilctl linuxcnc-fragment`, and source it in your HAL file."
                )
            if is_late and lines[-1:] != [_LAST_ANSWER]:
                raise PlantError(f"halcmd has not answered for {_ANSWER_SECONDS:g} s.")
        return lines[:-1]


def _connect() -> Program:
    require_linuxcnc()
    if not running_hal():
        raise PlantError(
            "HAL is not running. Start your machine's with halrun, or a simulated one with "
            "`hilctl emulate linuxcnc`."
        )
    return Program("halcmd", "-k", "-s", "-f")

"""Playing one trial through HAL's FIFOs."""

import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np

from hilctl import PlantError
from hilctl.plugin import Array
from hilctl_drivers.linuxcnc.axis import Axis
from hilctl_drivers.linuxcnc.fragment import DEPTH
from hilctl_drivers.linuxcnc.hal import Hal
from hilctl_drivers.linuxcnc.programs import Program
from hilctl_drivers.linuxcnc.rows import IDLE, Recording, Rows, line

FROZEN_SECONDS = 1.0
FROZEN = f"HAL's thread has not run for {FROZEN_SECONDS:g} s, so the drive may still be on."
REST_SECONDS = 5.0
_TICK = 0.005
_BEAT_SECONDS = 0.02
_CHUNK = 256  # rows that are formatted between two looks at the stop
_SLACK_SECONDS = 5.0
# An axis rests if it stays for so long within this share of its following limit.
_STILL_SECONDS, _STILL = 0.05, 0.01


class Player:
    """`heed` raises an error once the trial must not go on. Positions are in machine units."""

    def __init__(self, hal: Hal, axes: Sequence[Axis], ts: float, heed: Callable[[], None]) -> None:
        self._hal, self._axes, self._ts, self._heed = hal, axes, ts, heed
        self._feedbacks = [f"hilctl.{n}.feedback" for n in range(len(axes))]
        self._following = np.array([axis.following_limit / axis.unit for axis in axes])
        # By its numbers, a row of this trial differs from any that another process left behind.
        self.first = 2 * IDLE + secrets.randbelow(2**30)
        self._sent = -IDLE

    @contextmanager
    def attached(self) -> Iterator[None]:
        with ExitStack() as stack:
            self._streamer = Program("halstreamer", tied=True)
            stack.callback(self._streamer.end)
            self._sampler = Program("halsampler", "-t", tied=True)
            stack.callback(self._sampler.end)
            yield

    def flush(self) -> None:
        """No command clears a FIFO, so play what is in it with the drive off."""
        self._hal.set_signal("hilctl.arm", 0)
        self._hal.set_pins({"streamer.0.enable": 1})
        marker = -self.first
        self._streamer.send(line(marker, False, False, [0.0, 0.0] * len(self._axes)) * IDLE)
        for _ in self._polls("emptying its FIFO", DEPTH * self._ts + _SLACK_SECONDS):
            self._sampler.lines()
            if self._hal.signals("hilctl.row", "hilctl.empty") == [marker, 1]:
                return

    def resting_position(self) -> Array:
        """After a stop, an axis may still be coasting."""
        place, since = np.array(self._hal.signals(*self._feedbacks)), None
        for cycles in self._polls("waiting for the axes to rest", REST_SECONDS):
            now = np.array(self._hal.signals(*self._feedbacks))
            if since is None or not np.all(np.abs(now - place) <= _STILL * self._following):
                place, since = now, cycles
            elif (cycles - since) % 2**32 * self._ts >= _STILL_SECONDS:
                break
        return now

    def fill(self, rows: Rows) -> None:
        self._hal.set_pins({"streamer.0.enable": 0})
        # The depth that HAL shows may be one too low.
        wanted = min(len(rows) + IDLE, DEPTH - IDLE)
        for _ in self._polls("filling its FIFO", _SLACK_SECONDS):
            self._feed(rows)
            if self._hal.pins("streamer.0.curr-depth")[0] >= wanted:
                return

    def play(self, rows: Rows, progress: Callable[[int], None]) -> Recording:
        """HAL must be filled and armed."""
        recording = Recording(rows)
        self._hal.set_pins({"streamer.0.underruns": 0, "streamer.0.enable": 1})
        beat, beaten = 0, 0.0
        for _ in self._polls("playing", 1.1 * len(rows) * self._ts + _SLACK_SECONDS):
            if time.monotonic() - beaten >= _BEAT_SECONDS:
                beat, beaten = 1 - beat, time.monotonic()
                self._hal.set_signal("hilctl.heartbeat", beat)
            self._feed(rows)
            recording.add(self._sampler.lines())
            progress(recording.count)
            # In this order, a drive that is off between two rows of the trial has been cut.
            before, is_on, after = self._hal.signals("hilctl.row", "hilctl.drive-on", "hilctl.row")
            if not is_on and before > rows.first:
                break
        self._collect(recording, len(rows) if after >= rows.first + len(rows) else None)
        if recording.count < len(rows):
            raise PlantError(self._cause(rows, recording))
        recording.check()
        return recording

    def _collect(self, recording: Recording, expected: int | None) -> None:
        """The last rows are still on their way, if they come at all."""
        deadline = time.monotonic() + (2.0 if expected else 0.1)
        while recording.count != expected and time.monotonic() < deadline:
            self._heed()
            time.sleep(_TICK)
            recording.add(self._sampler.lines())
            # Or the watchdog would trip now, and pass for the cause.
            self._hal.set_signal("hilctl.heartbeat", int(time.monotonic() / _BEAT_SECONDS) % 2)

    def _cause(self, rows: Rows, recording: Recording) -> str:
        k = recording.count
        cut = f"HAL switched the drive off after {k} of {len(rows)} rows"
        # pid compares the feedback with this row's command or with the one before.
        errors = np.abs(rows.command[max(k - 2, 0) : k] - recording.feedback[-1:])
        for n, axis in enumerate(self._axes):
            if not self._hal.signals(f"hilctl.{n}.in-travel")[0]:
                return f"{cut}, and {axis.pid} is beyond its travel."
            if np.any(errors[:, n] >= self._following[n] - 1e-6):
                return f"{cut}, because {axis.pid} passed its following_limit."
        if self._hal.signals("hilctl.arm", "hilctl.alive") == [1, 0]:
            return f"{cut}, because its watchdog missed hilctl's heartbeat. Is the computer busy?"
        return (
            f"the recording has only {k} of {len(rows)} rows. A FIFO ran dry, or HAL was disarmed."
        )

    def _feed(self, rows: Rows) -> None:
        if complaints := self._streamer.lines():
            raise PlantError(f"halstreamer refused a row: {complaints[0]}")
        self._streamer.send()
        if not self._streamer.has_unsent:
            self._streamer.send(rows.text(self._sent, self._sent + _CHUNK))
            self._sent += _CHUNK

    def _polls(self, what: str, seconds: float) -> Iterator[float]:
        """HAL's count of cycles, every few milliseconds. It ends only with an error."""
        began = moved = time.monotonic()
        last = None
        while True:
            self._heed()
            now = time.monotonic()
            (cycles,) = self._hal.signals("hilctl.cycles")
            if cycles != last:
                last, moved = cycles, time.monotonic()
            elif now - moved > FROZEN_SECONDS:
                raise PlantError(FROZEN)
            yield cycles
            if now - began > seconds:
                raise PlantError(f"HAL was still {what} after {seconds:.3g} s.")
            time.sleep(_TICK)

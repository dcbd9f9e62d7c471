"""The plant `linuxcnc`."""

import math
import threading
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from threading import Event
from typing import Annotated, ClassVar

import numpy as np
from msgspec import Meta

from hilctl import Aborted, InputError, Measurement, PlantError, Setup, Signal
from hilctl.plugin import Array
from hilctl_drivers.linuxcnc import path
from hilctl_drivers.linuxcnc.axis import Axis
from hilctl_drivers.linuxcnc.fragment import DEPTH, check_pids
from hilctl_drivers.linuxcnc.hal import Hal
from hilctl_drivers.linuxcnc.player import FROZEN, FROZEN_SECONDS, REST_SECONDS, Player
from hilctl_drivers.linuxcnc.rows import Recording, Rows

_OFF_SECONDS = 2.0  # that an amplifier may take to say that it is off


@dataclass(kw_only=True)
class LinuxCnc:
    """Servo axes under LinuxCNC's `pid`, in a HAL that has loaded hilctl's fragment."""

    hardware: ClassVar[bool] = True
    # A computer has one HAL, so all such plants are one machine, whatever axes they name.
    hal: ClassVar[str] = "this computer's"
    identified_by: ClassVar[tuple[str, ...]] = ("hal",)
    confirms_on_open: ClassVar[bool] = True
    hazard: ClassVar[str] = "the drive"

    axes: list[Axis]
    # 1 if pid has error-previous-target on, and so needs each command a sample early.
    lead: Annotated[int, Meta(ge=0, le=1)] = 1
    settle_seconds: Annotated[float, Meta(ge=0, le=60)] = 0.3

    def __post_init__(self) -> None:
        check_pids([axis.pid for axis in self.axes])
        for number, axis in enumerate(self.axes):
            axis.complete(number)

    def open(self, setup: Setup) -> None:
        self._check(setup)
        self._setup, self._hal = setup, Hal()
        self._units = np.array([axis.unit for axis in self.axes])
        self._arming, self._halted = threading.Lock(), Event()
        with ExitStack() as stack:
            stack.callback(self._hal.close)
            self.make_safe()
            self._agree()
            stack.pop_all()

    def run(self, trial: int, u: Signal, stop: Event) -> Measurement:
        self._halted.clear()
        heed = partial(self._heed, trial, stop)
        heed()
        self._setup.report("preparing")
        player = Player(self._hal, self.axes, self._setup.ts, heed)
        with player.attached():
            try:
                presets = self._presets(len(u))
                recording, start = self._play(player, u, stop)
            finally:
                # Before the programs end, which takes a while. `make_safe` reports a failure.
                with suppress(PlantError):
                    self._hal.set_signal("hilctl.arm", 0)
        during = slice(start, start + len(u))
        output = recording.output[during]
        y = recording.feedback[during] * self._units
        return Measurement(y, {"output": output, **presets}, self._notes(output))

    def trial_seconds(self, setup: Setup) -> float:
        travels = np.array([axis.travel_max - axis.travel_min for axis in self.axes])
        rows = DEPTH + len(setup.reference)
        if setup.reference.shape[1] == len(self.axes):  # or `open` refuses it
            rows += len(path.braking(self.axes, setup.reference, setup.ts))
        moving = rows * setup.ts + 2 * path.homing_seconds(self.axes, travels)
        return 1.1 * (moving + 4 * self.settle_seconds) + REST_SECONDS + 10

    def make_safe(self) -> None:
        with self._arming:
            self._halted.set()
        try:
            self._hal.set_signal("hilctl.arm", 0)
            self._await_cycle()
            self._await_off()
        except PlantError:
            self._hal.close()  # HAL may have been restarted, and halcmd be left with the old one
            raise

    def close(self) -> None:
        self._hal.close()

    def _heed(self, trial: int, stop: Event) -> None:
        if stop.is_set() or self._halted.is_set():
            raise Aborted(f"trial {trial} was stopped.")

    def _play(self, player: Player, u: Signal, stop: Event) -> tuple[Recording, int]:
        """The recording, and the row in which the reference begins."""
        self._set_windows()
        player.flush()
        rows, start = self._rows(player.first, player.resting_position() * self._units, u)
        player.fill(rows)
        with self._arming:
            if not (stop.is_set() or self._halted.is_set()):
                self._hal.set_signal("hilctl.arm", 1)
        return player.play(rows, partial(self._report, start, len(u))), start

    def _rows(self, first: int, position: Array, u: Signal) -> tuple[Rows, int]:
        reference, ts = self._setup.reference, self._setup.ts
        for axis, place in zip(self.axes, position, strict=True):
            if not axis.travel_min < place < axis.travel_max:
                raise PlantError(
                    f"{axis.pid} is at {place:g}, beyond its travel of {axis.travel_min:g} to "
                    f"{axis.travel_max:g}. Move it back by other means."
                )
        rests = round(self.settle_seconds / ts)
        if any(axis.approach for axis in self.axes):
            way = path.approaching(self.axes, position, reference[0], ts, 2 * self.settle_seconds)
            # The integrators then hold the friction, which the learned input would have to undo.
            clears = len(way) + rests // 2
        else:
            way, clears = path.homing(self.axes, position, reference[0], ts), None
        before = path.held(way, rests + 1)
        after = path.held(path.braking(self.axes, reference, ts), rests)
        command = np.vstack([before, reference, after]) / self._units
        start = len(before)
        if self.lead:
            # The first row stays, so that the drive comes on where the axis is.
            command = np.delete(command, 1, axis=0)
        feedforward = np.zeros_like(command)
        feedforward[start : start + len(u)] = u
        return Rows(first, command, feedforward, clears), start

    def _report(self, start: int, samples: int, count: int) -> None:
        if count < start:
            self._setup.report("homing", count / start)
        elif count < start + samples:
            self._setup.report("running", (count - start) / samples)
        else:
            self._setup.report("settling")

    def _presets(self, samples: int) -> dict[str, Signal]:
        """The gains that HAL has already, in its own units. The input is learned on top of them."""
        presets: dict[str, Signal] = {}
        for number, axis in enumerate(self.axes):
            for term, pin in (axis.gain_pins or {}).items():
                if gain := self._hal.pins(pin)[0]:
                    zeros = np.zeros((samples, len(self.axes)))
                    presets.setdefault(f"preset_{term}", zeros)[:, number] = gain
        return presets

    def _notes(self, output: Signal) -> tuple[str, ...]:
        limits = self._hal.pins(*(f"{axis.pid}.maxoutput" for axis in self.axes))
        counts = np.count_nonzero(np.abs(output) >= np.subtract(limits, 1e-6), axis=0)
        return tuple(
            f"{axis.pid} saturated at {limit:g} for {count} samples."
            for axis, limit, count in zip(self.axes, limits, counts, strict=True)
            if limit and count
        )

    def _set_windows(self) -> None:
        for n, axis in enumerate(self.axes):
            windows = {
                "travel.min": axis.travel_min,
                "travel.max": axis.travel_max,
                "following.min": -axis.following_limit,
                "following.max": axis.following_limit,
            }
            self._hal.set_pins({f"hilctl.{n}.{k}": v / axis.unit for k, v in windows.items()})

    def _await_cycle(self) -> None:
        """Until a whole cycle has run, the pins show only the past."""
        (first,) = self._hal.signals("hilctl.cycles")
        deadline = time.monotonic() + FROZEN_SECONDS
        while True:
            is_late = time.monotonic() > deadline
            if (self._hal.signals("hilctl.cycles")[0] - first) % 2**32 >= 2:
                return
            if is_late:
                raise PlantError(FROZEN)
            time.sleep(0.001)

    def _await_off(self) -> None:
        pins = [f"{axis.pid}.{pin}" for axis in self.axes for pin in ("enable", "output")]
        pins += [axis.powered_pin for axis in self.axes if axis.powered_pin]
        deadline = time.monotonic() + _OFF_SECONDS
        while True:
            values = [*self._hal.signals("hilctl.drive-on"), *self._hal.pins(*pins)]
            pairs = zip(["hilctl.drive-on", *pins], values, strict=True)
            if not (live := [name for name, value in pairs if value]):
                return
            if time.monotonic() > deadline:
                raise PlantError(f"the drive was switched off, but {live[0]} is still on.")
            time.sleep(0.005)

    def _check(self, setup: Setup) -> None:
        reference, count = setup.reference, len(self.axes)
        if (setup.inputs, reference.shape[1]) != (count, count):
            raise InputError(
                f"plant.axes lists {count}, and the model needs an input and an output for each."
            )
        near = reference[0] - [axis.approach for axis in self.axes]
        way = np.vstack([near, reference, path.braking(self.axes, reference, setup.ts)])
        for axis, low, high in zip(self.axes, way.min(axis=0), way.max(axis=0), strict=True):
            if low <= axis.travel_min or high >= axis.travel_max:
                raise InputError(
                    f"with its approach and braking, the reference takes {axis.pid} from {low:g} "
                    f"to {high:g}, beyond its travel of {axis.travel_min:g} to {axis.travel_max:g}."
                )

    def _agree(self) -> None:
        """Check that the running HAL suits the experiment."""
        threads = [line.split() for line in self._hal.ask("show thread")]
        periods = [1e-9 * int(words[0]) for words in threads if "streamer.0" in words]
        if not periods:
            raise PlantError("streamer.0 is in no thread of HAL.")
        if not math.isclose(periods[0], self._setup.ts, rel_tol=1e-3):
            raise InputError(f"HAL runs at plant.ts = {periods[0]:g}, not {self._setup.ts:g}.")
        words = " ".join(self._hal.ask("list sig hilctl.*.command")).split()
        if len(words) != len(self.axes):
            raise InputError(f"HAL has {len(words)} axes, and plant.axes lists {len(self.axes)}.")
        for n, axis in enumerate(self.axes):
            linked = " ".join(self._hal.ask(f"show sig hilctl.{n}.command")).split()
            if f"{axis.pid}.command" not in linked:
                raise InputError(f"axis {n} of HAL's fragment is not {axis.pid}.")
            (lead,) = self._hal.pins(f"{axis.pid}.error-previous-target")
            if lead != self.lead:
                raise InputError(
                    f"{axis.pid}.error-previous-target is {lead:g}, so set plant.lead = {lead:g}."
                )

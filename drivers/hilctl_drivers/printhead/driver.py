"""The plant `printhead-rig`."""

import math
from contextlib import ExitStack
from dataclasses import dataclass
from threading import Event
from typing import Annotated, ClassVar

import numpy as np
from msgspec import Meta

from hilctl import InputError, LimitError, Measurement, PlantError, Setup, Signal
from hilctl.plugin import NonNegative, Positive
from hilctl_drivers.printhead import wire
from hilctl_drivers.printhead.link import Link
from hilctl_drivers.printhead.stream import BYTES_PER_SAMPLE, Stream
from hilctl_drivers.printhead.wire import Command, Outcome, State


@dataclass(kw_only=True)
class PrintheadRig:
    """A motor and an encoder on a microcontroller with hilctl's firmware, over a serial port."""

    hardware: ClassVar[bool] = True
    connection: ClassVar[tuple[str, ...]] = ("port", "baud", "boot_seconds", "max_count_rate")
    identified_by: ClassVar[tuple[str, ...]] = ("port",)
    confirms_on_open: ClassVar[bool] = True
    hazard: ClassVar[str] = "the motor"

    port: str = ""
    baud: Annotated[int, Meta(ge=300, le=10_000_000)] = 115_200
    boot_seconds: Annotated[float, Meta(ge=0, le=60)] = 2.0
    max_count_rate: Positive = 40_000.0  # the Mega's, from benchmarks/encoder_rate.py
    # Whatever describes the machine has no default: a wrong guess could drive it into its end stop.
    encoder_step: Annotated[float, Meta(ge=1e-8, le=1)]
    a1: float
    a2: float
    b: float
    kd: float
    kp_low: float
    kp_high: float
    switch: NonNegative
    voltage_limit: Annotated[float, Meta(gt=0, le=32)]
    travel_min: Annotated[float, Meta(ge=-10, lt=0)]
    travel_max: Annotated[float, Meta(gt=0, le=10)]
    following_limit: Annotated[float, Meta(gt=0, le=10)]
    home_speed: Annotated[float, Meta(ge=1e-3, le=1)]
    home_switch: Annotated[float, Meta(ge=-10, lt=0)]
    home_tolerance: Positive

    def open(self, setup: Setup) -> None:
        self._check(setup)
        self._setup = setup
        with ExitStack() as stack:
            self._link = link = Link(self.port, self.baud, self.boot_seconds)
            stack.callback(link.close)
            hello = link.connect(Command.HELLO)
            self.make_safe()
            self._capacity, self._tag = self._agree(hello.body), hello.tag
            settings = wire.SETTINGS.pack(*(getattr(self, key) for key in wire.Settings._fields))
            if link.call(Command.CONFIGURE, body=settings).outcome != Outcome.DONE:
                raise PlantError("the rig refused the settings in [plant].")
            stack.pop_all()

    def run(self, trial: int, u: Signal, stop: Event) -> Measurement:
        if (peak := np.abs(u).max()) > self.voltage_limit:
            raise LimitError(
                f"trial {trial} is refused: u reaches {peak:.4g} V, beyond plant.voltage_limit = "
                f"{self.voltage_limit:g}. Nothing was applied."
            )
        samples = np.zeros(len(u), wire.SAMPLE)
        samples["reference"] = self._setup.reference[:, 0]
        samples["millivolts"] = np.rint(1000 * u[:, 0])
        self._link.stop, self._tag = stop, self._tag % 0xFFFF + 1
        stream = Stream(self._link, self._tag, samples, self._capacity)
        seconds = self._setup.limits.trial_seconds or self.trial_seconds(self._setup)
        results = stream.run(seconds, self._setup.report)

        # The counts wrap at 16 bits, and the trial starts near 0.
        steps = np.diff(results["counts"], prepend=np.uint16(0)).view(np.int16)
        position = np.cumsum(steps, dtype=np.int64) * self.encoder_step
        millivolts, notes = results["millivolts"], []
        if count := np.count_nonzero(np.abs(millivolts) >= round(1000 * self.voltage_limit)):
            notes.append(f"The motor saturated at {self.voltage_limit:g} V for {count} samples.")
        return Measurement(position, {"voltage": millivolts / 1000}, tuple(notes))

    def trial_seconds(self, setup: Setup) -> float:
        """Homing may cross the rail twice, and each wait for rest lasts 3 s at most."""
        homing = 2.5 * (self.travel_max - self.home_switch) / self.home_speed
        return homing + 1.1 * len(setup.reference) * setup.ts + 10

    def make_safe(self) -> None:
        try:
            reply = self._link.call(Command.ABORT)
        except PlantError:  # the cable may be back, or the board held in its bootloader
            reply = self._link.connect(Command.ABORT)
        if reply.state >= State.SEEKING:
            raise PlantError("the rig answered ABORT, but its motor still has power.")

    def close(self) -> None:
        self._link.close()

    def _check(self, setup: Setup) -> None:
        reference = setup.reference
        if (setup.inputs, reference.shape[1]) != (1, 1):
            raise InputError("the rig has one input and one output, and the model has more.")
        if (needed := 10 * BYTES_PER_SAMPLE / setup.ts) > self.baud:
            raise InputError(
                f"{self.baud} baud cannot carry {1 / setup.ts:g} samples a second, "
                f"which need {needed:.0f}."
            )
        if reference.min() < self.travel_min or reference.max() > self.travel_max:
            raise InputError(
                f"the reference goes from {reference.min():g} to {reference.max():g} m, beyond the "
                f"rig's travel of {self.travel_min:g} to {self.travel_max:g}."
            )
        if abs(reference[0, 0]) > self.home_tolerance:
            raise InputError(
                f"a trial starts at home, 0, but the reference at {reference[0, 0]:g}."
            )
        fastest = float(np.abs(np.diff(reference, axis=0)).max()) / setup.ts
        for what, speed in {"the reference": fastest, "plant.home_speed": self.home_speed}.items():
            if (rate := speed / self.encoder_step) > self.max_count_rate:
                raise InputError(
                    f"{what} needs {rate:,.0f} encoder counts a second, and the board follows "
                    f"plant.max_count_rate = {self.max_count_rate:,.0f}. Keep under "
                    f"{self.max_count_rate * self.encoder_step:.3g} m/s, or use a coarser encoder."
                )
        if fastest * setup.ts > 2**14 * self.encoder_step:
            raise InputError("the reference moves too fast for the encoder's 16-bit counter.")
        if np.abs(np.roots([1, self.a1, self.a2])).max() >= 1:
            raise InputError("plant.a1 and plant.a2 make the controller's lowpass unstable.")

    def _agree(self, hello: bytes) -> int:
        """Check that the firmware suits the experiment, and return its ring's capacity."""
        version = int.from_bytes(hello[:2], "little")
        if version != wire.VERSION or len(hello) < wire.HELLO.size:
            raise PlantError(
                f"the rig speaks protocol version {version}, and this driver {wire.VERSION}. "
                "Flash the firmware that came with this hilctl."
            )
        _, period, capacity, supply = wire.HELLO.unpack_from(hello)
        if not math.isclose(period * 1e-6, self._setup.ts):
            raise InputError(
                f"the rig runs at plant.ts = {period * 1e-6:g}, not {self._setup.ts:g}."
            )
        if 1000 * self.voltage_limit > supply:
            raise InputError(f"plant.voltage_limit is above the rig's supply, {supply / 1000:g} V.")
        return int(capacity)

"""The plant `ejet-rig`."""

import math
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

import numpy as np
from msgspec import Meta

from hilctl import InputError, LimitError, Measurement, PlantError, Setup, Signal
from hilctl.plugin import Positive, upsample

if TYPE_CHECKING:
    from hilctl_drivers.vision.video import Video

NO_JET = (
    "the shot made no jet, so it is not learned from. The nozzle may be clogged, or the pulse too "
    "low or too short."
)
# Across a longer gap, the jet could have come and gone.
_MAX_GAP = 0.3e-3


@dataclass(kw_only=True)
class EjetRig:
    """An e-jet printer: a Keysight 33500 and its amplifier, and a camera server."""

    hardware: ClassVar[bool] = True
    connection: ClassVar[tuple[str, ...]] = ("generator", "baud", "camera", "key", "server_key")
    identified_by: ClassVar[tuple[str, ...]] = ("generator",)
    confirms_on_open: ClassVar[bool] = True
    hazard: ClassVar[str] = "the high voltage"

    generator: str = ""
    baud: Annotated[int, Meta(ge=300)] = 115_200
    gain: Positive | None = None
    bias: float
    sample_rate: Annotated[float, Meta(ge=1, le=250e6)] = 1e6
    settle: Annotated[float, Meta(ge=0, le=1e6)] = 0.05
    camera: str = ""
    key: Path | None = None
    server_key: Path | None = None
    camera_timeout: Positive = 30.0
    pixel_size: Annotated[float, Meta(ge=1e-9, le=1e-2)]
    outlet_row: Positive | None = None
    substrate_row: Positive | None = None
    output: Literal["droplet_volume", "flow"] = "droplet_volume"

    def open(self, setup: Setup) -> None:
        from hilctl_drivers.ejet.camera import Camera
        from hilctl_drivers.ejet.generator import Generator

        if unset := [key for key in ("generator", "camera", "gain") if not getattr(self, key)]:
            raise InputError(
                f"plant.{' and plant.'.join(unset)} must be set: an instrument's address and an "
                "amplifier's gain have no default."
            )
        self._setup = setup
        with ExitStack() as stack:
            # First of all, since a host that died may have left the output on.
            self._generator = Generator(self.generator, self.baud)
            stack.callback(self._generator.close)
            self._check(setup)
            self._camera = Camera(self.camera, self.key, self.server_key)
            stack.callback(self._camera.close)
            self._camera.arm(None)
            self._resources = stack.pop_all()

    def run(self, trial: int, u: Signal, stop: Event) -> Measurement:
        ts, generator = self._setup.ts, self._generator
        generator.stop = self._camera.stop = stop
        # A burst rests on its first point, before and after.
        held = upsample(u, self.bias, round(ts * self.sample_rate))
        volts = np.concatenate([[self.bias], held, np.full(7, self.bias)]) / (self.gain or math.nan)
        if np.ptp(volts) < 0.01:
            raise LimitError(f"trial {trial} is refused: it is all bias. Give a first input.")
        self._setup.report("loading")
        generator.load(volts, self.sample_rate)
        # Only now, since Trig Out may change level while the generator is reset and loaded.
        self._camera.arm(trial)
        try:
            generator.output_on()
            self._setup.report("settling")
            stop.wait(self.settle)
            self._setup.report("running")
            generator.fire(len(volts) / self.sample_rate)
        finally:
            # The generator has no dead-man timer, so the bias is on no longer than it has to be.
            generator.output_off()
        self._setup.report("measuring")
        try:
            span = -_MAX_GAP, (len(u) - 1) * ts + _MAX_GAP
            return self._measure(self._camera.recording(self.camera_timeout, *span))
        except InputError as error:
            raise PlantError(f"trial {trial} cannot be measured: {error}") from None

    def trial_seconds(self, setup: Setup) -> float:
        """The upload over a serial line, the shot, the camera's saving, and a minute to spare."""
        duration = len(setup.reference) * setup.ts
        upload = 20 * duration * self.sample_rate / self.baud
        return upload + self.settle + duration + self.camera_timeout + 60

    def make_safe(self) -> None:
        self._generator.output_off()

    def close(self) -> None:
        self._resources.close()

    def _measure(self, video: "Video") -> Measurement:
        from hilctl_drivers.vision.annotate import annotated, key_frames
        from hilctl_drivers.vision.command import remarks
        from hilctl_drivers.vision.pipeline import measure

        t = self._setup.ts * np.arange(len(self._setup.reference))
        edges = np.unique(np.clip([0, *video.times, t[-1]], 0, t[-1]))
        if (gap := np.diff(edges).max()) > _MAX_GAP * 1.001:
            raise PlantError(
                f"the camera dropped frames: it has none for {1e3 * gap:.2f} ms from "
                f"{1e3 * edges[np.diff(edges).argmax()]:.2f} ms, so the shot is not learned from."
            )
        measured = measure(
            video, self.pixel_size, outlet=self.outlet_row, substrate=self.substrate_row
        )
        signals = {name: np.interp(t, measured.t, s) for name, s in measured.signals.items()}
        y = signals[self.output].copy()
        if self.output == "droplet_volume":
            if measured.broken_at is None:
                stuck = "the jet has not broken by the end of the trial. Is the nozzle flooding?"
                raise PlantError(stuck if measured.contiguous.any() else NO_JET)
            # A droplet that has left the jet keeps its volume, so every frame of it counts.
            y[t >= measured.t[measured.broken_at]] = measured.final_volume
        images = {
            f"{1e3 * measured.t[index]:.2f} ms": annotated(video, measured, index, self.pixel_size)
            for index in key_frames(measured)
        }
        return Measurement(y, signals, tuple(remarks(measured)), images)

    def _check(self, setup: Setup) -> None:
        from hilctl_drivers.ejet.generator import MAX_POINTS, MAX_VOLTS

        low, high = setup.limits.u_min, setup.limits.u_max
        if (setup.inputs, setup.reference.shape[1]) != (1, 1):
            raise InputError("the rig has one input and one output, and the model has more.")
        if low is None or high is None:
            raise InputError("a high-voltage plant needs limits.u_min and limits.u_max.")
        if setup.limits.on_pulse and self.bias != np.min(low):
            raise InputError(f"plant.bias = {self.bias:g} must be limits.u_min, the pulses' base.")
        if not np.min(low) <= self.bias <= np.max(high):
            raise InputError(f"plant.bias = {self.bias:g} is outside limits.u_min to limits.u_max.")
        if np.abs(np.append(low, high)).max() > MAX_VOLTS * (self.gain or 0):
            raise InputError(
                f"at plant.gain = {self.gain:g}, the limits need more than the generator's "
                f"{MAX_VOLTS:g} V."
            )
        ratio = setup.ts * self.sample_rate
        if (
            abs(ratio - round(ratio)) > 1e-6
            or not 1 <= round(ratio) * len(setup.reference) < MAX_POINTS - 8
        ):
            raise InputError(
                "plant.sample_rate must be a whole multiple of 1 / plant.ts, and give under "
                f"{MAX_POINTS:,} points in a trial."
            )

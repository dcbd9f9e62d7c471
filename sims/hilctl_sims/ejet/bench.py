"""The e-jet rig's emulator: a generator on a socket or a pty, an amplifier, a printer, a camera."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from threading import Event, Thread, Timer
from typing import Any, Literal, TypeAlias

import numpy as np

from hilctl.plugin import Array
from hilctl_drivers.ejet.camera_server import serve_camera
from hilctl_drivers.vision.video import Video
from hilctl_sims.ejet import automaton, previous_user
from hilctl_sims.ejet.cable import Cable
from hilctl_sims.ejet.generator import Keysight
from hilctl_sims.ejet.physics import Printer
from hilctl_sims.ejet.renderer import Optics, film

Mishap: TypeAlias = Literal[
    "no-jet",
    "missed-trigger",
    "dropped-frames",
    "long-gap",
    "no-nozzle",
    "load",
    "hang-up",
    "unplug",
    "trickle",
]

GAIN = 200.0
UNPLUGGED_SECONDS = 15.0
MAX_VOLTS = 2000.0
_FRAME_PERIOD = 50e-6
_FRAMES = np.arange(-4, 296)


class Bench:
    """`mishaps` is by shot, counting from 0. `report` gets each event.

    The generator has just been switched on, or, if `used`, is as somebody left it.
    """

    def __init__(
        self,
        *,
        serial: bool = False,
        used: bool = False,
        mishaps: Mapping[int, Mishap] | None = None,
        seed: int = 0,
        report: Callable[[dict[str, Any]], object] = lambda event: None,
    ) -> None:
        self._mishaps, self._seed, self._report = dict(mishaps or {}), seed, report
        self.generator = Keysight(self._burst, self._event, self._stray_edge)
        if used:
            previous_user.use(self.generator, seed)
        self.cable = Cable(self._feed, serial=serial)
        self._shots, self._armed = 0, False
        self._video: Video | None = None

    def run(self, until: Event, on_ready: Callable[[list[str]], object]) -> None:
        """`on_ready` gets the overrides that connect an experiment to it."""
        thread = Thread(target=self.cable.serve, args=[until])
        thread.start()

        def announce(camera: str) -> None:
            plant = {"generator": self.cable.resource, "camera": camera, "gain": GAIN}
            on_ready([f"plant.{key}={value}" for key, value in plant.items()])

        try:
            serve_camera(self, "tcp://127.0.0.1:*", announce, until)
        finally:
            until.set()
            thread.join()

    # As the camera server's source

    def arm(self) -> None:
        self._armed, self._video = True, None

    def recording(self) -> Video | None:
        return self._video

    # Around the generator

    def plug(self) -> None:
        if not self.cable.plugged:
            self.cable.plugged = True
            self._event("cable back")

    def _unplug(self) -> None:
        self.cable.plugged = False
        self._event("cable out")
        timer = Timer(UNPLUGGED_SECONDS, self.plug)
        timer.daemon = True
        timer.start()

    def _feed(self, buffer: bytearray) -> bytes:
        self.generator.stuck_load = self._mishaps.get(self._shots) == "load"
        return self.generator.feed(buffer)

    def _stray_edge(self) -> None:
        """A camera that is armed too early spends its one recording on it."""
        self._armed = False

    def _burst(self, volts: Array, rate: float, triggers_camera: bool) -> None:
        shot, mishap = self._shots, self._mishaps.get(self._shots)
        self._shots = shot + 1
        voltage = np.clip(GAIN * volts, -MAX_VOLTS, MAX_VOLTS)
        width = (voltage - voltage[0]).sum() / max(np.ptp(voltage), 1.0) / rate
        self._event("pulse", height=float(voltage.max()), width=float(width))
        if mishap == "unplug":
            self._unplug()
        elif mishap == "hang-up" or mishap == "trickle":
            self.cable.trouble = mishap
        rng = np.random.default_rng([self._seed, shot])
        printer = automaton.varied(Printer(), automaton.VARIATION, rng)
        printer = replace(printer, c_ri=3.0) if mishap == "no-jet" else printer  # a clog
        steps = np.arange(round(_FRAMES[-1] * _FRAME_PERIOD / automaton.STEP) + 1) * automaton.STEP
        points = np.minimum((steps * rate + 1e-6).astype(int), len(voltage) - 1)
        ejection = automaton.eject(printer, voltage[points])
        if self._armed and triggers_camera and mishap != "missed-trigger":
            lost = {"dropped-frames": [20, 21, 60, 150], "long-gap": list(range(30, 60))}
            times = np.delete(_FRAMES, lost.get(mishap or "", [])) * _FRAME_PERIOD
            optics = Optics(axis=-200.0) if mishap == "no-nozzle" else Optics()
            self._armed = False
            self._video = film(printer, ejection, times, optics, int(rng.integers(2**32)))

    def _event(self, name: str, **details: float) -> None:
        self._report({"event": name, **details, "monotonic": time.monotonic()})

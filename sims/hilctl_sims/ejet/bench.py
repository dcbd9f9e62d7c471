"""The e-jet rig's emulator: a generator on a socket or a pty, an amplifier, a printer, a camera."""

import socket
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from threading import Event, Lock, Thread
from typing import Any, Literal, TypeAlias

import numpy as np

from hilctl.signals.signal import Array
from hilctl_drivers.ejet.camera_server import serve_camera
from hilctl_drivers.vision.video import Video
from hilctl_sims.ejet import automaton
from hilctl_sims.ejet.generator import Keysight
from hilctl_sims.ejet.physics import Printer
from hilctl_sims.ejet.renderer import Optics, film
from hilctl_sims.pty import Port

Mishap: TypeAlias = Literal[
    "no-jet", "missed-trigger", "dropped-frames", "long-gap", "no-nozzle", "load", "hang-up"
]

GAIN = 200.0
MAX_VOLTS = 2000.0
_FRAME_PERIOD = 50e-6
_FRAMES = np.arange(-4, 296)


class Bench:
    """`mishaps` is by shot, counting from 0. `report` gets each event."""

    def __init__(
        self,
        *,
        serial: bool = False,
        mishaps: Mapping[int, Mishap] | None = None,
        seed: int = 0,
        report: Callable[[dict[str, Any]], object] = lambda event: None,
    ) -> None:
        self._mishaps, self._seed, self._report = dict(mishaps or {}), seed, report
        self.generator = Keysight(self._burst, self._event)
        self._serial, self._shots, self._hanging_up = serial, 0, False
        self._lock = Lock()
        self._armed = False
        self._video: Video | None = None

    def run(self, until: Event, on_ready: Callable[[list[str]], object]) -> None:
        """`on_ready` gets the overrides that connect an experiment to it."""
        resource: Future[str] = Future()
        thread = Thread(
            target=self._on_pty if self._serial else self._on_lan, args=(until, resource)
        )
        thread.start()

        def announce(camera: str) -> None:
            plant = {"generator": resource.result(10), "camera": camera, "gain": GAIN}
            on_ready([f"plant.{key}={value}" for key, value in plant.items()])

        try:
            serve_camera(self, "tcp://127.0.0.1:*", None, announce, until)
        finally:
            until.set()
            thread.join()

    # As the camera server's source

    def arm(self) -> None:
        self._armed, self._video = True, None

    def recording(self) -> Video | None:
        return self._video

    # The generator's two interfaces

    def _on_lan(self, until: Event, resource: "Future[str]") -> None:
        with socket.create_server(("127.0.0.1", 0)) as listener:
            listener.settimeout(0.05)
            resource.set_result(f"TCPIP::127.0.0.1::{listener.getsockname()[1]}::SOCKET")
            while not until.is_set():
                with suppress(TimeoutError):
                    Thread(target=self._converse, args=[listener.accept()[0]], daemon=True).start()

    def _converse(self, connection: socket.socket) -> None:
        buffer = bytearray()
        with connection, suppress(OSError):
            while data := connection.recv(65536):
                buffer += data
                connection.sendall(self._feed(buffer))
                if self._hanging_up:
                    self._hanging_up = False
                    return

    def _on_pty(self, until: Event, resource: "Future[str]") -> None:
        port, buffer = Port(115_200), bytearray()
        resource.set_result(f"ASRL{port.path}::INSTR")
        while not until.is_set():
            if (data := port.read(0.05)) is None:
                time.sleep(0.01)
            buffer += data or b""
            port.write(self._feed(buffer))
        port.close()

    def _feed(self, buffer: bytearray) -> bytes:
        with self._lock:
            self.generator.stuck_load = self._mishaps.get(self._shots) == "load"
            return self.generator.feed(buffer)

    def _burst(self, volts: Array, rate: float, triggers_camera: bool) -> None:
        shot, mishap = self._shots, self._mishaps.get(self._shots)
        self._shots, self._hanging_up = shot + 1, mishap == "hang-up"
        voltage = np.clip(GAIN * volts, -MAX_VOLTS, MAX_VOLTS)
        width = (voltage - voltage[0]).sum() / max(np.ptp(voltage), 1.0) / rate
        self._event("pulse", height=float(voltage.max()), width=float(width))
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

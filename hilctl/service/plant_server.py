"""Exposing any plant to a controller on another computer."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from threading import Event
from typing import Annotated, Any

import numpy as np
from msgspec import Meta

from hilctl.errors import InputError, LimitError, PlantError, StateError
from hilctl.experiment.experiment import Experiment
from hilctl.loop.endings import on_ending
from hilctl.loop.owner import PlantProcess
from hilctl.plant.protocol import Setup
from hilctl.service import protocol
from hilctl.service.keys import Keys
from hilctl.service.protocol import Message
from hilctl.service.server import Reply, Request, Server, Service
from hilctl.settings import Count, Positive, convert
from hilctl.signals.limits import Limits
from hilctl.signals.signal import as_signal, pack, unpack

log = logging.getLogger("hilctl")


@dataclass(frozen=True)
class _Packed:
    channels: int
    data: bytes


@dataclass(frozen=True)
class _Session:
    session: Annotated[str, Meta(min_length=1, max_length=64)]


@dataclass(frozen=True)
class _Open(_Session):
    timeout: Annotated[float, Meta(gt=0, le=60)]
    ts: Positive
    reference: _Packed
    inputs: Annotated[int, Meta(ge=1, le=100)]
    limits: dict[str, Any]
    seed: Count


@dataclass(frozen=True)
class _Run(_Session):
    attempt: Count
    trial: Count
    u: _Packed


_SERVICE = Service(
    {"open": _Open, "run": _Run, "heartbeat": _Session, "safe": _Session},
    always=("heartbeat", "safe"),
    max_bytes=64 * 2**20,
)


def serve_plant(
    experiment: Experiment, address: str, keys: Keys | None, on_ready: Callable[[str], object]
) -> None:
    """Until SIGINT or SIGTERM. Of the experiment, it uses the plant and the limits on the input."""
    ended = Event()
    with closing(Server(_SERVICE, address, keys)) as server, on_ending(lambda why: ended.set()):
        with experiment.connect():
            log.info("safe: a crash may have left the plant on")
        host = _Host(experiment)
        try:
            on_ready(server.address)
            while not ended.is_set():
                server.poll(host.submit)
                host.check_pulse()
        finally:
            host.close()


class _Host:
    """One controller at a time. The plant has its own process, so nothing here waits for it."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment, self._plant = experiment, PlantProcess(experiment.plant)
        self._jobs = ThreadPoolExecutor(1)
        self._session: str | None = None
        self._attempt, self._heard, self._timeout = 0, 0.0, 0.0
        self._rested = 0.0
        self._ending = "it was never opened"

    def submit(self, request: Request, reply: Reply) -> None:
        arguments, session = request.arguments, request.arguments["session"]
        if session == self._session:
            self._heard = time.monotonic()
        match request.command:
            case "heartbeat":
                reply(protocol.success({"open": session == self._session}))
            case "safe":
                self._end("the plant was made safe", reply)
            case "open":
                if self._session is not None:
                    raise StateError("the plant is in use by another controller.")
                self._setup = self._checked(convert(arguments, _Open, "arguments"))
                self._session, self._timeout = session, arguments["timeout"]
                self._attempt, self._heard = 0, time.monotonic()
                self._later(partial(self._open, session, self._setup), reply)
            case "run":
                self._require(session)
                if arguments["attempt"] <= self._attempt:
                    raise StateError("this attempt was already carried out.")
                self._attempt, samples = arguments["attempt"], len(self._setup.reference)
                u = as_signal(unpack(**arguments["u"]), "u", samples, self._setup.inputs)
                if breach := self._experiment.limits.input_breach(u, self._setup.ts):
                    raise LimitError(f"the plant server refuses the trial: {breach}.")
                self._later(partial(self._run, session, arguments["trial"], u), reply)

    def check_pulse(self) -> None:
        if self._session is not None and time.monotonic() - self._heard > self._timeout:
            self._end(f"the controller was silent for {self._timeout:g} s")

    def close(self) -> None:
        self._end("the server is shutting down")
        self._jobs.shutdown()

    def _checked(self, given: _Open) -> Setup:
        experiment = self._experiment
        if not np.isclose(given.ts, experiment.ts, rtol=1e-9, atol=0):
            raise InputError(f"it runs at plant.ts = {experiment.ts:g}, not {given.ts:g}.")
        if given.inputs != experiment.model.inputs:
            raise InputError(f"it has {experiment.model.inputs} inputs, not {given.inputs}.")
        reference = unpack(given.reference.channels, given.reference.data)
        reference = as_signal(reference, "the reference", channels=experiment.model.outputs)
        limits = convert(given.limits, Limits, "limits")
        return Setup(experiment.ts, reference, given.inputs, limits, given.seed)

    def _require(self, session: str) -> None:
        if session != self._session:
            raise PlantError(f"the plant server has ended this connection: {self._ending}.")

    def _end(self, reason: str, reply: Reply = lambda message: None) -> None:
        if self._session is not None:
            log.info("safe: %s", reason)
            self._session, self._ending = None, reason
        self._plant.make_safe()
        self._later(self._plant.close, reply)

    def _later(self, job: Callable[[], Message | None], reply: Reply) -> None:
        def work() -> None:
            try:
                reply(protocol.success(job() or {}))
            except Exception as error:
                log.error("%s", error)
                reply(protocol.failure(error))

        self._jobs.submit(work)

    def _open(self, session: str, setup: Setup) -> None:
        self._require(session)
        try:
            self._plant.open(setup)
        except BaseException:
            self._session = None
            raise
        log.info("opened")

    def _run(self, session: str, trial: int, u: Any) -> Message:
        while time.monotonic() < self._rested and session == self._session:
            time.sleep(0.005)
        self._require(session)
        log.info("trial %d", trial)
        try:
            measured = self._plant.run(trial, u, Event())
            signals = {name: pack(as_signal(s, name)) for name, s in measured.signals.items()}
            y = pack(as_signal(measured.y, "the measurement"))
        except BaseException:
            self._plant.make_safe()
            raise
        finally:
            self._rested = time.monotonic() + self._experiment.limits.rest
        return {
            "y": y,
            "signals": signals,
            "notes": list(measured.notes),
            "images": dict(measured.images),
        }

"""Exposing any plant to a controller on another computer."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from threading import TIMEOUT_MAX, Event
from typing import Annotated, Any

import numpy as np
from msgspec import Meta

from hilctl.errors import InputError, LimitError, PlantError, StateError
from hilctl.experiment.experiment import Experiment
from hilctl.loop.phases import RUNNING, Notice, Phases
from hilctl.plant.asked import Recent
from hilctl.plant.machine import STOPPED
from hilctl.plant.protocol import Setup
from hilctl.plant.recording import Recording
from hilctl.safety.console import spooled_log
from hilctl.safety.endings import ending_signals, handling, suspending_signals
from hilctl.safety.owner import PlantOwner
from hilctl.service import protocol
from hilctl.service.keys import Keys
from hilctl.service.protocol import Message
from hilctl.service.server import Reply, Request, Server, Service
from hilctl.settings import Count, Positive, convert
from hilctl.signals.signal import as_signal, pack, unpack
from hilctl.task.horizon import FINITE
from hilctl.task.limit_set import LimitSet
from hilctl.task.limits import Limits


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
    period: Annotated[int, Meta(ge=1)] | None = None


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
    """Until a signal. Of the experiment, it uses the plant and the limits on the input."""
    ended, plant = Event(), PlantOwner(experiment.plant)
    with (
        closing(Server(_SERVICE, address, keys)) as server,
        handling([*ending_signals(), *suspending_signals()], lambda why: ended.set()),
        spooled_log() as log,
        closing(_Sessions(experiment, plant, log)) as sessions,
    ):
        plant.claim(f"`hilctl serve-plant` at {server.address}")
        plant.open(experiment.setup)  # a crash may have left it on
        plant.confirm()
        on_ready(server.address)
        while not ended.is_set():
            server.poll(sessions.submit)
            sessions.check_pulse()


class _Sessions:
    """One controller at a time. The plant has its own process, so nothing here waits for it."""

    def __init__(self, experiment: Experiment, plant: PlantOwner, log: logging.Logger) -> None:
        self._experiment, self._plant, self._log = experiment, plant, log
        plant.on_safety = self._mind_safety
        plant.on_lost = plant.on_stopped = lambda reason: self._end(reason.rstrip("."))
        self._jobs, self._phases = ThreadPoolExecutor(1), Phases(Notice())
        self._session: str | None = None
        self._attempt, self._heard, self._timeout = 0, 0.0, 0.0
        self._rested, self._ended, self._recent = 0.0, Event(), Recent()
        self._ending = "it was never opened"

    def submit(self, request: Request, reply: Reply) -> None:
        arguments, session = request.arguments, request.arguments["session"]
        if session == self._session:
            self._heard = time.monotonic()
        match request.command:
            case "heartbeat":
                pulse = {"open": session == self._session, "accepts": ["period"]}
                reply(protocol.success(pulse | self._phases.now()))
            case "safe":
                self._end("the controller asked for that")
                self._later(self._plant.confirm, reply)
            case "open":
                if self._session is not None:
                    raise StateError("the plant is in use by another controller.")
                # Only somebody at the machine can know that it may move again.
                if self._plant.machine.is_stopped:
                    raise StateError(f"{STOPPED} Start `hilctl serve-plant` anew to go on.")
                self._setup = self._checked(convert(arguments, _Open, "arguments"))
                self._session, self._timeout = session, arguments["timeout"]
                self._attempt, self._heard, self._ended = 0, time.monotonic(), Event()
                self._later(partial(self._open, session, self._setup, self._ended), reply)
            case "run":
                self._require(session)
                if arguments["attempt"] <= self._attempt:
                    raise StateError("this attempt was already carried out.")
                self._attempt, samples = arguments["attempt"], len(self._setup.reference)
                u = as_signal(unpack(**arguments["u"]), "u", samples, self._setup.inputs)
                if breach := self._limits.input_breach(u, from_before=False):
                    raise LimitError(f"the plant server refuses the trial: {breach}.")
                self._later(partial(self._run, request, u, self._ended), reply)

    def check_pulse(self) -> None:
        if self._session is not None and time.monotonic() - self._heard > self._timeout:
            self._end(f"the controller was silent for {self._timeout:g} s")

    def close(self) -> None:
        self._end("the server is shutting down")
        self._jobs.shutdown()
        self._plant.close()

    @property
    def _limits(self) -> LimitSet:
        """It gets all the periods at once, and only the controller knows the input before them."""
        return replace(self._experiment.task.plant_limits, horizon=FINITE)

    def _mind_safety(self) -> None:
        safety = self._plant.safety
        if safety.problem:
            self._log.error("%s", self._plant.warning(safety))
        elif safety.safe:
            self._log.info("the plant has confirmed that it is safe")

    def _checked(self, given: _Open) -> Setup:
        experiment = self._experiment
        if not np.isclose(given.ts, experiment.ts, rtol=1e-9, atol=0):
            raise InputError(f"it runs at plant.ts = {experiment.ts:g}, not {given.ts:g}.")
        if given.inputs != experiment.model.inputs:
            raise InputError(f"it has {experiment.model.inputs} inputs, not {given.inputs}.")
        reference = unpack(given.reference.channels, given.reference.data)
        reference = as_signal(reference, "the reference", channels=experiment.model.outputs)
        limits = convert(given.limits, Limits, "limits")
        limits = replace(limits, trial_seconds=experiment.limits.trial_seconds)
        period = given.period
        if period is None and reference.shape == experiment.setup.reference.shape:
            period = experiment.setup.period  # an older controller sends none
        if period and len(reference) % period:
            raise InputError(f"the reference is no whole number of periods of {period} samples.")
        return Setup(experiment.ts, reference, given.inputs, limits, given.seed, period)

    def _require(self, session: str) -> None:
        if session != self._session:
            raise PlantError(f"the plant server has ended this connection: {self._ending}.")

    def _end(self, reason: str) -> None:
        if self._session is not None:
            self._log.info("making the plant safe: %s", reason)
            self._session, self._ending = None, reason
        self._ended.set()
        self._plant.make_safe()

    def _later(self, job: Callable[[], Message | None], reply: Reply) -> None:
        def work() -> None:
            try:
                reply(protocol.success(job() or {}))
            except Exception as error:
                self._log.error("%s", error)
                reply(protocol.failure(error))

        self._jobs.submit(work)

    def _open(self, session: str, setup: Setup, ended: Event) -> Message:
        self._require(session)
        try:
            self._plant.open(self._phases.attached(setup), ended)
        except BaseException:
            if self._session == session:  # another controller may have come meanwhile
                self._session = None
            raise
        self._log.info("opened")
        traits = self._plant.traits
        return {"confirms_safe": bool(traits and traits.confirms_safe)}

    def _run(self, request: Request, u: Any, ended: Event) -> Message:
        trial = request.arguments["trial"]
        ended.wait(min(self._rested - time.monotonic(), TIMEOUT_MAX))
        self._require(request.arguments["session"])
        request.require_wanted()
        self._log.info("trial %d", trial)
        try:
            with self._phases.during(RUNNING):
                measured = self._plant.run(trial, u, ended)
            if isinstance(measured, Recording):
                asked = self._recent.asked(trial, u, self._setup)
                measured = measured.accepted(trial, asked)
                y = as_signal(measured.y, "the measurement")
                self._recent.add(trial, u=asked.u, y=y[-len(asked.u) :])
            signals = {name: pack(as_signal(s, name)) for name, s in measured.signals.items()}
            output = pack(as_signal(measured.y, "the measurement"))
        except BaseException:
            self._plant.make_safe()
            raise
        finally:
            self._rested = time.monotonic() + self._experiment.limits.rest
        return {
            "y": output,
            "signals": signals,
            "notes": list(measured.notes),
            "images": dict(measured.images),
        }

"""Carrying out the operator's commands.

`submit` runs on the server's thread and never blocks: it answers status, pause and stop there and
then, and hands stored signals to the viewer. All else is a job for the loop thread, which alone
writes the journal.
"""

import logging
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from threading import Event, RLock
from typing import TypeAlias

from hilctl.errors import (
    Aborted,
    HilctlError,
    JournalError,
    Paused,
    PlantError,
    RunStopped,
    StateError,
    describe,
)
from hilctl.journal.record import TrialRecord
from hilctl.loop.run import Run
from hilctl.plant.protocol import Measurement
from hilctl.safety.keeper import Safety
from hilctl.safety.owner import CONFIRM_SECONDS, PlantOwner
from hilctl.service import protocol
from hilctl.service.protocol import Message, success
from hilctl.service.server import Reply, Request
from hilctl.service.solver_process import SolverProcess
from hilctl.service.states import State, following
from hilctl.service.verdicts import Verdicts
from hilctl.service.viewer_process import ViewerProcess
from hilctl.signals.signal import Signal

Publish: TypeAlias = Callable[[str, Message], None]

_MAX_WAITING = 100
_RECENT = 1000
_EARLY = 64  # trials, among which are the probes and those that a model is fitted to
_QUIET_SECONDS = 0.05
_REPLANNING = ("tune", "rollback", "discard")
_ACTIVE = (State.RUNNING, State.PAUSING)
_ARMED = (State.IDLE, *_ACTIVE)
_DORMANT = (State.DISARMED, State.STOPPED, State.FAULT)


class Supervisor:
    def __init__(
        self,
        run: Run,
        plant: PlantOwner,
        solver: SolverProcess,
        viewer: ViewerProcess,
        facts: Message,
        publish: Publish,
        log: logging.Logger,
    ) -> None:
        """`facts` is the part of the status that never changes. `log` must never block."""
        self._run, self._plant, self._solver, self._viewer = run, plant, solver, viewer
        self._facts, self._publish, self._log = facts, publish, log
        self._jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._lock = RLock()
        self._state = State.DISARMED if facts["hardware"] else State.IDLE
        self._reason: str | None = None
        self._remaining = 0
        # Counts stops and faults. A job that was accepted before the latest one is void.
        self._epoch = 0
        self._halted = Event()
        # A pause, a stop or a fault sets this and makes a new one. Each request keeps the one that
        # it found, so it can tell that it may no longer begin a trial.
        self._paused = Event()
        self._recent = {r.trial: r.to_dict() for r in run.history()[-_RECENT:]}
        self._summary, self._revision = run.journal.summary(), 0
        self._verdicts = Verdicts(run.journal, log)
        self._verdicts.renew()
        self._farewells: list[Reply] = []
        self._finished = self._stayed = self._in_doubt = False
        # A stop can cut a trial's estimate short. That is made up for when nothing else waits.
        self._owes_estimate = self._is_estimating = False
        plant.on_safety, plant.on_lost = self._mind_safety, partial(self._halt, "fault")
        plant.on_stopped = self.stop

    # The server's thread

    def submit(self, request: Request, reply: Reply) -> None:
        with self._lock:
            match request.command:
                case "status":
                    reply(success(self.status()))
                case "history":
                    reply(success({"trials": list(self._recent.values())}))
                case "signals" | "images" | "input":
                    self._viewer.submit(request, reply)
                case "pause":
                    self._pause()
                    self._move("pause")
                    self._jobs.put(partial(self._note, "pause", {}))
                    reply(success(self.status()))
                case "stop":
                    self.stop("the operator sent stop.")
                    reply(success(self.status()))
                case "shutdown":
                    self._farewells.append(reply)
                    force = request.arguments.get("force", False)
                    self._shut_down("the operator sent shutdown.", force, reply)
                case command:
                    self._allow(command)
                    if self._jobs.qsize() > _MAX_WAITING:
                        raise StateError("too many requests are waiting. Try again later.")
                    self._jobs.put(partial(self._serve, request, reply, self._epoch, self._paused))
                    if self._is_estimating:
                        self._solver.cancel()

    def stop(self, reason: str) -> None:
        self._halt("stop", reason)

    def end(self, reason: str, *, force: bool = False) -> None:
        """For a signal. If an earlier shutdown left the daemon trying, this one is forced."""
        self._shut_down(reason, force or self._stayed, None)

    @property
    def is_dormant(self) -> bool:
        """Whether nothing is on, and nothing will be without a further command."""
        return self._state in _DORMANT and self._plant.safety.safe is not False

    def say_farewell(self, error: BaseException | None) -> None:
        """Answer shutdown, now that the run is released."""
        if not error:
            self._publish("end", self.status())
        for reply in self._farewells:
            reply(protocol.failure(error) if error else success(self.status()))

    def status(self) -> Message:
        with self._lock:
            plant, safety, reason = self._plant, self._plant.safety, self._reason
            if self._state in _ACTIVE:  # a trial may begin before anybody reads this
                safety = Safety(False, safety.problem)
            warning = plant.warning(safety)
            causes = filter(None, [reason, safety.problem and warning])
            now = {
                "state": str(self._state),
                "reason": "\nThen ".join(causes) or None,
                "remaining": self._remaining,
                "revision": self._revision,
                "verdict": self._verdicts.latest,
                "safe": safety.safe,
                "warning": warning,
                "trial_seconds": plant.traits and plant.traits.trial_seconds,
            }
            return now | self._run.phases.now() | self._summary | self._facts

    # Any thread

    def _allow(self, command: str) -> None:
        try:
            following(self._state, command)
        except StateError as error:
            cause = f" The cause: {self._reason}" if self._reason else ""
            raise StateError(f"{error}{cause}") from None

    def _move(self, event: str, reason: str | None = None) -> None:
        with self._lock:
            state = following(self._state, event)
            if state == State.DISARMED and not self._facts["hardware"]:
                state = State.IDLE
            if state != State.RUNNING:
                self._remaining = 0
            if state != self._state:
                self._state, self._reason = state, reason
                self._publish("state", self.status())
                self._log.info("%s%s", state, f": {reason}" if reason else "")

    def _pause(self) -> None:
        self._paused.set()
        self._paused = Event()

    def _halt(self, event: str, reason: str) -> None:
        with self._lock:
            self._halted.set()
            self._pause()
            self._plant.make_safe()
            self._solver.cancel()
            self._epoch += 1
            self._move(event, reason)
            self._jobs.put(partial(self._settle, event, reason))

    def _shut_down(self, reason: str, force: bool, reply: Reply | None) -> None:
        with self._lock:
            self._halt("shutdown", reason)
            self._jobs.put(partial(self._finish, time.monotonic() + CONFIRM_SECONDS, force, reply))

    def _mind_safety(self) -> None:
        with self._lock:
            safety, was_in_doubt = self._plant.safety, self._in_doubt
            self._in_doubt = bool(safety.problem) or (was_in_doubt and safety.safe is False)
            self._stayed &= safety.safe is False
            if safety.problem:
                self._move("fault", self._reason)
                self._log.error("%s", warning := self._plant.warning(safety))
                self._jobs.put(partial(self._note, "fault", {"reason": warning}))
            elif was_in_doubt and safety.safe:
                self._log.info("the plant has now confirmed that it is safe")
                self._jobs.put(partial(self._note, "safe", {}))
            self._publish("state", self.status())

    # The loop thread

    def work(self) -> None:
        """Until shutdown. Jobs come before trials, which is how `tune` lands between two."""
        while not self._finished:
            is_active = self._state in _ACTIVE
            try:
                job = self._jobs.get(not is_active, _QUIET_SECONDS if self._owes_estimate else None)
            except Empty:
                job = self._continue if is_active else self._estimate
            job()

    def _estimate(self) -> None:
        """It waits until the plant is safe, and gives way to any request."""
        with self._lock:
            if not self._jobs.empty() or self._plant.safety.safe is False:
                return
            self._is_estimating = True
        try:
            if self._run.make_up_estimate():
                self._revise(self._run.history()[-_RECENT:])
                self._verdicts.renew()
        except Exception as error:  # the next update tries again, and says why it failed
            self._log.debug("the trial has no estimate", exc_info=error)
        with self._lock:
            self._is_estimating, self._owes_estimate = False, not self._jobs.empty()
            if not self._halted.is_set():
                self._solver.resume()

    def _continue(self) -> None:
        with self._lock:
            epoch, paused = self._epoch, self._paused
            if not self._remaining:
                self._move("done")
                return
        with suppress(Exception):  # the state tells the operator of a pause or a fault
            self._trial(epoch, paused)

    def _trial(self, epoch: int, paused: Event, request: Request | None = None) -> TrialRecord:
        def fire(trial: int, u: Signal) -> Measurement:
            if request:  # a rest, a solve or a slow disk may have outlasted its sender
                request.require_wanted()
            self._require(epoch, paused)
            return self._plant.run(trial, u, self._halted)

        try:
            self._run.rest(paused)
            self._require(epoch, paused)
            record = self._run.attempt(fire, self._plant.make_safe, self._halted)
            self._announce(record)
        except Paused:
            self._move("done")
            raise
        except Exception as error:
            if isinstance(error, RunStopped):
                self._announce(error.record)
            self._fault(error, epoch)
            raise
        finally:
            self._verdicts.renew()
        return record

    def _fault(self, error: Exception, epoch: int) -> None:
        self._log.debug("the cause of the fault", exc_info=error)
        with self._lock:
            if epoch == self._epoch:  # otherwise the error is only the echo of a stop
                self._halt("fault", describe(error))

    def _refresh(self, records: Iterable[TrialRecord]) -> None:
        for record in records:
            self._recent[record.trial] = record.to_dict()
            self._recent.pop(record.trial - _RECENT, None)

    def _revise(self, records: Iterable[TrialRecord]) -> None:
        summary = self._run.journal.summary()
        with self._lock:
            self._summary, self._revision = summary, self._revision + 1
            self._refresh(records)

    def _announce(self, record: TrialRecord) -> None:
        summary = self._run.journal.summary()
        # A trial can revise the estimate of the one before it, and an early one those of all.
        is_early = record.trial < _EARLY
        earlier = self._run.history() if is_early else [self._run.journal.record(record.trial - 1)]
        with self._lock:
            self._summary, self._revision = summary, self._revision + 1
            self._refresh([*earlier, record])
            self._remaining = max(self._remaining - 1, 0)
            self._publish("trial", record.to_dict())
        self._log.info("trial %d: NRMSE %.3e", record.trial, record.nrmse)

    def _settle(self, event: str, reason: str) -> None:
        self._solver.resume()
        self._halted.clear()
        self._owes_estimate |= event == "stop"
        self._note(event, {"reason": reason})

    def _finish(self, deadline: float, force: bool, reply: Reply | None) -> None:
        self._move("shutdown", self._reason)
        try:
            self._plant.confirm(deadline - time.monotonic(), first_attempt=force)
        except PlantError as error:
            if not force:
                stay = "The daemon stays, and keeps trying. To end it: hilctl shutdown --force"
                with self._lock:
                    self._stayed = True
                    self._move("stay", self._reason)
                    self._log.error("%s", stay)
                    if reply:
                        self._farewells.remove(reply)
                        reply(protocol.failure(PlantError(f"{error}\n{stay}")))
                return
            self._plant.give_up()
        self._finished = True

    def _note(self, action: str, detail: Message) -> None:
        try:
            self._run.log(action, detail)
        except JournalError as error:
            self._log.error("%s", error)  # a full disk must not get in the way of a stop
            if self._state in _ARMED:
                self._fault(error, self._epoch)
        self._publish("action", {"action": action, "detail": detail})

    def _serve(self, request: Request, reply: Reply, epoch: int, paused: Event) -> None:
        is_for_trials = request.command in ("step", "start")
        try:
            with self._lock:
                self._require(epoch, paused if is_for_trials else None)
                self._allow(request.command)
            request.require_wanted()
            if self._run.journal.has_request(request.id):
                raise StateError("this request was already carried out. See status and history.")
            self._run.request = request.id
            answer = success(self._carry_out(request, epoch, paused))
        except Exception as error:
            if isinstance(error, JournalError):
                self._fault(error, epoch)
            answer = protocol.failure(error)
            if isinstance(error, RunStopped):
                answer["result"] = error.record.to_dict()
        finally:
            self._run.request = None
        reply(answer)

    def _carry_out(self, request: Request, epoch: int, paused: Event) -> Message:
        run, trials, command, arguments = self._run, 0, request.command, request.arguments
        match command:
            case "preview":
                with run.phases.during("solving"):
                    upcoming = run.preview()
                return (
                    upcoming.to_message() if arguments.get("signals", True) else upcoming.summary()
                )
            case "tune":
                run.tune(arguments["changes"])
            case "rollback":
                run.rollback(**arguments)
            case "discard":
                with run.phases.during("solving"):
                    run.discard(**arguments)
                with self._lock:
                    self._refresh(run.history()[-_RECENT:])
            case "reset":
                self._reopen(epoch)
            case "step":
                trials = 1
            case "start":
                trials = arguments.get("trials") or run.experiment.trials - run.trials
                if trials <= 0:
                    raise StateError(
                        f"the experiment's {run.experiment.trials} trials are done. "
                        "For more, use start --trials N."
                    )
        if command not in _REPLANNING:  # those are logged with their effect
            run.log(command, arguments)
        self._log.info("%s %s", command, arguments or "")
        self._publish("action", {"action": command, "detail": arguments})
        summary = run.journal.summary()
        if command in _REPLANNING:
            self._verdicts.renew()
        with self._lock:
            self._summary = summary
            if command in _REPLANNING:
                self._revision += 1
                return self.status()
            self._require(epoch, paused if trials else None)
            if command != "reset":  # that has had its effect, which is to disarm
                request.require_wanted()
            self._remaining = trials
            self._move(command)
            if command != "step":
                return self.status()
        record = self._trial(epoch, paused, request)
        self._move("done")
        return record.to_dict()

    def _reopen(self, epoch: int) -> None:
        phases = self._run.phases
        try:
            with phases.during("connecting"):
                self._plant.machine.clear_stop()
                self._plant.open(phases.attached(self._run.experiment.setup), self._halted)
        except HilctlError as error:
            self._fault(error, epoch)
            raise

    def _require(self, epoch: int, paused: Event | None = None) -> None:
        with self._lock:
            if epoch != self._epoch:
                raise Aborted(f"the request was overtaken: {self._reason}")
            if paused and paused.is_set():
                raise Paused("the request was overtaken: the operator sent pause.")

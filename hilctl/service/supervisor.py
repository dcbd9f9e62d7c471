"""Carrying out the operator's commands.

`submit` runs on the server's thread and never blocks: it answers status, pause and stop there and
then. All else is a job for the loop thread, which alone touches the journal.
"""

import logging
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from threading import Event, RLock
from typing import TypeAlias

from hilctl.errors import Aborted, HilctlError, JournalError, RunStopped, StateError, describe
from hilctl.journal.record import TrialRecord
from hilctl.loop.owner import PlantProcess
from hilctl.loop.run import Run
from hilctl.service import protocol
from hilctl.service.protocol import Message, success
from hilctl.service.server import Reply, Request
from hilctl.service.solver_process import SolverProcess
from hilctl.service.states import State, following

log = logging.getLogger("hilctl")

Publish: TypeAlias = Callable[[str, Message], None]

_MAX_WAITING = 100


class Supervisor:
    def __init__(
        self,
        run: Run,
        plant: PlantProcess,
        solver: SolverProcess,
        facts: Message,
        publish: Publish,
    ) -> None:
        """`facts` is the part of the status that never changes."""
        self._run, self._plant, self._solver = run, plant, solver
        self._facts, self._publish = facts, publish
        self._jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._lock = RLock()
        self._state = State.DISARMED if facts["hardware"] else State.IDLE
        self._reason: str | None = None
        self._remaining = 0
        # Counts stops and faults. A job that was accepted before the latest one is void.
        self._epoch = 0
        self._halted = Event()
        self._recent = deque((r.to_dict() for r in run.history()), maxlen=1000)
        self._progress = self._read_progress()
        self._farewells: list[Reply] = []
        self._finished = False

    # The server's thread

    def submit(self, request: Request, reply: Reply) -> None:
        with self._lock:
            match request.command:
                case "status":
                    reply(success(self.status()))
                case "history":
                    reply(success({"trials": list(self._recent)}))
                case "pause":
                    self._move("pause")
                    self._jobs.put(partial(self._note, "pause", {}))
                    reply(success(self.status()))
                case "stop":
                    self._halt("stop", "the operator sent stop.")
                    reply(success(self.status()))
                case "shutdown":
                    self._farewells.append(reply)
                    self.shut_down("the operator sent shutdown.")
                case command:
                    self._allow(command)
                    if self._jobs.qsize() > _MAX_WAITING:
                        raise StateError("too many requests are waiting. Try again later.")
                    self._jobs.put(partial(self._serve, request, reply, self._epoch))

    def shut_down(self, reason: str) -> None:
        self._halt("shutdown", reason)

    def say_farewell(self, error: BaseException | None) -> None:
        """Answer shutdown, now that the run is released."""
        for reply in self._farewells:
            reply(protocol.failure(error) if error else success(self.status()))

    def status(self) -> Message:
        with self._lock:
            now = {"state": str(self._state), "reason": self._reason, "remaining": self._remaining}
            return now | self._progress | self._facts

    # Either thread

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
                log.info("%s%s", state, f": {reason}" if reason else "")

    def _halt(self, event: str, reason: str) -> None:
        with self._lock:
            self._plant.make_safe()
            self._solver.cancel()
            self._halted.set()
            self._epoch += 1
            self._move(event, reason)
            self._jobs.put(partial(self._settle, event, reason))

    # The loop thread

    def work(self) -> None:
        """Until shutdown. Jobs come before trials, which is how `tune` lands between two."""
        while not self._finished:
            try:
                job = self._jobs.get(block=self._state not in (State.RUNNING, State.PAUSING))
            except Empty:
                job = self._continue
            job()

    def _continue(self) -> None:
        with self._lock:
            epoch = self._epoch
            if not self._remaining:
                self._move("done")
                return
        with suppress(Exception):  # it has latched a fault, which tells the operator
            self._trial(epoch)

    def _trial(self, epoch: int) -> TrialRecord:
        try:
            record = self._run.step(self._plant, self._halted)
            self._announce(record)
        except Exception as error:
            if isinstance(error, RunStopped):
                self._announce(error.record)
            self._fault(error, epoch)
            raise
        return record

    def _fault(self, error: Exception, epoch: int) -> None:
        log.debug("the cause of the fault", exc_info=error)
        with self._lock:
            if epoch == self._epoch:  # otherwise the error is only the echo of a stop
                self._halt("fault", describe(error))

    def _announce(self, record: TrialRecord) -> None:
        progress = self._read_progress()
        with self._lock:
            self._progress = progress
            self._recent.append(record.to_dict())
            self._remaining = max(self._remaining - 1, 0)
            self._publish("trial", record.to_dict())
        log.info("trial %d: NRMSE %.3e", record.trial, record.nrmse)

    def _settle(self, event: str, reason: str) -> None:
        """After a halt: wait until the plant is safe, and record what happened."""
        self._solver.resume()
        self._halted.clear()
        self._note(event, {"reason": reason})
        if event == "shutdown":
            self._finished = True
            return
        try:
            self._plant.close()
        except HilctlError as error:
            log.error("%s", error)
            self._note("fault", {"reason": str(error)})
            with self._lock:
                self._move("fault")
                self._reason = f"{reason} Then {error}"
                self._publish("state", self.status())

    def _note(self, action: str, detail: Message) -> None:
        try:
            self._run.log(action, detail)
        except JournalError as error:
            log.error("%s", error)  # a full disk must not get in the way of a stop
        self._publish("action", {"action": action, "detail": detail})

    def _serve(self, request: Request, reply: Reply, epoch: int) -> None:
        try:
            with self._lock:
                self._require(epoch)
                self._allow(request.command)
            if self._run.journal.has_request(request.id):
                raise StateError("this request was already carried out. See status and history.")
            self._run.request = request.id
            answer = success(self._carry_out(request.command, request.arguments, epoch))
        except Exception as error:
            answer = protocol.failure(error)
            if isinstance(error, RunStopped):
                answer["result"] = error.record.to_dict()
        finally:
            self._run.request = None
        reply(answer)

    def _carry_out(self, command: str, arguments: Message, epoch: int) -> Message:
        run, trials = self._run, 0
        match command:
            case "preview":
                return run.preview().to_message()
            case "tune":
                run.tune(arguments["changes"])
            case "rollback":
                run.rollback(**arguments)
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
        if command not in ("tune", "rollback"):  # those two are logged with their effect
            run.log(command, arguments)
        log.info("%s %s", command, arguments or "")
        self._publish("action", {"action": command, "detail": arguments})
        progress = self._read_progress()
        with self._lock:
            self._progress = progress
            if command in ("tune", "rollback"):
                return self.status()
            self._require(epoch)
            self._remaining = trials
            self._move(command)
            if command != "step":
                return self.status()
        record = self._trial(epoch)
        self._move("done")
        return record.to_dict()

    def _reopen(self, epoch: int) -> None:
        try:
            self._plant.close()
            self._plant.open(self._run.experiment.setup)
        except HilctlError as error:
            self._fault(error, epoch)
            raise

    def _require(self, epoch: int) -> None:
        if epoch != self._epoch:
            raise Aborted(f"the request was overtaken: {self._reason}")

    def _read_progress(self) -> Message:
        journal = self._run.journal
        best, plan = journal.best(), journal.plan()
        return {
            "trials": journal.count(),
            "law": plan.law,
            "parent": plan.parent,
            "best": best and {"trial": best.trial, "nrmse": best.nrmse},
        }

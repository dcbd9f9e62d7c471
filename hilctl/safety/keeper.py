"""The process that sees to it that a plant ends up safe.

It stands between the plant's owner and the plant's own process, and runs no plugin and no solver.
So it still keeps the deadline when the owner is stalled, and still makes the plant safe when the
owner is dead and the plugin hangs. It lives from one `open` until the plant confirms that it is
safe again.
"""

import math
import multiprocessing
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

from hilctl.errors import Aborted, HilctlError, PlantError, describe
from hilctl.plant.machine import STOPPED, Machine
from hilctl.plant.program import end_program
from hilctl.plant.protocol import Setup, Traits, overdue
from hilctl.safety.console import unblocked
from hilctl.safety.host import hosting
from hilctl.safety.worker import Worker, WorkerLost, heed_signals, portable
from hilctl.settings import Table

HALT, GIVE_UP = b"halt", b"give up"

# After a halt, how many seconds the plugin may take over each call before its process is killed.
GRACE = {"run": 3.0, "make_safe": 6.0, "close": 3.0, "open": 12.0}
# A new process gets longer, since killing that one too would gain nothing.
_RESCUE_SECONDS = 30.0
_RETRY_SECONDS = 0.5
# With its owner dead, a keeper must not lie in wait for whatever is plugged in next week.
_ORPHAN_SECONDS = 600.0
_TICK = 0.02


@dataclass(frozen=True)
class Safety:
    """`safe` is None for a plant that has no means to confirm. `problem` is why it is False."""

    safe: bool | None
    problem: str | None = None


@dataclass(frozen=True)
class Orders:
    table: Table
    setup: Setup
    machine: Machine
    # Whether the plant's state is unknown, so that it must confirm that it is safe before use.
    confirm_first: bool = False
    # Whether to do nothing but make it safe.
    rescue: bool = False
    # Whether it works for `hilctl safe`, and so is not stopped by that.
    is_stopping: bool = False


def keep(owner: Connection, lifeline: Connection, orders: Orders, presence: Connection) -> None:
    """Messages to the owner are (kind, value): a call's "result" or "error", the plant's "safety",
    the id of each new "host" process, a plant that is "lost" between calls or "stopped" by
    `hilctl safe`, and last "ended".

    Each host inherits `presence`, so that pipe closes only when none of them is left.
    """
    with unblocked():
        _Keeper(owner, lifeline, orders, presence).work()


class _Keeper:
    def __init__(
        self, owner: Connection, lifeline: Connection, orders: Orders, presence: Connection
    ) -> None:
        self._owner, self._lifeline, self._orders = owner, lifeline, orders
        # A host reports each program of the user's that it starts, in case it cannot end it.
        self._reports, theirs = multiprocessing.Pipe(duplex=False)
        self._programs: set[int] = set()
        self._opener = partial(
            hosting, orders.table, orders.setup, orders.machine, presence, theirs
        )
        self._worker: Worker | None = None
        self._traits: Traits | None = None  # while the plant is open
        self._halted, self._given_up = threading.Event(), threading.Event()
        self._orphaned_at = math.inf
        # The call under way: its deadline, its grace after a halt, and when it is killed.
        self._lock = threading.Lock()
        self._deadline = self._grace = self._kill_at = math.inf
        self._late = self._killed = self._stopped = False

    def work(self) -> None:
        heed_signals(self._halt)
        threading.Thread(target=self._watch, daemon=True).start()
        try:
            if self._orders.rescue or self._serve():
                self._secure()
        finally:
            self._tell("ended", None)
            if self._worker:
                self._worker.close()

    def _serve(self) -> bool:
        """Until a halt or a failure. It returns whether the plant may be on."""
        try:
            self._tell("result", self._open())
            while not self._halted.is_set():
                if self._owner.poll(_TICK / 4):
                    self._tell("result", self._run(*self._owner.recv()))
                elif self._worker and not self._worker.alive:
                    self._tell_end("lost", "the plant failed: its process died.")
                    return True
            self._tell_end("lost", "the plant's process was told to end.")
        except (EOFError, OSError):
            pass
        except Exception as error:
            self._tell_end("error", portable(error))
            # A plugin that refuses to open has switched nothing on.
            return self._traits is not None or self._worker is None
        return True

    def _open(self) -> Traits:
        traits = self._traits = self._call("open")
        if self._orders.confirm_first and not traits.confirms_on_open:
            self._call("make_safe")
            self._tell("safety", _confirmed(traits))
            # A plugin need not be able to run after make_safe, so it starts afresh.
            self._release()
            traits = self._traits = self._call("open")
        elif traits.confirms_on_open:
            self._tell("safety", _confirmed(traits))
        return traits

    def _run(self, trial: int, u: object) -> object:
        assert self._traits is not None
        seconds = self._traits.trial_seconds
        try:
            self._heed_safe()
            if self._halted.is_set():
                raise Aborted
            measurement = self._call("run", trial, u, deadline=seconds or math.inf)
        except HilctlError as error:
            if not self._halted.is_set() and not isinstance(error, Aborted):
                raise
            if not self._late:
                raise Aborted(f"trial {trial} was stopped.") from None
        if self._late:
            raise overdue(trial, seconds)
        return measurement

    def _secure(self) -> None:
        """Make the plant safe, again and again until it confirms."""
        self._halt()
        patience = None
        while not self._given_up.is_set():
            was_open = self._traits is not None and self._worker is not None and self._worker.alive
            try:
                if not was_open:
                    self._release()
                    self._end_programs()
                    self._traits = self._call("open", grace=_RESCUE_SECONDS)
                assert self._traits is not None
                self._call("make_safe", grace=patience)
            except (HilctlError, OSError) as error:  # the system may refuse a new process
                self._tell("safety", Safety(False, describe(error)))
            else:
                safety = _confirmed(self._traits)
                self._release()
                self._tell("safety", safety)
                return
            self._release()
            patience = _RESCUE_SECONDS
            self._given_up.wait(0.0 if was_open else _RETRY_SECONDS)
            if self._is_superfluous():
                return

    def _is_superfluous(self) -> bool:
        """An orphan leaves the plant to a new owner."""
        if self._orphaned_at == math.inf:
            return False
        is_old = time.monotonic() - self._orphaned_at > _ORPHAN_SECONDS
        return is_old or self._orders.machine.owner is not None

    def _note_programs(self) -> None:
        while self._reports.poll():
            session, is_running = self._reports.recv()
            (self._programs.add if is_running else self._programs.discard)(session)

    def _end_programs(self) -> None:
        """One that has outlived its host would drive the machine on after `make_safe`."""
        self._note_programs()
        for session in list(self._programs):
            end_program(session, "the plant")
            self._programs.remove(session)

    def _release(self) -> None:
        if self._worker and not self._worker.alive:
            self._discard_worker()
        if self._traits and self._worker:
            with suppress(HilctlError):
                self._call("close")
        self._traits = None

    def _discard_worker(self) -> None:
        with self._lock:
            worker, self._worker = self._worker, None
        if worker:
            worker.close()

    def _call(
        self,
        method: str,
        *arguments: object,
        deadline: float = math.inf,
        grace: float | None = None,
    ) -> Any:
        if (worker := self._worker) is None:
            worker = Worker(self._opener)
            self._tell("host", worker.pid)
        with self._lock:
            self._worker, self._killed = worker, False
            self._deadline, self._grace = time.monotonic() + deadline, grace or GRACE[method]
        try:
            return worker.call(method, *arguments)
        except WorkerLost as error:
            self._discard_worker()
            cause = f"it hung in {method}, and was killed." if self._killed else error
            raise PlantError(f"the plant failed: {cause}") from None
        finally:
            with self._lock:
                self._deadline = self._grace = self._kill_at = math.inf
            self._note_programs()

    def _heed_safe(self) -> None:
        orders = self._orders
        if not self._halted.is_set() and not orders.is_stopping and orders.machine.is_stopped:
            self._stopped = True
            self._halt()

    def _halt(self) -> None:
        with self._lock:
            if not self._halted.is_set():
                self._halted.set()
                if self._worker:
                    self._worker.interrupt()

    def _watch(self) -> None:
        """On its own thread: the owner's orders, `hilctl safe`, and the clock."""
        while True:
            if self._orphaned_at < math.inf:
                time.sleep(_TICK)
            else:
                self._listen()
            self._heed_safe()
            now = time.monotonic()
            if now > self._deadline and not self._halted.is_set():
                self._late = True
                self._halt()
            with self._lock:
                if self._halted.is_set():
                    self._kill_at = min(self._kill_at, now + self._grace)
                in_call = self._grace < math.inf
                if self._worker and (now > self._kill_at or (in_call and self._given_up.is_set())):
                    self._killed = True
                    self._worker.kill()

    def _listen(self) -> None:
        try:
            if not self._lifeline.poll(_TICK):
                return
            if self._lifeline.recv_bytes() == GIVE_UP:
                self._given_up.set()
            self._halt()
        except (EOFError, OSError):
            self._halt()
            self._orphaned_at = time.monotonic()

    def _tell_end(self, kind: str, value: object) -> None:
        if self._stopped:
            self._tell("stopped", STOPPED)
        self._tell(kind, value)

    def _tell(self, kind: str, value: object) -> None:
        with suppress(OSError):
            self._owner.send((kind, value))


def _confirmed(traits: Traits) -> Safety:
    return Safety(True if traits.confirms_safe else None)

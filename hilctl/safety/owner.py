"""The one place that knows whether a plant is safe, for every command that drives one."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from queue import Empty, SimpleQueue
from threading import Event
from typing import Any, ClassVar

from hilctl.errors import Aborted, HilctlError, PlantError
from hilctl.experiment.plant_table import build_plant
from hilctl.plant.machine import InUse, Machine
from hilctl.plant.protocol import CANNOT_SWITCH_OFF, Measurement, Setup, Traits, hazard
from hilctl.safety.endings import uninterrupted
from hilctl.safety.keeper import GIVE_UP, GRACE, HALT, Orders, Safety, keep
from hilctl.safety.worker import spawn
from hilctl.settings import Table
from hilctl.signals.signal import Signal

log = logging.getLogger("hilctl")

# How long a command waits for the plant before it reports that it may be on.
CONFIRM_SECONDS = 10.0
# How much longer a process that was told to end goes on trying.
_LAST_SECONDS = 20.0
_CONFIRMED = "The plant has confirmed that it is safe."
_UNCONFIRMED = "The plant has no means to confirm its state, so check it yourself."


class PlantOwner:
    """A Plant in a process of its own, behind a keeper. Any thread may call `make_safe`.

    `safety` is True from the return of the plant's own `make_safe` until the next trial is sent.
    """

    hardware: ClassVar[bool] = True

    def __init__(self, table: Table) -> None:
        plant = build_plant(table)
        self._table, self._hazard, self.machine = table, hazard(plant), Machine.of(plant)
        self._ownership = ExitStack()
        self.safety = Safety(False)
        self.traits: Traits | None = None
        # Why `hilctl safe` has ended the present connection, if it has.
        self.stopped: str | None = None
        # These are called on another thread: when `safety` changes, when an idle plant is lost,
        # and when `hilctl safe` stops the machine.
        self.on_safety: Callable[[], object] = lambda: None
        self.on_lost: Callable[[str], object] = lambda reason: None
        self.on_stopped: Callable[[str], object] = lambda reason: None
        self._changed = threading.Condition()
        self._keeper: _KeeperLink | None = None

    def claim(self, owner: str) -> None:
        """Keep all others away from the machine until `close`. They are told of `owner`."""
        self._ownership.enter_context(self.machine.owned(owner))

    def outcome(self) -> str:
        """After `close`: what the operator may take the state of hardware to be."""
        if self.traits is None or self.machine.key is None:
            return ""
        if not self.traits.switches_off:
            return CANNOT_SWITCH_OFF
        return _CONFIRMED if self.safety.safe else _UNCONFIRMED

    def warning(self, safety: Safety) -> str | None:
        """What the operator must know of a plant that has not confirmed that it is safe."""
        if safety.safe is not False:
            return None
        cause = f" The last attempt: {safety.problem}" if safety.problem else ""
        return f"the plant did not confirm that it is safe, so {self._hazard} may be on.{cause}"

    def open(self, setup: Setup, stop: Event | None = None, *, confirm: bool = False) -> None:
        """With `confirm`, it returns only once a plant in an unknown state has been made safe."""
        self.confirm()
        self._open(Orders(self._table, setup, self.machine, confirm and not self.safety.safe), stop)

    def secure(self, setup: Setup) -> None:
        """Make a plant in an unknown state safe, and stop its owner if it has one."""
        with self.machine.stopping():
            try:
                with self.machine.opened(CONFIRM_SECONDS):  # its owner first makes it safe itself
                    machine, holdout = self.machine, None
            except InUse as error:  # try all the same, but whoever holds it may undo that
                machine, holdout = Machine(), Safety(False, str(error))
            try:
                self._open(Orders(self._table, setup, machine, is_stopping=True), None)
            except HilctlError as error:
                raise type(error)(self.warning(Safety(False, str(error)))) from None
            self.confirm()
            if holdout:
                raise PlantError(self.warning(holdout))

    def _open(self, orders: Orders, stop: Event | None) -> None:
        with uninterrupted(), self._changed:
            self.stopped = None
            keeper = self._keeper = _KeeperLink(orders, self._hear)
        try:
            self.traits = self._await(keeper, stop)
        except HilctlError:
            self._wait(lambda: keeper.ended, CONFIRM_SECONDS)
            raise

    def run(self, trial: int, u: Signal, stop: Event) -> Measurement:
        with self._changed:
            keeper = self._keeper
            if keeper is None or keeper.halted or stop.is_set():
                raise Aborted(f"trial {trial} was stopped.")
            self.safety = Safety(False)
        # Ctrl+C in the middle of a message would leave the keeper waiting for the rest.
        threading.Thread(target=keeper.send, args=[(trial, u)], daemon=True).start()
        return self._await(keeper, stop)

    def make_safe(self) -> None:
        """Begin, without waiting. The keeper tries until the plant confirms, or `give_up`."""
        with self._changed:
            if self._keeper and not self._keeper.halted:
                self._keeper.order(HALT)
                if self._keeper.opened:
                    self.safety = Safety(False)

    def confirm(self, seconds: float = CONFIRM_SECONDS, *, first_attempt: bool = False) -> None:
        """Make the plant safe and wait for it. With `first_attempt`, any failure ends the wait."""
        self.make_safe()
        self._wait(lambda: not self._keeper or (first_attempt and self.safety.problem), seconds)
        with self._changed:
            keeper, warning = self._keeper, self.warning(self.safety)
        if (keeper or self.traits) and warning:
            raise PlantError(warning)
        if keeper and not self._wait(lambda: keeper.ended, 1.0):
            raise PlantError("the plant is still being opened.")

    def give_up(self) -> None:
        """End the keeper, whatever the plant's state."""
        with self._changed:
            if keeper := self._keeper:
                keeper.order(GIVE_UP)
        if keeper and not self._wait(lambda: keeper.ended, CONFIRM_SECONDS):
            keeper.process.kill()

    def close(self) -> None:
        """For a process that ends: wait a good while for the plant, and raise if it may be on.

        Ctrl+C does not cut the attempts short. It takes effect once the plant is safe.
        """
        with uninterrupted(), self._ownership:
            try:
                self.confirm(first_attempt=True)
            except PlantError:
                self._keep_trying()

    def _keep_trying(self) -> None:
        if warning := self._keeper and self.warning(self.safety):
            log.error("%s Still trying, for %g s.", warning, _LAST_SECONDS)
        try:
            self.confirm(_LAST_SECONDS)
        except PlantError as last:
            self.give_up()
            raise PlantError(
                f"{last}\nSwitch it off by hand, or mend the cause and use `hilctl safe`."
            ) from None
        if warning and self.safety.safe:
            log.warning("The plant has now confirmed that it is safe.")

    def _wait(self, condition: Callable[[], object], seconds: float) -> bool:
        with self._changed:
            return bool(self._changed.wait_for(condition, seconds))

    def _await(self, keeper: "_KeeperLink", stop: Event | None) -> Any:
        while True:
            if stop and stop.is_set():
                self.make_safe()
            with suppress(Empty):
                kind, value = keeper.answers.get(timeout=0.02)
                if kind == "result":
                    return value
                if kind == "error":
                    raise value
                raise Aborted("it was stopped.") if value is None else PlantError(value)

    def _hear(self, keeper: "_KeeperLink", kind: str, value: Any) -> None:
        """On the keeper's listening thread, in the order in which it spoke."""
        with self._changed:
            before, expected = self.safety, keeper.halted
            keeper.opened |= kind == "result"
            if kind == "safety":
                self.safety = value
            elif kind in ("error", "lost", "stopped", "died", "ended"):
                keeper.halted, keeper.ended = True, kind in ("died", "ended")
                if keeper.opened and not expected:
                    self.safety = Safety(False)
            if kind == "stopped":
                self.stopped = value
            if keeper.ended:
                self._keeper = None
            if kind == "died" and (keeper.opened or keeper.orders.rescue) and not keeper.given_up:
                self._keeper = _KeeperLink(replace(keeper.orders, rescue=True), self._hear)
            changed = self.safety != before
            self._changed.notify_all()
        if kind in ("result", "error"):
            keeper.answers.put((kind, value))
        elif kind == "lost":
            keeper.answers.put((kind, None if expected else value))
            if not expected:
                self.on_lost(value)
        elif kind == "stopped":
            self.on_stopped(value)
        if changed:
            self.on_safety()


class _KeeperLink:
    """The owner's end of one keeper."""

    def __init__(self, orders: Orders, hear: Callable[["_KeeperLink", str, Any], None]) -> None:
        self.orders, self.answers = orders, SimpleQueue[tuple[str, Any]]()
        self.opened = self.ended = self.given_up = False
        self.halted = orders.rescue
        self._host: int | None = None
        self._presence, theirs = multiprocessing.Pipe(duplex=False)
        with theirs:
            self._calls, self._lifeline, self.process = spawn(keep, orders, theirs)
        threading.Thread(target=self._listen, args=[hear], daemon=True).start()

    def send(self, call: object) -> None:
        with suppress(OSError):  # if the keeper is gone, the listener says so
            self._calls.send(call)

    def order(self, word: bytes) -> None:
        self.halted, self.given_up = True, word == GIVE_UP
        with suppress(OSError):
            self._lifeline.send_bytes(word)

    def _listen(self, hear: Callable[["_KeeperLink", str, Any], None]) -> None:
        while not self.ended:
            try:
                kind, value = self._calls.recv()
            except (EOFError, OSError):
                hear(self, "lost", value := "the plant failed: its keeper's process died.")
                self._end_host()
                kind = "died"
            if kind == "host":
                self._host = value
            else:
                hear(self, kind, value)
        self.process.join()
        for pipe in (self._lifeline, self._calls, self._presence):
            pipe.close()

    def _end_host(self) -> None:
        """A host that outlived its keeper could switch the plant on again after a rescue."""
        with suppress(OSError):  # how Windows reports a closed pipe
            if self._host and not self._presence.poll(GRACE["run"]):
                os.kill(self._host, getattr(signal, "SIGKILL", signal.SIGTERM))
                self._presence.poll(GRACE["run"])


@contextmanager
def owning(table: Table, setup: Setup, name: str = "`hilctl run`") -> Iterator[PlantOwner]:
    """An open plant, which is made safe however the block ends. The operator hears the outcome
    after a stop, and whenever it is not that the plant is safe."""
    owner, was_stopped = PlantOwner(table), False
    try:
        with closing(owner):
            owner.claim(name)
            owner.open(setup)
            yield owner
    except (Aborted, KeyboardInterrupt) as ending:
        was_stopped = True
        reason = owner.stopped or str(ending) or "interrupted."
        raise Aborted(f"{reason} {owner.outcome()}".rstrip()) from None
    finally:
        if owner.safety.safe is None and not was_stopped and (outcome := owner.outcome()):
            log.warning("%s", outcome)


def secure(table: Table, setup: Setup) -> bool | None:
    """Make a plant in an unknown state safe. None is a plant that has no means to confirm."""
    owner = PlantOwner(table)
    try:
        owner.secure(setup)
    except KeyboardInterrupt:
        owner.close()  # the keeper goes on to make it safe
        raise Aborted(f"interrupted. {owner.warning(owner.safety) or owner.outcome()}") from None
    finally:
        owner.give_up()
    return owner.safety.safe

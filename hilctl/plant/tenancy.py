"""Owning hardware from the caller's own process, where there is no keeper to heed `hilctl safe`."""

import logging
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from threading import Event
from typing import Any, cast

from hilctl.errors import Aborted, HilctlError
from hilctl.plant.machine import STOPPED, Machine
from hilctl.plant.protocol import (
    CANNOT_SWITCH_OFF,
    Measurement,
    Plant,
    Setup,
    blaming_plant,
    connected,
    switches_off,
)
from hilctl.signals.signal import Signal

log = logging.getLogger("hilctl")

_TICK = 0.02
_RETRY_SECONDS = 0.5


@contextmanager
def occupying(plant: Plant, setup: Setup) -> Iterator[Plant]:
    """An open plant that has no other owner, and is made safe however the block ends."""
    machine = Machine.of(plant)
    if machine.key is None:
        with connected(plant, setup):
            yield plant
        return
    with machine.owned("a Python program"), ExitStack() as connection:
        connection.enter_context(machine.opened())
        connection.enter_context(connected(plant, setup))
        tenant = _Tenant(plant, machine, connection)
        try:
            with tenant.watching():
                yield cast(Plant, _StandIn(plant, tenant))
        except BaseException:
            if not switches_off(plant):
                log.warning(CANNOT_SWITCH_OFF)
            raise


class _Tenant:
    """Once the machine is stopped, it ends the trial, makes the plant safe and closes it."""

    def __init__(self, plant: Plant, machine: Machine, connection: ExitStack) -> None:
        self._plant, self._machine, self._connection = plant, machine, connection
        self._calling = threading.RLock()
        self._stop: Event | None = None  # of the trial under way
        self._has_left = False

    def run(self, trial: int, u: Signal, stop: Event) -> Measurement:
        with self._calling:
            self._require_allowed(trial)
            self._stop = stop
            try:
                return self._plant.run(trial, u, stop)
            except Aborted:
                self._require_allowed(trial)
                raise
            finally:
                self._stop = None

    def make_safe(self) -> None:
        # Not under the lock during a trial: another thread of the caller may be stopping it.
        with ExitStack() if self._stop else self._calling:
            if not self._has_left:
                self._plant.make_safe()

    @contextmanager
    def watching(self) -> Iterator[None]:
        ended = Event()
        watcher = threading.Thread(target=self._watch, args=[ended], daemon=True)
        watcher.start()
        try:
            yield
        finally:
            ended.set()
            watcher.join()

    def _require_allowed(self, trial: int) -> None:
        if self._has_left or self._machine.is_stopped:
            raise Aborted(f"trial {trial} is not run: {STOPPED}") from None

    def _watch(self, ended: Event) -> None:
        while not self._has_left and not ended.wait(_TICK):
            if not self._machine.is_stopped:
                continue
            if stop := self._stop:
                stop.set()
            try:
                self._leave()
            except HilctlError:
                ended.wait(_RETRY_SECONDS)

    def _leave(self) -> None:
        if not self._calling.acquire(timeout=_TICK):
            return
        try:
            with blaming_plant():
                self._plant.make_safe()
            self._has_left = True
            with suppress(HilctlError):  # it is safe, and `hilctl safe` needs the connection
                self._connection.close()
        finally:
            self._calling.release()


class _StandIn:
    """The plant itself in every way, but that its trials and `make_safe` go through the tenant."""

    def __init__(self, plant: Plant, tenant: _Tenant) -> None:
        vars(self).update(_plant=plant, run=tenant.run, make_safe=tenant.make_safe)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._plant, name)

    def __setattr__(self, name: str, value: object) -> None:
        setattr(self._plant, name, value)

    def __repr__(self) -> str:
        return repr(self._plant)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self._plant)

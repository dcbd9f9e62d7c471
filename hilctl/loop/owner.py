"""The daemon's plant, in a process of its own."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from threading import Event
from types import SimpleNamespace
from typing import ClassVar

from hilctl.errors import Aborted, HilctlError, PlantError
from hilctl.experiment.plant_table import build_plant
from hilctl.loop.worker import Worker, WorkerLost
from hilctl.plant.protocol import Measurement, Setup, blaming_plant, connected
from hilctl.settings import Table
from hilctl.signals.signal import Signal
from hilctl.windows import watch_console


class PlantProcess:
    """A Plant whose process ends when it is made safe. Only `open` brings it back."""

    hardware: ClassVar[bool] = True

    def __init__(self, table: Table) -> None:
        self._table = table
        self._worker: Worker | None = None

    def open(self, setup: Setup) -> None:
        self._opener = partial(_host, self._table, setup)
        self._worker = worker = Worker(self._opener)
        try:
            worker.wait_open()
        except BaseException:
            self._worker = None
            with suppress(HilctlError):
                worker.finish()
            raise

    def run(self, trial: int, u: Signal, stop: Event) -> Measurement:
        try:
            if self._worker is None:
                raise Aborted
            return self._worker.call("run", trial, u)
        except Aborted:
            raise Aborted(f"trial {trial} was stopped.") from None
        except WorkerLost as error:
            raise PlantError(f"the plant failed: {error}") from None

    def make_safe(self) -> None:
        """From any thread, without waiting: the process aborts its trial and cuts the power."""
        if worker := self._worker:
            worker.halt()

    def close(self) -> None:
        """Wait until the plant is safe, and raise if that is not certain."""
        worker, self._worker = self._worker, None
        if worker is None:
            return
        try:
            try:
                worker.finish()
            except WorkerLost:
                # Its clean-up never ran, so a fresh process opens the plant just to make it safe.
                rescuer = Worker(self._opener)
                try:
                    rescuer.wait_open(timeout=30.0)
                finally:
                    rescuer.finish()
        except HilctlError as error:
            raise PlantError(f"the plant did not confirm that it is safe: {error}") from None


@contextmanager
def _host(table: Table, setup: Setup, stop: Event) -> Iterator[object]:
    watch_console()  # a closed window ends each of its processes separately
    with connected(build_plant(table), setup) as plant:

        def run(trial: int, u: Signal) -> Measurement:
            with blaming_plant():
                return plant.run(trial, u, stop)

        yield SimpleNamespace(run=run)

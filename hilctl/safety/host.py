"""The plant's own process: the only one in which a plugin's code touches the machine."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from io import StringIO
from multiprocessing.connection import Connection
from threading import Event
from typing import TYPE_CHECKING

from hilctl.errors import Aborted
from hilctl.plant import program
from hilctl.plant.machine import Machine
from hilctl.plant.protocol import Measurement, Setup, Traits, blaming_plant
from hilctl.settings import Table
from hilctl.signals.signal import Signal

if TYPE_CHECKING:
    from hilctl.plant.protocol import Plant


class Host:
    """The calls of the plant's protocol. Each `open` makes the plant anew."""

    def __init__(self, table: Table, setup: Setup, machine: Machine, stop: Event) -> None:
        self._table, self._setup, self._machine, self._stop = table, setup, machine, stop
        self._locked = ExitStack()
        self._plant: Plant | None = None

    def open(self) -> Traits:
        # Imported here, so that the keeper need not load the numerics to name this class.
        from hilctl.experiment.plant_table import build_plant

        self._locked.close()
        with blaming_plant(), ExitStack() as locked:
            locked.enter_context(self._machine.opened())
            plant = build_plant(self._table)
            plant.open(self._setup)
            self._plant, self._locked = plant, locked.pop_all()
            return Traits.of(plant, self._setup)

    def run(self, trial: int, u: Signal) -> Measurement:
        if self._plant is None or self._stop.is_set():
            raise Aborted
        with blaming_plant():
            return self._plant.run(trial, u, self._stop)

    def make_safe(self) -> None:
        assert self._plant is not None
        with blaming_plant():
            self._plant.make_safe()

    def close(self) -> None:
        plant, self._plant = self._plant, None
        if plant is not None:
            with self._locked, blaming_plant():
                plant.close()

    def abandon(self) -> None:
        """With the keeper gone, all that this process can still do."""
        for step in (self.make_safe, self.close):
            # The output went through the keeper, so a plugin's print would now raise.
            with suppress(Exception), redirect_stdout(StringIO()), redirect_stderr(StringIO()):
                step()


@contextmanager
def hosting(
    table: Table, setup: Setup, machine: Machine, presence: object, keeper: Connection, stop: Event
) -> Iterator[Host]:
    """`presence` is only held, so that the owner can tell when this process has ended."""
    program.listeners.append(keeper.send)
    host = Host(table, setup, machine, stop)
    try:
        yield host
    finally:
        host.abandon()

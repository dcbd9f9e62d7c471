"""Starting the daemon, and ending it safely."""

import logging
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from logging.handlers import RotatingFileHandler
from pathlib import Path

from hilctl.experiment.experiment import Experiment
from hilctl.experiment.plant_table import build_plant
from hilctl.loop.phases import Notice, Phases
from hilctl.loop.resume import continuing
from hilctl.loop.session import opening
from hilctl.safety.console import spooled_log
from hilctl.safety.endings import ending_signals, handling, suspend, suspending_signals
from hilctl.safety.owner import PlantOwner
from hilctl.service import protocol
from hilctl.service.commands import DAEMON
from hilctl.service.keys import KeyFile, Keys
from hilctl.service.protocol import Message
from hilctl.service.server import Server
from hilctl.service.solver_process import SolverProcess
from hilctl.service.supervisor import Supervisor
from hilctl.service.viewer_process import ViewerProcess


def serve(
    experiment: Experiment,
    out: str | Path,
    address: str = protocol.DEFAULT_ADDRESS,
    *,
    events: str | None = None,
    key: KeyFile | None = None,
    allow: Iterable[KeyFile] = (),
    on_ready: Callable[[Message], object] = lambda status: None,
) -> None:
    """Serve until shutdown or a signal. A run that is already in `out` is resumed.

    It starts child processes, so a script must call it under `if __name__ == "__main__":`.
    """
    experiment = continuing(experiment, out)
    hardware = build_plant(experiment.plant).hardware
    plant = PlantOwner(experiment.plant)
    with ExitStack() as outer, ExitStack() as resources:
        # If the start-up fails, the solver closes first: Windows cannot delete an open journal.
        with opening(experiment, out, resume=True) as run, ExitStack() as starting:
            resources.callback(run.close)
            server = Server(DAEMON, address, Keys.for_server(key, allow))
            outer.callback(server.close)
            events, publish = server.publisher(events)
            run.solver = solver = SolverProcess(Path(out))
            starting.callback(solver.close)
            starting.callback(plant.close)
            plant.claim(f"`hilctl serve --out {Path(out).absolute()}` at {server.address}")
            run.phases = Phases(Notice())
            plant.open(run.phases.attached(experiment.setup), confirm=True)
            solver.check(run.law)
            resources.enter_context(starting.pop_all())
        outer.enter_context(_logging_to(Path(out) / "daemon.log"))
        facts = {
            "experiment": experiment.name,
            "run": str(Path(out).absolute()),
            "planned": experiment.trials,
            "hardware": hardware,
            "address": server.address,
            "events": events,
        }
        log = outer.enter_context(spooled_log())
        resources.callback((viewer := ViewerProcess(Path(out))).close)
        supervisor = Supervisor(run, plant, solver, viewer, facts, publish, log)

        def suspending(why: str) -> None:
            """A suspended daemon answers no stop, so Ctrl+Z first stops an armed plant."""
            if supervisor.is_dormant:
                suspend()
            else:
                supervisor.stop(f"{why} Once the plant is safe, a second one suspends it.")

        def posted(task: Callable[[str], None]) -> Callable[[str], None]:
            return lambda why: server.post(partial(task, why))

        outer.enter_context(handling(ending_signals(), posted(supervisor.end)))
        outer.enter_context(handling(suspending_signals() if hardware else [], posted(suspending)))
        run.log("serve", {"address": server.address})
        log.info("serving %s at %s, from trial %d", experiment.name, server.address, run.trials)
        on_ready(supervisor.status())

        def work() -> None:
            with resources:
                supervisor.work()

        # The server goes on answering until the plant is safe and the run is released.
        with ThreadPoolExecutor(1, "loop") as executor:
            loop = executor.submit(work)
            try:
                while not loop.done():
                    server.poll(supervisor.submit)
            except BaseException:
                supervisor.end("the server failed.", force=True)
                raise
        supervisor.say_farewell(loop.exception())
        loop.result()


@contextmanager
def _logging_to(path: Path) -> Iterator[None]:
    handler = RotatingFileHandler(path, maxBytes=10_000_000, backupCount=5, encoding="utf-8")
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    handler.handleError = lambda record: None  # type: ignore[method-assign]  # the disk may be full
    log = logging.getLogger("hilctl")
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        log.setLevel(level)
        log.removeHandler(handler)
        with suppress(OSError):
            handler.close()

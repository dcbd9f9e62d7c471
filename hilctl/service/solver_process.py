"""The daemon's learner, in a process of its own."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any

from hilctl.errors import Aborted, SolverError
from hilctl.experiment.experiment import Experiment
from hilctl.journal.journal import Assessment, Journal, Plan, Proposal
from hilctl.knowledge.forecast import Judgement
from hilctl.learning.learner import Learner
from hilctl.safety.worker import WorkerLost
from hilctl.service.restarting_worker import RestartingWorker
from hilctl.settings import Table
from hilctl.signals.signal import Signal


class SolverProcess:
    """A Solver that can be cancelled. It holds no state, so killing it loses nothing."""

    def __init__(self, folder: Path) -> None:
        self._worker = RestartingWorker(partial(_host, folder.absolute()))
        self._worker.running()  # started now, it is ready by the first call
        self._busy = False
        self._cancelled = False

    def check(self, law: Table) -> None:
        self._call("check", law)

    def assess(self, law: Table) -> list[Assessment]:
        return self._call("assess", law)

    def propose(self, plan: Plan) -> tuple[Proposal, float | None]:
        return self._call("propose", plan)

    def predict(self, plan: Plan, proposal: Proposal) -> Signal | None:
        return self._call("predict", plan, proposal)

    def judge(self, plan: Plan, proposal: Proposal) -> Judgement:
        return self._call("judge", plan, proposal)

    def cancel(self) -> None:
        """From any thread: end the solve under way, and refuse more until `resume`."""
        self._cancelled = True
        if self._busy:
            self._worker.kill()

    def resume(self) -> None:
        self._cancelled = False

    def close(self) -> None:
        self._worker.close()

    def _call(self, method: str, *arguments: object) -> Any:
        worker = self._worker.running()
        self._busy = True
        try:
            if self._cancelled:
                raise Aborted("the computation was stopped.")
            return worker.call(method, *arguments)
        except WorkerLost as error:
            self.close()
            if self._cancelled:
                raise Aborted("the computation was stopped.") from None
            raise SolverError(f"the solver failed: {error}") from None
        finally:
            self._busy = False


@contextmanager
def _host(folder: Path, stop: Event) -> Iterator[Learner]:
    if hasattr(os, "nice"):
        os.nice(5)  # the daemon and the plant come first
    with Journal.open(folder) as journal:
        experiment = Experiment.from_run(journal.experiment(), folder)
        yield Learner(experiment.trial_map, journal, experiment.seed)

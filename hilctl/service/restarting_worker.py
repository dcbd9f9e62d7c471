"""A worker that holds no state, so that a new one can take the place of one that has died."""

from hilctl.safety.worker import Opener, Worker


class RestartingWorker:
    """It has no process until `running` is first called.

    `kill` is for any thread. The rest is for the one thread that makes the calls.
    """

    def __init__(self, opener: Opener) -> None:
        self._opener = opener
        self._worker: Worker | None = None

    def running(self) -> Worker:
        """The worker, started anew if there is none or it has died."""
        worker = self._worker
        if worker is not None and worker.alive:
            return worker
        self.close()
        worker = Worker(self._opener)
        self._worker = worker
        return worker

    def kill(self) -> None:
        """End the process without waiting. A call under way raises `WorkerLost`."""
        worker = self._worker  # read once, since another thread may drop it meanwhile
        if worker is not None:
            worker.kill()

    def close(self) -> None:
        """End the process, and wait until it has gone."""
        worker = self._worker
        self._worker = None
        if worker is not None:
            worker.kill()
            worker.close()

"""The daemon's verdict, kept up to date on a thread of its own, so that nothing waits for it."""

import logging
from threading import Lock, Thread

from hilctl.errors import HilctlError
from hilctl.finding import as_line
from hilctl.journal.course import read_course
from hilctl.journal.journal import Journal
from hilctl.service.protocol import Message
from hilctl.verdict.course import Course
from hilctl.verdict.judge import judge


class Verdicts:
    """`latest` is for any thread. If trials come faster than verdicts, only the last gets one."""

    def __init__(self, journal: Journal, log: logging.Logger) -> None:
        self.latest: Message | None = None
        self._journal, self._log = journal, log
        self._lock = Lock()
        self._waiting: Course | None = None
        self._is_busy = False

    def renew(self) -> None:
        """On the thread that owns the journal."""
        try:
            course = read_course(self._journal)
        except HilctlError as error:
            self._fail(error)
            return
        with self._lock:
            self._waiting = course
            if not self._is_busy:
                self._is_busy = True
                Thread(target=self._work, name="verdict", daemon=True).start()

    def _work(self) -> None:
        while course := self._take():
            try:
                self.latest = as_line(judge(course))
            except Exception as error:  # a run goes on without its verdict
                self._fail(error)

    def _take(self) -> Course | None:
        with self._lock:
            course, self._waiting = self._waiting, None
            self._is_busy = course is not None
            return course

    def _fail(self, error: Exception) -> None:
        self.latest = None
        self._log.debug("the run has no verdict", exc_info=error)

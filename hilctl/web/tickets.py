"""Commands that take long, such as a trial, without a connection held open for them.

A browser opens only six connections to a server, so waiting ones could leave none for Stop.
"""

import asyncio
import itertools
from collections.abc import Coroutine

from starlette.responses import JSONResponse, Response

from hilctl.errors import InputError

_PATIENCE_SECONDS = 0.2
_REMEMBERED = 100


class Tickets:
    def __init__(self) -> None:
        self._tasks: dict[int, asyncio.Task[Response]] = {}
        self._numbers = itertools.count()

    async def begin(self, work: Coroutine[None, None, Response]) -> Response:
        """The answer if it comes soon, and otherwise a ticket with which to ask for it."""
        ticket = next(self._numbers)
        for old in [n for n, task in self._tasks.items() if task.done()][:-_REMEMBERED]:
            del self._tasks[old]
        task = self._tasks[ticket] = asyncio.create_task(work)
        await asyncio.wait([task], timeout=_PATIENCE_SECONDS)
        return self.outcome(ticket)

    def outcome(self, ticket: int) -> Response:
        if (task := self._tasks.get(ticket)) is None:
            raise InputError("the outcome of this command is no longer known.")
        return task.result() if task.done() else JSONResponse({"ticket": ticket}, 202)

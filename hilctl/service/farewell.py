"""Telling a daemon that has shut down from one that is lost."""

from threading import Lock

import zmq

from hilctl.errors import HilctlError
from hilctl.service import protocol
from hilctl.service.client import Client
from hilctl.service.protocol import Message

_LATE_MS = 100  # by which the event may trail a request that failed


class Farewell:
    """It listens for the event `end`, which a daemon that is killed never sends."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._address: str | None = None
        self._subscriber: zmq.Socket[bytes] | None = None
        self._last_status: Message | None = None

    def status(self, client: Client) -> Message:
        """The daemon's status, or its last one in the state "ended". Any thread may call it."""
        earlier = self._heard(0)
        try:
            status = client.status()
        except HilctlError:
            if last := self._heard(_LATE_MS):
                return last | {"state": "ended"}
            raise
        with self._lock:
            if self._last_status is earlier:  # whoever answers after a farewell is a new daemon
                self._last_status = None
            if status["events"] != self._address:
                self._listen(client, status["events"])
        return status

    def _listen(self, client: Client, address: str) -> None:
        if self._subscriber:
            self._subscriber.close()
        self._subscriber, self._address = client.subscriber(address, "end"), address

    def _heard(self, patience: int) -> Message | None:
        with self._lock:
            while self._subscriber and self._subscriber.poll(0 if self._last_status else patience):
                self._last_status = protocol.decode(self._subscriber.recv_multipart()[-1])
            return self._last_status

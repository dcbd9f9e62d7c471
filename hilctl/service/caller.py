"""The client's side of a request: one id, sent until it is answered."""

import time
import uuid
from collections.abc import Collection
from threading import Event
from typing import Any

import zmq

from hilctl.errors import Aborted
from hilctl.service import protocol, sockets
from hilctl.service.keys import Keys
from hilctl.service.protocol import Message, Unreachable


class Caller:
    """For one thread. It waits for as long as the server says that it is still at work, and
    raises Unreachable after `timeout` seconds of silence. `server` names it in that message.

    A `perishable` command expires before this side gives up, by the server's own clock as of its
    last reply. So another exchange must come just before it.
    """

    def __init__(
        self,
        address: str,
        keys: Keys | None,
        timeout: float,
        server: str,
        perishable: Collection[str] = (),
    ) -> None:
        self._perishable = perishable
        self._address, self._keys, self._timeout, self._server = address, keys, timeout, server
        self._socket: zmq.Socket[bytes] | None = None
        self._clock: float | None = None  # the server's, if it tells

    def call(self, command: str, *, stop: Event | None = None, **arguments: Any) -> Message:
        """The result. A failure is raised as the error that it was."""
        reply = self.exchange(command, arguments, stop)
        if not reply["ok"]:
            raise protocol.error_from(reply)
        return reply["result"]

    def exchange(self, command: str, arguments: Message, stop: Event | None = None) -> Message:
        request = {"id": uuid.uuid4().hex, "command": command, "arguments": arguments}
        try:
            return self._await(request, stop or Event())
        except BaseException:
            self.close()  # with it goes any copy of the request that is still queued
            raise

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None

    def _await(self, request: Message, stop: Event) -> Message:
        """Sending again asks for a sign of life. It is safe: a server runs an id once."""
        socket = self._socket or sockets.connect(zmq.DEALER, self._address, self._keys)
        self._socket, deadline, resend = socket, time.monotonic() + self._timeout, 0.0
        while (now := time.monotonic()) < deadline:
            if stop.is_set():
                raise Aborted("the trial was stopped.")
            # A refused handshake leaves the socket with no peer, and a send would wait for ever.
            if now >= resend and socket.poll(0, zmq.POLLOUT):
                if request["command"] in self._perishable and self._clock is not None:
                    request["expires"] = self._clock + self._timeout
                socket.send_multipart([b"", protocol.encode(request)])
                resend = now + min(self._timeout / 3, 1.0)
            if not socket.poll(5):
                continue
            reply = protocol.decode(socket.recv_multipart()[-1])
            protocol.check_version(reply)
            if reply.get("id") not in (request["id"], None):
                continue  # a late answer to an earlier request
            self._clock = clock if isinstance(clock := reply.get("clock"), float) else None
            if not reply.get("pending"):
                return reply
            deadline = time.monotonic() + self._timeout
        raise Unreachable(
            f"no {self._server} answers at {self._address}. Check that it is running, "
            f"the address, and {'that it allows this key' if self._keys else 'if it needs keys'}."
        )

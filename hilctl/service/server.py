"""The daemon's sockets: requests in, replies and events out. Each request id runs once."""

import logging
import socket
from collections import OrderedDict
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from queue import Empty, SimpleQueue

import zmq

from hilctl.errors import HilctlError, InputError
from hilctl.service import protocol, sockets
from hilctl.service.commands import Request
from hilctl.service.protocol import Message

log = logging.getLogger("hilctl")

# Older replies are forgotten. The journal still knows their ids, so they do not run again.
_REMEMBERED = 256
_READ_ONLY = ("status", "history", "preview")


class Server:
    """ZeroMQ sockets belong to one thread, so other threads post their sends to `poll`."""

    def __init__(self, address: str, events: str | None) -> None:
        if events is None:
            on_file = address.startswith("ipc://")
            events = f"{address}.events" if on_file else f"tcp://{sockets.split(address)[0]}:*"
        with ExitStack() as stack:
            self._requests = stack.enter_context(sockets.bind(zmq.ROUTER, address))
            self._events = stack.enter_context(sockets.bind(zmq.PUB, events))
            self._bell, self._alarm = map(stack.enter_context, socket.socketpair())
            self._resources = stack.pop_all()
        self.address = sockets.endpoint(self._requests)
        self.events = sockets.endpoint(self._events)
        self._bell.setblocking(False)
        self._posted: SimpleQueue[Callable[[], object]] = SimpleQueue()
        self._waiting: dict[str, list[bytes]] = {}
        self._answered: OrderedDict[str, bytes] = OrderedDict()
        self._poller = zmq.Poller()
        self._poller.register(self._requests, zmq.POLLIN)
        self._poller.register(self._alarm.fileno(), zmq.POLLIN)

    def post(self, task: Callable[[], object]) -> None:
        """From any thread or a signal handler: have `poll` run this."""
        self._posted.put(task)
        with suppress(OSError):  # a full pipe will wake it anyway
            self._bell.send(b"!")

    def publish(self, topic: str, message: Message) -> None:
        self.post(partial(self._events.send_multipart, [topic.encode(), protocol.encode(message)]))

    def poll(self, submit: Callable[[Request, Callable[[Message], None]], None]) -> None:
        ready = dict(self._poller.poll(100))
        if self._alarm.fileno() in ready:
            self._alarm.recv(4096)
        if self._requests in ready:
            *route, data = self._requests.recv_multipart()
            self._receive(route, data, submit)
        self._flush()

    def close(self) -> None:
        """Send what is posted, free the ports, and leave no client waiting."""
        self._flush()
        for request_id in list(self._waiting):
            self._answer(request_id, False, protocol.failure(HilctlError("the daemon shut down.")))
        self._requests.linger = self._events.linger = 500
        self._resources.close()

    def _flush(self) -> None:
        with suppress(Empty):
            while True:
                self._posted.get_nowait()()

    def _receive(
        self,
        route: list[bytes],
        data: bytes,
        submit: Callable[[Request, Callable[[Message], None]], None],
    ) -> None:
        request_id = None
        try:
            if len(data) > protocol.MAX_REQUEST_BYTES:
                raise InputError(
                    f"the request has {len(data):,} bytes, and the limit is "
                    f"{protocol.MAX_REQUEST_BYTES:,}."
                )
            message = protocol.decode(data)
            if isinstance(message.get("id"), str) and 0 < len(message["id"]) <= 64:
                request_id = message["id"]
            protocol.check_version(message)
            if request_id is None:
                raise InputError('the request needs an "id": text of 1 to 64 characters.')
            request = Request.parse(request_id, message)
        except Exception as error:
            self._send(route, protocol.encode({"id": request_id, **protocol.failure(error)}))
            return

        # A stop is obeyed whatever its id: a client that reuses one must still be able to stop.
        if request.id in self._answered and request.command != "stop":
            self._send(route, self._answered[request.id])
        elif request.id in self._waiting and request.command != "stop":
            self._waiting[request.id] = route  # the client may have reconnected
            self._send(route, protocol.encode({"id": request.id, "pending": True}))
        else:
            self._waiting[request.id] = route
            answer = partial(self._answer, request.id, request.command not in _READ_ONLY)
            try:
                submit(request, lambda reply: self.post(partial(answer, reply)))
            except HilctlError as error:
                answer(protocol.failure(error))

    def _answer(self, request_id: str, remember: bool, reply: Message) -> None:
        data = protocol.encode({"id": request_id, **reply})
        if remember:
            self._answered[request_id] = data
            if len(self._answered) > _REMEMBERED:
                self._answered.popitem(last=False)
        if route := self._waiting.pop(request_id, None):
            self._send(route, data)

    def _send(self, route: list[bytes], data: bytes) -> None:
        self._requests.send_multipart([*route, data])

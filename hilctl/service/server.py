"""A server's socket: requests in and replies out. Each request id runs once."""

import math
import socket
import time
from collections import OrderedDict
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from queue import Empty, SimpleQueue
from typing import TypeAlias

import zmq

from hilctl.errors import Abandoned, HilctlError, InputError, suggest
from hilctl.service import protocol, sockets
from hilctl.service.keys import Keys
from hilctl.service.protocol import Message
from hilctl.settings import convert

# Older replies are forgotten, so a service must itself refuse to run a very old request again.
_REMEMBERED_REPLIES = 256
_REMEMBERED_BYTES = 64 * 2**20
# A request that is this far over its limit gets no error: ZeroMQ drops the connection unread.
_SLACK_BYTES = 16 * 2**20


@dataclass(frozen=True)
class Nothing:
    """The arguments of a command that takes none."""


@dataclass(frozen=True)
class Service:
    """Each command's arguments as a dataclass. The commands in `always` run again for an id
    that was answered: they change nothing, or they make the machine safe."""

    commands: Mapping[str, type]
    always: tuple[str, ...]
    max_bytes: int


@dataclass
class Request:
    """`expires` is on this side's clock. It moves on for as long as the sender keeps asking."""

    id: str
    command: str
    arguments: Message
    expires: float = math.inf

    def require_wanted(self) -> None:
        if _clock() > self.expires:
            raise Abandoned(
                f"{self.command} was dropped: the server was held up for so long that the sender "
                "may have given up."
            )


Reply: TypeAlias = Callable[[Message], None]
Submit: TypeAlias = Callable[[Request, Reply], None]


class Server:
    """ZeroMQ sockets belong to one thread, so other threads post their sends to `poll`."""

    def __init__(self, service: Service, address: str, keys: Keys | None) -> None:
        self._service, self._keys = service, keys
        limit = service.max_bytes + _SLACK_BYTES
        with ExitStack() as stack:
            self._socket = stack.enter_context(sockets.listening(zmq.ROUTER, address, keys, limit))
            self._bell, self._alarm = map(stack.enter_context, socket.socketpair())
            self._resources = stack.pop_all()
        self.address = sockets.endpoint(self._socket)
        self._bell.setblocking(False)
        self._posted: SimpleQueue[Callable[[], object]] = SimpleQueue()
        self._waiting: dict[str, tuple[list[bytes], Request]] = {}
        self._answered: OrderedDict[str, bytes] = OrderedDict()
        self._poller = zmq.Poller()
        self._poller.register(self._socket, zmq.POLLIN)
        self._poller.register(self._alarm.fileno(), zmq.POLLIN)

    def publisher(self, address: str | None) -> tuple[str, Callable[[str, Message], None]]:
        """Bind a socket for events, by default beside this one, under the same keys."""
        if address is None:
            on_file = self.address.startswith("ipc://")
            address = (
                f"{self.address}.events" if on_file else f"{self.address.rpartition(':')[0]}:*"
            )
        events = self._resources.enter_context(
            sockets.listening(zmq.PUB, address, self._keys, 4096)
        )
        events.linger = 500

        def publish(topic: str, message: Message) -> None:
            self.post(partial(events.send_multipart, [topic.encode(), protocol.encode(message)]))

        return sockets.endpoint(events), publish

    def post(self, task: Callable[[], object]) -> None:
        """From any thread or a signal handler: have `poll` run this."""
        self._posted.put(task)
        with suppress(OSError):  # a full pipe will wake it anyway
            self._bell.send(b"!")

    def poll(self, submit: Submit) -> None:
        """Wait up to 50 ms for a request. `submit` may reply later, from any thread."""
        ready = dict(self._poller.poll(50))
        if self._alarm.fileno() in ready:
            self._alarm.recv(4096)
        if self._socket in ready:
            *route, data = self._socket.recv_multipart()
            self._receive(route[:2], data, submit)
        self._flush()

    def close(self) -> None:
        """Send what is posted, free the ports, and leave no client waiting."""
        self._flush()
        for request_id in list(self._waiting):
            self._answer(request_id, False, protocol.failure(HilctlError("the server shut down.")))
        self._socket.linger = 500
        self._resources.close()

    def _flush(self) -> None:
        with suppress(Empty):
            while True:
                self._posted.get_nowait()()

    def _receive(self, route: list[bytes], data: bytes, submit: Submit) -> None:
        request_id = None
        try:
            if len(data) > (limit := self._service.max_bytes):
                raise InputError(
                    f"the request has {len(data):,} bytes, and the limit is {limit:,}."
                )
            message = protocol.decode(data)
            if isinstance(message.get("id"), str) and 0 < len(message["id"]) <= 64:
                request_id = message["id"]
            protocol.check_version(message)
            if request_id is None:
                raise InputError('the request needs an "id": text of 1 to 64 characters.')
            request = self._parse(request_id, message)
        except Exception as error:
            self._send(route, _encode(request_id, protocol.failure(error)))
            return

        once = request.command not in self._service.always
        if request.id in self._answered and once:
            self._send(route, self._answered[request.id])
        # A client that reuses an id must still be able to stop.
        elif request.id in self._waiting and request.command != "stop":
            first = self._waiting[request.id][1]
            first.expires = max(first.expires, request.expires)
            self._waiting[request.id] = route, first  # the client may have reconnected
            self._send(route, _encode(request.id, {"pending": True}))
        else:
            self._waiting[request.id] = route, request
            answer = partial(self._answer, request.id, once)
            try:
                submit(request, lambda reply: self.post(partial(answer, reply)))
            except Exception as error:
                answer(protocol.failure(error))

    def _parse(self, request_id: str, message: Message) -> Request:
        command, arguments = message.get("command"), message.get("arguments") or {}
        if not isinstance(command, str):
            raise InputError('the request needs a "command", as text.')
        if command not in (known := self._service.commands):
            raise InputError(
                f'there is no command "{command[:40]}". {suggest(command[:40], known)}'
            )
        convert(arguments, known[command], "arguments")
        if not isinstance(expires := message.get("expires", math.inf), int | float):
            raise InputError('"expires" must be a number: a time on the "clock" of the replies.')
        return Request(request_id, command, arguments, expires)

    def _answer(self, request_id: str, remember: bool, reply: Message) -> None:
        data = _encode(request_id, reply)
        if remember:
            while len(self._answered) >= _REMEMBERED_REPLIES or (
                sum(map(len, self._answered.values())) > _REMEMBERED_BYTES
            ):
                self._answered.popitem(last=False)
            self._answered[request_id] = data
        if waiting := self._waiting.pop(request_id, None):
            self._send(waiting[0], data)

    def _send(self, route: list[bytes], data: bytes) -> None:
        self._socket.send_multipart([*route, data])


def _encode(request_id: str | None, reply: Message) -> bytes:
    return protocol.encode({"id": request_id, "clock": _clock(), **reply})


def _clock() -> float:
    """Linux's monotonic clock stands still while the computer sleeps, and this one does not."""
    if hasattr(time, "CLOCK_BOOTTIME"):
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()

"""Binding and connecting ZeroMQ sockets."""

import ipaddress
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import zmq

from hilctl.errors import InputError
from hilctl.service.authenticator import admitting
from hilctl.service.keys import Keys

MAX_REPLY_BYTES = 256 * 2**20


def split(address: str) -> tuple[str, str]:
    """The host and port of tcp://HOST:PORT."""
    match = re.fullmatch(r"tcp://(\[[0-9a-fA-F:.]+\]|[\w.*-]+):(\d{1,5}|\*)", address)
    if not match or (match[2] != "*" and int(match[2]) > 65535):
        raise InputError(f'"{address}" is not an address such as tcp://127.0.0.1:5560.')
    return match[1], match[2]


def is_local(address: str) -> bool:
    if address.startswith("ipc://"):
        return True
    host = split(address)[0]
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


@contextmanager
def listening(
    kind: int, address: str, keys: Keys | None, limit: int
) -> Iterator[zmq.Socket[bytes]]:
    """A bound socket. A message of over `limit` bytes costs its sender the connection."""
    _require_keys(address, keys, "--key and --allow")
    # A context has one authenticator, so each socket gets a context of its own.
    with zmq.Context() as context, ExitStack() as stack:
        if keys:
            stack.enter_context(admitting(context, keys.peers))
        socket = _socket(context, kind, address, keys, limit)
        stack.callback(socket.close)
        socket.rcvhwm = 16
        if keys:
            socket.curve_server = True
        try:
            socket.bind(address.replace("//localhost:", "//127.0.0.1:"))
        except zmq.ZMQError as error:
            raise InputError(f"cannot listen on {address}: {_cause(error)}.") from None
        yield socket


def connect(kind: int, address: str, keys: Keys | None) -> zmq.Socket[bytes]:
    _require_keys(address, keys, "this side's secret key and the server's public key")
    socket = _socket(zmq.Context.instance(), kind, address, keys, MAX_REPLY_BYTES)
    if keys:
        [socket.curve_serverkey] = keys.peers
    try:
        socket.connect(address)
    except zmq.ZMQError as error:
        socket.close()
        raise InputError(f"cannot connect to {address}: {_cause(error)}.") from None
    return socket


def endpoint(socket: zmq.Socket[bytes]) -> str:
    """The address that a socket is bound to, with the port that `*` became."""
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def _require_keys(address: str, keys: Keys | None, which: str) -> None:
    if not is_local(address) and keys is None:
        raise InputError(
            f"{address} is beyond loopback, so it needs CURVE: give {which}. "
            "`hilctl keys` makes them."
        )


def _socket(
    context: zmq.Context[zmq.Socket[bytes]], kind: int, address: str, keys: Keys | None, limit: int
) -> zmq.Socket[bytes]:
    socket = context.socket(kind)
    # Closing never waits, and a command that was not delivered is never delivered later.
    socket.linger = 0
    socket.maxmsgsize = limit
    socket.ipv6 = address.startswith("tcp://[")
    if keys:
        socket.curve_publickey, socket.curve_secretkey = keys.public, keys.secret
    return socket


def _cause(error: zmq.ZMQError) -> str:
    return zmq.strerror(error.errno or 0)

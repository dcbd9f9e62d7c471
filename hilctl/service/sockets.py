"""Binding and connecting ZeroMQ sockets."""

import ipaddress
import re

import zmq

from hilctl.errors import InputError

# Past this, ZeroMQ drops the connection instead of holding the message in memory.
_HARD_LIMIT = 16 * 1024 * 1024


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


def bind(kind: int, address: str) -> zmq.Socket[bytes]:
    if not is_local(address):
        raise InputError(f"{address} is beyond loopback, and the daemon serves only this machine.")
    socket = _socket(kind, address)
    socket.maxmsgsize = _HARD_LIMIT
    socket.rcvhwm = 16
    try:
        socket.bind(address.replace("//localhost:", "//127.0.0.1:"))
    except zmq.ZMQError as error:
        socket.close()
        raise InputError(f"cannot listen on {address}: {zmq.strerror(error.errno or 0)}.") from None
    return socket


def connect(kind: int, address: str) -> zmq.Socket[bytes]:
    socket = _socket(kind, address)
    try:
        socket.connect(address)
    except zmq.ZMQError as error:
        socket.close()
        raise InputError(
            f"cannot connect to {address}: {zmq.strerror(error.errno or 0)}."
        ) from None
    return socket


def endpoint(socket: zmq.Socket[bytes]) -> str:
    """The address that a socket is bound to, with the port that `*` became."""
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def _socket(kind: int, address: str) -> zmq.Socket[bytes]:
    ipv6 = not address.startswith("ipc://") and split(address)[0].startswith("[")
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
    # Closing never waits, and a command that was not delivered is never delivered later.
    socket.linger = 0
    socket.ipv6 = ipv6
    return socket

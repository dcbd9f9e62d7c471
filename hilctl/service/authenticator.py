"""Admitting clients by their CURVE keys, through ZeroMQ's authentication protocol (ZAP, RFC 27).

pyzmq's own authenticator runs an asyncio loop, and Windows' default one cannot watch its sockets.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread

import zmq
from zmq.utils import z85

_ENDPOINT = "inproc://zeromq.zap.01"


@contextmanager
def admitting(context: zmq.Context[zmq.Socket[bytes]], peers: frozenset[bytes]) -> Iterator[None]:
    """Outside this block ZeroMQ admits any key, so a socket must be bound and closed within it."""
    done = Event()
    with context.socket(zmq.REP) as requests:
        requests.linger = 0
        requests.bind(_ENDPOINT)
        thread = Thread(target=_answer, args=(requests, peers, done), daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()


def _answer(requests: zmq.Socket[bytes], peers: frozenset[bytes], done: Event) -> None:
    while not done.is_set():
        if requests.poll(50):
            version, number, _, _, _, mechanism, *credentials = requests.recv_multipart()
            allowed = mechanism == b"CURVE" and z85.encode(credentials[0]) in peers
            status = [b"200", b"OK"] if allowed else [b"400", b"Unknown key"]
            requests.send_multipart([version, number, *status, b"", b""])

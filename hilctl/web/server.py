"""Serving the page on loopback."""

import secrets
import socket
from collections.abc import Callable

import uvicorn

from hilctl.errors import InputError
from hilctl.web.app import application
from hilctl.web.sources import Source


def serve(source: Source, port: int, on_ready: Callable[[str], object]) -> None:
    """Until a signal. Port 0 takes a free one, and `on_ready` gets the page's address."""
    token = secrets.token_urlsafe(24)
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise InputError(f"cannot listen on port {port}: {error.strerror}.") from None
    config = uvicorn.Config(
        application(source, token),
        lifespan="off",
        ws="none",
        log_level="critical",  # a blocked terminal must not hold up a stop
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=1,
    )
    with listener:
        # Connections inherit it. Without it, an answer's second packet waits 40 ms.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        on_ready(f"http://127.0.0.1:{listener.getsockname()[1]}/?token={token}")
        uvicorn.Server(config).run([listener])

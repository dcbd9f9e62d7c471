"""Who may use the page: its buttons move a machine, and any website can send to loopback."""

import re
from secrets import compare_digest

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# The port is free, for a tunnel. It is the name that a rebound domain cannot fake.
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?")
_REFUSAL = "Open the whole address that `hilctl watch --web` printed. It is new at each start.\n"
_HEADERS = {
    # Plotly writes its styles into the page.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src data:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Guarded:
    """The token is in the page's query, and begins the path of all that the page loads."""

    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app, self._token = app, token.encode()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        admitted = self._admits(HTTPConnection(scope))
        await (self._app if admitted else PlainTextResponse(_REFUSAL, 403))(
            scope, receive, with_headers
        )

    def _admits(self, request: HTTPConnection) -> bool:
        host, folder = request.headers.get("host", ""), request.scope["path"][1:].split("/")[0]
        token = folder or request.query_params.get("token", "")
        return bool(
            _LOOPBACK.fullmatch(host)
            and request.headers.get("origin") in (None, f"http://{host}")
            and compare_digest(token.encode(errors="replace"), self._token)
        )

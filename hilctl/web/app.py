"""The page's routes. A GET reads, and only a POST can change anything."""

import os
import time
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import msgspec
from anyio import CapacityLimiter, to_thread
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Scope

from hilctl.errors import HilctlError, InputError, StateError
from hilctl.service import protocol
from hilctl.service.commands import READING
from hilctl.service.protocol import Message, Unreachable
from hilctl.signals.signal import unpack
from hilctl.tables.writing import write_signals
from hilctl.text import encoded
from hilctl.web.access import Guarded
from hilctl.web.sources import Source
from hilctl.web.tickets import Tickets
from hilctl.web.wording import WORDED, channels_of

_STATIC = Path(__file__).with_name("static")
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".html": "text/html"}
_HARMLESS = ("stop", "pause", "preview")
_COMMANDS = (*_HARMLESS, "step", "start", "arm", "reset", "discard", "rollback")
_MAX_BODY = 1024  # bytes
# A click that has waited this long, say on a suspended server, must not move the machine.
_FRESH_SECONDS = 3.0
_THREADS = 16  # for each command, so that none waits for another's


class _TypedFiles(StaticFiles):
    """Starlette asks the system for types, and on Windows a script may be text/plain."""

    def file_response(
        self,
        full_path: str | os.PathLike[str],
        stat_result: os.stat_result,
        scope: Scope,
        status_code: int = 200,
    ) -> Response:
        media_type = _MEDIA_TYPES.get(Path(full_path).suffix, "application/octet-stream")
        return FileResponse(full_path, status_code, media_type=media_type, stat_result=stat_result)


def application(source: Source, token: str) -> ASGIApp:
    limiters: dict[str, CapacityLimiter] = {}
    tickets = Tickets()

    async def page(request: Request) -> Response:
        return HTMLResponse((_STATIC / "index.html").read_text("utf-8").replace("{token}", token))

    async def plotly(request: Request) -> Response:
        return FileResponse(_plotly_script(), media_type=_MEDIA_TYPES[".js"])

    async def ask(command: str, arguments: Message) -> Response:
        limiter = limiters.setdefault(command, CapacityLimiter(_THREADS))
        return await to_thread.run_sync(
            _answer, source, command, arguments, limiter=limiter, abandon_on_cancel=True
        )

    async def api(request: Request) -> Response:
        command, is_post = request.path_params["command"], request.method == "POST"
        if command not in (_COMMANDS if is_post else READING):
            return Response(status_code=405 if command in (*_COMMANDS, *READING) else 404)
        if is_post:
            return await tickets.begin(ask(command, await _posted(request, command)))
        return await ask(command, _queried(request))

    async def outcome(request: Request) -> Response:
        return tickets.outcome(request.path_params["ticket"])

    async def refusal(request: Request, error: Exception) -> Response:
        return _failure(error)

    inner = [
        Route("/api/{command}", api, methods=["GET", "POST"]),
        Route("/api/outcome/{ticket:int}", outcome),
        Route("/plotly.js", plotly),
        Mount("/static", _TypedFiles(directory=_STATIC)),
    ]
    routes = [Route("/", page), Mount(f"/{token}", routes=inner)]
    return Guarded(Starlette(routes=routes, exception_handlers={HilctlError: refusal}), token)


def _queried(request: Request) -> Message:
    try:
        return {
            k: msgspec.json.decode(v, type=int | float) for k, v in request.query_params.items()
        }
    except msgspec.MsgspecError:
        raise InputError("each argument must be a number.") from None


async def _posted(request: Request, command: str) -> Message:
    if command == "stop":
        return {}
    body = b""
    async for chunk in request.stream():
        if len(body := body + chunk) > _MAX_BODY:
            raise InputError(f"a request may have {_MAX_BODY:,} bytes.")
    try:
        arguments = msgspec.json.decode(body or b"{}", type=dict[str, bool | int | float])
    except msgspec.MsgspecError:
        raise InputError("the request must be a JSON object of numbers.") from None
    waited = time.monotonic() - arguments.pop("clock", -float("inf"))
    if waited > _FRESH_SECONDS and command not in _HARMLESS:
        raise StateError(f"{command} was dropped, since the page was not up to date. Try again.")
    return arguments


def _answer(source: Source, command: str, arguments: Message) -> Response:
    try:
        result = source.ask(command, arguments)
        if command == "input":
            return _input_file(result)
        result = _unpacked(result)
        if command in WORDED:
            result = WORDED[command](result, channels_of(source.ask("status", {})))
    except OverflowError:
        return _failure(InputError("a number in the request is too large."))
    except HilctlError as error:
        return _failure(error)
    return _json(protocol.success(result) | {"clock": time.monotonic()})


def _input_file(result: Message) -> Response:
    """The file of `hilctl export --signals u`, from the same writer."""
    with TemporaryDirectory() as folder:
        path = Path(folder, f"input-{result['trial']}.csv")
        write_signals(path, result["ts"], {"u": unpack(**result["u"])})
        headers = {"Content-Disposition": f'attachment; filename="{path.name}"'}
        return Response(path.read_bytes(), headers=headers, media_type="text/csv")


def _failure(error: Exception) -> Response:
    code = 503 if isinstance(error, Unreachable) else 400 if isinstance(error, InputError) else 409
    return _json(protocol.failure(error), code)


def _unpacked(value: Any) -> Any:
    """With each signal as a list of its channels."""
    if not isinstance(value, dict):
        return value
    if value.keys() == {"channels", "data"} and isinstance(value["channels"], int):
        return unpack(**value).T.tolist()
    return {key: _unpacked(item) for key, item in value.items()}


def _json(message: Message, code: int = 200) -> Response:
    """Bytes become base64, and numbers that are not finite become null."""
    return Response(encoded(msgspec.json.encode, message), code, media_type="application/json")


def _plotly_script() -> Path:
    """The installed package's copy. Importing the package would only take time."""
    spec = find_spec("plotly")
    assert spec and spec.origin
    return Path(spec.origin).with_name("package_data") / "plotly.min.js"

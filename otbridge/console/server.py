"""Serves the console.

The page asks for what it shows, and asks again only when it has its answer. So the bridge keeps no queue for any tab:
a slow or closed tab costs nothing, and a tab that has lost the bridge finds it again by itself.
"""

import json
import math
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from functools import cached_property
from pathlib import Path
from time import monotonic
from typing import Any

from aiohttp import web

from otbridge.console.access import Access
from otbridge.console.editing import Editor
from otbridge.console.source import ConsoleSource
from otbridge.console.views import commands_view, messages_view
from otbridge.otd import soap
from otbridge.otd.catalogue import build_command
from otbridge.support.errors import InputError, OtbridgeError
from otbridge.transport.address import Address
from otbridge.transport.sockets import bound_socket

_STATIC = Path(__file__).with_name("static")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}  # Windows' registry may say otherwise
_REST_PER_WORK = 15
_SHORTEST_REST_S = 0.25


def _number(request: web.Request, name: str) -> float | None:
    try:
        number = float(request.query[name]) if request.query.get(name) else None
    except ValueError:
        number = math.nan
    if number is not None and not math.isfinite(number):
        raise InputError(f"{name} must be a number.")
    return number


async def _body(request: web.Request) -> dict[str, Any]:
    try:
        body = await request.json()
    except (ValueError, RecursionError):
        body = None
    if not isinstance(body, dict):
        raise InputError("The request must be a JSON object.")
    return body


@web.middleware
async def _plain_errors(
    request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
) -> web.StreamResponse:
    try:
        return await handler(request)
    except OtbridgeError as error:
        return web.json_response({"error": str(error)}, status=400 if isinstance(error, InputError) else 502)


class _Pages:
    """The handlers of the console's routes."""

    def __init__(self, source: ConsoleSource, editor: Editor) -> None:
        self._source, self._editor = source, editor
        self._files = {path.name: path for path in _STATIC.iterdir() if path.suffix in _TYPES}

    async def file(self, request: web.Request) -> web.Response:
        path = self._files.get(request.match_info.get("name", "index.html"))
        if path is None:
            raise web.HTTPNotFound
        return web.Response(body=path.read_bytes(), content_type=_TYPES[path.suffix], charset="utf-8")

    @cached_property
    def _railway(self) -> str:
        return json.dumps(
            self._source.railway.view() | {"axes": self._source.graph.axes_view(), "commands": commands_view()}
        )

    async def railway(self, _: web.Request) -> web.Response:
        return web.json_response(text=self._railway)

    async def state(self, request: web.Request) -> web.Response:
        started, query, at = monotonic(), request.query, _number(request, "at")
        source, state = self._source, self._source.state(at)
        window = (_number(request, "start") or 0, _number(request, "end") or math.inf, state["time"] or 0)
        axis = max(int(_number(request, "axis") or 0), 0)
        state |= source.graph.view(source.traffic, axis, query.get("stairs", ""), *window)
        if "sender" in query:
            logged = self._source.messages(state["time"], query["sender"])
            state["messages"] = messages_view(
                logged, query["sender"], query.get("text", ""), routine=bool(query.get("routine"))
            )
        response = web.json_response(state)
        # The more the answer cost the bridge, the longer the page is to rest before it asks again.
        rest_s = max(_REST_PER_WORK * (monotonic() - started), _SHORTEST_REST_S)
        response.headers["X-Rest-Ms"] = str(round(1000 * rest_s))
        return response

    async def model(self, _: web.Request) -> web.Response:
        ids = self._source.ids
        view = self._editor.view(ids["route_id"], ids["train_id"])
        return web.json_response(view | {"stations": sorted({*view["stations"], *ids["station_id"]})})

    async def save(self, request: web.Request) -> web.Response:
        self._editor.save(await _body(request), self._source.ids["route_id"])
        return web.json_response({"file": str(self._editor.path)})

    async def preview(self, request: web.Request) -> web.Response:
        body = await _body(request)
        typed = body.get("attributes")
        attributes = {key: str(value) for key, value in typed.items()} if isinstance(typed, dict) else {}
        command = build_command(str(body.get("name")), attributes)
        return web.json_response({"xml": soap.element(command)})

    async def act(self, request: web.Request) -> web.Response:
        return web.json_response(await self._source.act(request.match_info["action"], await _body(request)))


@asynccontextmanager
async def console(
    source: ConsoleSource, address: Address, *, save_to: Path | None = None, token: str | None = None
) -> AsyncIterator[str]:
    """Serve the console while this context is entered. Yields the address to open."""
    access, pages = Access(address.host, token), _Pages(source, Editor(source.railway.model, save_to))
    application = web.Application(middlewares=[access.guard, _plain_errors], client_max_size=soap.MAX_MESSAGE_BYTES)
    application.add_routes(
        [
            web.get("/", pages.file),
            web.get("/{name}", pages.file),
            web.get("/api/railway", pages.railway),
            web.get("/api/state", pages.state),
            web.get("/api/model", pages.model),
            web.post("/api/model", pages.save),
            web.post("/api/preview", pages.preview),
            web.post("/api/{action}", pages.act),
        ]
    )
    with bound_socket(address, "choose another with --console") as listening:
        host, port = listening.getsockname()[:2]
        runner = web.AppRunner(application, access_log=None, shutdown_timeout=0.5, keepalive_timeout=30)
        await runner.setup()
        try:
            await web.SockSite(runner, listening).start()
            shown = Address("127.0.0.1" if host in ("0.0.0.0", "::") else address.host, port)
            yield f"http://{shown}/" + (f"?token={access.token}" if access.token else "")
        finally:
            await runner.cleanup()

"""The mock's command port. It is aiohttp, so our own client is tried against an HTTP stack that is not ours."""

import asyncio
import random
import socket
from collections.abc import Callable

from aiohttp import web

from otbridge.address import DISPATCHER, Address
from otbridge.log import RareWarnings
from otbridge.otd import dime, soap
from otbridge.otd.commands import StartSimulation
from otbridge.otd.message import Command
from otbridge.otd.wsdl import wsdl
from otbridge.simulator.faults import Faults
from otbridge.sockets import bound_socket, port_in_use

_OUTAGE_S = 0.02
_ADVICE = "choose another with --listen"


class CommandServer:
    def __init__(self, address: Address, obey: Callable[[Command], None], faults: Faults) -> None:
        # Bound but not listening: the port is ours, and refuses connections until `open`.
        self._socket: socket.socket | None = bound_socket(address, _ADVICE)
        self.address = Address(address.host, self._socket.getsockname()[1])
        self._obey, self._faults = obey, faults
        self._random = random.Random(0)
        self._unreadable = RareWarnings()
        self._handler: web.Server | None = None
        self._server: asyncio.Server | None = None
        self._reopening: asyncio.Task[None] | None = None

    async def open(self) -> None:
        self._handler = self._handler or web.Server(self._handle, access_log=None, handler_cancellation=False)
        listening, self._socket = self._socket or bound_socket(self.address, _ADVICE), None
        try:
            self._server = await asyncio.get_running_loop().create_server(self._handler, sock=listening, backlog=1024)
        except OSError:  # another mock bound it while neither listened
            listening.close()
            raise port_in_use(self.address, _ADVICE) from None

    async def close(self) -> None:
        if self._reopening:
            self._reopening.cancel()
        for listening in (self._socket, self._server):
            if listening:
                listening.close()
        if self._handler:
            await asyncio.sleep(0)  # the answer to the last command is still to be written
            for connection in self._handler.connections:
                connection.force_close()
            await self._handler.shutdown(0.1)

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        if "Origin" in request.headers:
            return _answer(403, "Requests from web pages are refused.")
        if request.method == "GET":
            return _answer(200, wsdl(str(self.address), DISPATCHER))
        if (request.content_length or 0) > soap.MAX_MESSAGE_BYTES:
            self._unreadable.warn("A command was larger than the limit of 1 MiB.")
            return _answer(413, "The limit is 1 MiB.")
        try:
            body = await request.read()
            commands = soap.decode_commands(soap.payload_text(body)[0])
        except (soap.UnreadableMessage, ConnectionError) as error:
            self._unreadable.warn(f"A command could not be read: {error}")
            return _answer(400, "The command could not be read.")
        for command in commands:
            self._obey(command)
        is_silent = self._random.random() < self._faults.silent
        # Closing resets connections that wait to be accepted, so it is done only where the client sends nothing next.
        client_waits = not self._faults.silent or isinstance(commands[-1], StartSimulation)
        if client_waits and self._random.random() < self._faults.refuse:
            self._refuse_for_a_moment()
        if is_silent:
            await _until_closed(request)
        if dime.looks_like_dime(body):
            return _answer(200, dime.wrap(soap.EMPTY_ENVELOPE.encode()), dime.CONTENT_TYPE)
        return _answer(200, soap.EMPTY_ENVELOPE)

    def _refuse_for_a_moment(self) -> None:
        async def reopen() -> None:
            await asyncio.sleep(_OUTAGE_S)
            await self.open()

        if self._server is not None and self._server.is_serving():
            self._server.close()
            self._socket = bound_socket(self.address, _ADVICE)
            self._reopening = asyncio.create_task(reopen())


async def _until_closed(request: web.BaseRequest) -> None:
    while request.transport is not None and not request.transport.is_closing():
        await asyncio.sleep(0.1)


def _answer(status: int, body: str | bytes, content_type: str = "text/xml") -> web.Response:
    response = web.Response(
        status=status,
        body=body.encode() if isinstance(body, str) else body,
        content_type=content_type if status == 200 else "text/plain",
    )
    response.force_close()  # as OpenTrack drops a connection on its second request
    return response

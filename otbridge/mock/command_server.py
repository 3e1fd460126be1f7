"""The mock's command port. It uses aiohttp, so that our own client is tested against an HTTP stack that is not ours."""

import asyncio
import random
import socket
from collections.abc import Callable

from aiohttp import web

from otbridge.mock.faults import Faults
from otbridge.otd import dime, http, soap
from otbridge.otd.catalogue import COMMANDS
from otbridge.otd.commands import StartSimulation
from otbridge.otd.message import Command, UnknownCommand
from otbridge.otd.wsdl import wsdl
from otbridge.support.errors import suggestion
from otbridge.support.log import RareWarnings
from otbridge.transport.address import Address
from otbridge.transport.sockets import bound_socket, port_in_use

_OUTAGE_S = 0.02
_ANSWER_WITHIN_S = 0.25
_ADVICE = "choose another with --listen"


class _AnswersAfterHalfClose(asyncio.Protocol):
    """Keeps a connection open for the answer after the client has shut down its sending side.

    Some clients do so after each command, and aiohttp would close the connection at once.
    """

    def __init__(self, inner: asyncio.Protocol) -> None:
        self._inner = inner
        self._close_timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = transport
        self._inner.connection_made(transport)

    def data_received(self, data: bytes) -> None:
        self._inner.data_received(data)

    def eof_received(self) -> bool:
        self._close_timer = asyncio.get_running_loop().call_later(_ANSWER_WITHIN_S, self._transport.close)
        return True

    def connection_lost(self, error: Exception | None) -> None:
        if self._close_timer is not None:
            self._close_timer.cancel()
        self._inner.connection_lost(error)


class CommandServer:
    def __init__(
        self, address: Address, obey: Callable[[Command], None], faults: Faults, dispatcher: Callable[[], Address]
    ) -> None:
        # Bound but not listening: the port is ours, and refuses connections until `open`.
        self._socket: socket.socket | None = self._bind(address, faults)
        self.address = Address(address.host, self._socket.getsockname()[1])
        self._obey, self._faults, self._dispatcher = obey, faults, dispatcher
        self._random = random.Random(0)
        self._unreadable = RareWarnings()
        self._handler: web.Server | None = None
        self._server: asyncio.Server | None = None
        self._reopening: asyncio.Task[None] | None = None

    @staticmethod
    def _bind(address: Address, faults: Faults) -> socket.socket:
        # Windows would not let an exclusive port be bound again while its closed connections still keep it.
        return bound_socket(address, _ADVICE, exclusive=not faults.refuse)

    async def open(self) -> None:
        if self._handler is None:
            self._handler = web.Server(self._handle, access_log=None, handler_cancellation=False)
        handler = self._handler
        listening = self._socket or self._bind(self.address, self._faults)
        self._socket = None
        try:
            self._server = await asyncio.get_running_loop().create_server(
                lambda: _AnswersAfterHalfClose(handler()), sock=listening, backlog=1024
            )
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
            return _answer(403, "Requests from web pages are refused.", "text/plain")
        if request.method == "GET":
            return _answer(200, wsdl(str(self._address_of(request)), str(self._dispatcher())))
        if (request.content_length or 0) > soap.MAX_MESSAGE_BYTES:
            self._unreadable.warn("A command was larger than the limit of 1 MiB.")
            return _answer(413, "The limit is 1 MiB.", "text/plain")
        try:
            body = await request.read()
            commands = soap.decode_commands(soap.payload_text(body, charset=request.charset)[0])
            _require_known(commands)
        except (soap.UnreadableMessage, ConnectionError) as error:
            self._unreadable.warn(f"A command could not be read: {error}")
            return _answer(500, soap.fault(f"The command could not be read: {error}"))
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

    def _address_of(self, request: web.BaseRequest) -> Address:
        """The address at which the client has reached the mock, which may listen on all addresses of the machine."""
        own = request.transport.get_extra_info("sockname") if request.transport else None
        return Address(*own[:2]) if own else self.address

    def _refuse_for_a_moment(self) -> None:
        async def reopen() -> None:
            await asyncio.sleep(_OUTAGE_S)
            await self.open()

        if self._server is not None and self._server.is_serving():
            self._server.close()
            self._socket = self._bind(self.address, self._faults)
            self._reopening = asyncio.create_task(reopen())


def _require_known(commands: list[Command]) -> None:
    for command in commands:
        if isinstance(command, UnknownCommand):
            raise soap.UnreadableMessage(f"there is no command '{command.name}'.{suggestion(command.name, COMMANDS)}")


async def _until_closed(request: web.BaseRequest) -> None:
    while request.transport is not None and not request.transport.is_closing():
        await asyncio.sleep(0.1)


def _answer(status: int, body: str | bytes, content_type: str = "text/xml") -> web.Response:
    response = web.Response(
        status=status,
        body=body.encode() if isinstance(body, str) else body,
        content_type=content_type,
        headers={"Server": http.MOCK_NAME},
    )
    response.force_close()  # as OpenTrack drops a connection on its second request
    return response

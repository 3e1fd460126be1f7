"""The command port of an OpenTrack that never answers, and serves one connection until the client closes it."""

import asyncio
import contextlib
import socket
from collections.abc import Callable

from otbridge.otd import soap
from otbridge.otd.framing import Frame, Framer
from otbridge.otd.message import Command
from otbridge.support.log import RareWarnings
from otbridge.transport.address import Address
from otbridge.transport.sockets import bound_socket


class SerialServer:
    def __init__(self, address: Address, obey: Callable[[Command], None]) -> None:
        self._socket = bound_socket(address, "choose another with --listen")
        self.address = Address(address.host, self._socket.getsockname()[1])
        self._obey = obey
        self._unreadable = RareWarnings()
        self._serving: asyncio.Task[None] | None = None

    async def open(self) -> None:
        self._socket.listen(200)
        self._serving = asyncio.create_task(self._serve())

    async def close(self) -> None:
        if self._serving is not None:
            self._serving.cancel()
            await asyncio.gather(self._serving, return_exceptions=True)
        self._socket.close()

    async def _serve(self) -> None:
        while True:
            with contextlib.suppress(ConnectionError):
                connection, _ = await asyncio.get_running_loop().sock_accept(self._socket)
                with connection:
                    await self._read_to_the_end(connection)

    async def _read_to_the_end(self, connection: socket.socket) -> None:
        framer = Framer()
        while framer.refusal is None and (data := await asyncio.get_running_loop().sock_recv(connection, 65536)):
            for frame in framer.feed(data):
                self._obey_frame(frame)

    def _obey_frame(self, frame: Frame) -> None:
        try:
            commands = soap.decode_commands(soap.payload_text(frame.body, charset=frame.charset)[0])
        except soap.UnreadableMessage as error:
            self._unreadable.warn(f"A command could not be read: {frame.problem or error}")
            return
        for command in commands:
            self._obey(command)

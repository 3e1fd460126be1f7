"""Sends commands to OpenTrack.

Rules:
- One command a connection, one at a time, headers and body in one write. Plain sockets, so no proxy is ever used.
- A refused connection is tried again, with back-off. Nothing has been written then, so that is always safe.
- A command that was written but not answered is unconfirmed. It is written again only if the connection was reset
  and doing it twice does no harm.
- Once OpenTrack has let a command time out, later ones wait only about as long as its answers have been taking.
"""

import asyncio
import socket
from collections import deque
from collections.abc import Callable
from enum import StrEnum
from time import monotonic

from otbridge.address import Address
from otbridge.errors import OtbridgeError
from otbridge.otd import http, soap
from otbridge.otd.message import Command

ANSWER_TIMEOUT_S = 2.0
RETRY_FOR_S = 5.0
_SHORT_WAIT_S = 0.003
_MAX_LINGERING = 16


class Delivery(StrEnum):
    CONFIRMED = "confirmed"
    UNCONFIRMED = "unconfirmed"
    REJECTED = "rejected"


class Unreachable(OtbridgeError):
    """No connection could be made, so the command was not sent."""


class CommandClient:
    def __init__(
        self,
        address: Address,
        *,
        use_dime: bool = False,
        on_written: Callable[[str], None] | None = None,
        answer_timeout_s: float = ANSWER_TIMEOUT_S,
    ) -> None:
        self.address = address
        self.was_reachable: bool | None = None
        self._use_dime, self._on_written = use_dime, on_written
        self._timeout_s = self._patience_s = answer_timeout_s
        self._turn = asyncio.Lock()
        self._lingering: deque[asyncio.Task[bytes | None]] = deque()
        self._targets: list[tuple[socket.AddressFamily, tuple[object, ...]]] = []

    async def send(self, command: Command, *, retry_for_s: float = RETRY_FOR_S) -> Delivery:
        envelope = soap.encode(command)
        request = http.request(envelope, self.address.host, use_dime=self._use_dime)
        async with self._turn:
            for _ in range(2 if command.repeatable else 1):
                connection = await self._connect(retry_for_s)
                if self._on_written:
                    self._on_written(envelope)
                answer = await self._await_answer(asyncio.create_task(self._exchange(connection, request)))
                if answer is not None:
                    break
        if not answer:
            return Delivery.UNCONFIRMED
        return Delivery.CONFIRMED if answer.partition(b" ")[2].startswith(b"2") else Delivery.REJECTED

    async def is_reachable(self, retry_for_s: float = 0) -> bool:
        try:
            (await self._connect(retry_for_s)).close()
        except Unreachable:
            return False
        return True

    async def close(self) -> None:
        for exchange in self._lingering:
            exchange.cancel()
        await asyncio.gather(*self._lingering, return_exceptions=True)

    async def _connect(self, retry_for_s: float) -> socket.socket:
        deadline, pause_s = monotonic() + retry_for_s, 0.005
        while True:
            try:
                async with asyncio.timeout(self._timeout_s + 1):
                    connection = await self._connect_once()
                self.was_reachable = True
                return connection
            except OSError:
                if monotonic() >= deadline:
                    self.was_reachable = False
                    raise Unreachable(
                        f"OpenTrack cannot be reached at {self.address}. Start it with -otd and check its OTD server "
                        "port, give the right address with --opentrack, or start `otbridge mock`."
                    ) from None
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, 0.5)

    async def _connect_once(self) -> socket.socket:
        loop = asyncio.get_running_loop()
        if not self._targets:
            found = await loop.getaddrinfo(*self.address, type=socket.SOCK_STREAM)
            self._targets = sorted(((family, target) for family, *_, target in found), key=lambda each: each[0])
        family, target = self._targets[0]
        connection = socket.socket(family)
        try:
            connection.setblocking(False)
            await loop.sock_connect(connection, target)
        except BaseException:
            connection.close()
            self._targets.append(self._targets.pop(0))
            raise
        return connection

    async def _exchange(self, connection: socket.socket, request: bytes) -> bytes | None:
        """The start of the answer; empty if the peer closed without one, and None if it reset the connection."""
        loop, started = asyncio.get_running_loop(), monotonic()
        with connection:
            try:
                await loop.sock_sendall(connection, request)
                answer = await loop.sock_recv(connection, 65536)
                while 0 < len(answer) < len("HTTP/1.1 200") and (more := await loop.sock_recv(connection, 65536)):
                    answer += more
            except OSError:
                return None
        if answer:
            self._patience_s = min(max(self._patience_s, 4 * (monotonic() - started)), self._timeout_s)
        return answer

    async def _await_answer(self, exchange: asyncio.Task[bytes | None]) -> bytes | None:
        self._lingering.append(exchange)
        await asyncio.wait([exchange], timeout=self._patience_s)
        if exchange.done():
            self._lingering.pop()
            return exchange.result()
        # The connection stays open for a while: closing it could discard the command, and a late answer is news.
        self._patience_s = _SHORT_WAIT_S
        if len(self._lingering) > _MAX_LINGERING:
            self._lingering.popleft().cancel()
        return b""

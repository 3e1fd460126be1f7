"""Sends commands to OpenTrack.

Rules:
- One command a connection, one at a time, headers and body in one write. Plain sockets, so no proxy is ever used.
- A refused connection is tried again, with back-off. Nothing has been written then, so that is always safe.
- A command that was written but not answered is unconfirmed. It is written again only if the connection was reset
  and doing it twice does no harm.
- OpenTrack gets a moment to close first, since whoever does so keeps a port (see `sockets.py`). Then our sending side
  is shut down, which some versions wait for. Where they do, it is shut down at once.
- Once OpenTrack has let a command time out, later ones wait only about as long as its answers have been taking.
"""

import asyncio
import contextlib
import ipaddress
import socket
import sys
from collections import deque
from collections.abc import Callable
from enum import StrEnum
from time import perf_counter

from otbridge.otd import http, soap
from otbridge.otd.message import Command
from otbridge.support.errors import OtbridgeError
from otbridge.transport.address import Address
from otbridge.transport.sockets import PORT_KEPT_S, Dialler

ANSWER_TIMEOUT_S = 2.0
RETRY_FOR_S = 5.0
_SHORT_WAIT_S = 0.003
_MAX_LINGERING = 16
_CLOSES_WITHIN_S = 0.05  # a few of Windows' timer ticks
_CHANCES_TO_CLOSE = 2
_ANOTHER_CHANCE_EVERY = 250
_LOOPBACK_CONNECTS_WITHIN_S = 0.4  # Windows would take two seconds to report a refusal
# Windows shares its ports among all connections, so we must leave some for OpenTrack's events.
_MOST_PORTS_KEPT = 12_000 if sys.platform == "win32" else None
_STATUS_BYTES = len("HTTP/1.1 200")
_HEAD_BYTES = 256


class Delivery(StrEnum):
    """What became of a command. One that is unconfirmed was written, but never answered."""

    CONFIRMED = "confirmed"
    UNCONFIRMED = "unconfirmed"
    REJECTED = "rejected"


class Unreachable(OtbridgeError):
    """No connection could be made, so the command was not sent."""


class _Exchange:
    """One command's connection, from its write until it is closed."""

    def __init__(self, connection: socket.socket, request: bytes, *, half_closes: bool) -> None:
        self._connection, self._is_half_closed = connection, False
        self.answer: asyncio.Future[bytes | None] = asyncio.get_running_loop().create_future()
        """Its start; empty if the peer closed without one, and None if it reset the connection."""
        self.task = asyncio.create_task(self._run(request, half_closes))

    def half_close(self) -> None:
        if not self._is_half_closed:
            self._is_half_closed = True
            with contextlib.suppress(OSError):
                self._connection.shutdown(socket.SHUT_WR)

    async def _run(self, request: bytes, half_closes: bool) -> None:
        loop, answer = asyncio.get_running_loop(), b""
        with self._connection as connection:
            try:
                await loop.sock_sendall(connection, request)
                if half_closes:
                    self.half_close()
                while more := await loop.sock_recv(connection, 65536):
                    answer = (answer + more)[:_HEAD_BYTES]
                    if len(answer) >= _STATUS_BYTES:
                        self._settle(answer)
            except OSError:
                self._settle(None)
        self._settle(answer)

    def _settle(self, answer: bytes | None) -> None:
        if not self.answer.done():
            self.answer.set_result(answer)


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
        self.has_met_the_mock = False
        self.uses_dime, self._on_written = use_dime, on_written
        self._timeout_s = self._patience_s = answer_timeout_s
        self._dialler = Dialler(address, _LOOPBACK_CONNECTS_WITHIN_S if _is_loopback(address) else answer_timeout_s + 1)
        self._turn = asyncio.Lock()
        self._lingering: deque[_Exchange] = deque()
        self._left_open_in_a_row = 0
        self._ports_kept: deque[float] = deque(maxlen=_MOST_PORTS_KEPT or 0)

    async def send(self, command: Command, *, retry_for_s: float = RETRY_FOR_S) -> Delivery:
        envelope = soap.encode(command)
        request = http.request(envelope, self.address.host, use_dime=self.uses_dime)
        async with self._turn:
            for _ in range(2 if command.repeatable else 1):
                connection = await self._connect(retry_for_s)
                if self._on_written:
                    self._on_written(envelope)
                answer = await self._exchange(connection, request)
                if answer is not None:
                    break
        if not answer:
            return Delivery.UNCONFIRMED
        self.has_met_the_mock = http.MOCK_NAME.encode() in answer
        return Delivery.CONFIRMED if answer.partition(b" ")[2].startswith(b"2") else Delivery.REJECTED

    async def is_reachable(self, retry_for_s: float = 0) -> bool:
        try:
            (await self._connect(retry_for_s)).close()
        except Unreachable:
            return False
        return True

    async def close(self) -> None:
        for exchange in self._lingering:
            exchange.task.cancel()
        await asyncio.gather(*(exchange.task for exchange in self._lingering), return_exceptions=True)

    async def _connect(self, retry_for_s: float) -> socket.socket:
        await self._leave_ports_for_events()
        deadline, pause_s = perf_counter() + retry_for_s, 0.005
        while True:
            try:
                connection = await self._dialler.connect()
            except OSError:
                if perf_counter() >= deadline:
                    self.was_reachable = False
                    raise Unreachable(
                        f"OpenTrack cannot be reached at {self.address}. Start it with -otd and check its OTD server "
                        "port, give the right address with --opentrack, or start `otbridge mock`."
                    ) from None
            else:
                self.was_reachable = True
                return connection
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, 0.5)

    async def _leave_ports_for_events(self) -> None:
        kept = self._ports_kept
        if kept and len(kept) == kept.maxlen and (wait_s := kept[0] + PORT_KEPT_S - perf_counter()) > 0:
            self._dialler.tell_of_ports()
            await asyncio.sleep(wait_s)

    async def _exchange(self, connection: socket.socket, request: bytes) -> bytes | None:
        in_a_row, started = self._left_open_in_a_row, perf_counter()
        half_closes = in_a_row >= _CHANCES_TO_CLOSE and in_a_row % _ANOTHER_CHANCE_EVERY != 0
        exchange = _Exchange(connection, request, half_closes=half_closes)
        self._linger(exchange)
        if not half_closes:
            await asyncio.wait([exchange.task], timeout=_CLOSES_WITHIN_S)
        if exchange.task.done():
            self._left_open_in_a_row = 0
        else:
            self._left_open_in_a_row += 1
            self._ports_kept.append(perf_counter())
            if not half_closes:
                exchange.half_close()
            exchange.answer.add_done_callback(lambda answer: self._note_answer(answer.result(), started))
            await asyncio.wait([exchange.answer], timeout=self._patience_s)
        answer = exchange.answer.result() if exchange.answer.done() else b""
        if answer == b"" and self._left_open_in_a_row:
            self._patience_s = _SHORT_WAIT_S
        return answer

    def _note_answer(self, answer: bytes | None, asked_at: float) -> None:
        if answer:
            self._patience_s = min(max(self._patience_s, 4 * (perf_counter() - asked_at)), self._timeout_s)

    def _linger(self, exchange: _Exchange) -> None:
        """A connection stays open for a while: closing it could discard the command, and a late answer is news."""
        self._lingering = deque(each for each in self._lingering if not each.task.done())
        self._lingering.append(exchange)
        if len(self._lingering) > _MAX_LINGERING:
            self._lingering.popleft().task.cancel()


def _is_loopback(address: Address) -> bool:
    try:
        return ipaddress.ip_address(address.host).is_loopback
    except ValueError:
        return False

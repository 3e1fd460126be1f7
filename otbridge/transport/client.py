"""Sends commands to OpenTrack.

Rules:
- One command a connection, one at a time, headers and body in one write. Plain sockets, so no proxy is ever used.
- A refused connection is tried again, with back-off. Nothing has been written then, so that is always safe.
- A command that was written but not answered is unconfirmed. It is written again only if the connection was reset
  and doing it twice does no harm.
- The side that closes first keeps a port (see `sockets.py`), so OpenTrack gets a moment to close first. After that
  moment we half-close: we shut down our sending side, which some versions of OpenTrack wait for. If OpenTrack has left
  several connections open in a row, we half-close at once, and only now and then test whether it still needs that.
- After one command has timed out, later commands wait only about as long as OpenTrack's answers have been taking.
"""

import asyncio
import contextlib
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
_ANSWER_WAIT_FACTOR = 4
_FIRST_RETRY_PAUSE_S = 0.005
_LONGEST_RETRY_PAUSE_S = 0.5
_MAX_OPEN_EXCHANGES = 16
_PEER_CLOSE_TIMEOUT_S = 0.05  # a few of Windows' timer ticks
_CHANCES_TO_CLOSE = 2
_ANOTHER_CHANCE_EVERY = 250
_LOOPBACK_CONNECT_TIMEOUT_S = 0.4  # Windows would take two seconds to report a refusal
# Windows shares its ports among all connections, so we must leave some for OpenTrack's events.
_MAX_PORTS_KEPT = 12_000 if sys.platform == "win32" else None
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

    def __init__(self, connection: socket.socket, request: bytes, *, half_close_at_once: bool) -> None:
        self._connection, self._is_half_closed = connection, False
        self.answer: asyncio.Future[bytes | None] = asyncio.get_running_loop().create_future()
        """The start of the answer. It is empty if the peer closed without answering, and None after a reset."""
        self.task = asyncio.create_task(self._run(request, half_close_at_once))

    def half_close(self) -> None:
        if not self._is_half_closed:
            self._is_half_closed = True
            with contextlib.suppress(OSError):
                self._connection.shutdown(socket.SHUT_WR)

    async def _run(self, request: bytes, half_close_at_once: bool) -> None:
        loop, answer = asyncio.get_running_loop(), b""
        with self._connection as connection:
            try:
                await loop.sock_sendall(connection, request)
                if half_close_at_once:
                    self.half_close()
                while more := await loop.sock_recv(connection, 65536):
                    answer = (answer + more)[:_HEAD_BYTES]
                    if len(answer) >= _STATUS_BYTES:
                        self._set_answer(answer)
            except OSError:
                self._set_answer(None)
        self._set_answer(answer)

    def _set_answer(self, answer: bytes | None) -> None:
        if not self.answer.done():
            self.answer.set_result(answer)


class CommandClient:
    """The command channel to one OpenTrack. `on_written` gets each envelope just before it is written."""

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
        """Whether the last attempt to connect succeeded. None before the first attempt."""
        self.peer_is_mock = False
        self.uses_dime, self._on_written = use_dime, on_written
        self._timeout_s = self._answer_wait_s = answer_timeout_s
        self._dialler = Dialler(address, _LOOPBACK_CONNECT_TIMEOUT_S if address.is_loopback else answer_timeout_s + 1)
        self._one_at_a_time = asyncio.Lock()
        self._open_exchanges: deque[_Exchange] = deque()
        self._left_open_in_a_row = 0
        self._port_kept_times: deque[float] = deque(maxlen=_MAX_PORTS_KEPT or 0)

    async def send(self, command: Command, *, retry_for_s: float = RETRY_FOR_S) -> Delivery:
        envelope = soap.encode(command)
        request = http.request(envelope, self.address.host, use_dime=self.uses_dime)
        attempts = 2 if command.repeatable else 1
        async with self._one_at_a_time:
            for _ in range(attempts):
                connection = await self._connect(retry_for_s)
                if self._on_written:
                    self._on_written(envelope)
                answer = await self._exchange(connection, request)
                was_reset = answer is None
                if not was_reset:
                    break
        if not answer:
            return Delivery.UNCONFIRMED
        self.peer_is_mock = http.MOCK_NAME.encode() in answer
        _version, _, status = answer.partition(b" ")
        return Delivery.CONFIRMED if status.startswith(b"2") else Delivery.REJECTED

    async def is_reachable(self, retry_for_s: float = 0) -> bool:
        try:
            (await self._connect(retry_for_s)).close()
        except Unreachable:
            return False
        return True

    async def close(self) -> None:
        for exchange in self._open_exchanges:
            exchange.task.cancel()
        await asyncio.gather(*(exchange.task for exchange in self._open_exchanges), return_exceptions=True)

    async def _connect(self, retry_for_s: float) -> socket.socket:
        await self._leave_ports_for_events()
        deadline, pause_s = perf_counter() + retry_for_s, _FIRST_RETRY_PAUSE_S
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
            pause_s = min(2 * pause_s, _LONGEST_RETRY_PAUSE_S)

    async def _leave_ports_for_events(self) -> None:
        """If our closed connections keep as many ports as they may, wait until the oldest port is free."""
        times = self._port_kept_times
        if not times or len(times) != times.maxlen:
            return
        wait_s = times[0] + PORT_KEPT_S - perf_counter()
        if wait_s > 0:
            self._dialler.warn_of_port_shortage()
            await asyncio.sleep(wait_s)

    async def _exchange(self, connection: socket.socket, request: bytes) -> bytes | None:
        """Write the request and return the start of the answer: empty if none came in time, None after a reset."""
        in_a_row, started = self._left_open_in_a_row, perf_counter()
        half_close_at_once = in_a_row >= _CHANCES_TO_CLOSE and in_a_row % _ANOTHER_CHANCE_EVERY != 0
        exchange = _Exchange(connection, request, half_close_at_once=half_close_at_once)
        self._keep_open(exchange)
        if not half_close_at_once:
            await asyncio.wait([exchange.task], timeout=_PEER_CLOSE_TIMEOUT_S)
        if exchange.task.done():
            self._left_open_in_a_row = 0
        else:
            self._left_open_in_a_row += 1
            self._port_kept_times.append(perf_counter())
            if not half_close_at_once:
                exchange.half_close()
            exchange.answer.add_done_callback(lambda answer: self._adapt_answer_wait(answer.result(), started))
            await asyncio.wait([exchange.answer], timeout=self._answer_wait_s)
        answer = exchange.answer.result() if exchange.answer.done() else b""
        if answer == b"" and self._left_open_in_a_row:
            self._answer_wait_s = _SHORT_WAIT_S
        return answer

    def _adapt_answer_wait(self, answer: bytes | None, asked_at: float) -> None:
        if answer:
            ample_wait_s = _ANSWER_WAIT_FACTOR * (perf_counter() - asked_at)
            self._answer_wait_s = min(max(self._answer_wait_s, ample_wait_s), self._timeout_s)

    def _keep_open(self, exchange: _Exchange) -> None:
        """Closing a connection early could discard the command, and a late answer shows how long answers take."""
        self._open_exchanges = deque(older for older in self._open_exchanges if not older.task.done())
        self._open_exchanges.append(exchange)
        if len(self._open_exchanges) > _MAX_OPEN_EXCHANGES:
            self._open_exchanges.popleft().task.cancel()

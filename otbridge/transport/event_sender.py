"""Sends events as OpenTrack does: without ever reading a reply."""

import asyncio
import socket
from collections.abc import Sequence
from time import monotonic

from otbridge.otd import http, soap
from otbridge.otd.message import Event
from otbridge.support.log import log
from otbridge.transport.address import Address
from otbridge.transport.sockets import Dialler

_SHORTEST_RETRY_PAUSE_S = 0.2
_LONGEST_RETRY_PAUSE_S = 2.0


class EventSender:
    """The event channel to a dispatcher, for the mock and for playing back a log."""

    def __init__(self, dispatcher: Address, *, keep_open: bool = False, use_dime: bool = False) -> None:
        self._encoding = "utf-8"
        self._keep_open, self._use_dime, self._is_bare = keep_open, use_dime, False
        self._dialler = Dialler(dispatcher)
        self._connection: socket.socket | None = None
        self._retry_at: float | None = None

    @property
    def dispatcher(self) -> Address:
        return self._dialler.address

    def redirect(self, dispatcher: Address) -> None:
        """Send all further events to another address."""
        self.close()
        self._dialler = Dialler(dispatcher)

    def use_encoding(self, encoding: str) -> None:
        self._encoding = encoding

    def use_bare_envelopes(self) -> None:
        """Keep the connection open, and write HTTP headers only at its start."""
        self._keep_open = self._is_bare = True

    async def send(self, events: Sequence[Event]) -> bool:
        """Returns whether the events were sent. While nobody listens, events are lost, as OpenTrack's are."""
        if not events:
            return True
        started = monotonic()
        if self._retry_at is not None and started < self._retry_at:
            return False
        messages = [self._framed(event) for event in events]
        try:
            await self._write_all([b"".join(messages)] if self._keep_open else messages)
        except OSError:
            if self._retry_at is None:
                log.warning(f"Nobody listens at {self.dispatcher}. Start `otbridge run`, or set --dispatcher.")
            # On Windows a refusal takes two seconds. An equal pause keeps refusals from taking most of the run.
            pause_s = max(_SHORTEST_RETRY_PAUSE_S, min(monotonic() - started, _LONGEST_RETRY_PAUSE_S))
            self._retry_at = monotonic() + pause_s
            return False
        self._retry_at = None
        return True

    def _framed(self, event: Event) -> bytes:
        options = {"use_dime": self._use_dime, "keep_open": self._keep_open}
        body = http.body(soap.encode(event), encoding=self._encoding, **options)
        return body if self._is_bare else http.head(self.dispatcher.host, len(body), **options) + body

    async def _write_all(self, messages: list[bytes]) -> None:
        if self._connection is not None and _is_closed(self._connection):  # its dispatcher has gone; another may listen
            self.close()
        for data in messages:
            try:
                await self._write(data)
            except OSError:
                self.close()
                raise

    async def _write(self, data: bytes) -> None:
        if self._connection is None:
            self._connection = await self._dialler.connect()
            if self._is_bare:
                data = http.head(self.dispatcher.host, None, use_dime=self._use_dime, keep_open=True) + data
        await asyncio.get_running_loop().sock_sendall(self._connection, data)
        if not self._keep_open:
            self.close()

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None


def _is_closed(connection: socket.socket) -> bool:
    try:
        return connection.recv(1, socket.MSG_PEEK) == b""
    except BlockingIOError:
        return False
    except OSError:
        return True

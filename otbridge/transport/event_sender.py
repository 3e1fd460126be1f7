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

_RETRY_AFTER_S = 0.2


class EventSender:
    def __init__(self, dispatcher: Address, *, keep_open: bool = False, use_dime: bool = False) -> None:
        self.dispatcher = dispatcher
        self.encoding = "utf-8"
        self._keep_open, self._use_dime, self._is_bare = keep_open, use_dime, False
        self._dialler = Dialler(dispatcher)
        self._connection: socket.socket | None = None
        self._retry_at: float | None = None

    def send_bare_envelopes(self) -> None:
        """Keep the connection open, and write HTTP headers only at its start."""
        self._keep_open = self._is_bare = True

    async def send(self, events: Sequence[Event]) -> bool:
        """Says whether they went out. While nobody listens they are lost, as they are from OpenTrack."""
        started = monotonic()
        if not events or (self._retry_at is not None and started < self._retry_at):
            return not events
        messages = [self._framed(event) for event in events]
        try:
            await self._write_all([b"".join(messages)] if self._keep_open else messages)
        except OSError:
            if self._retry_at is None:
                log.warning(f"Nobody listens at {self.dispatcher}. Start `otbridge run`, or set --dispatcher.")
            # On Windows a refusal takes two seconds, which must not be most of the run.
            self._retry_at = monotonic() + max(_RETRY_AFTER_S, min(monotonic() - started, 2.0))
            return False
        self._retry_at = None
        return True

    def _framed(self, event: Event) -> bytes:
        options = {"use_dime": self._use_dime, "keep_open": self._keep_open}
        body = http.body(soap.encode(event), encoding=self.encoding, **options)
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
            if self._dialler.address != self.dispatcher:
                self._dialler = Dialler(self.dispatcher)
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

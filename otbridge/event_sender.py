"""Sends events as OpenTrack does: without ever reading a reply."""

import asyncio
import socket
from collections.abc import Sequence
from time import monotonic

from otbridge.address import Address
from otbridge.log import log
from otbridge.otd import http, soap
from otbridge.otd.message import Event

_RETRY_AFTER_S = 0.2


class EventSender:
    def __init__(self, dispatcher: Address, *, keep_open: bool = False, use_dime: bool = False) -> None:
        self.dispatcher = dispatcher
        self._keep_open, self._use_dime = keep_open, use_dime
        self._connection: socket.socket | None = None
        self._target: tuple[socket.AddressFamily, tuple[object, ...]] | None = None
        self._failed_at: float | None = None

    async def send(self, events: Sequence[Event]) -> bool:
        """Says whether they went out. While nobody listens they are lost, as they are from OpenTrack."""
        if not events or (self._failed_at is not None and monotonic() - self._failed_at < _RETRY_AFTER_S):
            return not events
        host, options = self.dispatcher.host, {"use_dime": self._use_dime, "keep_open": self._keep_open}
        requests = [http.request(soap.encode(event), host, **options) for event in events]
        try:
            for data in [b"".join(requests)] if self._keep_open else requests:
                await self._write(data)
        except OSError:
            self.close()
            if self._failed_at is None:
                log.warning(f"Nobody listens at {self.dispatcher}. Start `otbridge run`, or set --dispatcher.")
            self._failed_at = monotonic()
            return False
        self._failed_at = None
        return True

    async def _write(self, data: bytes) -> None:
        loop = asyncio.get_running_loop()
        if self._target is None:
            family, *_, target = min(
                await loop.getaddrinfo(*self.dispatcher, type=socket.SOCK_STREAM), key=lambda each: each[0]
            )
            self._target = (family, target)
        if self._connection is None:
            self._connection = socket.socket(self._target[0])
            self._connection.setblocking(False)
            self._connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await loop.sock_connect(self._connection, self._target[1])
        await loop.sock_sendall(self._connection, data)
        if not self._keep_open:
            self.close()

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

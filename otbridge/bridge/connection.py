"""Both channels to OpenTrack as one object: iterate typed events, send typed commands."""

import asyncio
from collections import Counter, deque
from collections.abc import Callable
from pathlib import Path
from typing import Self

from otbridge.address import DISPATCHER, OPENTRACK, Address
from otbridge.bridge.client import RETRY_FOR_S, CommandClient, Delivery
from otbridge.bridge.listener import Listener
from otbridge.files import LEGACY_CODE_PAGE, require_code_page
from otbridge.log import RareWarnings, log
from otbridge.otd import soap
from otbridge.otd.framing import Frame
from otbridge.otd.message import Command, Event
from otbridge.recording import Recorder

MAX_QUEUED_EVENTS = 20_000
MAX_QUEUED_BYTES = 32 * 2**20


class Connection:
    """An async context manager. Enter it before OpenTrack starts, which complains if nobody listens."""

    def __init__(
        self,
        listen: str | tuple[str, int] = DISPATCHER,
        opentrack: str | tuple[str, int] = OPENTRACK,
        *,
        record: str | Path | None = None,
        overwrite: bool = False,
        use_dime: bool = False,
        code_page: str = LEGACY_CODE_PAGE,
    ) -> None:
        self.address = Address.parse(listen)
        """Where it listens; once entered, with the real port if 0 was asked for."""
        self.client = CommandClient(Address.parse(opentrack), use_dime=use_dime, on_written=self._record_command)
        self.deliveries: Counter[str] = Counter()
        self._record, self._overwrite, self._code_page = record, overwrite, require_code_page(code_page)
        self._recorder: Recorder | None = None
        self._listener: Listener
        self._events: deque[Event] = deque()
        self._queued_bytes = 0
        self._arrived = asyncio.Event()
        self._unreadable = RareWarnings()
        self._told_of_code_page = False
        self.on_command: Callable[[Command, str, str], None] | None = None
        """Called with each command that was sent, its sender and its delivery."""

    @property
    def unreadable(self) -> int:
        return self._unreadable.count

    @property
    def has_events(self) -> bool:
        return bool(self._events)

    async def __aenter__(self) -> Self:
        self._listener = Listener(self.address, self._take)
        self.address = self._listener.address
        try:
            if self._record:
                self.record_to(Path(self._record), overwrite=self._overwrite)
        except BaseException:
            await self._listener.close()
            raise
        return self

    def record_to(self, path: Path, *, overwrite: bool = False) -> None:
        """End the recording under way, if any, and start another."""
        if self._recorder:
            self._recorder.close()
        self._recorder = Recorder(path, overwrite=overwrite)

    async def __aexit__(self, *_: object) -> None:
        await self.client.close()
        await self._listener.close()
        if self._recorder:
            self._recorder.close()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Event:
        while (event := self.next_event()) is None:
            await self.wait()
        return event

    def next_event(self) -> Event | None:
        """The oldest event that has not been taken, without waiting for one."""
        if self._events:
            return self._events.popleft()
        self._queued_bytes = 0
        self._listener.has_room.set()
        return None

    async def wait(self) -> None:
        """Until an event has come, or `wake` is called."""
        if not self._events:
            self._arrived.clear()
            await self._arrived.wait()

    def wake(self) -> None:
        self._arrived.set()

    async def send(self, command: Command, *, retry_for_s: float = RETRY_FOR_S, sender: str = "bridge") -> Delivery:
        """Raises `Unreachable` if no connection can be made in `retry_for_s`."""
        delivery = await self.client.send(command, retry_for_s=retry_for_s)
        self.deliveries[delivery.value] += 1
        if self.on_command:
            self.on_command(command, sender, delivery.value)
        return delivery

    def _record_command(self, envelope: str) -> None:
        if self._recorder:
            self._recorder.write("out", envelope)
            self._recorder.flush()

    def _take(self, frames: list[Frame]) -> None:
        for body, problem in frames:
            try:
                xml, encoding = soap.payload_text(body, self._code_page)
            except soap.UnreadableMessage as error:
                xml, encoding, problem = body.decode("latin-1"), "latin-1", problem or str(error)
            if problem is None:
                try:
                    self._events += soap.decode_events(xml)
                except soap.UnreadableMessage as error:
                    problem = str(error)
            if problem is not None:
                self._unreadable.warn(f"A message could not be read: {problem}")
            elif encoding != "utf-8" and not self._told_of_code_page:
                self._told_of_code_page = True
                log.warning(
                    f"OpenTrack's names are not UTF-8, so they are read as {encoding}. If they look wrong, "
                    "set --code-page."
                )
            if self._recorder:
                self._recorder.write("in", xml, encoding, problem)
            self._queued_bytes += len(body)
        if self._recorder:
            self._recorder.flush()
        if self._events:
            if len(self._events) >= MAX_QUEUED_EVENTS or self._queued_bytes >= MAX_QUEUED_BYTES:
                self._listener.has_room.clear()
            self._arrived.set()

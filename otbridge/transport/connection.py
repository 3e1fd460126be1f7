"""Both channels to OpenTrack as one object: iterate over typed events, and send typed commands.

Two threads meet here. The listener's thread decodes and records each event, and puts it into the inbox; it runs
`_receive` and `_hand_over`. The caller's thread takes events from the inbox, and sends commands.
"""

import asyncio
import contextlib
import threading
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Self

from otbridge.otd import soap
from otbridge.otd.commands import EndSimulation
from otbridge.otd.framing import Frame
from otbridge.otd.message import Command, Event, Group
from otbridge.support.files import LEGACY_CODE_PAGE, require_code_page
from otbridge.support.log import RareWarnings, log
from otbridge.transport.address import DISPATCHER, OPENTRACK, Address
from otbridge.transport.client import RETRY_FOR_S, CommandClient, Delivery, Unreachable
from otbridge.transport.inbox import Inbox
from otbridge.transport.listener import Listener
from otbridge.transport.recording import Recorder
from otbridge.transport.stray_runs import StrayRuns


class Connection:
    """Both channels to OpenTrack. Enter it with `async with` before OpenTrack starts, which expects a listener."""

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
        """Where the connection listens. If port 0 was asked for, entering fills in the real port."""
        self.client = CommandClient(Address.parse(opentrack), use_dime=use_dime, on_written=self._record_command)
        self.deliveries: Counter[str] = Counter()
        self.has_seen_start_up = False
        """Whether OpenTrack has started since we began to listen."""
        self.newest_time: float | None = None
        """The time of the newest event, even if that event is still in the inbox."""
        self._record_path, self._overwrite, self._code_page = record, overwrite, require_code_page(code_page)
        self._recorder: Recorder | None = None
        self._recorder_lock = threading.Lock()  # events are recorded in the listener's thread, commands in ours
        self._listener: Listener
        self._loop: asyncio.AbstractEventLoop
        self._inbox, self._stray_runs = Inbox(), StrayRuns()
        self._arrived, self._waiters = asyncio.Event(), 0
        self._hand_over_is_due = False
        self._unreadable = RareWarnings()
        self._has_warned_of_code_page = False
        self._command_observers: list[Callable[[Command, str, str], None]] = []

    def observe_commands(self, observer: Callable[[Command, str, str], None]) -> None:
        """Call `observer` after each command that was sent, with the command, its sender and its delivery."""
        self._command_observers.append(observer)

    @property
    def unreadable(self) -> int:
        """The number of messages that could not be read."""
        return self._unreadable.count

    @property
    def has_events(self) -> bool:
        return bool(self._inbox)

    async def __aenter__(self) -> Self:
        self._loop = asyncio.get_running_loop()
        self._listener = Listener(self.address, self._receive, self._inbox.has_room)
        self.address = self._listener.address
        try:
            if self._record_path:
                self.record_to(Path(self._record_path), overwrite=self._overwrite)
        except BaseException:
            self._listener.close()
            raise
        self._listener.start()
        return self

    def record_to(self, path: Path, *, overwrite: bool = False) -> None:
        """End the recording under way, if any, and start another."""
        with self._recorder_lock:
            if self._recorder:
                self._recorder.close()
            self._recorder = None
            self._recorder = Recorder(path, overwrite=overwrite)

    async def __aexit__(self, *_: object) -> None:
        try:
            await self.client.close()
        finally:
            self._listener.close()
            self._inbox.close()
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
        return self._inbox.take()

    async def wait(self) -> None:
        """Wait until an event has come, a stray run must be ended, or `wake` is called."""
        self._arrived.clear()
        self._waiters += 1
        try:
            if not self._inbox and not self._stray_runs.must_be_ended:
                await self._arrived.wait()
        finally:
            self._waiters -= 1

    def wake(self) -> None:
        self._arrived.set()

    async def send(self, command: Command, *, retry_for_s: float = RETRY_FOR_S, sender: str = "bridge") -> Delivery:
        """Raises `Unreachable` if no connection can be made in `retry_for_s`."""
        delivery = await self.client.send(command, retry_for_s=retry_for_s)
        self.deliveries[delivery.value] += 1
        for observer in self._command_observers:
            observer(command, sender, delivery.value)
        return delivery

    async def resume(self, command: Command, *, retry_for_s: float = RETRY_FOR_S, sender: str = "bridge") -> Delivery:
        """Send a start or a step that must not start a run. If it does, `settle_resume` ends that run."""
        if self._stray_runs.run_has_stopped:
            return Delivery.UNCONFIRMED
        self._stray_runs.note_resume()
        try:
            return await self.send(command, retry_for_s=retry_for_s, sender=sender)
        except Unreachable:
            self._stray_runs.cancel_resume()
            raise

    @property
    def has_stray_run(self) -> bool:
        return self._stray_runs.must_be_ended

    async def _end_stray_run(self) -> None:
        if self._stray_runs.must_be_ended:
            self._stray_runs.note_end_sent()
            log.warning("The run had been stopped, so resuming it has started another. That is ended, and not counted.")
            with contextlib.suppress(Unreachable):
                await self.send(EndSimulation())

    async def settle_resume(self) -> None:
        """Wait until the last resume is seen to have started no run, or else until that run has been ended."""
        while self._stray_runs.is_unsettled:
            await self._end_stray_run()
            await asyncio.sleep(0.02)

    def _record_command(self, envelope: str) -> None:
        with self._recorder_lock:
            if self._recorder:
                self._recorder.write("out", envelope)
                self._recorder.flush()

    def _receive(self, frames: list[Frame]) -> None:
        with self._recorder_lock:
            for frame in frames:
                self._receive_frame(*frame)
        if not self._hand_over_is_due:
            self._hand_over_is_due = True
            asyncio.get_running_loop().call_soon(self._hand_over)

    def _hand_over(self) -> None:
        """Flush the recording and wake the consumer.

        This runs when the listener yields to its loop, since doing it for each message of a flood would be slow.
        """
        self._hand_over_is_due = False
        with self._recorder_lock:
            if self._recorder:
                self._recorder.flush()
        if self._waiters and not self._arrived.is_set():
            with contextlib.suppress(RuntimeError):  # the consumer's loop is closed already
                self._loop.call_soon_threadsafe(self._arrived.set)

    def _receive_frame(self, body: bytes, problem: str | None, charset: str | None) -> None:
        events: list[Event] = []
        try:
            xml, encoding = soap.payload_text(body, self._code_page, charset)
        except soap.UnreadableMessage as error:
            xml, encoding, problem = body.decode("latin-1"), "latin-1", problem or str(error)
        if problem is None:
            try:
                events = soap.decode_events(xml)
            except soap.UnreadableMessage as error:
                problem = str(error)
        if problem is not None:
            self._unreadable.warn(f"A message could not be read: {problem}")
        elif encoding != "utf-8" and not self._has_warned_of_code_page:
            self._warn_if_guessed(encoding, soap.declared_encoding(body, charset))
        is_stray = False
        for event in events:
            is_stray = self._stray_runs.note_event(event)
            self.has_seen_start_up |= event.group is Group.SERVER
            self.newest_time = getattr(event, "time", self.newest_time)
        if self._recorder:
            self._recorder.write("in", xml, encoding, problem, is_stray=is_stray)
        if events and not is_stray:
            self._inbox.put(xml, events)

    def _warn_if_guessed(self, encoding: str, declared: str | None) -> None:
        if encoding != declared:
            self._has_warned_of_code_page = True
            log.warning(
                f"OpenTrack's names are not UTF-8, so they are read as {encoding}. If they look wrong, set --code-page."
            )

"""Serves the simulator over OTD, in place of OpenTrack."""

import asyncio
import contextlib
from collections.abc import Callable
from time import monotonic

from otbridge.mock.command_server import CommandServer
from otbridge.mock.faults import Faults
from otbridge.mock.serial_server import SerialServer
from otbridge.otd import events
from otbridge.otd.message import Command, Event, Group
from otbridge.simulator.application import Application
from otbridge.simulator.kernel.records import NEVER
from otbridge.simulator.quirks import Quirk
from otbridge.support.clock import format_time
from otbridge.support.files import LEGACY_CODE_PAGE
from otbridge.support.log import log
from otbridge.transport.address import Address
from otbridge.transport.event_sender import EventSender

SERVER_DELAY_S = 2.0
"""From simReadyForSimulation to simServerStarted, as in the capture."""
_BATCH_S = 5.0
_SHORTEST_BATCH_S = 0.05
_BATCHES_PER_REAL_S = 100
_LONGEST_CATCH_UP_S = 0.25
_WAIT_FOR_DISPATCHER_S = 3.0


class Mock:
    """The simulator behind an OTD server. `on_ready` is called once the mock takes commands.

    The mock takes commands between batches of a few simulated seconds, so they race with the run unless it is paused.
    """

    def __init__(
        self,
        application: Application,
        listen: Address,
        sender: EventSender,
        *,
        once: bool = False,
        faults: Faults | None = None,
        server_delay_s: float = SERVER_DELAY_S,
        on_ready: Callable[[], None] | None = None,
    ) -> None:
        self.application, self.sender = application, sender
        self._faults, self._once, self._server_delay_s = faults or Faults(), once, server_delay_s
        self._server: CommandServer | SerialServer
        if Quirk.MUTE_SERIAL_PEER in application.quirks:
            self._server = SerialServer(listen, self._obey)
        else:
            self._server = CommandServer(listen, self._obey, self._faults, lambda: sender.dispatcher)
        if Quirk.BARE_ENVELOPES in application.quirks:
            sender.use_bare_envelopes()
        if Quirk.CODE_PAGE_NAMES in application.quirks:
            sender.use_encoding(LEGACY_CODE_PAGE)
        self.address = self._server.address
        self._on_ready = on_ready
        self._command_came = asyncio.Event()
        self._paced_from: tuple[float, float, float] | None = None
        """The rate, the simulated time and the real time from which the pace is measured."""

    def _obey(self, command: Command) -> None:
        self.application.obey(command)
        self._command_came.set()

    async def serve(self) -> None:
        """Serve until terminateApplication, the end of the first run if `once`, or the fault that makes it vanish."""
        try:
            await self._start_up()
            await self._simulate()
        finally:
            self.application.simulation.close()
            await self._server.close()
            self.sender.close()

    async def _start_up(self) -> None:
        self.application.simulation.load_kernel()
        # If the user starts the mock and the bridge together, either may be ready first.
        deadline = monotonic() + _WAIT_FOR_DISPATCHER_S
        while not await self._send_server_event(events.SimReadyForSimulation()) and monotonic() < deadline:
            await asyncio.sleep(0.05)
        await asyncio.sleep(self._server_delay_s + self._faults.late)
        await self._server.open()
        log.info(f"The mock takes commands at {self.address}, and sends events to {self.sender.dispatcher}.")
        await self._send_server_event(events.SimServerStarted())
        if self._on_ready:
            self._on_ready()

    async def _send_server_event(self, event: Event) -> bool:
        """Returns False if the event was lost because nobody listens."""
        if Group.SERVER not in self.application.groups:
            return True
        return await self.sender.send([event])

    async def _simulate(self) -> None:
        application, vanish_at = self.application, self._vanishing_time()
        while True:
            self._command_came.clear()
            await self.sender.send(application.take_events())
            if application.has_events:
                continue
            if application.terminated or (self._once and application.runs_ended):
                return
            if not application.running:
                await self._command_came.wait()
            elif application.simulation.time >= vanish_at:
                log.warning(f"The mock vanishes at {format_time(application.simulation.time)}, as --faults asked.")
                return
            elif await self._batch_is_due():
                application.advance(self._batch_s())
                await asyncio.sleep(0)

    def _batch_s(self) -> float:
        rate = self.application.rate
        return _BATCH_S if rate == NEVER else min(max(rate / _BATCHES_PER_REAL_S, _SHORTEST_BATCH_S), _BATCH_S)

    def _vanishing_time(self) -> float:
        if self._faults.vanish is None:
            return NEVER
        if self._faults.vanish >= 0:
            return self._faults.vanish
        creations = self.application.simulation.creation_times
        return float(min(creations) + max(creations)) / 2 + 30

    async def _batch_is_due(self) -> bool:
        """Whether the rate allows the next batch. If not, this first waits until it does, or until a command comes.

        The mock catches up after a short pause, so that lockstep does not slow the clock.
        """
        rate, time = self.application.rate, self.application.simulation.time
        if rate == NEVER:
            return True
        paced_rate, from_time, from_real_time = self._paced_from or (0.0, 0.0, 0.0)
        ahead_s = (time - from_time) / rate - (monotonic() - from_real_time)
        if paced_rate != rate or time < from_time or ahead_s < -_LONGEST_CATCH_UP_S:
            self._paced_from, ahead_s = (rate, time, monotonic()), 0.0
        if ahead_s > 0:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(ahead_s):  # wait_for can swallow a cancellation in Python 3.11
                    await self._command_came.wait()
        return ahead_s <= 0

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
_WAIT_FOR_DISPATCHER_S = 3.0


class Mock:
    """Between batches of a few simulated seconds it takes commands, so they race with the run unless it is paused."""

    def __init__(
        self,
        application: Application,
        listen: Address,
        sender: EventSender,
        *,
        once: bool = False,
        faults: Faults | None = None,
        server_delay_s: float = SERVER_DELAY_S,
    ) -> None:
        self.application, self.sender = application, sender
        self._faults, self._once, self._server_delay_s = faults or Faults(), once, server_delay_s
        self._server: CommandServer | SerialServer
        if Quirk.MUTE_SERIAL_PEER in application.quirks:
            self._server = SerialServer(listen, self._obey)
        else:
            self._server = CommandServer(listen, self._obey, self._faults, lambda: sender.dispatcher)
        if Quirk.BARE_ENVELOPES in application.quirks:
            sender.send_bare_envelopes()
        if Quirk.CODE_PAGE_NAMES in application.quirks:
            sender.encoding = LEGACY_CODE_PAGE
        self.address = self._server.address
        self.on_ready: Callable[[], None] | None = None
        self._commanded = asyncio.Event()
        self._paced_from: tuple[float, float, float] | None = None

    def _obey(self, command: Command) -> None:
        self.application.obey(command)
        self._commanded.set()

    async def serve(self) -> None:
        """Until terminateApplication, the end of the first run if `once`, or the fault that makes it vanish."""
        try:
            await self._start_up()
            await self._simulate()
        finally:
            await self._server.close()
            self.sender.close()

    async def _start_up(self) -> None:
        self.application.simulation.load_kernel()
        # Two commands typed one after the other should find each other, in whichever order they come up.
        deadline = monotonic() + _WAIT_FOR_DISPATCHER_S
        while not await self._tell(events.SimReadyForSimulation()) and monotonic() < deadline:
            await asyncio.sleep(0.05)
        await asyncio.sleep(self._server_delay_s + self._faults.late)
        await self._server.open()
        log.info(f"The mock takes commands at {self.address}, and sends events to {self.sender.dispatcher}.")
        await self._tell(events.SimServerStarted())
        if self.on_ready:
            self.on_ready()

    async def _tell(self, event: Event) -> bool:
        return Group.SERVER not in self.application.groups or await self.sender.send([event])

    async def _simulate(self) -> None:
        application, vanish_at = self.application, self._vanishing_time()
        while True:
            self._commanded.clear()
            await self.sender.send(application.take_events())
            if application.has_events:
                continue
            if application.terminated or (self._once and application.runs_ended):
                return
            if not application.running:
                await self._commanded.wait()
            elif application.simulation.time >= vanish_at:
                log.warning(f"The mock vanishes at {format_time(application.simulation.time)}, as --faults asked.")
                return
            elif await self._step_is_due():
                application.advance(
                    _BATCH_S if application.rate == NEVER else min(max(application.rate / 100, 0.05), _BATCH_S)
                )
                await asyncio.sleep(0)

    def _vanishing_time(self) -> float:
        if self._faults.vanish is None or self._faults.vanish >= 0:
            return NEVER if self._faults.vanish is None else self._faults.vanish
        creations = self.application.simulation.world.trains["creation_time"]
        return float(creations.min() + creations.max()) / 2 + 30

    async def _step_is_due(self) -> bool:
        """Keep to the rate. Short pauses are made up for, so that lockstep does not slow the clock."""
        rate, time = self.application.rate, self.application.simulation.time
        if rate == NEVER:
            return True
        paced_rate, from_time, from_wall = self._paced_from or (0.0, 0.0, 0.0)
        ahead_s = (time - from_time) / rate - (monotonic() - from_wall)
        if paced_rate != rate or time < from_time or ahead_s < -0.25:
            self._paced_from, ahead_s = (rate, time, monotonic()), 0.0
        if ahead_s > 0:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(ahead_s):  # wait_for can swallow a cancellation in Python 3.11
                    await self._commanded.wait()
        return ahead_s <= 0

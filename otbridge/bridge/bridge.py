"""Attaches the engine to a live OpenTrack, or to the mock."""

import asyncio
import contextlib
from collections.abc import Callable, Iterable
from enum import StrEnum
from time import monotonic

from otbridge.bridge.client import RETRY_FOR_S, Delivery, Unreachable
from otbridge.bridge.connection import Connection
from otbridge.clock import format_time
from otbridge.engine.engine import Engine
from otbridge.engine.lockstep import Lockstep
from otbridge.engine.results import Summary
from otbridge.errors import OtbridgeError
from otbridge.log import RareWarnings, log
from otbridge.otd import events
from otbridge.otd.commands import StartSimulation
from otbridge.otd.message import Command, Event

SILENCE_S = 3.0
"""After this long without an event in a run, the bridge asks whether OpenTrack is still there."""
START_TIMEOUT_S = 600.0


class Sync(StrEnum):
    LOCKSTEP = "lockstep"
    FREE = "free"


class Bridge:
    """With no `sync` it only listens. Events are recorded as they come, whatever the bridge is waiting for."""

    def __init__(
        self,
        connection: Connection,
        engine: Engine,
        sync: Sync | None,
        *,
        start: bool = False,
        once: bool = False,
        start_timeout_s: float = START_TIMEOUT_S,
        retry_for_s: float = RETRY_FOR_S,
        silence_s: float = SILENCE_S,
    ) -> None:
        self.connection, self.engine, self.sync = connection, engine, sync
        self.lockstep = Lockstep(engine) if sync is Sync.LOCKSTEP else None
        engine.runs_free = sync is Sync.FREE
        self.observers: list[Callable[[Event], None]] = []
        self.has_reached_opentrack = False
        self._starts, self._start_is_due, self._once = start, start, once
        self._start_timeout_s, self._retry_for_s, self._silence_s = start_timeout_s, retry_for_s, silence_s
        self._stopping = self._has_just_started = False
        self._cut_off = False
        """Set when a command could not be sent in this run, so that the following ones do not each wait for it."""
        self._heard_at = monotonic()
        self._trouble = RareWarnings()
        self._told_of_silence = False

    def stop(self) -> None:
        """Have `run` release the holds, resume the simulation and return."""
        self._stopping = True
        self.connection.wake()

    def give_up(self) -> None:
        """From now on, try each command once only: OpenTrack is not expected to come back."""
        self._retry_for_s = 0

    def expect_break_at_start(self) -> None:
        """For an OpenTrack that starts its run by itself and pauses at once, as its run file says."""
        if self.lockstep:
            self.lockstep.expect_pause_at_start()
        self._has_just_started = True

    async def run(self) -> Summary:
        try:
            await self._serve()
        finally:
            await self._leave()
        summary = self.engine.finish()
        summary.unreadable, summary.commands = self.connection.unreadable, self.connection.deliveries
        return summary

    @property
    def _is_done(self) -> bool:
        return self._stopping or (self._once and bool(self.engine.summary.runs))

    async def _serve(self) -> None:
        start_by = monotonic() + self._start_timeout_s
        if self.lockstep and not self._start_is_due and not self.lockstep.is_armed:
            await self._try(self.lockstep.arm())
        while not self._is_done:
            event = self.connection.next_event()
            if event is not None:
                await self._handle(event)
                continue
            if self.sync is Sync.FREE:
                await self.send(self.engine.take_commands(between_ticks=True))
            elif self.sync is None:
                self.engine.take_commands()
            if self._start_is_due:
                await self._start(start_by)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(0.1 if self._start_is_due else self._silence_s / 4):
                    if not self._is_done:
                        await self.connection.wait()
                continue
            if self.engine.dispatch and monotonic() - self._heard_at > self._silence_s:
                await self._probe()

    async def _handle(self, event: Event) -> None:
        engine, runs_before, run_before = self.engine, len(self.engine.summary.runs), self.engine.dispatch
        engine.handle(event)
        for observer in self.observers:
            observer(event)
        if len(engine.summary.runs) > runs_before:
            self._report_end()
        if engine.dispatch is not None and engine.dispatch is not run_before:
            log.info(f"A run is under way, at {format_time(engine.dispatch.traffic.time)}.")
            self._start_is_due = self._has_just_started = self._cut_off = False
        if isinstance(event, events.SimReadyForSimulation):
            self._meet_new_opentrack()
        elif isinstance(event, events.SimServerStartFailed):
            log.warning("OpenTrack could not open its command port. Is another OpenTrack running? Try another port.")
        if self.lockstep and not self._is_done:
            await self.send(self.lockstep.after(event))
            is_between_runs = engine.dispatch is None and not self._start_is_due
            if (
                is_between_runs
                and isinstance(event, events.SimServerStarted | events.SimStopped)
                and not self.lockstep.is_armed
            ):
                await self._try(self.lockstep.arm())
        elif self.sync is Sync.FREE:
            await self.send(engine.take_commands())
        self._heard_at = monotonic()

    def _meet_new_opentrack(self) -> None:
        if self._has_just_started:  # the event is older than our start command
            return
        self._start_is_due, self.has_reached_opentrack = self._starts, False
        if self.lockstep:
            self.lockstep.disarm()

    def _report_end(self) -> None:
        run = self.engine.summary.runs[-1]
        if run.ended == "lost":
            log.error(f"OpenTrack vanished in mid-run, at {format_time(run.end)}. What came until then is kept.")
        else:
            log.info(f"The run ended at {format_time(run.end)}.")

    async def _start(self, start_by: float) -> None:
        try:
            for command in [*(self.lockstep.arm() if self.lockstep else ()), StartSimulation()]:
                await self._send_one(command, self._retry_for_s if self.has_reached_opentrack else 0)
        except Unreachable as error:
            if self.lockstep:
                self.lockstep.disarm()
            if monotonic() > start_by and not self.engine.summary.runs:
                raise OtbridgeError(str(error)) from None
            if not self._told_of_silence:
                self._told_of_silence = True
                log.info(f"Waiting for OpenTrack at {self.connection.client.address}. It must be started with -otd.")
        else:
            self._start_is_due, self._has_just_started = False, True

    async def _try(self, commands: Iterable[Command]) -> None:
        """Arm the lockstep if OpenTrack is there. If not, its simServerStarted will tell when it is."""
        try:
            for command in commands:
                await self._send_one(command, 0)
        except Unreachable:
            if self.lockstep:
                self.lockstep.disarm()

    async def _send_one(self, command: Command, retry_for_s: float) -> None:
        delivery = await self.connection.send(command, retry_for_s=retry_for_s)
        self.has_reached_opentrack, self._cut_off = True, False
        if delivery is Delivery.REJECTED:
            self._trouble.warn(f"OpenTrack answered {command.name} with an error.")

    async def send(self, commands: Iterable[Command]) -> None:
        for command in commands:
            try:
                await self._send_one(command, 0 if self._cut_off else self._retry_for_s)
            except Unreachable as error:
                self.connection.deliveries["failed"] += 1
                if not self._cut_off:
                    self._trouble.warn(f"{command.name} was not sent. {error}")
                self._cut_off = True

    async def _probe(self) -> None:
        """Tell a slow or paused OpenTrack from one that has gone."""
        if self.lockstep:
            await self.send(self.lockstep.nudge())
        elif self.has_reached_opentrack:
            self._cut_off = not await self.connection.client.is_reachable(self._retry_for_s)
        self._heard_at = monotonic()
        if self._cut_off and self.has_reached_opentrack and not self.connection.has_events:
            self.engine.end_run("lost")
            self._report_end()
            self._meet_new_opentrack()

    async def _leave(self) -> None:
        engine = self.engine
        while not (self._once and engine.summary.runs) and (event := self.connection.next_event()) is not None:
            engine.handle(event)
            if self.lockstep:
                self.lockstep.notice(event)
        run_is_on = engine.dispatch is not None
        engine.end_run("unfinished")
        if self.sync is not None and self.has_reached_opentrack:
            commands = engine.take_commands() + (self.lockstep.leave(run_is_on=run_is_on) if self.lockstep else [])
            if run_is_on:
                await self.send(commands)
            else:
                await self._try(commands)

"""Attaches the engine to a live OpenTrack, or to the mock.

`Bridge.run` has three stages:
1. Recover. If an earlier bridge died, undo what its journal lists, and take over its run if that waits in lockstep.
2. Serve. Pass each event to the engine, and send the commands that result. In lockstep, `Lockstep` decides when.
   While no event waits, start a run if one is due, and after a long silence find out whether OpenTrack has gone.
3. Leave. However the serving has ended, undo what is in force, and resume a run that the bridge has paused.
"""

import asyncio
import contextlib
from collections.abc import Callable, Sequence
from enum import StrEnum
from time import monotonic

from otbridge.bridge import journal, recovery
from otbridge.bridge.journalled_sender import JournalledSender
from otbridge.bridge.watchdog import Watchdog
from otbridge.engine.conformance.groups import tick_advice
from otbridge.engine.current_run import Role
from otbridge.engine.engine import Engine
from otbridge.engine.results import Ending, Summary
from otbridge.engine.sync.lockstep import Lockstep
from otbridge.otd import events
from otbridge.otd.commands import PauseSimulation, StartSimulation
from otbridge.otd.message import Command, Event, Group
from otbridge.support.clock import format_time
from otbridge.support.errors import InputError, OtbridgeError
from otbridge.support.log import log
from otbridge.transport.client import RETRY_FOR_S, Unreachable
from otbridge.transport.connection import Connection

SILENCE_S = 3.0
"""After this long without an event in a run, the bridge asks whether OpenTrack is still there."""
START_TIMEOUT_S = 600.0
_YIELD_EVERY_S = 0.02
_RETRY_START_EVERY_S = 0.1
_SILENCE_CHECKS = 4  # in each `silence_s`
_SILENCES_WITHOUT_PAUSE = 3  # for so many times `silence_s`, OpenTrack may ignore a request to pause
_CHECK_THE_EVENT_PORT = "Check its 'OTD Server', 'OTD Server Port' and message groups, with `otbridge doctor`."


class Sync(StrEnum):
    """Whether the simulation pauses at each tick, or runs freely while the policies decide."""

    LOCKSTEP = "lockstep"
    FREE = "free"


class Bridge:
    """Runs an engine on the events of a connection. With no `sync`, the bridge only listens.

    With `start` it starts the simulation, and with `once` it returns after the first run. Events are recorded as they
    come, whatever the bridge is waiting for.
    """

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
        engine.set_role(Role.LISTENS if sync is None else Role.STEERS)
        engine.run_free(sync is Sync.FREE)
        self.observers: list[Callable[[Event], None]] = []
        """Append to this list what should see each event after the engine has handled it."""
        self.watchdog = Watchdog(engine)
        self._sender = JournalledSender(connection, engine, self.lockstep, retry_for_s)
        self._starts_runs, self._start_is_due, self._once = start, start, once
        self._start_timeout_s, self._silence_s = start_timeout_s, silence_s
        self._awaits_run = False
        """Whether OpenTrack has been told to start, and no event has shown the run yet."""
        self._is_stopping = self._pause_toggle_is_due = self._is_paused = False
        self._heard_at = self._yielded_at = self._in_step_at = monotonic()
        self._logged: set[str] = set()

    @property
    def has_reached_opentrack(self) -> bool:
        return self._sender.has_reached_opentrack

    def stop(self) -> None:
        """Make `run` release the holds, resume the simulation and return."""
        self._is_stopping = True
        self.connection.wake()

    def toggle_pause(self) -> None:
        """Ask for the run to be paused, or to be resumed if it is paused."""
        self._pause_toggle_is_due = not self._pause_toggle_is_due
        self.connection.wake()

    def give_up(self) -> None:
        """From now on, try each command once only: OpenTrack is not expected to come back."""
        self._sender.stop_retrying()

    def expect_break_at_start(self) -> None:
        """Prepare for an OpenTrack that starts its run by itself and pauses at once, as its run file says."""
        if self.lockstep:
            self.lockstep.expect_pause_at_start()
        self._awaits_run = True

    async def send(self, commands: Sequence[Command]) -> None:
        await self._sender.send(commands, resumes=not self._awaits_run)

    async def run(self) -> Summary:
        with self.watchdog:
            try:
                await self._serve()
            finally:
                await self._leave()
        connection = self.connection
        return self.engine.finish().with_transport(
            connection.unreadable, connection.deliveries, is_of_the_mock=connection.client.peer_is_mock
        )

    @property
    def _is_done(self) -> bool:
        return self._is_stopping or (self._once and bool(self.engine.summary.runs))

    async def _serve(self) -> None:
        start_deadline = monotonic() + self._start_timeout_s
        if not self._awaits_run:
            has_taken_over = await self._recover()
            if self.lockstep and not has_taken_over and not self._start_is_due:
                await self._arm()
        self._heard_at = monotonic()
        while not self._is_done:
            if self.connection.has_stray_run:
                await self._end_stray_run()
            if self._pause_toggle_is_due:
                await self._toggle_pause()
            if (event := self.connection.next_event()) is not None:
                await self._handle(event)
                continue
            if self.engine.options.runs_free:
                await self.send(self.engine.take_commands(between_ticks=True))
            elif self.sync is None:
                self.engine.take_commands()
            if self._start_is_due:
                await self._start(start_deadline)
            if await self._wait_for_work():
                continue
            if monotonic() - self._heard_at > self._silence_s and not self.connection.has_events:
                await self._after_silence()

    async def _wait_for_work(self) -> bool:
        """Wait a short time for an event or a request of the user. Returns False if none came."""
        timeout_s = _RETRY_START_EVERY_S if self._start_is_due else self._silence_s / _SILENCE_CHECKS
        try:
            async with asyncio.timeout(timeout_s):
                if not self._is_done and not self._pause_toggle_is_due:
                    await self.connection.wait()
        except TimeoutError:
            return False
        return True

    async def _end_stray_run(self) -> None:
        await self.connection.settle_resume()
        if self.lockstep and self.engine.current_run is None:
            self.lockstep.disarm()
            await self._arm()

    async def _recover(self) -> bool:
        """Undo what a bridge that died has left in force. Returns whether its run goes on under our lockstep."""
        opentrack = self.connection.client.address
        try:
            recovered = journal.read_journal(opentrack)
        except InputError as error:
            log.warning(str(error))
            return False
        if recovered is None or (recovered.living_pid is not None and self.sync is None):
            return False
        recovery.refuse_if_alive(recovered, opentrack)
        in_force = recovered.in_force
        # An OpenTrack that has gone, or has only just started, has nothing in force.
        if not in_force or not await self.connection.client.is_reachable(1) or self.connection.has_seen_start_up:
            journal.discard(opentrack)
            return False
        log.warning("An earlier bridge did not end properly. What it left in force at OpenTrack is undone.")
        if self.lockstep is None or in_force.pause_time is None or not in_force.resumes:
            with contextlib.suppress(Unreachable):
                await recovery.undo(self.connection, in_force)
                journal.discard(opentrack)
            if in_force.resumes:
                self._start_is_due = False
            return False
        self._sender.journal.note(in_force)
        # If the old run is over, the resume starts a new run. With --start, that is not a stray run.
        self._awaits_run, self._start_is_due = self._starts_runs, False
        await self.send([*in_force.undoing, *self.lockstep.take_over(in_force.pause_time), *self.lockstep.resume()])
        return True

    async def _handle(self, event: Event) -> None:
        engine = self.engine
        ended_runs, run_before = len(engine.summary.runs), engine.current_run
        engine.handle(event)
        for observer in self.observers:
            observer(event)
        if len(engine.summary.runs) > ended_runs:
            self._report_end()
        if engine.current_run is not None and engine.current_run is not run_before:
            time = engine.current_run.traffic.time
            log.info(f"A run is under way, at {format_time(time)}.", time=time)
            self._start_is_due = self._awaits_run = False
            self._sender.note_new_run()
        if event.group is Group.SIMULATION and not isinstance(event, events.Ping):
            self._is_paused = isinstance(event, events.SimPaused)
        if isinstance(event, events.SimReadyForSimulation):
            if not self._awaits_run:  # otherwise the event is older than our start command
                self._forget_opentrack()
        elif isinstance(event, events.SimServerStartFailed):
            log.warning("OpenTrack could not open its command port. Is another OpenTrack running? Try another port.")
        if self.lockstep and not self._is_done:
            await self._keep_in_step(self.lockstep, event)
        elif self.sync is Sync.FREE:
            await self.send(engine.take_commands())
        self._heard_at = now = monotonic()
        if now - self._yielded_at > _YIELD_EVERY_S:  # in a flood of events, the console and Ctrl-C need their turn
            self._yielded_at = now
            await asyncio.sleep(0)

    async def _keep_in_step(self, lockstep: Lockstep, event: Event) -> None:
        was_user_paused = lockstep.user_paused
        await self.send(lockstep.after(event))
        if not lockstep.awaits_asked_pause:
            self._in_step_at = monotonic()
        elif (
            monotonic() - self._in_step_at > _SILENCES_WITHOUT_PAUSE * self._silence_s
            and not self.connection.has_events
        ):
            await self.send(lockstep.give_up_asking())
        if lockstep.user_paused != was_user_paused:
            self._sender.note_pause()
            if lockstep.user_paused and isinstance(event, events.SimPaused):
                log.info(
                    f"The run is paused at {format_time(event.time)}, and not by the bridge. It is yours to resume.",
                    time=event.time,
                )
        is_between_runs = self.engine.current_run is None and not self._start_is_due
        if is_between_runs and isinstance(event, events.SimServerStarted | events.SimStopped) and not lockstep.is_armed:
            await self.connection.settle_resume()
            await self._arm()

    def _forget_opentrack(self) -> None:
        """Get ready for a newly started OpenTrack."""
        self._start_is_due = self._starts_runs
        if self.lockstep:
            self.lockstep.forget_opentrack()
        self._sender.forget_opentrack()

    def _report_end(self) -> None:
        run = self.engine.summary.runs[-1]
        if run.ended == "lost":
            log.error(
                f"OpenTrack vanished in mid-run, at {format_time(run.end)}. What came until then is kept.", time=run.end
            )
        else:
            log.info(f"The run ended at {format_time(run.end)}.", time=run.end)
        if count := self.connection.unreadable:
            run.warnings.append(
                f"{count} messages could not be read, so the picture may have been wrong. If Keep Connection is on in "
                "OpenTrack, turn it off."
            )

    def _log_once(self, text: str) -> None:
        if text not in self._logged:
            self._logged.add(text)
            log.info(text)

    async def _start(self, start_deadline: float) -> None:
        arming = self.lockstep.arm() if self.lockstep else []
        try:
            await self._sender.send_or_raise([*arming, StartSimulation()], retries=self.has_reached_opentrack)
        except Unreachable as error:
            if self.lockstep:
                self.lockstep.disarm()
            if monotonic() > start_deadline and not self.engine.summary.runs:
                raise OtbridgeError(str(error)) from None
            self._log_once(f"Waiting for OpenTrack at {self.connection.client.address}. It must be started with -otd.")
        else:
            self._start_is_due, self._awaits_run, self._heard_at = False, True, monotonic()

    async def _arm(self) -> None:
        """Arm the lockstep if OpenTrack is there. If not, its simServerStarted will tell when it is."""
        assert self.lockstep is not None
        try:
            await self._sender.send_or_raise(self.lockstep.arm())
            if self.lockstep.expects_a_run or not self.connection.has_seen_start_up:
                await self._sender.send_or_raise(self.lockstep.look_for_a_run())
        except Unreachable:
            self.lockstep.disarm()

    async def _toggle_pause(self) -> None:
        lockstep, self._pause_toggle_is_due = self.lockstep, False
        if self.engine.current_run is None:
            log.info("No run is under way, so there is nothing to pause.")
            return
        if lockstep is None or lockstep.runs_free:
            pauses = not self._is_paused
            await self.send([PauseSimulation() if pauses else StartSimulation()])
        else:
            pauses = not (lockstep.held or lockstep.user_paused)
            lockstep.hold(pauses)
            if lockstep.is_paused and not pauses:
                await self.send(lockstep.resume())
            elif pauses:
                await self.send(lockstep.hurry_the_next_pause())
        log.info("Paused. Enter resumes." if pauses else "Resumed.")

    async def _after_silence(self) -> None:
        """Find out why no event comes: OpenTrack may be slow, paused or gone, or may not send the needed groups."""
        engine, sender = self.engine, self._sender
        if engine.current_run is None and not self._awaits_run:
            if self.lockstep and self.lockstep.is_armed and self._lacks_simulation_messages():
                self._log_once(f"Waiting for a run. Has one started, and stands still? {tick_advice(Group.SIMULATION)}")
            return
        if self._has_ended_unannounced():
            self._end_run("stopped")
        elif self.lockstep and self.lockstep.is_armed:
            await self.send(self.lockstep.nudge())
            self._in_step_at = monotonic()
        elif self.has_reached_opentrack:
            await sender.check_reachability()
        self._heard_at = monotonic()
        if sender.is_cut_off and self.has_reached_opentrack and not self.connection.has_events:
            self._after_opentrack_has_gone()
        elif engine.current_run is None and self._awaits_run:
            self._log_once(f"OpenTrack was told to start, and has sent no word of a run. {_CHECK_THE_EVENT_PORT}")

    def _after_opentrack_has_gone(self) -> None:
        current_run = self.engine.current_run
        if current_run is not None:
            seems_complete = self._lacks_simulation_messages() and not current_run.traffic.trains
            self._end_run("stopped" if seems_complete else "lost")
        elif self._once and self._awaits_run:
            raise OtbridgeError(f"OpenTrack has gone, and has sent no word of its run. {_CHECK_THE_EVENT_PORT}")
        self._awaits_run = False
        self._forget_opentrack()

    def _lacks_simulation_messages(self) -> bool:
        return Group.SIMULATION not in self.engine.groups_seen()

    def _has_ended_unannounced(self) -> bool:
        """Without Simulation messages, a run is over when the model's last train has come and gone."""
        current_run = self.engine.current_run
        if current_run is None or not self._lacks_simulation_messages():
            return False
        if self.lockstep and not self.lockstep.runs_free:
            return False
        traffic = current_run.traffic
        due = [course for course in traffic.model.courses if (course.appears or 0) >= traffic.start_time]
        return bool(due) and not traffic.trains and all(traffic.train(course.id) for course in due)

    def _end_run(self, ended: Ending) -> None:
        self.engine.end_run(ended)
        self._report_end()

    async def _leave(self) -> None:
        """Handle the events that still wait, end the run, and undo what is in force."""
        engine = self.engine
        while not (self._once and engine.summary.runs) and (event := self.connection.next_event()) is not None:
            engine.handle(event)
            if self.lockstep:
                self.lockstep.notice(event)
        run_is_on = engine.current_run is not None
        engine.end_run("unfinished")
        try:
            if self.sync is not None and self.has_reached_opentrack:
                await self._undo(run_is_on=run_is_on or self._awaits_run)
        finally:
            self._sender.journal.close()

    async def _undo(self, *, run_is_on: bool) -> None:
        sender, commands = self._sender, self.engine.take_commands()
        if not run_is_on:
            await self.connection.settle_resume()
        if self.lockstep:
            commands += self.lockstep.leave(run_is_on=run_is_on)
        if not run_is_on:
            with contextlib.suppress(Unreachable):
                await sender.send_or_raise(commands)
        elif not await sender.send(commands):
            log.warning("Some holds may still be in force. Once OpenTrack can be reached, run `otbridge release`.")
            return
        sender.journal.clear()
        if not self._lacks_simulation_messages():
            await self.connection.settle_resume()

"""Sends the bridge's commands, with the journal as a write-ahead log.

The bridge may die between any two commands of a batch. So before the batch, the journal gets what undoes both the old
and the new state. After the batch, it gets only what undoes the new state.
"""

from collections.abc import Sequence

from otbridge.bridge.journal import Journal, UndoState
from otbridge.engine.engine import Engine
from otbridge.engine.sync.lockstep import Lockstep
from otbridge.model.settings import RouteMode
from otbridge.otd import commands as otd
from otbridge.otd.message import Command
from otbridge.support.log import RareWarnings
from otbridge.transport.client import Delivery, Unreachable
from otbridge.transport.connection import Connection

_PACING = (otd.StartSimulation, otd.StepSimulation, otd.PauseSimulation, otd.SetSimulationPauseTime)
_RESUMING = (otd.StartSimulation, otd.StepSimulation)


class JournalledSender:
    def __init__(self, connection: Connection, engine: Engine, lockstep: Lockstep | None, retry_for_s: float) -> None:
        self._connection, self._engine, self._lockstep = connection, engine, lockstep
        self._retry_for_s = retry_for_s
        self.has_reached_opentrack = False
        self.is_cut_off = False
        """Whether the last attempt to reach OpenTrack failed. Further commands are then tried only once."""
        self._journal: Journal | None = None
        self._trouble = RareWarnings()

    @property
    def journal(self) -> Journal:
        if self._journal is None:  # only an open connection knows its port
            connection = self._connection
            self._journal = Journal(
                connection.client.address,
                connection.address,
                uses_dime=connection.client.uses_dime,
                gives_routes=self._engine.model.simulation.route_mode is not RouteMode.AUTOMATIC,
            )
        return self._journal

    def stop_retrying(self) -> None:
        self._retry_for_s = 0

    def note_new_run(self) -> None:
        """A new run shows that OpenTrack is there, so commands are retried again."""
        self.is_cut_off = False

    def forget_opentrack(self) -> None:
        """Forget an OpenTrack that has gone, and what was in force there."""
        self.has_reached_opentrack = False
        self.journal.clear()

    async def check_reachability(self) -> None:
        self.is_cut_off = not await self._connection.client.is_reachable(self._retry_for_s)

    async def send(self, commands: Sequence[Command], *, resumes: bool = True) -> bool:
        """Returns whether all commands were sent. With `resumes`, a start command must not start a new run."""
        if not commands:
            return True
        after_batch = self._note_batch(commands)
        for number, command in enumerate(commands):
            try:
                await self._send_one(command, 0 if self.is_cut_off else self._retry_for_s, resumes=resumes)
            except Unreachable as error:
                self._connection.deliveries["failed"] += len(commands) - number
                if not self.is_cut_off:
                    self._trouble.warn(f"{command.name} was not sent. {error}")
                self.is_cut_off = True
                return False
        self.journal.note(after_batch)
        return True

    async def send_or_raise(self, commands: Sequence[Command], *, retries: bool = False) -> None:
        """Send commands between runs, when OpenTrack may be absent. Raises `Unreachable` if it is."""
        retry_for_s = self._retry_for_s if retries else 0
        if commands:
            self._note_batch(commands)
        try:
            for command in commands:
                await self._send_one(command, retry_for_s, resumes=False)
        except Unreachable:
            self.journal.clear()
            raise

    async def _send_one(self, command: Command, retry_for_s: float, *, resumes: bool) -> None:
        connection = self._connection
        send = connection.resume if resumes and isinstance(command, _RESUMING) else connection.send
        delivery = await send(command, retry_for_s=retry_for_s)
        self.has_reached_opentrack, self.is_cut_off = True, False
        if delivery is Delivery.REJECTED:
            self._trouble.warn(f"OpenTrack answered {command.name} with an error.")

    def note_pause(self) -> None:
        """Update the journal when the user pauses or resumes the run, which happens without a command of ours."""
        self.journal.note(self._in_force(self.journal.noted.undoing))

    def _note_batch(self, commands: Sequence[Command]) -> UndoState:
        """Journal what may be in force while the commands are sent. Returns what is in force once all have arrived."""
        current_run, before = self._engine.current_run, self.journal.noted
        after = self._in_force(current_run.undoing() if current_run else [])
        undoing = before.undoing + [command for command in after.undoing if command not in before.undoing]
        # A command that lifts a bar is its own undoing.
        undoing += [command for command in commands if isinstance(command, otd.SetRouteAllowed)]
        pause_time = before.pause_time if after.pause_time is None else after.pause_time
        runs_to_a_pause = pause_time is not None and any(isinstance(command, _RESUMING) for command in commands)
        self.journal.note(UndoState(undoing, pause_time, after.resumes or runs_to_a_pause))
        self._note_lag(commands)
        return after

    def _note_lag(self, commands: Sequence[Command]) -> None:
        """Tell a run without lockstep how far OpenTrack is ahead of the traffic picture that led to these commands."""
        current_run = self._engine.current_run
        if current_run is None or not self._engine.options.runs_free:
            return
        if not all(isinstance(command, _PACING) for command in commands):
            current_run.note_lag((self._connection.newest_time or 0.0) - current_run.traffic.time)

    def _in_force(self, undoing: list[Command]) -> UndoState:
        lockstep = self._lockstep
        if lockstep is None or not lockstep.is_armed:
            return UndoState(undoing)
        run_is_on = self._engine.current_run is not None or lockstep.awaits_continuation
        return UndoState(undoing, lockstep.pause_time, run_is_on and not lockstep.user_paused)

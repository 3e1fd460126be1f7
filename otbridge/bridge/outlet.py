"""The bridge's way out: each batch of commands is noted in the journal, and then sent."""

from collections.abc import Sequence

from otbridge.bridge.journal import Journal, UndoState
from otbridge.engine.engine import Engine
from otbridge.engine.sync.lockstep import Lockstep
from otbridge.model.railway import RouteMode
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
        self.retry_for_s = retry_for_s
        self.has_reached_opentrack = False
        self.is_cut_off = False
        """Set when a command could not be sent, so that the following ones do not each wait for it."""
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

    async def send(self, commands: Sequence[Command], *, resumes: bool = True) -> bool:
        """Says whether all went out. With `resumes`, a start among them is meant to start no run."""
        if not commands:
            return True
        done = self._note(commands)
        for number, command in enumerate(commands):
            try:
                await self._send_one(command, 0 if self.is_cut_off else self.retry_for_s, resumes=resumes)
            except Unreachable as error:
                self._connection.deliveries["failed"] += len(commands) - number
                if not self.is_cut_off:
                    self._trouble.warn(f"{command.name} was not sent. {error}")
                self.is_cut_off = True
                return False
        self.journal.note(done)
        return True

    async def send_or_raise(self, commands: Sequence[Command], retry_for_s: float) -> None:
        """For commands between runs, when OpenTrack may well not be there."""
        if commands:
            self._note(commands)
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
        """For when the pause has changed hands, with no command."""
        self.journal.note(self._in_force(self.journal.noted.undoing))

    def _note(self, commands: Sequence[Command]) -> UndoState:
        """Note what is in force while these are on their way, and return what is once they have arrived."""
        current_run, noted = self._engine.current_run, self.journal.noted
        done = self._in_force(current_run.undoing() if current_run else [])
        meanwhile = noted.undoing + [each for each in done.undoing if each not in noted.undoing]
        meanwhile += [each for each in commands if isinstance(each, otd.SetRouteAllowed)]
        pause_time = noted.pause_time if done.pause_time is None else done.pause_time
        moves_it_on = pause_time is not None and any(isinstance(each, _RESUMING) for each in commands)
        self.journal.note(UndoState(meanwhile, pause_time, done.resumes or moves_it_on))
        if (
            current_run is not None
            and self._engine.options.runs_free
            and not all(isinstance(c, _PACING) for c in commands)
        ):
            current_run.note_lag((self._connection.newest_time or 0.0) - current_run.traffic.time)
        return done

    def _in_force(self, undoing: list[Command]) -> UndoState:
        lockstep = self._lockstep
        if lockstep is None or not lockstep.is_armed:
            return UndoState(undoing)
        run_is_on = self._engine.current_run is not None or lockstep.awaits_continuation
        return UndoState(undoing, lockstep.pause_time, run_is_on and not lockstep.user_paused)

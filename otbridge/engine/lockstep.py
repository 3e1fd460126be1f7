"""Keeps OpenTrack in step with the engine: set a pause time, wait for the pause, decide, resume.

Rules:
- Only a pause at or after the time that we set is ours. Any other is the user's, and is left alone.
- OpenTrack may be past a pause time before the command reaches it. Then it is asked to pause at once.
- Leaving takes back the pause time, and resumes unless the user has paused.
"""

from otbridge.engine.engine import Engine
from otbridge.otd import events
from otbridge.otd.commands import PauseSimulation, SetSimulationPauseTime, StartSimulation
from otbridge.otd.message import Command, Event, Group

FAR_FUTURE_S = 30 * 86400.0
_OVERSHOOT_S = 10.0  # the longest time step


class Lockstep:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._pause_time: float | None = None
        self._asked_to_pause = False
        self.user_paused = False
        self.held = False
        """Set to keep the run at our next pause, as the console's pause button does."""
        self.is_paused = False
        self.awaits_continuation = False

    def arm(self) -> list[Command]:
        """Before a run: have it pause at its very start, so that the first tick does not depend on a race."""
        self._pause_time, self._asked_to_pause = self._engine.model.start_time, False
        return [SetSimulationPauseTime(time=self._pause_time)]

    def expect_pause_at_start(self) -> None:
        self._pause_time = 0.0

    def disarm(self) -> None:
        """OpenTrack has gone, and our pause time with it."""
        self._pause_time, self._asked_to_pause, self.awaits_continuation = None, False, False

    @property
    def is_armed(self) -> bool:
        return self._pause_time is not None

    def notice(self, event: Event) -> None:
        """Follow who has paused the run, without answering."""
        if isinstance(event, events.SimPaused):
            ours = self._asked_to_pause or (self._pause_time is not None and event.time >= self._pause_time)
            self.is_paused, self.user_paused = True, not ours
        elif isinstance(event, events.SimContinued | events.SimStarted | events.SimStopped):
            self.is_paused = self.user_paused = False

    def after(self, event: Event) -> list[Command]:
        """What to send now that the engine has handled the event."""
        dispatch = self._engine.dispatch
        if event.group is not Group.SERVER:
            self.awaits_continuation = False
        self.notice(event)
        if dispatch is None:
            if isinstance(event, events.SimStopped):
                self.disarm()
            return self._engine.take_commands()
        now = dispatch.traffic.time
        if isinstance(event, events.SimPaused):
            return self._paused()
        if isinstance(event, events.SimStarted):
            # Assumed: a pause time before the start pauses the run as it starts.
            self._pause_time = now if self._pause_time is not None and self._pause_time <= now else None
        if self._pause_time is None:
            self._pause_time = max(self._engine.next_tick, (now // self._engine.tick_s + 1) * self._engine.tick_s)
            return [SetSimulationPauseTime(time=self._pause_time)]
        if now > self._pause_time + _OVERSHOOT_S and not self._asked_to_pause:
            self._asked_to_pause = True
            return [PauseSimulation()]
        return []

    def _paused(self) -> list[Command]:
        commands = self._engine.take_commands()
        if self.user_paused:
            return commands
        self._pause_time, self._asked_to_pause = self._engine.next_tick, False
        return [*commands, SetSimulationPauseTime(time=self._pause_time), *([] if self.held else self.resume())]

    def resume(self) -> list[Command]:
        self.is_paused = self.user_paused = False
        self.awaits_continuation = True
        return [StartSimulation()]

    def nudge(self) -> list[Command]:
        """After a long silence. A command may have been lost; if none was, these change nothing."""
        if self._pause_time is None:
            return []
        return [
            SetSimulationPauseTime(time=self._pause_time),
            *([StartSimulation()] if self.awaits_continuation else []),
        ]

    def leave(self, *, run_is_on: bool) -> list[Command]:
        if self._pause_time is None:
            return []
        resume = [StartSimulation()] if run_is_on and not self.user_paused else []
        return [SetSimulationPauseTime(time=FAR_FUTURE_S), *resume]

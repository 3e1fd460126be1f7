"""Keeps OpenTrack in step with the engine: set a pause time, wait for the pause, decide, resume.

Rules:
- A pause that is not ours (see `pauses.py`) is the user's, and is left alone.
- OpenTrack may be past a pause time before the command reaches it. Then it is asked to pause at once.
- If it runs past pause times that were set in time, it is moved on step by step instead; if that fails too, or its
  pauses cannot be heard, the run goes on freely. The run is never left in a pause of ours.
- Leaving takes back the pause time, and resumes unless the user has paused.
"""

import math
from enum import Enum, auto

from otbridge.engine import assumptions
from otbridge.engine.assumptions import Assumption
from otbridge.engine.conformance.groups import tick_advice
from otbridge.engine.current_run import CurrentRun
from otbridge.engine.engine import Engine
from otbridge.engine.sync.pauses import Pauses
from otbridge.model.railway import RouteMode
from otbridge.otd import events
from otbridge.otd.commands import PauseSimulation, SetSimulationPauseTime, StartSimulation, StepSimulation
from otbridge.otd.message import Command, Event, Group

FAR_FUTURE_S = 30 * 86400.0
_OVERSHOOT_S = 10.0  # the longest time step
_SILENCES_BEFORE_ASKING = 3
_UNHEARD = "Lockstep needs Simulation messages, and none have come, so the run goes on without pauses. " + tick_advice(
    Group.SIMULATION
)


class _Pace(Enum):
    PAUSE_TIMES = auto()
    STEPS = auto()
    FREE = auto()


class _Set(Enum):
    """When the pause time was set, which decides what it shows if the run goes past it."""

    BEFORE_THE_START = auto()
    IN_A_PAUSE = auto()
    IN_A_RACE = auto()


class Lockstep:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.user_paused = False
        self.held = False
        """Set to keep the run at our next pause, as the console's pause button does."""
        self.pauses_at_every_tick = False
        """Set for somebody who watches and may intervene. The policies get no more ticks by it."""
        self.expects_a_run = False
        self.is_paused = False
        self.awaits_continuation = False
        self._due: float | None = None
        """The time of the pause that we wait for."""
        self._set = _Set.IN_A_RACE
        self._asked_to_pause = self._resumed_unheard = False
        self._silences = 0
        self._run: CurrentRun | None = None
        self.forget_opentrack()

    def forget_opentrack(self) -> None:
        """What one OpenTrack has shown says nothing of the next."""
        self.disarm()
        self._pauses = Pauses(self._engine.model.simulation.step_s)
        self._hears_simulation = False
        self._misses = self._trial_steps = 0
        self._pause_for_start = 0.0
        """Before any start time, since the model's may be wrong. If that fails, the last run's start time."""
        self._set_pace(_Pace.PAUSE_TIMES)

    def _set_pace(self, pace: _Pace) -> None:
        self._pace = pace
        self._engine.options.gives_up_when_late = pace is _Pace.FREE
        self._engine.run_free(pace is _Pace.FREE)

    @property
    def is_armed(self) -> bool:
        return self._due is not None

    @property
    def runs_free(self) -> bool:
        return self._pace is _Pace.FREE

    @property
    def pause_time(self) -> float | None:
        return None if self._due is None else self._due + self._pauses.margin_s

    def arm(self) -> list[Command]:
        """Before a run: have it pause at its very start, so that the first tick does not depend on a race."""
        if self.runs_free:
            return []
        self._due, self._set, self._asked_to_pause = self._pause_for_start, _Set.BEFORE_THE_START, False
        return [SetSimulationPauseTime(time=self._due)]

    def expect_pause_at_start(self) -> None:
        self._due, self._set = 0.0, _Set.IN_A_RACE

    def disarm(self) -> None:
        """OpenTrack has gone, and our pause time with it."""
        self._due, self._asked_to_pause, self.awaits_continuation = None, False, False

    def take_over(self, pause_time: float) -> list[Command]:
        """A bridge that died had set this pause time, or was about to. So the run cannot be far beyond it."""
        self._due, self._set = pause_time + self._engine.tick_s, _Set.IN_A_RACE
        return [SetSimulationPauseTime(time=self._due)]

    def look_for_a_run(self) -> list[Command]:
        """If all its trains wait for routes, a run sends nothing. A pause shows whether there is one."""
        may_wait_for_us = self._engine.model.simulation.route_mode is not RouteMode.AUTOMATIC
        if not (may_wait_for_us or self.expects_a_run) or self._engine.summary.runs:
            return []
        self._asked_to_pause = True
        return [PauseSimulation()]

    def hurry_the_next_pause(self) -> list[Command]:
        """For a user who wants one, while the policies sleep."""
        run = self._engine.current_run
        if (
            run is None
            or self.is_paused
            or self._asked_to_pause
            or (self._due or 0) <= run.traffic.time + self._engine.tick_s
        ):
            return []
        self._asked_to_pause = True
        return [PauseSimulation()]

    def try_stepping(self) -> None:
        """Take the next two steps one by one, to see whether that works."""
        self._trial_steps = 2

    def notice(self, event: Event) -> None:
        """Follow who has paused the run, without answering."""
        if isinstance(event, events.SimPaused):
            self.is_paused, self.user_paused = True, not self._is_ours(event.time)
        elif isinstance(event, events.SimContinued | events.SimStarted | events.SimStopped):
            if not self.awaits_continuation:  # the user has moved it on
                self._asked_to_pause = False
                self._set = _Set.IN_A_RACE if self._is_stepping else self._set
                self.held = self.held and not self.is_paused
            self.is_paused = self.user_paused = False

    def _is_ours(self, time: float) -> bool:
        if self._asked_to_pause or self._resumed_unheard:
            return True
        if self._due is None:
            return False
        if self._pauses.is_on_time(time, self._due):
            return True
        if self._is_stepping:
            return True
        if self.is_paused:
            return False
        if self.awaits_continuation and self._engine.has_seen(events.SimContinued):
            self.held = True  # pressed during our own pause; our resume is about to undo it, so it is made again
            return False
        if self.held or self._set is not _Set.IN_A_PAUSE or not self._pauses.takes_early_pause(time, self._due):
            return False
        self._refute(assumptions.PAUSE_ON_TIME, f"OpenTrack paused {self._due - time:g} s before its pause time.")
        return True

    @property
    def _is_stepping(self) -> bool:
        return self._set is _Set.IN_A_PAUSE and (self._pace is _Pace.STEPS or self._trial_steps > 0)

    def after(self, event: Event) -> list[Command]:
        """What to send now that the engine has handled the event."""
        current_run = self._engine.current_run
        if event.group in (Group.SERVER, None):
            return self._engine.take_commands() if current_run is None else []
        if event.group is Group.SIMULATION and not self._hears_simulation:
            self._hears_simulation = True
            self._set_pace(_Pace.PAUSE_TIMES)  # if they were missed until now, the box has been ticked
        if current_run is not self._run:
            self._begin(current_run)
        self._hear(event)
        if current_run is None:
            if isinstance(event, events.SimStopped):
                self.disarm()
            return self._engine.take_commands() + (self.look_for_a_run() if isinstance(event, events.Ping) else [])
        if self.runs_free:
            return self._engine.take_commands()
        if isinstance(event, events.SimPaused):
            return self._paused(event.time)
        return self._running(event, current_run.traffic.time)

    def _begin(self, current_run: CurrentRun | None) -> None:
        self._run = current_run
        self._pauses.begin_run()
        if self.runs_free and not self._hears_simulation:
            self._refute(assumptions.GROUPS, _UNHEARD)

    def _hear(self, event: Event) -> None:
        self._pauses.note_time(event.time)
        self.notice(event)
        self.awaits_continuation &= self.user_paused and self.held
        self._silences = 0
        if isinstance(event, events.SimPaused | events.SimStarted):
            self._resumed_unheard = False
        elif self._resumed_unheard and event.group is not Group.SIMULATION:
            self._give_up_pausing()

    def _running(self, event: Event, now: float) -> list[Command]:
        if isinstance(event, events.SimStarted) and self._due is not None and self._due > now:
            self._due = None
        if self._asked_to_pause or self._resumed_unheard:
            return []
        if self._due is None:
            tick_s = self._engine.tick_s
            self._due, self._set = max(self._engine.next_tick, (now // tick_s + 1) * tick_s), _Set.IN_A_RACE
            return [SetSimulationPauseTime(time=self._due + self._pauses.margin_s)]
        if isinstance(event, events.SimStarted):
            self._due = now  # assumed: a pause time before the start pauses the run as it starts
        if now <= self._due + self._pauses.margin_s + _OVERSHOOT_S:
            return []
        self._note_miss(now - self._due)
        self._asked_to_pause = not self.runs_free
        return [PauseSimulation()] if self._asked_to_pause else self._engine.take_commands()

    def _note_miss(self, past_s: float) -> None:
        assert self._run is not None
        if self._is_stepping:
            self._refute(assumptions.STEPS, f"OpenTrack ran on for {past_s:g} s after stepSimulation.")
            self._trial_steps = 0
            if self._pace is _Pace.STEPS:
                self._due = None
                self._set_pace(_Pace.FREE)
        elif self._set is _Set.BEFORE_THE_START and not self._run.traffic.joined_late:
            self._refute(assumptions.PAUSE_AT_START, "OpenTrack did not pause at the start of the run.")
            self._pause_for_start = self._run.traffic.start_time
        elif self._set is _Set.IN_A_PAUSE:
            self._misses += 1  # where pause times have worked, a single command may have been lost
            if self._misses > 1 or assumptions.PAUSE_TIMES not in self._run.assumption_log.confirmed:
                seen = "OpenTrack ran past its pause time, so the bridge now moves it on step by step."
                self._refute(assumptions.PAUSE_TIMES, seen)
                self._set_pace(_Pace.STEPS)

    def _paused(self, time: float) -> list[Command]:
        commands = self._engine.take_commands()
        if self.user_paused:
            return commands
        if not self._asked_to_pause:
            self._note_success(time)
        due = self._engine.tick_after(time) if self.pauses_at_every_tick else math.inf
        self._due, self._set, self._asked_to_pause = min(self._engine.next_tick, due), _Set.IN_A_PAUSE, False
        if self._pace is _Pace.PAUSE_TIMES:
            commands.append(SetSimulationPauseTime(time=self._due + self._pauses.margin_s))
        return commands if self.held else commands + self.resume()

    def _note_success(self, time: float) -> None:
        assert self._run is not None
        assumption_log = self._run.assumption_log
        if self._is_stepping:
            self._trial_steps = max(self._trial_steps - 1, 0)
            if not self._trial_steps:
                assumption_log.confirm(assumptions.STEPS)
        elif self._set is _Set.BEFORE_THE_START and not self._run.traffic.joined_late:
            assumption_log.confirm(assumptions.PAUSE_AT_START)
        elif self._set is _Set.IN_A_PAUSE and self._due is not None and self._pauses.is_on_time(time, self._due):
            self._misses = 0
            self._pauses.note_on_time()
            assumption_log.confirm(assumptions.PAUSE_TIMES)
            assumption_log.confirm(assumptions.PAUSE_ON_TIME)

    def _refute(self, assumption: Assumption, seen: str) -> None:
        if self._run is not None:
            self._run.assumption_log.refute(assumption, seen)

    def resume(self) -> list[Command]:
        self.is_paused = self.user_paused = False
        self.awaits_continuation = True
        return [StepSimulation() if self._is_stepping else StartSimulation()]

    def nudge(self) -> list[Command]:
        """After each long silence in a run, or after its start command.

        First the last commands are repeated, in case one was lost. Then the run is asked to pause. If not even that is
        heard of, it may stand in a pause of ours that OpenTrack does not report, and is let go.
        """
        if self._due is None:
            return []
        repeated = SetSimulationPauseTime(time=FAR_FUTURE_S if self._resumed_unheard else self.pause_time or 0.0)
        if self.is_paused or self._resumed_unheard:
            return [repeated]
        self._silences += 1
        if self._hears_simulation and self._silences < _SILENCES_BEFORE_ASKING:
            return [repeated, *(self.resume() if self.awaits_continuation else [])]
        if not self._asked_to_pause:
            self._asked_to_pause = True
            return [PauseSimulation()]
        self._resumed_unheard, self._asked_to_pause = True, False
        return [SetSimulationPauseTime(time=FAR_FUTURE_S), StartSimulation()]

    @property
    def awaits_asked_pause(self) -> bool:
        return self._asked_to_pause and self._run is not None

    def give_up_asking(self) -> list[Command]:
        """Events keep coming, long after the run was asked to pause."""
        self._refute(assumptions.PAUSE_TIMES, "OpenTrack does not pause even for pauseSimulation, so the run goes on.")
        self._due, self._asked_to_pause = None, False
        self._set_pace(_Pace.FREE)
        return [SetSimulationPauseTime(time=FAR_FUTURE_S)]

    def _give_up_pausing(self) -> None:
        if not self._hears_simulation:
            self._refute(assumptions.GROUPS, _UNHEARD)
        elif self._pace is _Pace.STEPS:
            self._refute(assumptions.STEPS, "OpenTrack did not move after stepSimulation.")
        else:
            self._refute(
                assumptions.PAUSE_TIMES, "OpenTrack pauses without sending simPaused, so it is paused no more."
            )
        self._due, self._resumed_unheard = None, False
        self._set_pace(_Pace.FREE)

    def leave(self, *, run_is_on: bool) -> list[Command]:
        if self._due is None:
            return []
        self._due = None
        resume = [StartSimulation()] if run_is_on and not self.user_paused else []
        return [SetSimulationPauseTime(time=FAR_FUTURE_S), *resume]

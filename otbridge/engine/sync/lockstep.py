"""Keeps OpenTrack in step with the engine, so that no result depends on how fast the machine is.

The cycle is: set a pause time for the next tick, wait for simPaused, let the engine decide, send its commands, and
resume. While a pause time of ours is set, lockstep is *armed*. This class sends nothing itself: each method returns the
commands to send. `states.py` has the states and their transitions.

Rules:
- A pause that is not ours (see `pauses.py`) is the user's, and is left alone.
- OpenTrack may be past a pause time before the command arrives. Then OpenTrack is asked to pause at once.
- If OpenTrack runs past pause times that were set in time, the run is moved on step by step instead. If that fails too,
  or no pause is reported, the run goes on without pauses. The run is never left in a pause of ours.
- Leaving takes back the pause time, and resumes unless the user has paused.
"""

from enum import Enum, auto

from otbridge.engine import assumptions
from otbridge.engine.assumptions import Assumption
from otbridge.engine.conformance.groups import tick_advice
from otbridge.engine.current_run import CurrentRun
from otbridge.engine.engine import Engine
from otbridge.engine.sync.pauses import Pauses
from otbridge.engine.sync.states import TRANSITIONS, ArmedWhile, Pace, PauseRequest, RunState, Trigger
from otbridge.model.settings import RouteMode
from otbridge.otd import events
from otbridge.otd.commands import PauseSimulation, SetSimulationPauseTime, StartSimulation, StepSimulation
from otbridge.otd.message import Command, Event, Group

FAR_FUTURE_S = 30 * 86400.0
_OVERSHOOT_S = 10.0  # the longest time step
_SILENCES_BEFORE_ASKING = 3
_TRIAL_STEPS = 2
_NO_SIMULATION_MESSAGES = (
    "Lockstep needs Simulation messages, and none have come, so the run goes on without pauses. "
    + tick_advice(Group.SIMULATION)
)
_USERS_PAUSES = (RunState.USERS_PAUSE, RunState.USERS_PAUSE_BEFORE_OUR_RESUME)
_RESUME_ON_ITS_WAY = (RunState.RESUMING, RunState.USERS_PAUSE_BEFORE_OUR_RESUME)


class _PauseOwner(Enum):
    US = auto()
    US_BUT_EARLY = auto()
    USER = auto()
    USER_DURING_OUR_PAUSE = auto()


class Lockstep:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.held = False
        """Whether the run is to stay at our next pause, as after the console's Pause button."""
        self._pauses_at_every_tick = False
        self.expects_a_run = False
        self._state, self._request = RunState.RUNNING, PauseRequest.NONE
        self._due: float | None = None
        """The time of the pause that we wait for. None while lockstep is not armed."""
        self._armed_while = ArmedWhile.RUNNING
        self._silences = 0
        self._run: CurrentRun | None = None
        self.forget_opentrack()

    def forget_opentrack(self) -> None:
        """Start afresh, since what one OpenTrack has shown says nothing about the next."""
        self.disarm()
        self._pauses = Pauses(self._engine.model.simulation.step_s)
        self._has_simulation_messages = False
        self._misses = self._trial_steps = 0
        self._pause_for_start = 0.0
        """Before any start time, since the model's may be wrong. If that fails, the last run's start time."""
        self._set_pace(Pace.PAUSE_TIMES)

    def _set_pace(self, pace: Pace) -> None:
        self._pace = pace
        self._engine.run_free(pace is Pace.FREE, gives_up_when_late=pace is Pace.FREE)

    def _trigger(self, trigger: Trigger) -> None:
        self._state = TRANSITIONS[self._state, trigger]

    @property
    def is_armed(self) -> bool:
        return self._due is not None

    @property
    def is_paused(self) -> bool:
        return self._state is RunState.OUR_PAUSE or self.user_paused

    @property
    def user_paused(self) -> bool:
        return self._state in _USERS_PAUSES

    @property
    def awaits_continuation(self) -> bool:
        return self._state in _RESUME_ON_ITS_WAY

    @property
    def awaits_asked_pause(self) -> bool:
        return self._request is PauseRequest.ASKED and self._run is not None

    @property
    def runs_free(self) -> bool:
        return self._pace is Pace.FREE

    @property
    def pause_time(self) -> float | None:
        return None if self._due is None else self._due + self._pauses.margin_s

    @property
    def _is_stepping(self) -> bool:
        return self._armed_while is ArmedWhile.PAUSED and (self._pace is Pace.STEPS or self._trial_steps > 0)

    # What the bridge and the user ask for

    def hold(self, is_held: bool) -> None:
        self.held = is_held

    def pause_at_every_tick(self) -> None:
        """For a user who watches and may intervene. The policies do not get more ticks by this."""
        self._pauses_at_every_tick = True

    def expect_a_run(self) -> None:
        """Look for a run that is under way, whatever the route mode."""
        self.expects_a_run = True

    def arm(self) -> list[Command]:
        """Before a run: have the run pause at its very start, so that the first tick does not depend on a race."""
        if self.runs_free:
            return []
        self._due, self._armed_while = self._pause_for_start, ArmedWhile.IDLE
        self._forget_request()
        return [SetSimulationPauseTime(time=self._due)]

    def expect_pause_at_start(self) -> None:
        """For an OpenTrack whose run file sets a break at the start."""
        self._due, self._armed_while = 0.0, ArmedWhile.RUNNING

    def disarm(self) -> None:
        """The run or OpenTrack has gone, and our pause time with it."""
        self._due = None
        self._forget_request()
        self._trigger(Trigger.DISARMED)

    def take_over(self, pause_time: float) -> list[Command]:
        """A bridge that crashed had set this pause time, or was about to. So the run cannot be far beyond it."""
        self._due, self._armed_while = pause_time + self._engine.tick_s, ArmedWhile.RUNNING
        return [SetSimulationPauseTime(time=self._due)]

    def look_for_a_run(self) -> list[Command]:
        """A run whose trains all wait for routes sends no events. A pause shows whether there is such a run."""
        trains_may_wait_for_us = self._engine.model.simulation.route_mode is not RouteMode.AUTOMATIC
        if self._engine.summary.runs or not (trains_may_wait_for_us or self.expects_a_run):
            return []
        return self._ask_for_a_pause()

    def hurry_the_next_pause(self) -> list[Command]:
        """For a user who wants a pause while the policies sleep."""
        run = self._engine.current_run
        if run is None or self.is_paused or self._request is PauseRequest.ASKED:
            return []
        comes_soon = (self._due or 0) <= run.traffic.time + self._engine.tick_s
        return [] if comes_soon else self._ask_for_a_pause()

    def try_stepping(self) -> None:
        """Take the next steps one by one, to see whether that works."""
        self._trial_steps = _TRIAL_STEPS

    def resume(self) -> list[Command]:
        self._trigger(Trigger.WE_RESUME)
        return [StepSimulation() if self._is_stepping else StartSimulation()]

    def leave(self, *, run_is_on: bool) -> list[Command]:
        if self._due is None:
            return []
        self._due = None
        commands: list[Command] = [SetSimulationPauseTime(time=FAR_FUTURE_S)]
        if run_is_on and not self.user_paused:
            commands.append(StartSimulation())
        return commands

    def _ask_for_a_pause(self) -> list[Command]:
        if self._request is PauseRequest.NONE:
            self._request = PauseRequest.ASKED
        return [PauseSimulation()]

    def _forget_request(self) -> None:
        if self._request is PauseRequest.ASKED:
            self._request = PauseRequest.NONE

    # Events

    def after(self, event: Event) -> list[Command]:
        """What to send now that the engine has handled the event."""
        engine, run = self._engine, self._engine.current_run
        if event.group in (Group.SERVER, None):
            return engine.take_commands() if run is None else []
        if event.group is Group.SIMULATION and not self._has_simulation_messages:
            self._has_simulation_messages = True
            self._set_pace(Pace.PAUSE_TIMES)  # the user may have switched these messages on just now
        if run is not self._run:
            self._begin(run)
        self._pauses.note_time(event.time)
        self.notice(event)
        self._end_silence(event)
        if run is None:
            return self._between_runs(event)
        if self.runs_free:
            return engine.take_commands()
        if isinstance(event, events.SimPaused):
            return self._while_paused(event.time)
        return self._while_running(event, run.traffic.time)

    def _begin(self, run: CurrentRun | None) -> None:
        self._run = run
        self._pauses.begin_run()
        if self.runs_free and not self._has_simulation_messages:
            self._refute(assumptions.GROUPS, _NO_SIMULATION_MESSAGES)

    def notice(self, event: Event) -> None:
        """Follow whether the run is paused, and by whom, without answering."""
        if isinstance(event, events.SimPaused):
            self._notice_pause(event.time)
        elif isinstance(event, events.SimContinued | events.SimStarted | events.SimStopped):
            if not self.awaits_continuation:
                self._notice_user_moving_on()
            self._trigger(Trigger.RUN_MOVES)
        else:
            self._trigger(Trigger.OTHER_EVENT)

    def _notice_pause(self, time: float) -> None:
        owner = self._owner_of_pause(time)
        if owner is _PauseOwner.US_BUT_EARLY:
            early_s = (self._due or 0.0) - time
            self._pauses.note_early(early_s)
            self._refute(assumptions.PAUSE_ON_TIME, f"OpenTrack paused {early_s:g} s before its pause time.")
        elif owner is _PauseOwner.USER_DURING_OUR_PAUSE:
            self.held = True  # our resume is about to undo the user's pause, so we make it again at the next tick
        if owner in (_PauseOwner.US, _PauseOwner.US_BUT_EARLY):
            self._trigger(Trigger.OUR_PAUSE_REPORTED)
        else:
            self._trigger(Trigger.USERS_PAUSE_REPORTED_WHILE_HELD if self.held else Trigger.USERS_PAUSE_REPORTED)

    def _owner_of_pause(self, time: float) -> _PauseOwner:
        if self._request is not PauseRequest.NONE:
            return _PauseOwner.US
        if self._due is None:
            return _PauseOwner.USER
        if self._pauses.is_on_time(time, self._due) or self._is_stepping:
            return _PauseOwner.US
        if self.is_paused:
            return _PauseOwner.USER
        if self.awaits_continuation and self._engine.has_seen(events.SimContinued):
            return _PauseOwner.USER_DURING_OUR_PAUSE
        was_set_in_time = self._armed_while is ArmedWhile.PAUSED
        if was_set_in_time and not self.held and self._pauses.may_be_ours(early_s=self._due - time):
            return _PauseOwner.US_BUT_EARLY
        return _PauseOwner.USER

    def _notice_user_moving_on(self) -> None:
        self._forget_request()
        if self._is_stepping:
            self._armed_while = ArmedWhile.RUNNING
        if self.is_paused:
            self.held = False

    def _end_silence(self, event: Event) -> None:
        self._silences = 0
        if self._request is not PauseRequest.UNREPORTED:
            return
        if isinstance(event, events.SimPaused | events.SimStarted):
            self._request = PauseRequest.NONE
        elif event.group is not Group.SIMULATION:  # our resume has moved the trains, so the run had been paused
            self._give_up_pausing()

    def _between_runs(self, event: Event) -> list[Command]:
        if isinstance(event, events.SimStopped):
            self.disarm()
        commands = self._engine.take_commands()
        if isinstance(event, events.Ping):
            commands += self.look_for_a_run()
        return commands

    def _while_running(self, event: Event, now: float) -> list[Command]:
        has_started = isinstance(event, events.SimStarted)
        if has_started and self._due is not None and self._due > now:
            self._due = None
        if self._request is not PauseRequest.NONE:
            return []
        if self._due is None:
            tick_s = self._engine.tick_s
            self._due = max(self._engine.next_tick, (now // tick_s + 1) * tick_s)
            self._armed_while = ArmedWhile.RUNNING
            return [SetSimulationPauseTime(time=self._due + self._pauses.margin_s)]
        if has_started:
            self._due = now  # assumed: a pause time before the start pauses the run as it starts
        if now <= self._due + self._pauses.margin_s + _OVERSHOOT_S:
            return []
        self._note_missed_pause(now - self._due)
        return self._engine.take_commands() if self.runs_free else self._ask_for_a_pause()

    def _note_missed_pause(self, past_s: float) -> None:
        assert self._run is not None
        if self._is_stepping:
            self._refute(assumptions.STEPS, f"OpenTrack ran on for {past_s:g} s after stepSimulation.")
            self._trial_steps = 0
            if self._pace is Pace.STEPS:
                self._due = None
                self._set_pace(Pace.FREE)
        elif self._armed_while is ArmedWhile.IDLE and not self._run.traffic.joined_late:
            self._refute(assumptions.PAUSE_AT_START, "OpenTrack did not pause at the start of the run.")
            self._pause_for_start = self._run.traffic.start_time
        elif self._armed_while is ArmedWhile.PAUSED:
            self._misses += 1  # where pause times have worked, a single command may have been lost
            if self._misses > 1 or assumptions.PAUSE_TIMES not in self._run.assumption_log.confirmed:
                seen = "OpenTrack ran past its pause time, so the bridge now moves it on step by step."
                self._refute(assumptions.PAUSE_TIMES, seen)
                self._set_pace(Pace.STEPS)

    def _while_paused(self, time: float) -> list[Command]:
        commands = self._engine.take_commands()
        if self.user_paused:
            return commands
        if self._request is PauseRequest.NONE:
            self._note_expected_pause(time)
        self._forget_request()
        self._due, self._armed_while = self._engine.next_tick, ArmedWhile.PAUSED
        if self._pauses_at_every_tick:
            self._due = min(self._due, self._engine.tick_after(time))
        if self._pace is Pace.PAUSE_TIMES:
            commands.append(SetSimulationPauseTime(time=self._due + self._pauses.margin_s))
        return commands if self.held else commands + self.resume()

    def _note_expected_pause(self, time: float) -> None:
        assert self._run is not None
        confirm = self._run.assumption_log.confirm
        is_on_time = self._due is not None and self._pauses.is_on_time(time, self._due)
        if self._is_stepping:
            self._trial_steps = max(self._trial_steps - 1, 0)
            if not self._trial_steps:
                confirm(assumptions.STEPS)
        elif self._armed_while is ArmedWhile.IDLE and not self._run.traffic.joined_late:
            confirm(assumptions.PAUSE_AT_START)
        elif self._armed_while is ArmedWhile.PAUSED and is_on_time:
            self._misses = 0
            self._pauses.note_on_time()
            confirm(assumptions.PAUSE_TIMES)
            confirm(assumptions.PAUSE_ON_TIME)

    def _refute(self, assumption: Assumption, seen: str) -> None:
        if self._run is not None:
            self._run.assumption_log.refute(assumption, seen)

    # Timeouts, which the caller measures

    def nudge(self) -> list[Command]:
        """Called after each long silence in a run, or after its start command.

        First the last commands are repeated, in case one was lost. Then the run is asked to pause. If that pause is
        not reported either, the run may stand in a pause of ours that OpenTrack does not report, so it is resumed.
        """
        if self._due is None:
            return []
        if self._request is PauseRequest.UNREPORTED:
            return [SetSimulationPauseTime(time=FAR_FUTURE_S)]
        repeated: list[Command] = [SetSimulationPauseTime(time=self._due + self._pauses.margin_s)]
        if self.is_paused:
            return repeated
        self._silences += 1
        if self._has_simulation_messages and self._silences < _SILENCES_BEFORE_ASKING:
            return repeated + self.resume() if self.awaits_continuation else repeated
        if self._request is PauseRequest.NONE:
            return self._ask_for_a_pause()
        self._request = PauseRequest.UNREPORTED
        return [SetSimulationPauseTime(time=FAR_FUTURE_S), StartSimulation()]

    def give_up_asking(self) -> list[Command]:
        """Called when events keep coming, long after the run was asked to pause."""
        self._refute(assumptions.PAUSE_TIMES, "OpenTrack does not pause even for pauseSimulation, so the run goes on.")
        self._go_on_without_pauses()
        return [SetSimulationPauseTime(time=FAR_FUTURE_S)]

    def _give_up_pausing(self) -> None:
        if not self._has_simulation_messages:
            self._refute(assumptions.GROUPS, _NO_SIMULATION_MESSAGES)
        elif self._pace is Pace.STEPS:
            self._refute(assumptions.STEPS, "OpenTrack did not move after stepSimulation.")
        else:
            seen = "OpenTrack pauses without sending simPaused, so it is paused no more."
            self._refute(assumptions.PAUSE_TIMES, seen)
        self._go_on_without_pauses()

    def _go_on_without_pauses(self) -> None:
        self._due, self._request = None, PauseRequest.NONE
        self._set_pace(Pace.FREE)

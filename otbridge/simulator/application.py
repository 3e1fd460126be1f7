"""OpenTrack as a program: runs that start, pause, step and stop. No I/O; the mock and `simulate` both drive this."""

import math
from collections.abc import Callable, Collection

from otbridge.model.railway import Model
from otbridge.otd import commands as otd
from otbridge.otd import events
from otbridge.otd.message import Command, Event, Group
from otbridge.simulator.engines import SimulatedRun, Simulator, new_run
from otbridge.simulator.events import DEFAULT_GROUPS, clock_event
from otbridge.simulator.kernel.records import EPSILON, NEVER
from otbridge.simulator.quirks import NO_QUIRKS, Quirk, Quirks
from otbridge.support.clock import parse_rate
from otbridge.support.errors import InputError
from otbridge.support.log import log

PING_EVERY_S = 600.0  # assumed: nothing is known of when OpenTrack pings


class Application:
    """Obeys OTD's commands, and keeps the events until they are taken.

    Assumed: settings last from run to run, while changes to trains and timetables end with their run.
    """

    def __init__(
        self,
        model: Model,
        seed: int = 0,
        groups: Collection[Group] = DEFAULT_GROUPS,
        rate: float = NEVER,
        quirks: Quirks = NO_QUIRKS,
        *,
        runs_again: bool = True,
        simulator: Simulator = Simulator.BUNDLED,
    ) -> None:
        self._runs_again, self._simulator = runs_again, simulator
        self._model, self._seed, self.groups = model, seed, frozenset(groups)
        self._announces = Group.SIMULATION in groups
        self.rate, self.quirks = rate, quirks
        self.simulation = new_run(simulator, model, seed, groups, quirks)
        """The run under way, or the one that is next."""
        self.last_run: SimulatedRun | None = None
        self.runs_ended = 0
        self.started = self.running = self.terminated = False
        self.pause_time = NEVER
        self._stepping = False
        self._start_time: float | None = None
        self._end_time: float | None = None
        self._step_s: float | None = None
        self._before_start: list[Command] = []
        self._next_ping = NEVER
        self._outbox: list[Event] = []
        self.take_announcement: Callable[[type[Event], float], None] | None = None
        """Where set, it is told of starts, pauses and stops, and no events are made of them."""

    @property
    def has_events(self) -> bool:
        return bool(self._outbox)

    def take_events(self) -> list[Event]:
        taken, self._outbox = self._outbox, []
        return taken

    def _announce(self, event_class: type[Event]) -> None:
        if self.take_announcement is not None:
            self.take_announcement(event_class, self.simulation.time)
        elif self._announces:
            self._outbox.append(clock_event(event_class, self.simulation.time))

    def obey(self, command: Command) -> None:
        match command:
            case otd.StartSimulation():  # assumed: its time does nothing
                self.resume()
            case otd.StepSimulation():
                self._stepping = True
                self.resume()
            case otd.PauseSimulation(time=time) if time is None or time <= self.simulation.time:
                self._pause()
            case otd.PauseSimulation(time=time) | otd.SetSimulationPauseTime(time=time):
                self._set_pause_time(time or 0.0)
            case otd.EndSimulation(time=time) if time is not None and time > self.simulation.time:
                self.simulation.stop_time = time
            case otd.EndSimulation():
                self._stop()
            case otd.TerminateApplication():
                self._stop()
                self.terminated = True
            case otd.SetSimulationRate(rate=text) if Quirk.RATE_AS_NUMBER in self.quirks and ":" in text:
                pass
            case otd.SetSimulationRate(rate=text):
                try:
                    self.rate = parse_rate(text)
                except InputError as error:
                    log.warning(f"setSimulationRate has no effect: {error}")
            case (
                otd.SetSimulationStartTime()
                | otd.SetSimulationEndTime()
                | otd.SetSimulationStep()
                | otd.SetDelayScenario()
            ):
                self._change_setting(command)
            case otd.InfoPanel() | otd.OpenSimulationPanel():
                pass
            case _:
                if not self.started:
                    self._before_start.append(command)
                self.simulation.apply(command)

    def _set_pause_time(self, time: float) -> None:
        if self._forgets_pause_time():
            return
        now = self.simulation.time
        # Assumed: a pause time that has passed never comes, while one before the start pauses the run as it starts.
        self.pause_time = time if not self.started or time > now + EPSILON else NEVER
        if Quirk.EARLY_PAUSE in self.quirks and self.pause_time < NEVER:
            step_s = self.simulation.step_s
            self.pause_time = now + (math.ceil((time - now) / step_s - EPSILON) - 1) * step_s

    def _forgets_pause_time(self) -> bool:
        if Quirk.PAUSE_TIMES_IGNORED in self.quirks:
            return True
        if not self.started:
            return Quirk.NO_PAUSE_AT_START in self.quirks
        return not self.running and Quirk.PAUSE_TIME_LOST_IN_PAUSE in self.quirks

    def _change_setting(self, command: Command) -> None:
        if isinstance(command, otd.SetSimulationStartTime):
            self._start_time = command.time
        elif isinstance(command, otd.SetDelayScenario):
            self._seed = command.scenario_id
        elif isinstance(command, otd.SetSimulationEndTime):
            self._end_time = self.simulation.stop_time = command.time
        elif isinstance(command, otd.SetSimulationStep):
            self._step_s = min(max(command.time, 0.1), 10)
            self.simulation.set_step(self._step_s)
        if not self.started:
            self._prepare_run()

    def _prepare_run(self) -> None:
        simulation = self.simulation = new_run(self._simulator, self._model, self._seed, self.groups, self.quirks)
        simulation.stop_time = self._end_time
        if self._step_s is not None:
            simulation.set_step(self._step_s)
        if self._start_time is not None:
            simulation.skip_to(self._start_time)
        for command in self._before_start:
            simulation.apply(command)

    def resume(self) -> None:
        if self.running:
            return
        self._announce(events.SimContinued if self.started else events.SimStarted)
        if not self.started:
            self._next_ping = (self.simulation.time // PING_EVERY_S + 1) * PING_EVERY_S
        self.started = self.running = True
        if self.pause_time <= self.simulation.time + EPSILON and not self._stepping:
            self.pause_time = NEVER
            self._pause()

    def _pause(self) -> None:
        if self.running:
            self.running = self._stepping = False
            self._announce(events.SimPaused)

    def advance(self, at_most_s: float = NEVER) -> None:
        """Run on until the next pause, the end, or for this long."""
        if not self.running:
            return
        simulation = self.simulation
        if self._stepping:
            until = simulation.time + 2 * EPSILON + 0.01  # less than any step, so that just one is made
        else:
            until = min(self.pause_time, self._next_ping, simulation.time + at_most_s)
        self._outbox += simulation.run(until)
        now = simulation.time + EPSILON
        # Thomaash/dp relies on the pause at a pause time that equals the end time.
        if simulation.finished and (now < self.pause_time or simulation.deadlock):
            self._stop()
            return
        if now >= self._next_ping:
            self._next_ping = math.floor(now / PING_EVERY_S + 1) * PING_EVERY_S
            self._announce(events.Ping)
        if self._stepping or now >= self.pause_time:
            if now >= self.pause_time:
                self.pause_time = NEVER
            self._pause()

    def _stop(self) -> None:
        if not self.started:
            return
        simulation = self.simulation
        simulation.stop()
        self._outbox += simulation.run()
        self._announce(events.SimStopped)
        if simulation.deadlock:
            log.error(
                "The run ended with trains that cannot go on:\n  " + "\n  ".join(simulation.deadlock),
                time=simulation.time,
            )
        self.last_run, self.runs_ended = simulation, self.runs_ended + 1
        self.started = self.running = self._stepping = False
        self.pause_time = NEVER
        self._before_start = []
        if self._runs_again:
            self._prepare_run()

"""Events in, commands out.

Rules:
- No I/O and no wall clock: the same events give the same commands, from a socket, the simulator or a file.
- A tick falls due at the first multiple of the tick length at which a policy or the engine needs one. It is taken at a
  pause at or after that time, or else just before the first event that is later. So lockstep, free mode and replay
  need no rules of their own.
- A run opens at simStarted, or at the first sign of traffic if the bridge came late. Releases and deletions that
  trail a stopped run open none.
"""

import inspect
import math
from collections.abc import Sequence
from typing import Any

from pydantic import ValidationError

from otbridge.engine.assumptions import Assumption
from otbridge.engine.current_run import CurrentRun, EngineOptions, Role
from otbridge.engine.policy.base import Parameters, Policy
from otbridge.engine.policy.class_checks import require_plain_needs
from otbridge.engine.results import Ending, Summary
from otbridge.engine.scheduler import EventCounts
from otbridge.engine.state.traffic import Coverage, Traffic
from otbridge.engine.state.updates import TRAIN_EVENTS, get_or_create_train
from otbridge.model.railway import Model, Part
from otbridge.otd import events
from otbridge.otd.catalogue import EVENTS
from otbridge.otd.events import SimPaused, SimStopped
from otbridge.otd.message import Command, Event, Group, UnknownEvent
from otbridge.support.errors import InputError, explain

TICK_S = 5.0
_CLOCK_RESTART_S = 1800.0  # with Simulation messages off, a train created this far back in time means a new run
_MAX_UNKNOWN_NAMES = 1000
_MILLISECOND_S = 0.001
_TIMED = frozenset(event for event in EVENTS.values() if event.group is not Group.SERVER)
_NAME_A_PLACE = frozenset(event for event in _TIMED if event.model_fields.keys() & {"route_id", "station_id"})
_SIGNS_OF_TRAFFIC = (
    events.TrainCreated,
    events.TrainArrival,
    events.TrainDeparture,
    events.TrainPass,
    events.RouteEntry,
    events.SimContinued,
)
_RUN_CONTROL = frozenset({events.SimStarted, events.SimReadyForSimulation, events.TrainCreated, UnknownEvent})


class Engine:
    def __init__(
        self,
        model: Model | None = None,
        policies: Sequence[Policy] = (),
        *,
        tick_s: float = TICK_S,
        advisory: bool = False,
        estimates_energy: bool = True,
        positions_s: float | None = None,
    ) -> None:
        if not 0.1 <= tick_s <= 3600:
            raise InputError(f"A tick must be from 0.1 to 3600 s long, not {tick_s:g}.")
        self.model = model or Model()
        for policy in policies:
            _prepare(policy, self.model.as_planned)
        self.policies = list(policies)
        self.switched_off: set[Policy] = set()
        self.tick_s = tick_s
        if positions_s == 0:
            positions_s = tick_s
        self.options = EngineOptions(tick_s, advisory, estimates_energy and self.model.has(Part.DYNAMICS), positions_s)
        self._tick_ms = round(tick_s * 1000)
        self.summary = Summary()
        self.current_run: CurrentRun | None = None
        """The run under way."""
        self.next_tick, self._last_tick = math.inf, -math.inf
        self.refuted_before: dict[Assumption, str] = {}
        """What earlier runs have shown of this OpenTrack."""
        self._outbox: list[Command] = []
        self.counts = EventCounts()

    def handle(self, event: Any) -> None:
        """Process one event. A replay spends most of its time here, so events are looked up by their exact type."""
        kind = type(event)
        self.counts.by_kind[kind] += 1
        if kind in _RUN_CONTROL or self.current_run is None:
            self._follow_runs(event)
        current_run = self.current_run
        if current_run is None:
            return
        if kind in _TIMED:
            traffic, time = current_run.traffic, event.time
            if time > traffic.time:
                if time > self.next_tick and kind is not SimPaused and kind is not SimStopped:
                    self._tick(current_run, (math.ceil(time / self.tick_s) - 1) * self.tick_s)
                traffic.time = time
            if kind in _NAME_A_PLACE:
                event = current_run.aliases.translate_event(event)
            if update := TRAIN_EVENTS.get(kind):
                train = traffic.trains.get(event.train_id) or get_or_create_train(traffic, event)
                if train is not None:
                    update(traffic, train, event)
            if traffic.is_unlike_model:
                current_run.model_check.check_event()
        if current_run.runner.listeners:
            current_run.runner.deliver(event)
        if kind is SimPaused:
            self.pause(current_run, time)
        elif kind is SimStopped:
            self.end_run("stopped")

    def pause(self, current_run: CurrentRun, time: float) -> None:
        # A log's pauses show the ticks that its bridge took to check on OpenTrack, which a replay does not do.
        was_a_tick = self.options.role is Role.REPLAYS and time > self._last_tick and time == self._tick_from(time)
        if was_a_tick or max(time, current_run.traffic.time) >= self.next_tick:
            self._tick(current_run, time)

    def _follow_runs(self, event: Event) -> None:
        """Open or close a run as the event demands."""
        if isinstance(event, UnknownEvent):
            messages = self.summary.messages
            has_room = event.name in messages or len(messages) < _MAX_UNKNOWN_NAMES
            messages[event.name if has_room else "other"] += 1
        elif isinstance(event, events.SimReadyForSimulation | events.SimStarted) or self._restarts_clock(event):
            self.end_run("lost")
            if isinstance(event, events.SimReadyForSimulation):
                self.refuted_before.clear()
        if self.current_run is None and type(event) in _TIMED:
            is_first = not self.summary.runs and not isinstance(event, SimStopped | events.Ping)
            if is_first or isinstance(event, (events.SimStarted, *_SIGNS_OF_TRAFFIC)):
                self._start_run(event.time, joined_late=not isinstance(event, events.SimStarted))

    def _restarts_clock(self, event: Event) -> bool:
        return (
            isinstance(event, events.TrainCreated)
            and self.current_run is not None
            and event.time < self.current_run.traffic.time - _CLOCK_RESTART_S
        )

    def _start_run(self, time: float, *, joined_late: bool) -> None:
        options = self.options
        sees_commands = options.role is Role.STEERS or options.assumes_no_other_commands
        traffic = Traffic(
            self.model,
            time,
            estimates_energy=options.estimates_energy,
            joined_late=joined_late,
            coverage=Coverage(options.shows_every_train, options.shows_the_start, sees_commands),
        )
        self.current_run = CurrentRun(self.model, traffic, self.policies, self.options, self.refuted_before)
        self.next_tick, self._last_tick = time, -math.inf
        for policy in self.policies:
            if policy not in self.switched_off:
                self.current_run.runner.enable(policy)

    def _tick(self, current_run: CurrentRun, time: float) -> None:
        if time > current_run.traffic.time:
            current_run.traffic.time = time
        self._last_tick = current_run.traffic.time
        current_run.tick(self.counts)
        written = current_run.write()
        self._outbox += written
        needed_by = current_run.needs_a_tick_by(written)
        self.next_tick = self.tick_after(max(current_run.traffic.time, needed_by - _MILLISECOND_S))

    def _tick_from(self, time: float) -> float:
        return self.tick_after(time - _MILLISECOND_S)

    def tick_after(self, time: float) -> float:
        """The next multiple of the tick length. It is counted in milliseconds, so that rounding cannot shift it."""
        return ((time * 1000 + 0.5) // self._tick_ms + 1) * self._tick_ms / 1000

    def groups_seen(self) -> set[Group | None]:
        return self.counts.groups()

    def has_seen(self, kind: type[Event]) -> bool:
        return kind in self.counts.by_kind

    def switch(self, policy: Policy, *, on: bool) -> None:
        """Switch a policy on or off, in this run and the following ones."""
        self.switched_off = self.switched_off - {policy} if on else self.switched_off | {policy}
        if self.current_run is not None:
            self.next_tick = min(self.next_tick, self.tick_after(self.current_run.traffic.time))
            if on:
                self.current_run.runner.enable(policy)
            else:
                self.current_run.runner.disable(policy, "the policy was switched off")

    def take_commands(self, *, between_ticks: bool = False) -> list[Command]:
        """The commands of the ticks so far; with `between_ticks`, also those for what has happened since."""
        if between_ticks and self.current_run is not None:
            self._outbox += self.current_run.write()
        commands, self._outbox = self._outbox, []
        if commands and self.current_run is not None and self.options.role is Role.STEERS:
            self.current_run.note_sent(commands, while_paused=not (between_ticks or self.options.runs_free))
            return list(map(self.current_run.aliases.for_opentrack, commands))
        return commands

    def in_model_ids(self, event: Event) -> Event:
        """An event that has been handled, with the model's IDs in place of any aliases."""
        return event if self.current_run is None else self.current_run.aliases.in_model_ids(event)

    def set_role(self, role: Role, *, shows_every_train: bool = True, shows_the_start: bool = True) -> None:
        """Say where the events come from, and how much of a run they show. Call this before the first event."""
        self.options.role = role
        self.options.shows_every_train, self.options.shows_the_start = shows_every_train, shows_the_start

    def assume_no_other_commands(self) -> None:
        """Take the planned times of a log as they are, even if the log holds no commands."""
        self.options.assumes_no_other_commands = True

    def run_free(self, is_free: bool, *, gives_up_when_late: bool = False) -> None:
        """Say whether the simulation runs on while policies think."""
        self.options.runs_free, self.options.gives_up_when_late = is_free, gives_up_when_late
        if self.current_run is not None:
            self.current_run.capabilities.run_free(is_free)

    def end_run(self, ended: Ending) -> None:
        """Close the run under way, if any. The commands that undo the policies' intents can then be taken."""
        if self.current_run is not None:
            self.summary.runs.append(self.current_run.result(ended))
            unsent = [] if ended == "lost" else self._outbox + self.current_run.undoing()
            self._outbox = list(map(self.current_run.aliases.for_opentrack, unsent))
            self.current_run, self.next_tick = None, math.inf

    def finish(self) -> Summary:
        self.end_run("unfinished")
        for kind, count in self.counts.by_kind.items():
            if kind is not UnknownEvent:
                self.summary.messages[kind.tag] = count
        return self.summary


def _prepare(policy: Policy, model: Model) -> None:
    try:
        require_plain_needs(policy)
        model.require_parts(*policy.model_needs())
        if isinstance(getattr(policy, "params", None), Parameters):  # a policy's own __init__ need not set them
            policy.params = model.run_times.with_times_placed(policy.params)
        if not inspect.iscoroutinefunction(policy.prepare):  # the run names that mistake
            policy.prepare(model)
    except ValidationError as error:
        raise InputError(f"Policy {policy.name}: {explain(error)}") from None
    except ValueError as error:
        raise InputError(f"Policy {policy.name}: {error}") from None
    except Exception as error:
        raise InputError(f"Policy {policy.name}: {error!r}") from None

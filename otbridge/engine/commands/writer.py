"""Merges all policies' intents, and writes commands only for what has changed.

A train is looked at when its intents change, when it appears or reaches a station, and at times that this module sets
itself. A train is *settled* while OpenTrack treats it as if there were no policy; a settled train needs no look.
"""

import math
from collections.abc import Iterable, Iterator

from otbridge.engine.capabilities import Capabilities
from otbridge.engine.commands.departures import Departures, blocked_exits
from otbridge.engine.commands.routing import AllowedRoutes, RouteRequests, barred_routes
from otbridge.engine.intents import (
    Coasting,
    Hold,
    Intent,
    Intents,
    LongerStop,
    RouteBar,
    SpeedCap,
    StretchIntent,
    TrackChoice,
)
from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import Train
from otbridge.model.settings import RouteMode
from otbridge.otd import commands as otd
from otbridge.otd.message import Command

LEASE_S = 300.0
"""No command lifts a limit or a coasting stretch. So they are sent for this long, and renewed while they are wanted."""

_LOOK_AGAIN_S = 30.0
_ROUTING: dict[RouteMode, type[AllowedRoutes | RouteRequests]] = {
    RouteMode.ALLOWED: AllowedRoutes,
    RouteMode.RESERVED: RouteRequests,
}
_ROUTINE = (otd.SetRouteReserve, otd.CancelRoute)  # these are needed with no decision too
_FOR_COURSES = (
    *(otd.AddTrain, otd.RemoveTrain, otd.ActivateTrain, otd.DeactivateTrain, otd.SetPriorityOfStartItinerary),
    *(otd.AddTimetableEntry, otd.SetArrivalTime, otd.SetDepartureTime, otd.SetPassingTime, otd.SetDwellTime),
    *(otd.SetStop, otd.SetTerminalStation, otd.SetConnection, otd.CancelConnection),
)


class _TrainCommands:
    """What OpenTrack has been told of one train."""

    def __init__(self, traffic: Traffic, train: Train, capabilities: Capabilities) -> None:
        self.train = train
        self.departures = Departures(train, capabilities)
        self.routing: AllowedRoutes | RouteRequests | None = None
        self.cap_kmh: float | None = None
        self.give_routes_as(traffic, capabilities.route_commands)

    def give_routes_as(self, traffic: Traffic, mode: RouteMode) -> None:
        if mode not in _ROUTING:
            self.routing = None
        elif not isinstance(self.routing, _ROUTING[mode]):
            self.routing = _ROUTING[mode](traffic, self.train)

    @property
    def settled(self) -> bool:
        return self.departures.settled and self.cap_kmh is None and (self.routing is None or self.routing.settled)

    def set_cap(self, cap_kmh: float | None) -> Iterator[Command]:
        if cap_kmh == self.cap_kmh:
            return
        self.cap_kmh = cap_kmh
        if cap_kmh is None:
            yield otd.ResetRequestedSpeed(train_id=self.train.id)
        else:
            yield otd.SetRequestedSpeed(train_id=self.train.id, speed=cap_kmh)

    def undoing(self, now: float) -> Iterator[Command]:
        yield from self.departures.undoing(now)
        if self.train.deleted is not None:
            return
        if self.cap_kmh is not None:
            yield otd.ResetRequestedSpeed(train_id=self.train.id)
        if self.routing is not None:
            yield from self.routing.undoing()


class CommandWriter:
    def __init__(self, traffic: Traffic, intents: Intents, capabilities: Capabilities) -> None:
        self._traffic, self._intents, self._capabilities = traffic, intents, capabilities
        self._by_train: dict[str, _TrainCommands] = {}
        self._gone: set[str] = set()
        self._next_look: dict[str | None, float] = {}
        """When the trains that have something in force need commands again, even if nothing happens."""
        self._leased_until: dict[Intent, float] = {}

    def register_train(self, train: Train) -> list[Command]:
        """Returns the commands that a new train needs without any intent: its routes, in some route modes."""
        sent = self._by_train[train.id] = _TrainCommands(self._traffic, train, self._capabilities)
        return [] if train.id in self._intents.by_train or sent.settled else list(self._update(sent))

    def next_look(self) -> float:
        """By when commands may be needed even if nothing happens. A routine look can wait as long again."""
        soonest = min(self._next_look.values(), default=math.inf)
        return soonest if soonest <= self._traffic.time else soonest + _LOOK_AGAIN_S

    def invalidate_all(self) -> None:
        """The capabilities have changed, so every train may need other commands."""
        for train_id, sent in self._by_train.items():
            sent.give_routes_as(self._traffic, self._capabilities.route_commands)
            self._next_look[train_id] = self._traffic.time

    def write(self, moved_on: Iterable[Train]) -> list[Command]:
        """The commands that are due. Each is also filed under the decision that led to it."""
        intents, now = self._intents, self._traffic.time
        due = intents.take_changed()
        for train in moved_on:
            sent = self._by_train.get(train.id)
            if train.deleted is not None or train.id in intents.by_train or not (sent and sent.settled):
                due[train.id] = None
        for train_id, time in self._next_look.items():
            if time <= now:
                due[train_id] = None
        if not due and not intents.raw:
            return []
        written: list[Command] = []
        for train_id in due:
            self._next_look.pop(train_id, None)
            commands = list(self._for_train(train_id))
            if commands and train_id in intents.latest_decision:
                decision = intents.latest_decision[train_id]
                decision.commands += [command for command in commands if not isinstance(command, _ROUTINE)]
            written += commands
        return written + list(self._raw())

    def undoing(self) -> list[Command]:
        """What it would take to leave the run as if no policy had an intent."""
        return [command for sent in self._by_train.values() for command in sent.undoing(self._traffic.time)]

    def _for_train(self, train_id: str | None) -> Iterator[Command]:
        if train_id is None:
            yield from self._leases(None)
            if None in self._intents.by_train:
                self._next_look[None] = self._traffic.time + _LOOK_AGAIN_S
            return
        sent = self._by_train.get(train_id)
        if sent is None:  # not created yet; or gone, if a policy has not noticed
            return
        if sent.train.deleted is not None:
            for intent in self._intents.of(train_id, Intent):
                self._intents.drop(intent)
            yield from self._by_train.pop(train_id).departures.undoing(self._traffic.time)
            self._gone.add(train_id)
            return
        yield from self._update(sent)
        yield from self._leases(train_id)
        stated = self._intents.of(train_id, Intent)
        if isinstance(sent.routing, RouteRequests) or any(isinstance(each, Hold) and each.until for each in stated):
            self._next_look[train_id] = self._traffic.time
        elif stated or not sent.settled:
            self._next_look[train_id] = self._traffic.time + _LOOK_AGAIN_S

    def _update(self, sent: _TrainCommands) -> Iterator[Command]:
        train, intents, now = sent.train, self._intents, self._traffic.time
        holds, choices, caps, longer, bars = [], [], [], [], set[str]()
        for intent in intents.of(train.id, Intent):
            if isinstance(intent, SpeedCap):
                caps.append(intent.speed_kmh)
            elif isinstance(intent, RouteBar):
                bars.update(intent.routes)
            elif isinstance(intent, LongerStop):
                longer.append(intent.call)
            elif isinstance(intent, Hold | TrackChoice) and train.has_left(intent.call):
                intents.drop(intent)
            elif isinstance(intent, TrackChoice):
                choices.append(intent)
            elif isinstance(intent, Hold):
                holds.append(intent)
        if sent.routing is not None:
            exits = blocked_exits(holds, now, self._capabilities)
            if self._capabilities.bars_routes:
                exits += longer
            yield from sent.routing.update(bars | barred_routes(self._traffic, train, exits, choices))
        if holds or longer or not sent.departures.settled:
            yield from sent.departures.update(holds, longer, now)
        yield from sent.set_cap(min(caps, default=None))

    def _leases(self, train_id: str | None) -> Iterator[Command]:
        now = self._traffic.time
        for intent in self._intents.of(train_id, StretchIntent):
            end = math.inf if intent.end is None else intent.end
            if isinstance(intent, Coasting) and intent.speed_kmh and not self._capabilities.coasts:
                self._intents.forbid(intent, now, "OpenTrack keeps no floor under a coasting train")
            elif end <= now:
                self._intents.drop(intent)
                self._leased_until.pop(intent, None)
            elif self._leased_until.get(intent, intent.start or 0.0) < min(now + LEASE_S / 2, end):
                self._leased_until[intent] = until = min(now + LEASE_S, end)
                yield _stretch_command(intent, until)

    def _raw(self) -> Iterator[Command]:
        """A train's commands wait for its trainCreated, since OpenTrack would drop them before."""
        for command, decision in self._intents.take_raw():
            is_early = decision.train in self._traffic.model.course_by_id and decision.train not in self._by_train
            if is_early and decision.train not in self._gone and not isinstance(command, _FOR_COURSES):
                self._intents.raw.append((command, decision))
            else:
                decision.commands.append(command)
                yield command


def _stretch_command(intent: StretchIntent, until: float) -> Command:
    command = otd.SetPositionCoasting if isinstance(intent, Coasting) else otd.SetPositionSpeed
    stretch = intent.stretch
    return command.model_validate(
        {
            "train_id": intent.train,
            "speed": intent.speed_kmh,
            "start_route_id": stretch.start_route,
            "start_route_offset": stretch.start_offset_m,
            "end_route_id": stretch.end_route,
            "end_route_offset": stretch.end_offset_m,
            "start_time": intent.start,
            "end_time": until,
        }
    )

"""Collects what the events of one run say of each train's movement, in a compact form and without a model."""

import re
from array import array
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from otbridge.engine.results import Run
from otbridge.otd import events, soap
from otbridge.otd.message import Event

_HOLDING = re.compile("setWaitForDepartureCommand|setDwellTime|setRouteDisallowed|setDepartureTime|setRequestedSpeed")
_MOST_OPEN_USES = 300  # a fast train on very short blocks has dozens; a log may lack the releases


@dataclass(slots=True)
class RouteEvents:
    """The times of one train's use of one route."""

    route: str
    reserved: float | None = None
    entered: float | None = None
    exited: float | None = None
    released: float | None = None
    parts_released: dict[str, float] = field(default_factory=dict)
    positions: "array[float]" = field(default_factory=lambda: array("d"))
    """Time, offset and speed in km/h, one report after another."""


class StationEvent(NamedTuple):
    station: str
    time: float
    kind: type[Event]


@dataclass(slots=True)
class TrainTrace:
    """All that the events say of one train."""

    id: str
    created: float | None = None
    deleted: float | None = None
    uses: list[RouteEvents] = field(default_factory=list)
    """In the order of their first events."""
    stations: list[StationEvent] = field(default_factory=list)
    held_at: list[float] = field(default_factory=list)
    """When commands were sent that can hold a train back."""
    reports: int = 0
    _unreleased: list[RouteEvents] = field(default_factory=list)

    def use(self, route: str, missing_time: str) -> RouteEvents:
        """The earliest unreleased use of the route that still lacks this time, or else a new use."""
        for use in self._unreleased:
            if use.route == route and getattr(use, missing_time) is None and use.released is None:
                return use
        return self.add_use(RouteEvents(route))

    def add_use(self, use: RouteEvents) -> RouteEvents:
        self.uses.append(use)
        self._unreleased = [each for each in self._unreleased[-_MOST_OPEN_USES:] if each.released is None]
        self._unreleased.append(use)
        return use

    def current_use(self, route: str) -> RouteEvents:
        """The use of the route to which a position report belongs."""
        entered = (
            use for use in reversed(self.uses) if use.route == route and (use.entered is not None or use.positions)
        )
        return next(entered, None) or self.use(route, "entered")


class Tracer:
    """An observer that keeps a trace of each train. It starts again with each run."""

    def __init__(self) -> None:
        self.trains: dict[str, TrainTrace] = {}
        self.time = 0.0
        self.kinds: set[type[Event]] = set()

    def observe(self, event: Any) -> None:
        kind = type(event)
        if kind is events.SimStarted:
            self.trains, self.time = {}, event.time
        elif handler := _HANDLERS.get(kind):
            if (train := self.trains.get(event.train_id)) is None:
                train = self.trains[event.train_id] = TrainTrace(event.train_id)
            self.kinds.add(kind)
            self.time = max(self.time, event.time)
            handler(train, event)

    def note_command(self, xml: str) -> None:
        try:
            commands = soap.decode_commands(xml) if _HOLDING.search(xml) else []
        except soap.UnreadableMessage:
            return
        for command in commands:
            if (train := self.trains.get(getattr(command, "train_id", ""))) is not None:
                train.held_at.append(self.time)


class Traced(NamedTuple):
    """A run's results, with the traces of its trains."""

    run: Run
    tracer: Tracer


def _on_position(train: TrainTrace, event: events.TrainPositionReport) -> None:
    train.reports += 1
    train.current_use(event.route_id).positions.extend((event.time, event.route_offset, event.speed))


def _on_stopped(train: TrainTrace, event: events.TrainStopped) -> None:
    train.current_use(event.route_id).positions.extend((event.time, event.route_offset, 0.0))


def _on_station_event(train: TrainTrace, event: Any) -> None:
    last = train.stations[-1] if train.stations else None
    if not (isinstance(event, events.TrainPass) and last and last.station == event.station_id):
        train.stations.append(StationEvent(event.station_id, event.time, type(event)))


def _on_part_released(train: TrainTrace, event: events.RoutePartReleased) -> None:
    train.use(event.route_id, "released").parts_released.setdefault(event.part_id, event.time)


def _setter_of(name: str) -> Callable[[TrainTrace, Any], None]:
    return lambda train, event: setattr(train.use(event.route_id, name), name, event.time)


def _on_reserved(train: TrainTrace, event: events.RouteReserved) -> None:
    train.add_use(RouteEvents(event.route_id, reserved=event.time))


_HANDLERS: dict[type[Event], Callable[[TrainTrace, Any], None]] = {
    events.TrainCreated: lambda train, event: setattr(train, "created", event.time),
    events.TrainDeleted: lambda train, event: setattr(train, "deleted", event.time),
    events.TrainArrival: _on_station_event,
    events.TrainDeparture: _on_station_event,
    events.TrainPass: _on_station_event,
    events.TrainPositionReport: _on_position,
    events.TrainStopped: _on_stopped,
    events.RouteReserved: _on_reserved,
    events.RouteEntry: _setter_of("entered"),
    events.RouteExit: _setter_of("exited"),
    events.RouteReleased: _setter_of("released"),
    events.RoutePartReleased: _on_part_released,
}

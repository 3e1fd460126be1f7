"""Stations and routes that OpenTrack knows by other IDs than the model does.

An *alias* is OpenTrack's ID for one of the model's. Events are rewritten to the model's IDs, and commands to
OpenTrack's, so that the picture and the policies need to know only one. Rules:
- An unknown station is the train's next call if OpenTrack plans it for the same time.
- An unknown route is the only one that the train can have taken. At a fork, an equal route name decides, or else the
  route that the train enters next.
- An ID of the model that OpenTrack has used itself has no alias. If it had one, that was a mistake and is dropped.
- A command that named a station before its alias was known had no effect, so it is sent again.
"""

import re
from collections.abc import Iterable
from typing import Any, TypeVar

from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import Train
from otbridge.otd import events
from otbridge.otd.message import Command, Event, Message

_SAME_TIME_S = 30.0
_MOST_UNKNOWN = 10_000
_ROUTE_NAME = re.compile(r"-\d+-(.+)")  # an ID is <document>-<vertex>-<name>
_ROUTE_FIELDS = ("route_id", "start_route_id", "end_route_id")

_M = TypeVar("_M", bound=Message)


class Ids:
    """The IDs of one kind, stations or routes, as the model and OpenTrack have them."""

    def __init__(self, in_model: Iterable[str]) -> None:
        self.in_model = frozenset(in_model)
        self.confirmed: set[str] = set()
        """The model's IDs that OpenTrack has used."""
        self.unknown: dict[str, str] = {}
        """OpenTrack's IDs that the model lacks, each with the first train that it came with."""
        self.to_model: dict[str, str] = {}
        self.to_opentrack: dict[str, str] = {}

    def is_unclaimed(self, model_id: str) -> bool:
        return model_id not in self.confirmed and model_id not in self.to_opentrack

    def opentrack_ids(self) -> dict[str, str | None]:
        """For each of the model's IDs that the run has shown: its alias, or None."""
        return {**dict.fromkeys(self.confirmed), **self.to_opentrack}

    def add_alias(self, alias: str, model_id: str) -> None:
        self.to_model[alias], self.to_opentrack[model_id] = model_id, alias

    def confirm(self, model_id: str) -> str | None:
        """Returns the alias that this drops."""
        self.confirmed.add(model_id)
        alias = self.to_opentrack.pop(model_id, None)
        self.to_model.pop(alias or "", None)
        return alias


class Aliases:
    def __init__(self, traffic: Traffic) -> None:
        self._traffic = traffic
        self.stations, self.routes = Ids(traffic.model.station_ids), Ids(traffic.model.routes)
        self._last_known_route: dict[Train, str | None] = {}
        """For a train on a route that is not identified yet."""
        self._sent_in_doubt: dict[str, dict[tuple[type, str], Command]] = {}
        """By station that OpenTrack has not named yet: the last command of each kind for each train."""
        self._to_repeat: list[Command] = []

    def translate_event(self, event: Any) -> Event:
        """Learn from the event, and return it with the model's IDs. The picture must not have seen it yet."""
        values = event.__dict__
        route, station = values.get("route_id"), values.get("station_id")
        if route and self.routes.in_model and (route not in self.routes.confirmed or self._last_known_route):
            self._learn_route(route, event)
        if station and self.stations.in_model and station not in self.stations.confirmed:
            self._learn_station(station, event)
        return self.in_model_ids(event)  # type: ignore[no-any-return]

    def take_commands_to_repeat(self) -> list[Command]:
        commands, self._to_repeat = self._to_repeat, []
        return commands

    def in_model_ids(self, message: _M) -> _M:
        return _rewritten(message, self.stations.to_model, self.routes.to_model)

    def for_opentrack(self, command: Command) -> Command:
        station = getattr(command, "station_id", None)
        if station in self.stations.in_model and self.stations.is_unclaimed(station):
            self._sent_in_doubt.setdefault(station, {})[type(command), getattr(command, "train_id", "")] = command
        return _rewritten(command, self.stations.to_opentrack, self.routes.to_opentrack)

    def likely_meant(self, ids: Ids, train_id: str) -> list[str]:
        """For an unknown ID that came with this train: the model's unseen IDs, on the train's way if known."""
        train = self._traffic.train(train_id)
        on_its_way: Iterable[str] = ids.in_model
        if train is not None and train.course is not None and train.route_graph is not None:
            on_its_way = train.course.places if ids is self.stations else train.route_graph.route_ids or ids.in_model
        return sorted(filter(ids.is_unclaimed, on_its_way))

    def _note_unknown(self, ids: Ids, unknown: str, train_id: str) -> None:
        if unknown not in ids.unknown and len(ids.unknown) < _MOST_UNKNOWN:
            ids.unknown[unknown] = train_id
            self._traffic.note_unexplained_event()

    def _learn_station(self, station: str, event: Any) -> None:
        stations, train = self.stations, self._traffic.trains.get(event.train_id)
        if station in stations.in_model:
            self._sent_in_doubt.pop(station, None)
            if alias := stations.confirm(station):
                self._take_back_visits(station, alias)
        elif station not in stations.to_model:
            self._note_unknown(stations, station, event.train_id)
            if train is not None and (model_id := self._station_meant(train, event)):
                stations.add_alias(station, model_id)
                self._to_repeat += self._sent_in_doubt.pop(model_id, {}).values()

    def _station_meant(self, train: Train, event: Any) -> str | None:
        call = train.next_call()
        if call is None or not self.stations.is_unclaimed(call.station):
            return None
        if train.visits and train.visits[-1].station == event.station_id:
            return None  # it was not identified on arrival
        starts = train.route_graph.starts if train.route_graph else ()
        if train.was_created and not train.visits and train.route in starts:
            return call.station
        is_departure = not isinstance(event, events.TrainArrival)
        expected = self._traffic.planned_times.expected(train.id, train.progress, is_departure=is_departure)
        if expected is None:
            route = self._traffic.model.routes.get(train.route or "")
            return call.station if route and route.timing_point(call.station) else None
        return call.station if abs(event.time - event.delay - expected) <= _SAME_TIME_S else None

    def _take_back_visits(self, model_id: str, alias: str) -> None:
        for train in self._traffic.all_trains:
            for visit in train.visits:
                if visit.station == model_id:
                    if visit is train.visits[-1]:
                        train.progress = min(train.progress, train.place(visit.call) or 0)
                    visit.station = alias

    def _learn_route(self, route: str, event: Any) -> None:
        routes, train = self.routes, self._traffic.trains.get(event.train_id)
        is_entry = isinstance(event, events.RouteEntry)
        if route in routes.in_model and (alias := routes.confirm(route)):
            self._rename_in_picture(route, alias)
        if route in routes.in_model or route in routes.to_model:
            if train in self._last_known_route and is_entry:
                self._identify_route_before(train, routes.to_model.get(route, route))
            return
        self._note_unknown(routes, route, event.train_id)
        if train is None or train.route_graph is None or not (train.was_created or train.route):
            return
        if is_entry:
            self._last_known_route[train] = train.route
            if self._identify(route, self._choices_after(train, train.route)):
                del self._last_known_route[train]
        elif isinstance(event, events.RouteReserved) and train.last_route is not None:
            self._identify(route, self._choices_after(train, train.last_route))

    def _choices_after(self, train: Train, route: str | None) -> list[str]:
        assert train.route_graph is not None
        choices = train.route_graph.starts if route is None else train.routes_after(route)
        return [each for each in choices if self.routes.is_unclaimed(each)]

    def _identify_route_before(self, train: Train, entered: str) -> None:
        choices = self._choices_after(train, self._last_known_route.pop(train))
        if train.route in self.routes.unknown and train.route not in self.routes.to_model:
            self._identify(train.route, [each for each in choices if entered in train.routes_after(each)])

    def _identify(self, unknown: str, choices: list[str]) -> bool:
        if len(choices) > 1:
            choices = [each for each in choices if _name_in(each) == _name_in(unknown)]
        if len(choices) != 1:
            return False
        self.routes.add_alias(unknown, choices[0])
        self._rename_in_picture(unknown, choices[0])
        return True

    def _rename_in_picture(self, old: str, new: str) -> None:
        traffic = self._traffic
        for by_route in (traffic.route_holders, traffic.occupied):
            if old in by_route:
                by_route[new] = by_route.pop(old)
        for train in traffic.trains.values():
            if old in train.routes and old not in traffic.inferred.get(train, ()):
                train.routes = list(dict.fromkeys(new if each == old else each for each in train.routes))
                if old in train.reserved_at:
                    train.reserved_at[new] = train.reserved_at.pop(old)
                if train.route == old:
                    train.move_to(new)


def _name_in(route_id: str) -> str:
    found = _ROUTE_NAME.search(route_id)
    return found[1] if found else route_id


def _rewritten(message: _M, stations: dict[str, str], routes: dict[str, str]) -> _M:
    if not stations and not routes:
        return message
    values = message.__dict__
    changes = {field: routes[values[field]] for field in _ROUTE_FIELDS if values.get(field) in routes}
    if values.get("station_id") in stations:
        changes["station_id"] = stations[values["station_id"]]
    return message.model_copy(update=changes) if changes else message

"""A course's choice of routes: a graph without circles, with the preferred route first at every fork."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from otbridge.model.track import Route, TimingPoint
from otbridge.model.trains import TimetableEntry


class Ways:
    def __init__(self, routes: Mapping[str, Route], starts: Sequence[str], onward: Mapping[str, Sequence[str]]) -> None:
        self._routes = routes
        self.starts = tuple(starts)
        self.next = {route: tuple(after) for route, after in onward.items()}
        self.circle: str | None = None
        """A route that the course could take twice. If there is one, the course has no ways."""
        try:
            self.order: tuple[str, ...] = tuple(reversed(list(TopologicalSorter(self.next).static_order())))
        except CycleError as error:
            self.circle, self.starts, self.next, self.order = error.args[1][0], (), {}, ()
        self.main = tuple(self.onward_from(self.starts[0])) if self.starts else ()
        self.at: dict[str, dict[str, TimingPoint]] = {}
        """For each station, the routes in which the course can be timed there, the preferred one first."""
        for route_id in self._by_preference():
            for point in routes[route_id].stations:
                self.at.setdefault(point.station, {})[route_id] = point
        self._distances: dict[str, dict[str, float]] = {}

    def _by_preference(self) -> list[str]:
        seen: dict[str, None] = {}
        pending = list(self.starts)
        for first in pending:
            route: str | None = first
            while route is not None and route not in seen:
                seen[route] = None
                pending += self.next[route][1:]
                route = next(iter(self.next[route]), None)
        return list(seen)

    def onward_from(self, route: str) -> list[str]:
        """This route and the preferred ones after it."""
        path = [route]
        while self.next.get(path[-1]):
            path.append(self.next[path[-1]][0])
        return path

    @cached_property
    def place(self) -> dict[str, int]:
        """Of two routes that a train takes, the later has the higher place."""
        return {route: number for number, route in enumerate(self.order)}

    @cached_property
    def nominal_m(self) -> dict[str, float]:
        """Where each route starts, counted from the start of the course along its preferred routes."""
        found = dict.fromkeys(self.starts, 0.0)
        for route in (*self.main, *self.order):
            for after in self.next[route]:
                found.setdefault(after, found.setdefault(route, 0.0) + self._routes[route].length)
        return {route: found.get(route, 0.0) for route in self.order}

    def distances_to(self, station: str) -> dict[str, float]:
        """Metres to the station from the start of each route that leads there."""
        if station not in self._distances:
            found = {route: point.offset_m for route, point in self.at.get(station, {}).items()}
            for route in reversed(self.order):
                ahead = next((found[after] for after in self.next[route] if after in found), None)
                if route not in found and ahead is not None:
                    found[route] = self._routes[route].length + ahead
            self._distances[station] = found
        return self._distances[station]

    def positions_from(self, station: str) -> dict[str, float]:
        """Metres from the station to the start of each route that leads there (below zero) or on from there."""
        found = {route: -distance for route, distance in self.distances_to(station).items()}
        found |= {route: 0.0 for route in self.starts if not found and self._routes[route].from_station == station}
        for route in (*self.main, *self.order):
            for after in self.next[route] if route in found else ():
                if after not in found and (route in self.at.get(station, ()) or found[route] >= 0):
                    found[after] = found[route] + self._routes[route].length
        return found

    def arriving(self, station: str) -> list[str]:
        """The routes from which a train enters the station's own."""
        inside = self.at.get(station, {})
        return [route for route in self.order if any(after in inside for after in self.next[route])]

    def leaving(self, station: str) -> list[str]:
        """The routes that a train must reserve to leave the station."""
        if station not in self.at:
            return [route for route in self.starts if self._routes[route].from_station in (station, None)]
        return list(dict.fromkeys(after for route in self.at[station] for after in self.next[route]))


def ways_of_itineraries(routes: Mapping[str, Route], itineraries: Sequence[Sequence[str]]) -> Ways:
    """Join itineraries, the main one first. An alternative need only cover the stretch where it differs."""
    onward: dict[str, list[str]] = {}
    starts = list(itineraries[0][:1])
    for itinerary in filter(None, itineraries):
        known = list(onward)
        first, last = itinerary[0], itinerary[-1]
        links = list(pairwise(itinerary))
        if known and first not in onward:
            before = [route for route in known if first in routes[route].next]
            links += [(route, first) for route in before]
            starts += [] if before else [first]
        if known and last not in onward:
            links += [(last, route) for route in routes[last].next if route in onward]
        for route in itinerary:
            onward.setdefault(route, [])
        for route, after in links:
            if after not in onward[route]:
                onward[route].append(after)
    return Ways(routes, starts, onward)


_State = tuple[str, int]  # a route, and how many of the timetable's stations lie behind at its end


def ways_through_stations(
    routes: Mapping[str, Route],
    origins: Mapping[str, Sequence[str]],
    timetable: Sequence[TimetableEntry],
    train_length_m: float | None,
) -> Ways:
    """All routes that lead through the stations in order, on tracks that suit the train. Empty if there are none."""
    if len(timetable) < 2:
        return Ways(routes, [], {})

    def enter(candidates: Sequence[str], passed: int) -> list[_State]:
        ranked = []
        for route_id in candidates:
            route, now_passed, rank = routes[route_id], passed, 0
            for point in route.stations:
                if now_passed < len(timetable) and point.station == timetable[now_passed].station:
                    if not _suits(point, timetable[now_passed], train_length_m):
                        break
                    rank += _rank(point.track, timetable[now_passed])
                    now_passed += 1
            else:
                ranked.append(((route.diversion_for is not None, rank), (route_id, now_passed)))
        return [state for _, state in sorted(ranked, key=lambda item: item[0])]

    origin = timetable[0]
    tracks = {route: _origin_track(routes[route], origin.station) for route in origins.get(origin.station, ())}
    usable = [route for route, track in tracks.items() if not origin.tracks or track in (None, *origin.tracks)]
    starts = enter(sorted(usable, key=lambda route: _rank(tracks[route], origin)), 1)

    onward: dict[_State, list[_State]] = {}
    before: dict[_State, list[_State]] = {}
    pending = list(starts)
    for state in pending:
        if state not in onward:
            onward[state] = [] if state[1] == len(timetable) else enter(routes[state[0]].next, state[1])
            for after in onward[state]:
                before.setdefault(after, []).append(state)
            pending += onward[state]

    useful: set[_State] = set()
    pending = [state for state in onward if state[1] == len(timetable)]
    for state in pending:
        if state not in useful:
            useful.add(state)
            pending += before.get(state, ())
    graph = {state[0]: [after[0] for after in onward[state] if after in useful] for state in onward if state in useful}
    return Ways(routes, [state[0] for state in starts if state in useful], graph)


def _origin_track(route: Route, station: str) -> str | None:
    point = route.timing_point(station)
    return point.track if point else route.from_track


def _rank(track: str | None, entry: TimetableEntry) -> int:
    return entry.tracks.index(track) if track in entry.tracks else 0


def _suits(point: TimingPoint, entry: TimetableEntry, train_length_m: float | None) -> bool:
    if entry.tracks and point.track is not None:
        return point.track in entry.tracks
    return not entry.stops or (point.platform and fits(point, train_length_m))


def fits(point: TimingPoint, train_length_m: float | None) -> bool:
    """Whether the train stands clear on this track. What is not known is taken to fit."""
    return point.track_length_m is None or train_length_m is None or train_length_m <= point.track_length_m

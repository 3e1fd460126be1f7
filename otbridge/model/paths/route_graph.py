"""A course's choice of routes: a graph of route uses without circles, with the preferred route use first at every fork.

A *route use* is one use of a route, and a *waypoint* is one meeting with a station, in the timetable or not. A course
that reverses or runs in a ring has several route uses of one route, and several waypoints of one station.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import TopologicalSorter
from typing import NamedTuple

from otbridge.model.paths.network import Network, Turn
from otbridge.model.track import TimingPoint

Node = tuple[str, int]
"""A route, and a number that tells its uses apart."""


class RouteGraphSpec(NamedTuple):
    """What ways are made from."""

    starts: Sequence[Node] = ()
    onward: Mapping[Node, Sequence[Node]] = {}
    failure: str | None = None
    """Why there is no way, if there is none."""


@dataclass(eq=False, slots=True)
class RouteUse:
    route: str
    number: int
    """Of two route uses that a train takes, the later has the higher number."""
    next: tuple["RouteUse", ...] = ()
    before: list["RouteUse"] = field(default_factory=list)
    waypoints: list["Waypoint"] = field(default_factory=list)
    calls_behind: int = 0
    """How many of the timetable's entries lie at or before its end."""
    turn: Turn | None = None
    """Set if the train changes ends between this route use and the next."""
    length_m: float = 0.0
    nominal_m: float = 0.0
    """Where it starts, counted from the start of the course along its preferred route uses."""

    def __repr__(self) -> str:
        return f"<RouteUse {self.number}: {self.route}>"

    def onward(self) -> list["RouteUse"]:
        """This route use and the preferred ones after it."""
        path = [self]
        while path[-1].next:
            path.append(path[-1].next[0])
        return path


@dataclass(eq=False, slots=True)
class Waypoint:
    station: str
    entry: int | None
    """Its place in the timetable."""
    rank: float
    """A later waypoint has a higher rank."""
    points: dict[RouteUse, TimingPoint] = field(default_factory=dict)
    """The route uses in which the course can be timed here, the preferred one first."""

    @property
    def turns(self) -> bool:
        return any(route_use.turn and route_use.waypoints[-1] is self for route_use in self.points)

    def arriving(self) -> list[RouteUse]:
        """The route uses from which a train enters the station's own."""
        return list(dict.fromkeys(earlier for route_use in self.points for earlier in route_use.before))


class RouteGraph:
    def __init__(
        self, network: Network, graph: RouteGraphSpec, stations: Sequence[str], train_length_m: float | None
    ) -> None:
        self.network, self.failure, self._stations = network, graph.failure, stations
        nodes = reversed(list(TopologicalSorter(graph.onward).static_order()))
        route_uses = {node: RouteUse(node[0], number) for number, node in enumerate(nodes)}
        self.route_uses = tuple(route_uses.values())
        self.route_uses_of: dict[str, list[RouteUse]] = defaultdict(list)
        for node, route_use in route_uses.items():
            route_use.next = tuple(route_uses[after] for after in graph.onward[node])
            for after in route_use.next:
                after.before.append(route_use)
            route_use.turn = (
                network.turn(route_use.route, route_use.next[0].route, train_length_m) if route_use.next else None
            )
            route_use.length_m = network.routes[route_use.route].length + (
                route_use.turn.to_signal_m if route_use.turn else 0.0
            )
            self.route_uses_of[route_use.route].append(route_use)
        self.route_uses_of = dict(self.route_uses_of)
        self.first_route_uses = tuple(route_uses[node] for node in graph.starts)
        self.main_route_uses = tuple(self.first_route_uses[0].onward()) if self.first_route_uses else ()
        self._measure()
        self.waypoints = self._waypoints_on_main_way()
        self._add_other_route_uses_to_waypoints()
        self.calls = [waypoint for waypoint in self.waypoints if waypoint.entry is not None]
        """The waypoint of each entry of the timetable."""
        self._distances: dict[Waypoint, dict[RouteUse, float]] = {}
        self._beside: dict[RouteUse, tuple[RouteUse, ...]] = {}
        self._leaving: dict[Waypoint, tuple[RouteUse, ...]] = {}
        self._made_from = (network, graph, stations, train_length_m)

    def __reduce__(self) -> tuple[type["RouteGraph"], tuple[object, ...]]:
        """A copy is made anew, since a long chain of route uses is too deep for pickle."""
        return RouteGraph, self._made_from

    def _measure(self) -> None:
        measured = set(self.first_route_uses)
        for route_use in (*self.main_route_uses, *self.route_uses):
            for after in route_use.next:
                if after not in measured:
                    measured.add(after)
                    after.nominal_m = route_use.nominal_m + route_use.length_m

    def _points_reached(self, route_use: RouteUse) -> tuple[TimingPoint, ...]:
        """Without the station at which the train stands as it takes the route use, and any behind that."""
        points = self.network.routes[route_use.route].stations
        if not route_use.before:
            return self.network.routes[route_use.route].points_beyond(self._stations)
        if route_use.before[0].turn:
            turned_at = self.network.routes[route_use.before[0].route].stations[-1].station
            return tuple(point for point in points if point.station != turned_at)
        return points

    def _waypoints_on_main_way(self) -> list[Waypoint]:
        stations, waypoints = self._stations, list[Waypoint]()
        sights = [(route_use, point) for route_use in self.main_route_uses for point in self._points_reached(route_use)]
        still_to_come = Counter(point.station for _, point in sights)
        entry = 0
        for route_use, point in sights:
            while entry < len(stations) and (entry == 0 or not still_to_come[stations[entry]]):
                waypoints.append(Waypoint(stations[entry], entry, len(waypoints)))
                entry += 1
            is_listed = entry < len(stations) and stations[entry] == point.station
            waypoints.append(Waypoint(point.station, entry if is_listed else None, len(waypoints), {route_use: point}))
            route_use.waypoints.append(waypoints[-1])
            entry += is_listed
            still_to_come[point.station] -= 1
        done = len(waypoints) - entry
        return waypoints + [Waypoint(stations[place], place, done + place) for place in range(entry, len(stations))]

    def _add_other_route_uses_to_waypoints(self) -> None:
        """A route use off the main way meets the waypoints that lie between its fork and its return to the main way."""
        on_main_way, main = set(self.main_route_uses), list(self.waypoints)
        limits: dict[RouteUse, int] = {}
        for route_use in reversed(self.route_uses):
            onward = route_use.next[:1] if route_use in on_main_way else route_use.next
            beyond = min((limits[after] for after in onward), default=len(main))
            limits[route_use] = int(route_use.waypoints[0].rank) if route_use.waypoints else beyond
        reached: dict[RouteUse, int] = {}
        listed_before = [0]
        for waypoint in main:
            listed_before.append(listed_before[-1] + (waypoint.entry is not None))
        off_main_way: dict[tuple[str, int], Waypoint] = {}
        found: dict[RouteUse, list[TimingPoint]] = defaultdict(list)
        for route_use in self.route_uses:
            done = min((reached[earlier] for earlier in route_use.before), default=min(len(self._stations), 1))
            for point in () if route_use in on_main_way else self._points_reached(route_use):
                known = next((each for each in main[done : limits[route_use]] if each.station == point.station), None)
                new = Waypoint(point.station, None, limits[route_use] - 1 / (2 + len(off_main_way)))
                route_use.waypoints.append(known or off_main_way.setdefault((point.station, limits[route_use]), new))
                found[route_use].append(point)
                done = int(known.rank) + 1 if known else done
            reached[route_use] = (
                int(route_use.waypoints[-1].rank) + 1 if route_use in on_main_way and route_use.waypoints else done
            )
            route_use.calls_behind = listed_before[reached[route_use]]
        for route_use in self._by_preference():
            for waypoint, point in zip(route_use.waypoints, found.get(route_use, ()), strict=False):
                waypoint.points[route_use] = point
        for route_use in self.first_route_uses if self._stations else ():
            route = self.network.routes[route_use.route]
            if skipped := route.stations[: len(route.stations) - len(self._points_reached(route_use))]:
                main[0].points[route_use] = skipped[-1]
                route_use.waypoints.insert(0, main[0])
        self.waypoints = sorted([*main, *off_main_way.values()], key=lambda each: each.rank)

    def _by_preference(self) -> list[RouteUse]:
        seen: dict[RouteUse, None] = {}
        pending = list(self.first_route_uses)
        for first in pending:
            route_use: RouteUse | None = first
            while route_use is not None and route_use not in seen:
                seen[route_use] = None
                pending += route_use.next[1:]
                route_use = next(iter(route_use.next), None)
        return list(seen)

    @cached_property
    def starts(self) -> tuple[str, ...]:
        return tuple(route_use.route for route_use in self.first_route_uses)

    @cached_property
    def main(self) -> tuple[str, ...]:
        """The preferred routes in running order, each as often as it is used."""
        return tuple(route_use.route for route_use in self.main_route_uses)

    @cached_property
    def route_ids(self) -> tuple[str, ...]:
        """Every route, once."""
        return tuple(self.route_uses_of)

    @cached_property
    def next(self) -> dict[str, tuple[str, ...]]:
        """The routes that may follow each route, at any of its uses."""
        return {
            route: tuple(dict.fromkeys(after.route for route_use in route_uses for after in route_use.next))
            for route, route_uses in self.route_uses_of.items()
        }

    @cached_property
    def waypoints_at(self) -> dict[str, list[Waypoint]]:
        found: dict[str, list[Waypoint]] = {}
        for waypoint in self.waypoints:
            found.setdefault(waypoint.station, []).append(waypoint)
        return found

    def onward_from(self, route: str) -> list[str]:
        """The route at its first use, and the preferred ones after it."""
        return [route_use.route for route_use in self.route_uses_of[route][0].onward()]

    def route_use(self, route: str, not_before: int = 0, calls_left: int = 0) -> RouteUse | None:
        """The first use of the route from the route use with this number on, once so many calls are left; else its
        last.
        """
        route_uses = self.route_uses_of.get(route)
        if route_uses is None or len(route_uses) == 1:
            return route_uses[0] if route_uses else None
        later = route_uses[bisect_left(route_uses, not_before, key=lambda route_use: route_use.number) :]
        return next((route_use for route_use in later if route_use.calls_behind >= calls_left), route_uses[-1])

    def distances_to(self, waypoint: Waypoint) -> dict[RouteUse, float]:
        """Metres to the waypoint from the start of each route use that leads there."""
        if waypoint not in self._distances:
            found = {route_use: point.offset_m for route_use, point in waypoint.points.items()}
            for route_use in reversed(self.route_uses[: max((each.number for each in found), default=0)]):
                ahead = next((found[after] for after in route_use.next if after in found), None)
                if route_use not in found and ahead is not None:
                    found[route_use] = route_use.length_m + ahead
            self._distances[waypoint] = found
        return self._distances[waypoint]

    def positions_from(self, waypoint: Waypoint) -> dict[RouteUse, float]:
        """Metres from the waypoint to the start of each route use that leads there (below zero) or on from there."""
        found = {route_use: -distance for route_use, distance in self.distances_to(waypoint).items()}
        if not found:
            found = dict.fromkeys(self.leaving(waypoint), 0.0)
        for route_use in (*self.main_route_uses, *self.route_uses):
            for after in route_use.next if route_use in found else ():
                if after not in found and (route_use in waypoint.points or found[route_use] >= 0):
                    found[after] = found[route_use] + route_use.length_m
        return found

    def leaving(self, waypoint: Waypoint) -> list[RouteUse]:
        """The route uses that a train must reserve to leave the waypoint."""
        if waypoint not in self._leaving:
            onward = (after for route_use in waypoint.points for after in route_use.next)
            is_origin = waypoint.entry == 0 and not waypoint.points
            self._leaving[waypoint] = self.first_route_uses if is_origin else tuple(dict.fromkeys(onward))
        return list(self._leaving[waypoint])

    def beside(self, route_use: RouteUse) -> tuple[RouteUse, ...]:
        """The route use, and those that a train takes in its place: at the same fork, or from the station's other
        tracks.
        """
        if route_use not in self._beside:
            earlier = [
                each
                for before in route_use.before
                for each in (before.waypoints[-1].points if before.waypoints else ())
            ]
            others = [after for each in (*route_use.before, *earlier) for after in each.next] or self.first_route_uses
            self._beside[route_use] = tuple(dict.fromkeys([route_use, *others]))
        return self._beside[route_use]

    def decision_point_m(self, route_use: RouteUse) -> float:
        """A train has come this far once it has reserved the route use, or one beside it."""
        return min(each.nominal_m for each in self.beside(route_use))

    def platform(self, route_use: RouteUse) -> str | None:
        """The section on which a train stands before it starts on this route use."""
        return (
            self.network.platform(route_use.route, self._stations[0])
            if self._stations and not route_use.before
            else None
        )

    def final_track(self, route_use: RouteUse) -> str | None:
        """The section on which a train stands when its course ends in this route use."""
        point = self.calls[-1].points.get(route_use) if self.calls else None
        return self.network.section_at(route_use.route, point) if point and point.track else None

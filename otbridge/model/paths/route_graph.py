"""The route graph: all the routes that one course may take, as a graph without cycles.

- A node is a *route use*: one use of a route. The preferred route use comes first at every fork. Following these from
  the first start gives the *main path*, on which positions along the course are measured.
- A *waypoint* is one meeting with a station, whether or not the timetable lists it. The route uses to a station's
  different tracks share one waypoint.

A course that reverses or runs in a ring has several route uses of one route, and several waypoints of one station.

`pathfinding.py` or `itineraries.py` gives the nodes and links as a `RouteGraphSpec`. `RouteGraph` numbers the nodes in
running order, and matches the timetable to the stations on the main path. Each other route use then joins the waypoints
that lie between its fork and its return to the main path. Courses that run alike share a graph, so it holds no times.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import TopologicalSorter
from itertools import accumulate
from typing import NamedTuple

from otbridge.model.paths.network import Network, Reversal
from otbridge.model.track import TimingPoint

Node = tuple[str, int]
"""A route, and a number that tells its uses apart."""


class RouteGraphSpec(NamedTuple):
    """The nodes and links from which a route graph is made, with the preferred ones first."""

    starts: Sequence[Node] = ()
    onward: Mapping[Node, Sequence[Node]] = {}
    failure: str | None = None
    """Why there is no path, if there is none."""


@dataclass(eq=False, slots=True)
class RouteUse:
    """One use of a route by a course."""

    route: str
    number: int
    """Of two route uses that a train takes, the later has the higher number."""
    next: tuple["RouteUse", ...] = ()
    before: list["RouteUse"] = field(default_factory=list)
    waypoints: list["Waypoint"] = field(default_factory=list)
    calls_behind: int = 0
    """How many of the timetable's entries lie at or before its end."""
    turn: Reversal | None = None
    """Set if the train changes ends between this route use and the next."""
    length_m: float = 0.0
    nominal_m: float = 0.0
    """Where it starts, counted from the start of the course along the main path."""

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
    """One meeting of a course with a station."""

    station: str
    entry: int | None
    """Its index in the timetable; None if the timetable does not list it."""
    rank: float
    """A later waypoint has a higher rank."""
    points: dict[RouteUse, TimingPoint] = field(default_factory=dict)
    """The route uses in which the course can be timed here, the preferred one first."""

    @property
    def turns(self) -> bool:
        return any(route_use.turn and route_use.waypoints[-1] is self for route_use in self.points)

    def arriving(self) -> list[RouteUse]:
        """The route uses from which a train enters one of those in `points`."""
        return list(dict.fromkeys(earlier for route_use in self.points for earlier in route_use.before))


class RouteGraph:
    """The route uses and waypoints of a course."""

    def __init__(
        self, network: Network, spec: RouteGraphSpec, stations: Sequence[str], train_length_m: float | None
    ) -> None:
        self.network, self.failure, self._stations = network, spec.failure, stations
        nodes = reversed(list(TopologicalSorter(spec.onward).static_order()))
        route_uses = {node: RouteUse(node[0], number) for number, node in enumerate(nodes)}
        self.route_uses = tuple(route_uses.values())
        self.route_uses_of: dict[str, list[RouteUse]] = defaultdict(list)
        for node, route_use in route_uses.items():
            route_use.next = tuple(route_uses[after] for after in spec.onward[node])
            for after in route_use.next:
                after.before.append(route_use)
            route_use.length_m = network.routes[route_use.route].length
            if route_use.next:
                route_use.turn = network.turn(route_use.route, route_use.next[0].route, train_length_m)
            if route_use.turn:
                route_use.length_m += route_use.turn.to_signal_m
            self.route_uses_of[route_use.route].append(route_use)
        self.route_uses_of = dict(self.route_uses_of)
        self.first_route_uses = tuple(route_uses[node] for node in spec.starts)
        self.main_route_uses = tuple(self.first_route_uses[0].onward()) if self.first_route_uses else ()
        self._set_nominal_positions()
        self.waypoints = self._waypoints_on_main_path()
        self._add_other_route_uses_to_waypoints()
        self.calls = [waypoint for waypoint in self.waypoints if waypoint.entry is not None]
        """The waypoint of each entry of the timetable."""
        self._distances: dict[Waypoint, dict[RouteUse, float]] = {}
        self._beside: dict[RouteUse, tuple[RouteUse, ...]] = {}
        self._leaving: dict[Waypoint, tuple[RouteUse, ...]] = {}
        self._made_from = (network, spec, stations, train_length_m)

    def __reduce__(self) -> tuple[type["RouteGraph"], tuple[object, ...]]:
        """A copy is made anew, since a long chain of route uses is too deep for pickle."""
        return RouteGraph, self._made_from

    def _set_nominal_positions(self) -> None:
        measured = set(self.first_route_uses)
        for route_use in (*self.main_route_uses, *self.route_uses):
            for after in route_use.next:
                if after not in measured:
                    measured.add(after)
                    after.nominal_m = route_use.nominal_m + route_use.length_m

    def _points_reached(self, route_use: RouteUse) -> tuple[TimingPoint, ...]:
        """The route's timing points, without the station at which the train already stands and any behind that."""
        points = self.network.routes[route_use.route].stations
        if not route_use.before:
            return self.network.routes[route_use.route].points_beyond(self._stations)
        if route_use.before[0].turn:
            turned_at = self.network.routes[route_use.before[0].route].stations[-1].station
            return tuple(point for point in points if point.station != turned_at)
        return points

    def _waypoints_on_main_path(self) -> list[Waypoint]:
        """The stations that the main path meets. The origin, and calls that the path misses, have no points yet."""
        stations, waypoints = self._stations, list[Waypoint]()
        meetings = [
            (route_use, point) for route_use in self.main_route_uses for point in self._points_reached(route_use)
        ]
        still_to_come = Counter(point.station for _, point in meetings)
        entry = 0
        for route_use, point in meetings:
            while entry < len(stations) and (entry == 0 or not still_to_come[stations[entry]]):
                waypoints.append(Waypoint(stations[entry], entry, len(waypoints)))
                entry += 1
            is_listed = entry < len(stations) and stations[entry] == point.station
            waypoints.append(Waypoint(point.station, entry if is_listed else None, len(waypoints), {route_use: point}))
            route_use.waypoints.append(waypoints[-1])
            if is_listed:
                entry += 1
            still_to_come[point.station] -= 1
        done = len(waypoints) - entry
        return waypoints + [Waypoint(stations[place], place, done + place) for place in range(entry, len(stations))]

    def _add_other_route_uses_to_waypoints(self) -> None:
        """Give the route uses off the main path their waypoints, and all route uses their `calls_behind`.

        The rank of a waypoint on the main path is its index. A station that only other paths meet gets a new waypoint,
        with a rank just below that of the next waypoint on the main path.
        """
        on_main_path, main = set(self.main_route_uses), list(self.waypoints)
        rank_ahead: dict[RouteUse, int] = {}  # of the first waypoint that the train meets on the main path from here on
        for route_use in reversed(self.route_uses):
            onward = route_use.next[:1] if route_use in on_main_path else route_use.next
            beyond = min((rank_ahead[after] for after in onward), default=len(main))
            rank_ahead[route_use] = int(route_use.waypoints[0].rank) if route_use.waypoints else beyond

        calls_among = list(accumulate((0 if waypoint.entry is None else 1 for waypoint in main), initial=0))
        passed_at_end: dict[RouteUse, int] = {}  # how many of the main path's waypoints lie behind the train
        off_main_path: dict[tuple[str, int], Waypoint] = {}
        for route_use in self.route_uses:
            passed = min((passed_at_end[earlier] for earlier in route_use.before), default=1 if self._stations else 0)
            if route_use not in on_main_path:
                ahead = rank_ahead[route_use]
                for point in self._points_reached(route_use):
                    waypoint = next((known for known in main[passed:ahead] if known.station == point.station), None)
                    if waypoint is None:
                        new = Waypoint(point.station, None, ahead - 1 / (2 + len(off_main_path)))
                        waypoint = off_main_path.setdefault((point.station, ahead), new)
                    else:
                        passed = int(waypoint.rank) + 1
                    route_use.waypoints.append(waypoint)
            elif route_use.waypoints:
                passed = int(route_use.waypoints[-1].rank) + 1
            passed_at_end[route_use], route_use.calls_behind = passed, calls_among[passed]

        for route_use in self._route_uses_by_preference():
            if route_use not in on_main_path:
                for waypoint, point in zip(route_use.waypoints, self._points_reached(route_use), strict=True):
                    waypoint.points[route_use] = point
        self.waypoints = sorted([*main, *off_main_path.values()], key=lambda waypoint: waypoint.rank)
        if self._stations:
            self._add_points_of_origin(main[0])

    def _add_points_of_origin(self, origin: Waypoint) -> None:
        """A course may start within its first route, at a timing point."""
        for route_use in self.first_route_uses:
            points = self.network.routes[route_use.route].stations
            if behind := points[: len(points) - len(self._points_reached(route_use))]:
                origin.points[route_use] = behind[-1]
                route_use.waypoints.insert(0, origin)

    def _route_uses_by_preference(self) -> list[RouteUse]:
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
        by_station: dict[str, list[Waypoint]] = {}
        for waypoint in self.waypoints:
            by_station.setdefault(waypoint.station, []).append(waypoint)
        return by_station

    def route_use(self, route: str, not_before: int = 0, calls_left: int = 0) -> RouteUse | None:
        """The route's first use that has at least this number, and at least `calls_left` calls behind its end.

        If no use is that late, the last use is returned.
        """
        route_uses = self.route_uses_of.get(route)
        if route_uses is None or len(route_uses) == 1:
            return route_uses[0] if route_uses else None
        later = route_uses[bisect_left(route_uses, not_before, key=lambda route_use: route_use.number) :]
        return next((route_use for route_use in later if route_use.calls_behind >= calls_left), route_uses[-1])

    def distances_to(self, waypoint: Waypoint) -> dict[RouteUse, float]:
        """Metres to the waypoint from the start of each route use that leads there."""
        if waypoint not in self._distances:
            distances = {route_use: point.offset_m for route_use, point in waypoint.points.items()}
            for route_use in reversed(self.route_uses[: max((last.number for last in distances), default=0)]):
                ahead = next((distances[after] for after in route_use.next if after in distances), None)
                if route_use not in distances and ahead is not None:
                    distances[route_use] = route_use.length_m + ahead
            self._distances[waypoint] = distances
        return self._distances[waypoint]

    def positions_from(self, waypoint: Waypoint) -> dict[RouteUse, float]:
        """Metres from the waypoint to the start of each route use that leads there (below zero) or on from there."""
        positions = {route_use: -distance for route_use, distance in self.distances_to(waypoint).items()}
        if not positions:
            positions = dict.fromkeys(self.leaving(waypoint), 0.0)
        for route_use in (*self.main_route_uses, *self.route_uses):
            if route_use in positions and (route_use in waypoint.points or positions[route_use] >= 0):
                for after in route_use.next:
                    if after not in positions:
                        positions[after] = positions[route_use] + route_use.length_m
        return positions

    def leaving(self, waypoint: Waypoint) -> list[RouteUse]:
        """The route uses that a train must reserve to leave the waypoint."""
        if waypoint not in self._leaving:
            onward = (after for route_use in waypoint.points for after in route_use.next)
            is_origin = waypoint.entry == 0 and not waypoint.points
            self._leaving[waypoint] = self.first_route_uses if is_origin else tuple(dict.fromkeys(onward))
        return list(self._leaving[waypoint])

    def beside(self, route_use: RouteUse) -> tuple[RouteUse, ...]:
        """The route use and its alternatives: those at the same fork, and those from the station's other tracks."""
        if route_use not in self._beside:
            forks = list(route_use.before)
            for before in route_use.before:
                if before.waypoints:
                    forks += before.waypoints[-1].points
            others = [after for fork in forks for after in fork.next] if forks else self.first_route_uses
            self._beside[route_use] = tuple(dict.fromkeys([route_use, *others]))
        return self._beside[route_use]

    def decision_point_m(self, route_use: RouteUse) -> float:
        """The position that a train has reached once it has reserved the route use, or one `beside` it."""
        return min(choice.nominal_m for choice in self.beside(route_use))

    def platform(self, route_use: RouteUse) -> str | None:
        """The section on which a train stands before it starts on this route use."""
        if route_use.before or not self._stations:
            return None
        return self.network.platform(route_use.route, self._stations[0])

    def final_track(self, route_use: RouteUse) -> str | None:
        """The section on which a train stands when its course ends in this route use."""
        point = self.calls[-1].points.get(route_use) if self.calls else None
        return self.network.section_at(route_use.route, point) if point and point.track else None

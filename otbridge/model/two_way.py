"""Finds the track on which trains could block each other for ever. The deadlock guard acts only there.

`TwoWayTrack` looks at the route graphs of all courses, and at no times. It works in these steps:

1. Each use of a section gets one of the section's two *sides*, which is its direction there (`section_directions.py`).
2. A section is *contested* if a train can stand on it and a train of the other direction can need it.
3. A route is *guarded* if a contested section or a cycle of routes lies on it or anywhere beyond it. A train on any
   other route can always get out.
4. A guarded route use is a *safe place* if a train that stands at its end covers no contested section, or only a
   station track that every opposing course can bypass; or if the train changes ends or stays there.
5. A route is *exclusive* if it lies on a cycle with no safe place, which trains of one direction could fill.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from otbridge.model.paths.route_graph import RouteGraph, RouteUse
from otbridge.model.paths.section_directions import BEFORE_THE_SIGNAL, sides_of
from otbridge.model.railway import Model

Side = tuple[str, int]
"""A section, and one of the two directions over it: 0 or 1."""
Bypasses = Sequence[Sequence[Side]]
"""For each course that opposes a train at its safe place, the other tracks that this course can use."""
_Link = tuple[str, str]
"""A route, and a route that a train can take next."""


def _opposite(side: Side) -> Side:
    return side[0], 1 - side[1]


class TwoWayTrack:
    """The contested sections, guarded routes, safe places and exclusive routes of a model."""

    def __init__(self, model: Model) -> None:
        self._network, self._routes = model.network, model.routes
        graphs = {course.id: model.route_graph(course) for course in model.courses}
        train_lengths_m = {graphs[course.id]: model.length_m(course) or 0 for course in model.courses}
        turnrounds = dict.fromkeys(
            (graphs[turnround.arriving], graphs[turnround.leaving]) for turnround in model.turnround_after.values()
        )
        graph_of = {use: graph for graph in train_lengths_m for use in graph.route_uses}
        forward_links = dict.fromkeys(_links_from(use for use in graph_of if use.turn is None))
        reversals = dict.fromkeys(_links_from(use for use in graph_of if use.turn is not None))
        platforms = dict.fromkeys((use.route, name) for use, graph in graph_of.items() if (name := graph.platform(use)))

        self._sides = sides_of(self._routes, forward_links, platforms)
        self._sections = {key: {name for name, _ in route.parts(key)} for key, route in self._routes.items()}
        self._users: dict[Side, list[RouteUse]] = defaultdict(list)
        for use in graph_of:
            for side in self.sides(use.route):
                self._users[side].append(use)

        self.stands = {use: self._sides_stood_on(graph, use, train_lengths_m[graph]) for use, graph in graph_of.items()}
        """For each route use, the sections under a train that stands at its end."""
        stay_at_end = {arriving for arriving, _ in turnrounds}
        stood_on = [(name, self._sides[route, BEFORE_THE_SIGNAL]) for route, name in platforms]
        for use, graph in graph_of.items():
            if use.next or graph in stay_at_end:
                stood_on += self.stands[use]
        self.contested = {side[0] for side in stood_on if _opposite(side) in self._users}

        links = [*forward_links, *reversals, *_turnround_links(turnrounds)]
        on_cycles = _routes_on_cycles(links)
        self.guarded = self._guarded_routes(links, on_cycles)
        starts_against_others = any(name in self.contested for _, name in platforms)
        self.has_dead_ends = bool(on_cycles or turnrounds or starts_against_others or reversals)
        """If not, loops that leave a track for each direction are enough to keep trains moving."""

        self._bypasses: dict[tuple[str | None, tuple[Side, ...]], list[tuple[Side, ...]] | None] = {}
        guarded_uses = [use for use in graph_of if use.route in self.guarded]
        self.safe_places = {use: bypasses for use in guarded_uses if (bypasses := self._bypasses_of(use)) is not None}
        self.exclusive = _routes_on_cycles(_links_from(use for use in guarded_uses if use not in self.safe_places))

    def sides(self, route_id: str) -> list[Side]:
        parts = self._routes[route_id].parts(route_id)
        return [(name, self._sides[route_id, number]) for number, (name, _) in enumerate(parts)]

    def platform_side(self, route_graph: RouteGraph, route_use: RouteUse) -> Side | None:
        """The side of the track on which a train stands before it starts on this route use, if there is one."""
        name = route_graph.platform(route_use)
        if name is None:
            return None
        within = [side for side in self.sides(route_use.route) if side[0] == name]
        return within[0] if within else (name, self._sides[route_use.route, BEFORE_THE_SIGNAL])

    def _guarded_routes(self, links: list[_Link], on_cycles: set[str]) -> set[str]:
        before: dict[str, list[str]] = defaultdict(list)
        for route_id, after in links:
            before[after].append(route_id)
        guarded = set[str]()
        waiting = [route_id for route_id, sections in self._sections.items() if sections & self.contested]
        waiting += on_cycles
        for route_id in waiting:
            if route_id not in guarded:
                guarded.add(route_id)
                waiting += before[route_id]
        return guarded

    def _sides_stood_on(self, route_graph: RouteGraph, last: RouteUse, train_length_m: float) -> tuple[Side, ...]:
        """The sections under a train at the end of the route use, on any path there, in its direction of leaving."""
        covered: dict[Side, None] = {}
        last_route, reach_m = self._routes[last.route], train_length_m
        goes_back = bool(last.turn or not last.next)  # if the train stays, its next course decides
        if goes_back and last_route.stations:  # the head stands at the timing point, short of the signal
            reach_m += last_route.length - last_route.stations[-1].offset_m
        waiting = [(last, reach_m)]
        for route_use, left_m in waiting:
            parts = zip(self.sides(route_use.route), self._routes[route_use.route].parts(route_use.route), strict=True)
            for side, (_, length_m) in reversed(list(parts)):
                if left_m > 0:
                    covered[side] = None
                left_m -= length_m
            if left_m <= 0:
                continue
            if platform := self.platform_side(route_graph, route_use):
                covered[platform] = None
            for earlier in route_use.before:
                if earlier.turn is None:
                    waiting.append((earlier, left_m))
                else:
                    covered[_opposite(self.sides(earlier.route)[-1])] = None
        return tuple(map(_opposite, covered) if goes_back else covered)

    def _bypasses_of(self, route_use: RouteUse) -> Bypasses | None:
        """The bypasses of a safe place; None if the route use is no safe place."""
        stands, points = self.stands[route_use], self._routes[route_use.route].stations
        if route_use.turn or not route_use.next:
            return []
        station = points[-1].station if points else None
        key = (station, stands)
        if key not in self._bypasses:
            sections = {name for name, _ in stands}
            opposing = dict.fromkeys(user for side in stands for user in self._users.get(_opposite(side), ()))
            bypasses = {tuple(self._tracks_avoiding(user, station, sections)) for user in opposing}
            self._bypasses[key] = sorted(bypasses) if all(bypasses) else None
        return self._bypasses[key]

    def _tracks_avoiding(self, user: RouteUse, station: str | None, sections: set[str]) -> Iterator[Side]:
        """The station's tracks by which the course of `user` can enter and leave without using these sections."""

        def can_avoid(choices: Sequence[RouteUse]) -> bool:
            return not choices or any(self._sections[choice.route].isdisjoint(sections) for choice in choices)

        near = [waypoint for route_use in (user, *user.before, *user.next) for waypoint in route_use.waypoints]
        waypoint = next((waypoint for waypoint in near if waypoint.station == station), None)
        if waypoint is None:
            return
        for route_use, point in waypoint.points.items():
            if can_avoid([route_use]) and can_avoid(route_use.before) and can_avoid(route_use.next):
                track = self._network.section_at(route_use.route, point)
                yield next(side for side in self.sides(route_use.route) if side[0] == track)


def _links_from(route_uses: Iterable[RouteUse]) -> Iterator[_Link]:
    return ((route_use.route, after.route) for route_use in route_uses for after in route_use.next)


def _turnround_links(turnrounds: Iterable[tuple[RouteGraph, RouteGraph]]) -> Iterator[_Link]:
    """From each last route of an arriving course to the first routes of the next course that leave the same track."""
    for arriving, leaving in turnrounds:
        for last in arriving.route_uses:
            if not last.next and (track := arriving.final_track(last)):
                for first in leaving.first_route_uses:
                    if leaving.platform(first) == track:
                        yield last.route, first.route


def _routes_on_cycles(links: Iterable[_Link]) -> set[str]:
    """The routes on a cycle or between two cycles. They remain when the ends of all chains are removed repeatedly."""
    onward: dict[str, set[str]] = defaultdict(set)
    before: dict[str, set[str]] = defaultdict(set)
    for route_id, after in links:
        onward[route_id].add(after)
        before[after].add(route_id)
    remaining = {*onward, *before}
    chain_ends = [route_id for route_id in remaining if not onward[route_id] or not before[route_id]]
    for route_id in chain_ends:
        if route_id in remaining:
            remaining.remove(route_id)
            for neighbours, links_back in ((onward, before), (before, onward)):
                for neighbour in neighbours[route_id]:
                    links_back[neighbour].discard(route_id)
                    if not links_back[neighbour]:
                        chain_ends.append(neighbour)
    return remaining

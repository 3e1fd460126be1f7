"""Finds the track on which trains could block each other for ever. The deadlock guard acts only there.

`TwoWayTrack` looks at the route graphs of all courses, and at no times. It works in these steps:

1. Each use of a section gets one of the section's two *sides*, which is its direction there (`section_directions.py`).
2. A section is *contested* if a train can stand on it and a train of the other direction can need it.
3. A route is *guarded* if a contested section or a cycle of routes lies on it or anywhere beyond it. A train on any
   other route can always get out.
4. A guarded route use is a *safe place* if a train that stands at its end covers no contested section, or only a
   station track that every opposing course can bypass; or if the train changes ends or stays there. The route use
   *ends single track* if every opposing course can pass a train of no length there.
5. A route use is *forced* if it only continues plain line. A train that takes it gets in nobody's way any further.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from otbridge.model.paths.profile import origin_offset_m, sections_behind
from otbridge.model.paths.route_graph import RouteGraph, RouteUse
from otbridge.model.paths.section_directions import BEFORE_THE_SIGNAL, sides_of
from otbridge.model.railway import Model

Side = tuple[str, int]
"""A section, and one of the two directions over it: 0 or 1."""
_Link = tuple[str, str]
"""A route, and a route that a train can take next."""


def _opposite(side: Side) -> Side:
    return side[0], 1 - side[1]


class TwoWayTrack:
    """The contested sections, guarded routes and safe places of a model."""

    def __init__(self, model: Model) -> None:
        self._routes = model.routes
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

        under_tails = [
            self.sides(route)[number]
            for graph, length_m in train_lengths_m.items()
            for use in graph.first_route_uses
            for route, number, *_ in sections_behind(graph, use, length_m)
        ]
        self.stands = {use: self._sides_stood_on(graph, use, train_lengths_m[graph]) for use, graph in graph_of.items()}
        """For each route use, the sections under a train that stands at its end."""
        stay_at_end = {arriving for arriving, _ in turnrounds}
        stood_on = [(name, self._sides[route, BEFORE_THE_SIGNAL]) for route, name in platforms]
        stood_on += under_tails
        for use, graph in graph_of.items():
            if use.next or graph in stay_at_end:
                stood_on += self.stands[use]
        self.contested = {side[0] for side in stood_on if _opposite(side) in self._users}

        links = [*forward_links, *reversals, *_turnround_links(turnrounds)]
        on_cycles = _routes_on_cycles(links)
        self.guarded = self._guarded_routes(links, on_cycles)
        starts_against_others = any(name in self.contested for _, name in platforms)
        self.has_dead_ends = bool(on_cycles or turnrounds or starts_against_others or reversals)
        """If not, a deadlock can involve only neighbouring stations."""

        self._passable: dict[tuple[str | None, tuple[Side, ...]], bool] = {}
        guarded_uses = [use for use in graph_of if use.route in self.guarded]
        self.safe_places = {
            use for use in guarded_uses if use.turn or not use.next or self._can_be_passed(use, tuple(self.stands[use]))
        }
        self.ends_single_track = {use for use in guarded_uses if self._can_be_passed(use, (self.sides(use.route)[-1],))}
        plain = model.network.plain_sections if guarded_uses else frozenset()
        ends = {waypoint.station for graph in train_lengths_m for waypoint in graph.calls[:1] + graph.calls[-1:]}
        ends |= {use.waypoints[-1].station for use in graph_of if use.turn and use.waypoints}
        self.forced = {use for use in guarded_uses if self._is_forced(use, plain, ends)}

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

    def _sides_stood_on(self, route_graph: RouteGraph, last: RouteUse, train_length_m: float) -> dict[Side, float]:
        """The sections under a train at the end of the route use, on any path there, in its direction of leaving.

        Each comes with the length that is free behind the train's tail.
        """
        covered: dict[Side, float] = {}
        last_route, reach_m = self._routes[last.route], train_length_m
        goes_back = bool(last.turn or not last.next)  # if the train stays, its next course decides
        if goes_back and last_route.stations:  # the head stands at the timing point, short of the signal
            reach_m += last_route.length - last_route.stations[-1].offset_m
        waiting = [(last, reach_m)]
        for route_use, left_m in waiting:
            parts = zip(self.sides(route_use.route), self._routes[route_use.route].parts(route_use.route), strict=True)
            for side, (_, length_m) in reversed(list(parts)):
                if left_m > 0:
                    covered[side] = min(max(length_m - left_m, 0.0), covered.get(side, length_m))
                left_m -= length_m
            if left_m <= 0:
                continue
            if platform := self.platform_side(route_graph, route_use):
                covered[platform] = 0.0
            covered |= dict.fromkeys(self._behind_within(route_graph, route_use, left_m), 0.0)
            for earlier in route_use.before:
                if earlier.turn is None:
                    waiting.append((earlier, left_m))
                else:
                    covered[_opposite(self.sides(earlier.route)[-1])] = 0.0
        return dict.fromkeys(map(_opposite, covered), 0.0) if goes_back else covered

    def _behind_within(self, route_graph: RouteGraph, route_use: RouteUse, reach_m: float) -> list[Side]:
        """The sections within this distance behind a first route use. There are none behind any other."""
        if route_use.before:
            return []
        reach_m += origin_offset_m(route_graph, route_use)
        return [self.sides(route)[number] for route, number, *_ in sections_behind(route_graph, route_use, reach_m)]

    def _is_forced(self, route_use: RouteUse, plain: frozenset[str], ends: set[str]) -> bool:
        """`ends` has the stations at which trains start, end or change ends. Near those, the line is not plain."""
        if not route_use.before or any(len(earlier.next) > 1 for earlier in route_use.before):
            return False
        points = (point for each in (route_use, *route_use.before) for point in self._routes[each.route].stations)
        if any(point.station in ends for point in points):
            return False
        standing_on = {self.sides(earlier.route)[-1][0] for earlier in route_use.before}
        return len(standing_on) == 1 and standing_on | self._sections[route_use.route] <= plain

    def _can_be_passed(self, route_use: RouteUse, stands: tuple[Side, ...]) -> bool:
        """Whether every opposing course can pass a train that stands on these sections at the route use's end."""
        points = self._routes[route_use.route].stations
        key = (points[-1].station if points else None, stands)
        if key not in self._passable:
            sections = {name for name, _ in stands}
            opposing = dict.fromkeys(user for side in stands for user in self._users.get(_opposite(side), ()))
            self._passable[key] = all(self._has_track_avoiding(user, key[0], sections) for user in opposing)
        return self._passable[key]

    def _has_track_avoiding(self, user: RouteUse, station: str | None, sections: set[str]) -> bool:
        """Whether the course of `user` can enter and leave the station without using these sections."""

        def can_avoid(choices: Sequence[RouteUse]) -> bool:
            return not choices or any(self._sections[choice.route].isdisjoint(sections) for choice in choices)

        near = [waypoint for route_use in (user, *user.before, *user.next) for waypoint in route_use.waypoints]
        entries = next((waypoint.points for waypoint in near if waypoint.station == station), {})
        return any(can_avoid([entry]) and can_avoid(entry.before) and can_avoid(entry.next) for entry in entries)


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

"""Finds the track on which trains could block each other for good. A guard against deadlock acts only there.

- A section is *contested* if a train can stand on it and a train of the other direction can need it.
- A route is *guarded* if a contested section or a circle lies on it or anywhere beyond it. All others always drain.
- A route use is a *safe place* if a train that stands at its end covers no contested section, or only a station track
  that every opposing course can go round; or if the train changes ends or stays there.
- A route is *exclusive* if it lies on a circle with no safe place, which trains of one direction could fill.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from otbridge.model.paths.route_graph import RouteGraph, RouteUse
from otbridge.model.paths.section_directions import BEFORE_THE_SIGNAL, sides_of
from otbridge.model.railway import Model

Side = tuple[str, int]
"""A section, and one of the two ways over it."""

_Link = tuple[str, str]


Bypasses = Sequence[Sequence[Side]]
"""For each course that opposes a train at its safe place, the other tracks that it can use."""


def _opposite(side: Side) -> Side:
    return side[0], 1 - side[1]


class TwoWayTrack:
    def __init__(self, model: Model) -> None:
        self._network, self._routes = model.network, model.routes
        ways_of = {course.id: model.route_graph(course) for course in model.courses}
        train_lengths_m = {ways_of[course.id]: model.length_m(course) or 0 for course in model.courses}
        turnrounds = dict.fromkeys(
            (ways_of[each.arriving], ways_of[each.leaving]) for each in model.turnround_after.values()
        )
        route_uses = [
            (route_graph, route_use) for route_graph in train_lengths_m for route_use in route_graph.route_uses
        ]
        links = dict.fromkeys(
            (route_use.route, after.route, route_use.turn is None)
            for _, route_use in route_uses
            for after in route_use.next
        )
        platforms = dict.fromkeys(
            (route_use.route, name)
            for route_graph, route_use in route_uses
            if (name := route_graph.platform(route_use))
        )
        self._sides = sides_of(self._routes, [(one, other) for one, other, runs_on in links if runs_on], platforms)
        self._sections = {key: {name for name, _ in route.parts(key)} for key, route in self._routes.items()}
        self._users: dict[Side, list[RouteUse]] = defaultdict(list)
        for _, route_use in route_uses:
            for side in self.sides(route_use.route):
                self._users[side].append(route_use)

        self.stands = {
            route_use: self._standing_room(route_graph, route_use, train_lengths_m[route_graph])
            for route_graph, route_use in route_uses
        }
        stays = {arriving for arriving, _ in turnrounds}
        standing = [
            side
            for route_graph, route_use in route_uses
            if route_use.next or route_graph in stays
            for side in self.stands[route_use]
        ]
        standing += [(name, self._sides[route, BEFORE_THE_SIGNAL]) for route, name in platforms]
        self.contested = {side[0] for side in standing if _opposite(side) in self._users}
        all_links = [*((one, other) for one, other, _ in links), *_links_between(turnrounds)]
        circles = _on_circles(all_links)
        self.guarded = self._guarded(all_links, circles)
        starts_against_others = any(name in self.contested for _, name in platforms)
        self.has_dead_ends = bool(
            circles or turnrounds or starts_against_others or any(route_use.turn for _, route_use in route_uses)
        )
        """Without all that, passing loops that leave a track for each direction are enough to keep trains moving."""
        self._bypasses: dict[tuple[str | None, tuple[Side, ...]], list[tuple[Side, ...]] | None] = {}
        self.safe_places = {
            route_use: safe_place
            for _, route_use in route_uses
            if route_use.route in self.guarded and (safe_place := self._bypasses_of(route_use)) is not None
        }
        may_not_stand = [
            route_use
            for _, route_use in route_uses
            if route_use.route in self.guarded and route_use not in self.safe_places
        ]
        self.exclusive = _on_circles(
            (route_use.route, after.route) for route_use in may_not_stand for after in route_use.next
        )

    def sides(self, route_id: str) -> list[Side]:
        parts = self._routes[route_id].parts(route_id)
        return [(name, self._sides[route_id, number]) for number, (name, _) in enumerate(parts)]

    def platform_side(self, route_graph: RouteGraph, route_use: RouteUse) -> Side | None:
        name = route_graph.platform(route_use)
        if name is None:
            return None
        within = [side for side in self.sides(route_use.route) if side[0] == name]
        return within[0] if within else (name, self._sides[route_use.route, BEFORE_THE_SIGNAL])

    def _guarded(self, links: list[_Link], circles: set[str]) -> set[str]:
        before: dict[str, list[str]] = defaultdict(list)
        for route_id, after in links:
            before[after].append(route_id)
        guarded = set[str]()
        waiting = [route_id for route_id, sections in self._sections.items() if sections & self.contested]
        waiting += circles
        for route_id in waiting:
            if route_id not in guarded:
                guarded.add(route_id)
                waiting += before[route_id]
        return guarded

    def _standing_room(self, route_graph: RouteGraph, last: RouteUse, train_length_m: float) -> tuple[Side, ...]:
        """The sections under a train at the end of the route use, whichever way it came, as it will leave them."""
        covered: dict[Side, None] = {}
        points = self._routes[last.route].stations
        goes_back = bool(last.turn or not last.next)  # if it stays, its next course decides
        waiting = [
            (
                last,
                train_length_m + (self._routes[last.route].length - points[-1].offset_m if goes_back and points else 0),
            )
        ]
        for route_use, left_m in waiting:
            parts = zip(self.sides(route_use.route), self._routes[route_use.route].parts(route_use.route), strict=True)
            for side, (_, length_m) in reversed(list(parts)):
                if left_m > 0:
                    covered[side] = None
                left_m -= length_m
            if left_m > 0 and (platform := self.platform_side(route_graph, route_use)):
                covered[platform] = None
            for earlier in route_use.before if left_m > 0 else ():
                if earlier.turn is None:
                    waiting.append((earlier, left_m))
                else:
                    covered[_opposite(self.sides(earlier.route)[-1])] = None
        return tuple(map(_opposite, covered) if goes_back else covered)

    def _bypasses_of(self, route_use: RouteUse) -> Bypasses | None:
        """None if the route use is no safe place."""
        stands, points = self.stands[route_use], self._routes[route_use.route].stations
        if route_use.turn or not route_use.next:
            return []
        key = (points[-1].station if points else None, stands)
        if key not in self._bypasses:
            sections = {name for name, _ in stands}
            opposing = dict.fromkeys(user for side in stands for user in self._users.get(_opposite(side), ()))
            found = {tuple(self._tracks_avoiding(user, key[0], sections)) for user in opposing}
            self._bypasses[key] = sorted(found) if all(found) else None
        return self._bypasses[key]

    def _tracks_avoiding(self, user: RouteUse, station: str | None, sections: set[str]) -> Iterator[Side]:
        """The station's tracks on which the route use's course gets in and out without these sections."""

        def has_a_clear_one(route_uses: Sequence[RouteUse]) -> bool:
            return not route_uses or any(
                self._sections[route_use.route].isdisjoint(sections) for route_use in route_uses
            )

        near = [waypoint for route_use in (user, *user.before, *user.next) for waypoint in route_use.waypoints]
        waypoint = next((each for each in near if each.station == station), None)
        for route_use, point in waypoint.points.items() if waypoint else ():
            if has_a_clear_one([route_use]) and has_a_clear_one(route_use.before) and has_a_clear_one(route_use.next):
                track = self._network.section_at(route_use.route, point)
                yield next(side for side in self.sides(route_use.route) if side[0] == track)


def _links_between(turnrounds: Iterable[tuple[RouteGraph, RouteGraph]]) -> Iterator[_Link]:
    for arriving, leaving in turnrounds:
        for last in arriving.route_uses:
            track = None if last.next else arriving.final_track(last)
            yield from (
                (last.route, route_use.route)
                for route_use in leaving.first_route_uses
                if track and leaving.platform(route_use) == track
            )


def _on_circles(links: Iterable[_Link]) -> set[str]:
    """The routes that lie on a circle or between two: those left when all that start or end a chain are taken away."""
    onward: dict[str, set[str]] = defaultdict(set)
    before: dict[str, set[str]] = defaultdict(set)
    for route_id, after in links:
        onward[route_id].add(after)
        before[after].add(route_id)
    left = {*onward, *before}
    loose = [route_id for route_id in left if not onward[route_id] or not before[route_id]]
    for route_id in loose:
        if route_id in left:
            left.remove(route_id)
            for one_way, other_way in ((onward, before), (before, onward)):
                for neighbour in one_way[route_id]:
                    other_way[neighbour].discard(route_id)
                    loose += [] if other_way[neighbour] else [neighbour]
    return left

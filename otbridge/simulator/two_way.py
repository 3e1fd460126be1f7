"""Finds the track on which trains of both directions could block each other, for `booking.py`.

- A section is *contested* if a train can stand on it and a train of the other direction can need it.
- A route is *guarded* if a contested section lies on it or anywhere beyond it. All others always drain.
- A leg is a *berth* if a train that stands at its end covers no contested section, or only a station track that
  every opposing course can go round.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from otbridge.model.directions import directions
from otbridge.model.track import Route
from otbridge.model.ways import Ways


class Pattern(NamedTuple):
    """What courses with the same ways and train length share."""

    ways: Ways
    train_length_m: float


class Berth(NamedTuple):
    sections: Sequence[str]
    bypasses: Sequence[Sequence[str]]
    """For each opposing pattern, the other tracks that it can use."""


class TwoWayTrack:
    def __init__(self, routes: Mapping[str, Route], patterns: Sequence[Pattern]) -> None:
        self._routes = routes
        all_ways = list(dict.fromkeys(pattern.ways for pattern in patterns))
        self.direction = directions(routes, [ways.next for ways in all_ways])
        self._sections = {route_id: {name for name, _ in route.parts(route_id)} for route_id, route in routes.items()}
        self._users: dict[tuple[str, int], dict[Ways, None]] = defaultdict(dict)
        before: dict[str, set[str]] = defaultdict(set)
        for ways in all_ways:
            for route_id, onward in ways.next.items():
                for section in self._sections[route_id]:
                    self._users[section, self.direction[route_id]][ways] = None
                for after in onward:
                    before[after].add(route_id)

        self._stands = {pattern: self._standing_room(pattern) for pattern in patterns}
        self.contested = {
            section
            for pattern, stands in self._stands.items()
            for route_id, sections in stands.items()
            for section in sections
            if (section, 1 - self.direction[route_id]) in self._users
        }
        self.guarded: set[str] = set()
        waiting = [route_id for route_id, sections in self._sections.items() if sections & self.contested]
        for route_id in waiting:
            if route_id not in self.guarded:
                self.guarded.add(route_id)
                waiting += before[route_id]
        self._bypasses: dict[tuple[Ways, str, tuple[str, ...]], list[str]] = {}

    def _standing_room(self, pattern: Pattern) -> dict[str, list[str]]:
        """The sections under a train at the end of each route, whichever way it came. At its last it vanishes."""
        before: dict[str, list[str]] = defaultdict(list)
        for route_id, onward in pattern.ways.next.items():
            for after in onward:
                before[after].append(route_id)
        stands = {}
        for last, onward in pattern.ways.next.items():
            covered: dict[str, None] = {}
            waiting = [(last, pattern.train_length_m)] if onward else []
            for route_id, left_m in waiting:
                for name, length in reversed(self._routes[route_id].parts(route_id)):
                    if left_m > 0:
                        covered[name] = None
                    left_m -= length
                waiting += [(earlier, left_m) for earlier in before[route_id] if left_m > 0]
            stands[last] = list(covered)
        return stands

    def berth(self, pattern: Pattern, route_id: str) -> Berth | None:
        sections, against = self._stands[pattern][route_id], 1 - self.direction[route_id]
        opposing = {ways: None for section in sections for ways in self._users.get((section, against), ())}
        points = self._routes[route_id].stations
        if not opposing:
            return Berth(sections, [])
        if not points:
            return None
        bypasses = {tuple(self._tracks_avoiding(ways, points[-1].station, tuple(sections))) for ways in opposing}
        return Berth(sections, sorted(bypasses)) if all(bypasses) else None

    def _tracks_avoiding(self, ways: Ways, station: str, sections: tuple[str, ...]) -> list[str]:
        """The station's tracks on which the course gets from its start to its end without these sections."""
        key = (ways, station, sections)
        if key not in self._bypasses:
            clear = [route_id for route_id in ways.order if self._sections[route_id].isdisjoint(sections)]
            reached, finishing = set(ways.starts), set[str]()
            for route_id in clear:
                if route_id in reached:
                    reached.update(ways.next[route_id])
            for route_id in reversed(clear):
                if route_id in reached and (not ways.next[route_id] or not finishing.isdisjoint(ways.next[route_id])):
                    finishing.add(route_id)
            usable = [route_id for route_id in ways.at.get(station, ()) if route_id in finishing]
            self._bypasses[key] = [self._track_section(route_id, station) for route_id in usable]
        return self._bypasses[key]

    def _track_section(self, route_id: str, station: str) -> str:
        route = self._routes[route_id]
        point = route.timing_point(station)
        left_m = point.offset_m if point else route.length
        for name, length in route.parts(route_id):
            left_m -= length
            if left_m <= 0.01:
                return name
        return route.parts(route_id)[-1][0]

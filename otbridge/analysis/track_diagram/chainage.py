"""Lays sections out along one axis, so that those which follow one another touch.

The layout spreads from one section to its neighbours, and to the other tracks of its station. On a ring or a triangle,
one joint cannot be closed. Each line is laid out whole before another, so that this joint falls between lines.
"""

import heapq
from collections import defaultdict
from itertools import count, pairwise
from typing import NamedTuple

from otbridge.analysis.track_diagram.directions import directions
from otbridge.model.paths.network import Network
from otbridge.model.paths.section_directions import sides_of
from otbridge.model.track import THROAT, Route

_UNKNOWN_LENGTH_M = 1000.0
_UNKNOWN_TRACK_M = 400.0
_SIGNS = (1, -1)  # of the directions or sides 0 and 1


class SectionUse(NamedTuple):
    """A section as one route uses it."""

    route: str
    name: str
    from_m: float
    to_m: float
    side: int
    """The route's direction over the section: 1 or -1."""

    @property
    def middle_m(self) -> float:
        return (self.from_m + self.to_m) / 2


class Joint(NamedTuple):
    """Two sections that follow one another."""

    one: SectionUse
    other: SectionUse
    apart_m: float
    """The distance between the middles of the two sections."""


class Chainage:
    """The position and the direction of each section on the horizontal axis."""

    def __init__(self, network: Network) -> None:
        self._network, self._routes = network, network.routes
        onward = [(key, after) for key, route in self._routes.items() for after in route.next]
        self._onward = [pair for pair in onward if not network.turn(*pair, None)]
        self._signs = {route: _SIGNS[direction] for route, direction in directions(self._routes).items()}
        self._sides = sides_of(self._routes, self._onward, ())
        self.parts = {route_id: self._parts_of(route_id, route) for route_id, route in self._routes.items()}
        self.platforms: dict[str, SectionUse] = {}
        """By route: the track from which trains start by it, where no route leads there."""
        self.joints = self._joints()
        self._middles_m: dict[str, float] = {}
        self._rightward: dict[str, int] = {}
        self._lay_out()

    def all_parts(self) -> list[SectionUse]:
        return [*(part for parts in self.parts.values() for part in parts), *self.platforms.values()]

    def sign(self, part: SectionUse) -> int:
        """1 if the route is drawn running to the right over this section, and -1 if to the left."""
        return part.side * self._rightward[part.name]

    def place_m(self, part: SectionUse, offset_m: float) -> float:
        return self._middles_m[part.name] + self.sign(part) * (offset_m - part.middle_m)

    def part_at(self, route_id: str, offset_m: float) -> SectionUse:
        parts = self.parts[route_id]
        return next((part for part in parts if offset_m <= part.to_m), parts[-1])

    def _parts_of(self, route_id: str, route: Route) -> list[SectionUse]:
        parts, at_m = [], 0.0
        for number, (name, length) in enumerate(route.parts(route_id)):
            side = self._signs[route_id] if route.direction else _SIGNS[self._sides[route_id, number]]
            end_m = at_m + (length if route.length else _UNKNOWN_LENGTH_M)
            parts.append(SectionUse(route_id, name, at_m, end_m, side))
            at_m = end_m
        return [part for part in parts if part.to_m > part.from_m and THROAT not in part.name] or parts[:1]

    def _joints(self) -> list[Joint]:
        joints = [Joint(a, b, b.middle_m - a.middle_m) for parts in self.parts.values() for a, b in pairwise(parts)]
        for before, after in self._onward:
            last, first = self.parts[before][-1], self.parts[after][0]
            to_signal_m = max(self._routes[before].length, last.to_m) - last.middle_m
            joints.append(Joint(last, first, to_signal_m + first.middle_m))
        followers = {after for _, after in self._onward}
        known = {part.name: part for parts in self.parts.values() for part in parts}
        points = (point for route in self._routes.values() for point in route.stations)
        at_station = {point.station: point.track_length_m for point in points}
        for route_id, route in self._routes.items():
            first, station = self.parts[route_id][0], route.from_station or ""
            name = self._network.platform(route_id, station) if route.from_track else None
            if name and route_id not in followers and name != first.name:
                arriving = known.get(name)
                length_m = arriving.to_m - arriving.from_m if arriving else at_station.get(station) or _UNKNOWN_TRACK_M
                side = first.side if route.direction or arriving is None else -arriving.side
                platform = self.platforms[route_id] = SectionUse(route_id, name, -length_m, 0.0, side)
                joints.append(Joint(platform, first, first.middle_m - platform.middle_m))
        return [joint for joint in joints if joint.one.name != joint.other.name]

    def _station_parts(self) -> dict[str, list[tuple[SectionUse, float]]]:
        """The sections at each station, and how far the station's middle lies beyond each section's middle.

        Tracks that never join are lined up by these.
        """
        parts_at = defaultdict(list)
        for route_id, route in self._routes.items():
            for point in route.stations:
                part = self.part_at(route_id, point.offset_m)
                parts_at[point.station].append((part, 0.0 if point.track_length_m else point.offset_m - part.middle_m))
            if route.from_station and (route_id in self.platforms or not route.from_track):
                part = self.platforms.get(route_id, self.parts[route_id][0])
                parts_at[route.from_station].append((part, 0.0 if route_id in self.platforms else -part.middle_m))
        return parts_at

    def _lay_out(self) -> None:
        beside: dict[str, list[Joint]] = defaultdict(list)
        for one, other, apart_m in self.joints:
            beside[one.name].append(Joint(one, other, apart_m))
            beside[other.name].append(Joint(other, one, -apart_m))
        stations, stations_on = self._station_parts(), defaultdict(list)
        for station, parts in stations.items():
            for part, beyond_m in parts:
                stations_on[part.name].append((station, part, beyond_m))
        order = count()
        tracks = {part.name for parts in stations.values() for part, beyond_m in parts if not beyond_m}
        lines: dict[str, str | None] = {}  # a station's tracks count to the line from which they are first reached
        for seed in (part for parts in self.parts.values() for part in parts if part.name not in self._middles_m):
            # A heap by: whether the step leaves the line, whether it only lines up a station, and when it was found.
            waiting = [(False, False, next(order), seed, self._signs[seed.route], seed.middle_m)]
            while waiting:
                *_, part, sign, middle_m = heapq.heappop(waiting)
                if part.name in self._middles_m:
                    continue
                self._middles_m[part.name], self._rightward[part.name] = middle_m, sign * part.side
                line = lines.setdefault(part.name, self._routes[part.route].line)
                for own, other, apart_m in beside[part.name]:
                    other_line = self._routes[other.route].line
                    if other.name in tracks:
                        other_line = lines.setdefault(other.name, line)
                    is_away, sign = other_line != line, self.sign(own)
                    heapq.heappush(waiting, (is_away, False, next(order), other, sign, middle_m + sign * apart_m))
                for station, own, beyond_m in stations_on[part.name]:
                    at_m, mirror = middle_m + self.sign(own) * beyond_m, self.sign(own) * self._signs[own.route]
                    for other, other_beyond_m in stations.pop(station, ()):
                        is_away, sign = self._routes[other.route].line != line, mirror * self._signs[other.route]
                        heapq.heappush(waiting, (is_away, True, next(order), other, sign, at_m - sign * other_beyond_m))
        least_m = min(
            (self.place_m(part, at_m) for part in self.all_parts() for at_m in (part.from_m, part.to_m)), default=0
        )
        self._middles_m = {name: at_m - least_m for name, at_m in self._middles_m.items()}

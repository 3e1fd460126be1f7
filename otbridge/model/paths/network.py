"""How routes join up: where a course can start, and where a train can change ends.

A train changes ends where it stands at a station. It then leaves by a route that starts at the other end of its track,
or by one that runs back over the very section on which it stands.
"""

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from otbridge.model.track import THROAT, Route, TimingPoint

_USUAL_SPEED_KMH = 100.0


class Reversal(NamedTuple):
    """A reversal: where the former tail is, once it has become the head."""

    to_signal_m: float = 0.0
    """The new head is this far before the start of the next route..."""
    into_route_m: float = 0.0
    """...or this far past that start."""


class Network:
    """The routes of a model, indexed by station."""

    def __init__(self, routes: Mapping[str, Route]) -> None:
        self.routes = routes
        self._leaving: dict[str, list[str]] = defaultdict(list)
        self._within: dict[str, list[str]] = defaultdict(list)
        self._track_sections: dict[tuple[str, str], str] = {}
        self._times: dict[tuple[str, float | None, str | None], float] = {}
        for route_id, route in routes.items():
            if route.from_station:
                self._leaving[route.from_station].append(route_id)
            for point in route.stations:
                self._within[point.station].append(route_id)
                if point.track:
                    self._track_sections.setdefault((point.station, point.track), self.section_at(route_id, point))

    def serves(self, station: str) -> bool:
        return station in self._leaving or station in self._within

    def origins(self, station: str) -> list[str]:
        """The routes on which a course can start: those that leave the station, else those within it."""
        return self._leaving.get(station) or self._within.get(station, [])

    def section_at(self, route_id: str, point: TimingPoint) -> str:
        parts, left_m = self.routes[route_id].parts(route_id), point.offset_m
        for name, length in parts:
            left_m -= length
            if left_m <= 0.01:
                return name
        return parts[-1][0]

    def origin_track(self, route_id: str, station: str) -> str | None:
        """The station track from which a course starts by this route, if the model names one."""
        route = self.routes[route_id]
        point = route.timing_point(station)
        if point is not None:
            return point.track
        return route.from_track if route.from_station in (station, None) else None

    def platform(self, route_id: str, station: str) -> str | None:
        """The section on which a train stands that is to start by this route. None at the edge of the model."""
        track = self.origin_track(route_id, station)
        if track is None:
            return None
        point = self.routes[route_id].timing_point(station)
        if point is not None:
            return self.section_at(route_id, point)
        return self._track_sections.get((station, track), f"{station}/{track}")

    def running_time_s(self, route_id: str, top_speed_kmh: float | None, speed_type: str | None = None) -> float:
        """The time to run the route at the permitted speed throughout."""
        key = (route_id, top_speed_kmh, speed_type)
        if key not in self._times:
            route = self.routes[route_id]
            speeds = route.limits(speed_type) or ((0.0, top_speed_kmh or _USUAL_SPEED_KMH),)
            ends = [*(min(offset, route.length) for offset, _ in speeds[1:]), route.length]
            self._times[key] = sum(
                3.6 * max(end - start, 0) / min(limit, top_speed_kmh or limit)
                for (start, limit), end in zip(speeds, ends, strict=True)
            )
        return self._times[key]

    @cached_property
    def signals(self) -> set[tuple[str, str]]:
        """The sections before and behind each signal."""
        return {
            (route.parts(route_id)[-1][0], self.routes[after].parts(after)[0][0])
            for route_id, route in self.routes.items()
            for after in route.next
        }

    @cached_property
    def plain_sections(self) -> frozenset[str]:
        """The sections that are no station track, and have no switch: at most two other sections touch them."""
        neighbours: dict[str, set[str]] = {}
        joints = list(self.signals)
        for route_id, route in self.routes.items():
            names = [name for name, _ in route.parts(route_id)]
            neighbours |= {name: set() for name in names}
            joints += pairwise(names)
        for one, other in joints:
            neighbours[one].add(other)
            neighbours[other].add(one)
        plain = (name for name, others in neighbours.items() if len(others - {name}) <= 2 and THROAT not in name)
        tracks = {
            self.section_at(route_id, point)
            for route_id, route in self.routes.items()
            for point in route.stations
            if point.track
        }
        return frozenset(plain) - tracks

    @cached_property
    def _over_section(self) -> dict[str, list[str]]:
        over = defaultdict[str, list[str]](list)
        for route_id, route in self.routes.items():
            for name, _ in route.parts(route_id):
                over[name].append(route_id)
        return over

    def conflicting(self, route_id: str) -> set[str]:
        """The routes that share a section with this route, including the route itself."""
        return {other for name, _ in self.routes[route_id].parts(route_id) for other in self._over_section[name]}

    @cached_property
    def _leading_to(self) -> dict[str, list[str]]:
        before = defaultdict[str, list[str]](list)
        for route_id, route in self.routes.items():
            for after in route.next:
                before[after].append(route_id)
        return before

    def route_behind(self, route_id: str) -> str | None:
        """The usual route by which a train comes to this route's signal, without changing ends."""
        earlier = [before for before in self._leading_to.get(route_id, ()) if not self.turn(before, route_id, None)]
        return min(earlier, key=self._is_unusual, default=None)

    def route_to_buffer_stop(self, route_id: str) -> str | None:
        """For a route that leaves a terminus: the route that enters its track, or else one that enters another."""
        route = self.routes[route_id]
        within = [other for other in self._within.get(route.from_station or "", ()) if self.routes[other].length]
        onto_its_track = (other for other in within if self._leaves_from_other_end(other, route_id))
        on_tracks = (other for other in within if self.routes[other].stations[-1].track)
        arriving = (other for other in on_tracks if _run_opposite_ways(self.routes[other], route))
        return next(onto_its_track, None) or min(arriving, key=self._is_unusual, default=None)

    def _is_unusual(self, route_id: str) -> bool:
        return bool(self.routes[route_id].diversion_for or self.routes[route_id].for_turning)

    def turns(self, route_id: str, train_length_m: float | None) -> list[str]:
        """The routes by which a train can go back from this route's last station."""
        route = self.routes[route_id]
        if not route.stations or not route.stations[-1].fits(train_length_m):
            return []
        station = route.stations[-1].station
        near = dict.fromkeys([*route.next, *self._leaving.get(station, ()), *self._within[station]])
        return [other for other in near if self.turn(route_id, other, train_length_m)]

    def turn(self, from_id: str, to_id: str, train_length_m: float | None) -> Reversal | None:
        """The reversal between two routes; None if the train would not change ends there, or could not."""
        route, onward = self.routes[from_id], self.routes[to_id]
        if not route.stations or from_id == to_id:
            return None
        point, parts, length_m = route.stations[-1], route.parts(from_id), train_length_m or 0.0
        behind_signal_m = route.length - point.offset_m + length_m
        if self._runs_back_over(from_id, to_id):
            return (
                Reversal(into_route_m=behind_signal_m)
                if behind_signal_m <= (onward.length or behind_signal_m)
                else None
            )
        if self._leaves_from_other_end(from_id, to_id):
            return Reversal(to_signal_m=max((point.track_length_m or parts[-1][1]) - behind_signal_m, 0.0))
        return None

    def _runs_back_over(self, from_id: str, to_id: str) -> bool:
        route, onward = self.routes[from_id], self.routes[to_id]
        back = [name for name, _ in reversed(route.parts(from_id))]
        ahead = [name for name, _ in onward.parts(to_id)]
        if back[0] != ahead[0] or _run_the_same_way(route, onward):
            return False
        if to_id in route.next:  # or else the two merely overlap
            return _run_opposite_ways(route, onward) or (len(back) > 1 and back[:2] == ahead[:2])
        return onward.from_station == route.stations[-1].station or _run_opposite_ways(route, onward)

    def _leaves_from_other_end(self, from_id: str, to_id: str) -> bool:
        route, onward = self.routes[from_id], self.routes[to_id]
        point, parts = route.stations[-1], route.parts(from_id)
        if onward.from_station != point.station or _run_the_same_way(route, onward):
            return False
        if onward.from_track not in (None, point.track):
            return False
        if len(parts) > 1 and parts[-2][0] == onward.parts(to_id)[0][0]:
            return True
        if to_id in route.next:
            return _run_opposite_ways(route, onward)
        return point.track is not None and onward.from_track == point.track


def _run_the_same_way(one: Route, other: Route) -> bool:
    return one.direction is not None and (one.line, one.direction) == (other.line, other.direction)


def _run_opposite_ways(one: Route, other: Route) -> bool:
    return one.line == other.line and {one.direction, other.direction} == {"up", "down"}

"""Infers from the courses what lines in the short form leave open: how they meet, and where trains change ends.

A station has a high end and a low end. A line leaves by the high end towards its own higher kilometres, unless the line
is *flipped* at that station. A train that enters and leaves by the same end changes ends there. Where the file does not
say, a line is flipped if fewer courses then change ends.
"""

import heapq
from collections import Counter, defaultdict
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from otbridge.model.files.short_form import LineStation, ModelFile


class _JunctionArm(NamedTuple):
    """A line as it leaves a station: towards higher kilometres (1) or lower ones (-1)."""

    line: str
    sign: int


class Junctions:
    """The lines that are flipped at stations, and the stations at which trains change ends or turn round."""

    def __init__(self, file: ModelFile) -> None:
        self._places: dict[str, list[tuple[str, LineStation]]] = defaultdict(list)
        self._neighbours: dict[str, list[tuple[float, str, _JunctionArm, _JunctionArm]]] = defaultdict(list)
        for line in file.lines:
            for place in line.stations:
                self._places[place.id].append((line.id, place))
            for low, high in pairwise(line.stations):
                up, down, hours = (
                    _JunctionArm(line.id, 1),
                    _JunctionArm(line.id, -1),
                    (high.km - low.km) / line.speed_kmh,
                )
                self._neighbours[low.id].append((hours, high.id, up, down))
                self._neighbours[high.id].append((hours, low.id, down, up))
        self._path = cache(self._quickest_path)
        self._moves: dict[str, Counter[tuple[_JunctionArm, _JunctionArm]]] = defaultdict(Counter)
        """By station: how many courses come in by one arm and leave by another."""
        journeys = Counter(tuple(entry.station for entry in course.timetable) for course in file.courses)
        for stations, count in journeys.items():
            self._count_moves(stations, count)
        self.flipped: set[tuple[str, str]] = set()
        """Pairs of a line and a station at which the line is flipped."""
        for station in self._places:
            self._flip_lines(station)
        self.turning_stations = {station for station in self._moves if self._reversals(station)}
        self.turning_stations |= _turnround_stations(file)

    def _quickest_path(self, start: str, goal: str) -> list[tuple[str, _JunctionArm, _JunctionArm]]:
        """Each station on the path, with the arm that leaves the previous station and the arm that enters this one."""
        waiting: list[tuple[float, str, list[tuple[str, _JunctionArm, _JunctionArm]]]] = [(0.0, start, [])]
        seen = set[str]()
        while waiting:
            hours, station, path = heapq.heappop(waiting)
            if station == goal:
                return path
            if station not in seen:
                seen.add(station)
                for more, neighbour, out, back in self._neighbours.get(station, ()):
                    heapq.heappush(waiting, (hours + more, neighbour, [*path, (neighbour, out, back)]))
        return []

    def _count_moves(self, stations: tuple[str, ...], count: int) -> None:
        hops = [hop for start, goal in pairwise(stations) for hop in self._path(start, goal)]
        for (station, _, came_by), (_, leaves_by, _) in pairwise(hops):
            self._moves[station][came_by, leaves_by] += count

    def _station_end(self, station: str, arm: _JunctionArm) -> int:
        return -arm.sign if (arm.line, station) in self.flipped else arm.sign

    def _reversals(self, station: str) -> int:
        moves = self._moves.get(station, Counter())
        return sum(
            count
            for (one, other), count in moves.items()
            if self._station_end(station, one) == self._station_end(station, other)
        )

    def _flip_lines(self, station: str) -> None:
        places = self._places[station]
        self.flipped |= {(line, station) for line, place in places if place.flipped}
        if len(places) < 2:
            return
        unstated = [(line, place) for line, place in reversed(places) if place.flipped is None]
        free = [line for line, place in unstated if not self._continues_kilometres(line, place)]
        for line in [*free, *free]:  # twice, since one flip can make another useful
            before = self._reversals(station)
            self.flipped ^= {(line, station)}
            if self._reversals(station) >= before:
                self.flipped ^= {(line, station)}

    def _continues_kilometres(self, line: str, place: LineStation) -> bool:
        """Whether the line continues the kilometres of another line, which fixes its direction at the station."""
        arms = {out for _, _, out, _ in self._neighbours[place.id]}
        same_km = [other for other, twin in self._places[place.id] if other != line and twin.km == place.km]
        return any(
            _JunctionArm(line, sign) in arms and _JunctionArm(other, -sign) in arms
            for other in same_km
            for sign in (1, -1)
        )


def _turnround_stations(file: ModelFile) -> set[str]:
    last_stations = {
        name: course.timetable[-1].station
        for course in file.courses
        if course.timetable
        for name in (course.id, *course.repeats)
    }
    stated = {last_stations.get(name) for rotation in file.rotations for name in rotation.courses[:-1]}
    return {station for station in stated | {rotation.station for rotation in file.rotations} if station}

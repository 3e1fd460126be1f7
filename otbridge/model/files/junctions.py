"""Reads from the courses what lines in the short form leave open: how they meet, and where trains change ends.

A station has two ends. A line leaves it at its high end towards its own higher kilometres, unless it is *flipped*.
"""

import heapq
from collections import Counter, defaultdict
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from otbridge.model.files.short_form import LineStation, ModelFile


class _LineEnd(NamedTuple):
    """A line as it leaves a station."""

    line: str
    sign: int


class Junctions:
    def __init__(self, file: ModelFile) -> None:
        self._places: dict[str, list[tuple[str, LineStation]]] = defaultdict(list)
        self._neighbours: dict[str, list[tuple[float, str, _LineEnd, _LineEnd]]] = defaultdict(list)
        for line in file.lines:
            for place in line.stations:
                self._places[place.id].append((line.id, place))
            for low, high in pairwise(line.stations):
                up, down, hours = _LineEnd(line.id, 1), _LineEnd(line.id, -1), (high.km - low.km) / line.speed_kmh
                self._neighbours[low.id].append((hours, high.id, up, down))
                self._neighbours[high.id].append((hours, low.id, down, up))
        self._way = cache(self._quickest_way)
        self._moves: dict[str, Counter[tuple[_LineEnd, _LineEnd]]] = defaultdict(Counter)
        """By station: how many courses come in by one arm and leave by another."""
        journeys = Counter(tuple(entry.station for entry in course.timetable) for course in file.courses)
        for stations, count in journeys.items():
            self._note_moves(stations, count)
        self.flipped: set[tuple[str, str]] = set()
        """Lines, each with a station at which it is."""
        for station in self._places:
            self._flip_lines(station)
        self.turning_stations = {station for station in self._moves if self._reversals(station)}
        self.turning_stations |= _turnround_stations(file)

    def _quickest_way(self, start: str, goal: str) -> list[tuple[str, _LineEnd, _LineEnd]]:
        """Each station that is reached, with the arms by which the one before is left and this one is entered."""
        waiting: list[tuple[float, str, list[tuple[str, _LineEnd, _LineEnd]]]] = [(0.0, start, [])]
        seen = set[str]()
        while waiting:
            hours, station, way = heapq.heappop(waiting)
            if station == goal:
                return way
            if station not in seen:
                seen.add(station)
                for more, neighbour, out, back in self._neighbours.get(station, ()):
                    heapq.heappush(waiting, (hours + more, neighbour, [*way, (neighbour, out, back)]))
        return []

    def _note_moves(self, stations: tuple[str, ...], count: int) -> None:
        hops = [hop for start, goal in pairwise(stations) for hop in self._way(start, goal)]
        for (station, _, came_by), (_, leaves_by, _) in pairwise(hops):
            self._moves[station][came_by, leaves_by] += count

    def _end(self, station: str, arm: _LineEnd) -> int:
        return -arm.sign if (arm.line, station) in self.flipped else arm.sign

    def _reversals(self, station: str) -> int:
        moves = self._moves.get(station, Counter())
        return sum(
            count for (one, other), count in moves.items() if self._end(station, one) == self._end(station, other)
        )

    def _flip_lines(self, station: str) -> None:
        places = self._places[station]
        self.flipped |= {(line, station) for line, place in places if place.flipped}
        free = [line for line, place in reversed(places) if place.flipped is None and not self._continues(line, place)]
        for line in free * 2 if len(places) > 1 else ():
            before = self._reversals(station)
            self.flipped ^= {(line, station)}
            if self._reversals(station) >= before:
                self.flipped ^= {(line, station)}

    def _continues(self, line: str, place: LineStation) -> bool:
        """Whether it takes up the count of another line, which shows which way it is meant to run."""
        arms = {out for _, _, out, _ in self._neighbours[place.id]}
        same_km = [other for other, each in self._places[place.id] if other != line and each.km == place.km]
        return any(
            _LineEnd(line, sign) in arms and _LineEnd(other, -sign) in arms for other in same_km for sign in (1, -1)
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

"""The axis of a train graph, and the trains' planned and actual lines on it. Nothing is drawn here."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from otbridge.analysis.movement import Floats, Movement
from otbridge.analysis.train_path import TrainPath
from otbridge.model.railway import Model
from otbridge.model.trains import Course

Line = list[tuple[float, float]]
"""Points of time and place on the axis. A place of NaN breaks the line."""
StationCall = tuple[str, float | None, float | None]
"""A station, with the times at which a train reaches and leaves it."""
StationSequence = Sequence[tuple[str, float]]
"""Stations in running order, each with its distance or running time from the first."""

_GAP_SHARE = 0.2  # the gap between two arms, as a share of all the track: room for the names of trains
_SAME_TRACK_WITHIN = 0.15  # a hop that skips rows is on the axis if its length agrees to within this share


class AxisStation(NamedTuple):
    """A row of the axis: a station, and its place on the axis."""

    station: str
    place: float
    arm: int = 0
    """Rows of different arms have no track between them."""


class Hop(NamedTuple):
    """A piece of a path between two rows. A position `x` in it lies at `origin + scale * x` on the axis."""

    from_m: float
    until_m: float
    origin: float
    scale: float


class Axis:
    """Stations by distance in km; without routes, by running time in minutes.

    Each stretch is drawn once. So a ring has its first station at both ends, and a junction heads each further arm.
    """

    def __init__(self, model: Model, sequences: Sequence[StationSequence], *, is_distance: bool) -> None:
        self.model, self.is_distance, self.rows = model, is_distance, _rows_of(sequences)
        self.places: dict[str, list[AxisStation]] = {}
        for row in self.rows:
            self.places.setdefault(row.station, []).append(row)
        self.labels = [model.station_name(row.station) for row in self.rows]
        self._hops: dict[TrainPath, list[Hop]] = {}

    @property
    def name(self) -> str:
        first_arm = [label for label, row in zip(self.labels, self.rows, strict=True) if row.arm == 0]
        return f"{first_arm[0]} to {first_arm[-1]}" if first_arm else ""

    def planned(self, course: Course) -> Line:
        """The course's planned line. A station that it passes with no time gets a time by its distance."""
        calls = [(entry.station, entry.arrival, entry.departure) for entry in course.timetable]
        route_graph = self.model.route_graph(course)
        if not self.is_distance or not route_graph.main:
            return self.through(calls)
        main = set(route_graph.main_route_uses)
        placed: list[tuple[float, StationCall]] = []
        for waypoint in route_graph.waypoints:
            places_m = [use.nominal_m + point.offset_m for use, point in waypoint.points.items() if use in main]
            if places_m or waypoint.entry == 0:
                call = (waypoint.station, None, None) if waypoint.entry is None else calls[waypoint.entry]
                placed.append((places_m[0] if places_m else 0.0, call))
        timed = [(place_m, time) for place_m, (_, *times) in placed for time in times if time]
        if not timed:
            return self.through(calls, only_neighbours=True)
        filled, (known_m, known_times) = [], np.array(timed).T
        for place_m, (station, arrival, departure) in placed:
            if arrival is None and departure is None:
                between = float(np.interp(place_m, known_m, known_times, left=math.nan, right=math.nan))
                departure = None if math.isnan(between) else between
            filled.append((station, arrival, departure))
        return self.through(filled, only_neighbours=True)

    def through(self, calls: Sequence[StationCall], *, only_neighbours: bool = False) -> Line:
        """A line from station to station. It has a break where the train leaves the axis."""
        points = [(station, time) for station, *times in calls for time in times if time is not None]
        points = [point for point in points if only_neighbours or point[0] in self.places]
        line: Line = []
        for (before, left), (station, time) in pairwise(points):
            here = line[-1][1] if line else math.nan
            if (rows := self._rows_between(before, station, here)) is None:
                continue
            start, end = rows[0].place, rows[1].place
            if line and start != here and len({place for _, place in line}) == 1:  # so far at the wrong row
                line = [(earlier, start) for earlier, _ in line]
            elif not line or (left, start) != line[-1]:
                line += [(left, math.nan), (left, start)] if line else [(left, start)]
            line.append((time, end))
        return line

    def _rows_between(self, one: str, other: str, here: float) -> tuple[AxisStation, AxisStation] | None:
        """The nearest two rows of these stations. Of equal pairs, the one that starts `here` is taken."""
        pairs = [(a, b) for a, b in product(self.places.get(one, ()), self.places.get(other, ())) if a.arm == b.arm]
        return min(pairs, key=lambda pair: (abs(pair[1].place - pair[0].place), pair[0].place != here), default=None)

    def hops(self, path: TrainPath) -> list[Hop]:
        """The path's pieces between stations that lie on the axis."""
        if path not in self._hops:
            self._hops[path] = list(self._find_hops(path))
        return self._hops[path]

    def _find_hops(self, path: TrainPath) -> Iterator[Hop]:
        here, marks = math.nan, path.marks
        for number, (one, other) in enumerate(pairwise(marks)):
            rows, length_m = self._rows_between(one.station, other.station, here), other.in_m - one.out_m
            if rows is None or length_m <= 0:
                continue
            span, here = rows[1].place - rows[0].place, rows[1].place
            are_neighbours = abs(self.rows.index(rows[0]) - self.rows.index(rows[1])) == 1
            if are_neighbours or abs(1000 * abs(span) / length_m - 1) <= _SAME_TRACK_WITHIN:
                from_m = one.stop_m if number else min(one.out_m - one.half_track_m, one.stop_m)
                yield Hop(from_m, other.stop_m, rows[0].place - span / length_m * one.out_m, span / length_m)
        if marks and path.starts_m[-1] > marks[-1].stop_m:
            yield from self._unfinished_hop(path, here)

    def _unfinished_hop(self, path: TrainPath, here: float) -> Iterator[Hop]:
        """The hop of a train that has not yet reserved the routes to its next station, or never came there."""
        last, route = path.marks[-1], self.model.routes[path.routes[-1]]
        run_m, seen = path.starts_m[-1] - last.out_m, set[str]()
        while route.next and route.next[0] not in seen:
            seen.add(route.next[0])
            route = self.model.routes[route.next[0]]
            if route.stations:
                point = route.stations[0]
                run_m += point.offset_m - (point.track_length_m or 0) / 2
                if (rows := self._rows_between(last.station, point.station, here)) and run_m > 0:
                    scale = (rows[1].place - rows[0].place) / run_m
                    yield Hop(last.stop_m, path.starts_m[-1], rows[0].place - scale * last.out_m, scale)
                return
            run_m += route.length

    def actual(self, movement: Movement) -> Floats:
        """The train's actual line, as rows of time and place."""
        times, places_m, pieces = movement.times, movement.places_m, list[Floats]()
        for number, hop in enumerate(self.hops(movement.path)):
            is_joined = number > 0 and self.hops(movement.path)[number - 1].until_m == hop.from_m
            first = np.searchsorted(places_m, hop.from_m, side="right" if is_joined else "left")
            inside = slice(first, np.searchsorted(places_m, hop.until_m, side="right"))
            points = np.column_stack([times[inside], hop.origin + hop.scale * places_m[inside]])
            for place_m, end in ((hop.from_m, 0), (hop.until_m, len(points) + 1)):
                if place_m >= places_m[0] and (time := movement.leaves(place_m)) is not None:
                    points = np.insert(points, min(end, len(points)), (time, hop.origin + hop.scale * place_m), axis=0)
            points = points[np.argsort(points[:, 0], kind="stable")]
            if pieces and len(points) and not (is_joined and self._is_continuous(pieces[-1][-1, 1], points[0, 1])):
                pieces.append(np.array([[points[0, 0], math.nan]]))
            if len(points):
                pieces.append(points)
        return np.concatenate(pieces) if pieces else np.empty((0, 2))

    def _is_continuous(self, one: float, other: float) -> bool:
        """Whether two places belong to the same row, and not to two rows of one station."""
        nearest = (min(self.rows, key=lambda row: abs(row.place - place)) for place in (one, other))
        return len({row.arm for row in nearest}) == 1 and abs(one - other) < 0.3 * self.rows[-1].place

    def span(self, path: TrainPath, from_m: float, to_m: float) -> tuple[float, float] | None:
        """Where a piece of the path lies on the axis."""
        middle_m = (from_m + to_m) / 2
        hop = next((hop for hop in self.hops(path) if hop.from_m - 1 <= middle_m <= hop.until_m + 1), None)
        return hop and (hop.origin + hop.scale * from_m, hop.origin + hop.scale * to_m)


def stations_by_distance(path: TrainPath) -> list[tuple[str, float]]:
    sequence = [(mark.station, 0.0) for mark in path.marks[:1]]
    for one, other in pairwise(path.marks):
        sequence.append((other.station, sequence[-1][1] + max(other.in_m - one.out_m, 1.0) / 1000))
    return sequence


def stations_by_running_time(calls: Sequence[StationCall]) -> list[tuple[str, float]]:
    sequence = [(station, 0.0) for station, _, _ in calls[:1]]
    for (_, _, left), (station, reached, _) in pairwise(calls):
        minutes = max((reached - left) / 60, 0.1) if left is not None and reached is not None else 1.0
        sequence.append((station, sequence[-1][1] + minutes))
    return sequence


def _rows_of(sequences: Iterable[StationSequence]) -> list[AxisStation]:
    """The rows for these sequences, with each pair of neighbouring stations once."""
    hops: dict[frozenset[str], tuple[str, str, float]] = {}
    for sequence in sequences:
        for (before, from_place), (station, to_place) in pairwise(sequence):
            hops.setdefault(frozenset((before, station)), (before, station, to_place - from_place))
    rows: list[AxisStation] = []
    gaps = sum(one[1] != other[0] for one, other in pairwise(hops.values()))
    gap = _GAP_SHARE * sum(length for *_, length in hops.values()) / math.sqrt(gaps or 1)
    for before, station, length in hops.values():
        if not rows:
            rows.append(AxisStation(before, 0.0))
        elif rows[-1].station != before:
            rows.append(AxisStation(before, rows[-1].place + gap, rows[-1].arm + 1))
        rows.append(AxisStation(station, rows[-1].place + length, rows[-1].arm))
    return rows

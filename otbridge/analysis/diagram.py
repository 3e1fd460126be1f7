"""The lines of a time-distance graph, planned and actual. Drawing them is left to others."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from otbridge.analysis.movement import Floats, Movement
from otbridge.analysis.way import Way
from otbridge.model.railway import Model
from otbridge.model.trains import Course

Line = list[tuple[float, float]]
"""Points of time and place on the axis. A place of NaN breaks the line."""
Calls = Sequence[tuple[str, float | None, float | None]]
"""Stations, each with the times at which it is reached and left."""

_GAP_SHARE = 0.2  # of all the track, between two arms: room for the names of trains
_SAME_TRACK_WITHIN = 0.15  # of its length, for a hop that skips rows


class AxisStation(NamedTuple):
    station: str
    place: float
    arm: int = 0
    """Rows of different arms have no track between them."""


class Hop(NamedTuple):
    """A piece of a way between two rows: up to `until_m`, a place on the way lies at `origin + scale * place`."""

    from_m: float
    until_m: float
    origin: float
    scale: float


class Axis:
    """Stations by distance in km; without routes, by running time in minutes.

    Each stretch is drawn once. So a ring has its first station at both ends, and a junction heads each further arm.
    """

    def __init__(self, model: Model, paths: Sequence[Sequence[tuple[str, float]]], *, is_distance: bool) -> None:
        self.model, self.is_distance, self.rows = model, is_distance, _each_stretch_once(paths)
        self.places: dict[str, list[AxisStation]] = {}
        for row in self.rows:
            self.places.setdefault(row.station, []).append(row)
        self.labels = [model.station_name(row.station) for row in self.rows]
        self._hops: dict[Way, list[Hop]] = {}

    @property
    def name(self) -> str:
        first_arm = [label for label, row in zip(self.labels, self.rows, strict=True) if row.arm == 0]
        return f"{first_arm[0]} to {first_arm[-1]}" if first_arm else ""

    def planned(self, course: Course) -> Line:
        """A station that the course passes with no time of its own is put where its distance says."""
        calls = [(entry.station, entry.arrival, entry.departure) for entry in course.timetable]
        route_graph = self.model.route_graph(course)
        if not self.is_distance or not route_graph.main:
            return self.through(calls)
        main, timed = set(route_graph.main_route_uses), []
        places = [
            (
                waypoint,
                next(
                    (route_use.nominal_m + p.offset_m for route_use, p in waypoint.points.items() if route_use in main),
                    0.0,
                ),
            )
            for waypoint in route_graph.waypoints
            if waypoint.entry == 0 or not main.isdisjoint(waypoint.points)
        ]
        for waypoint, place_m in places:
            timed += (
                [(place_m, time) for time in calls[waypoint.entry][1:] if time] if waypoint.entry is not None else []
            )
        filled, (known_m, known_times) = [], np.array(timed).reshape(-1, 2).T
        for waypoint, place_m in places if timed else ():
            own = calls[waypoint.entry] if waypoint.entry is not None else (waypoint.station, None, None)
            between = float(np.interp(place_m, known_m, known_times, left=math.nan, right=math.nan))
            filled.append(own if own[1:] != (None, None) or math.isnan(between) else (waypoint.station, None, between))
        return self.through(filled or calls, only_neighbours=True)

    def through(self, calls: Calls, *, only_neighbours: bool = False) -> Line:
        """From station to station. A train that leaves the axis between two of them is not drawn there."""
        points = [(station, time) for station, *times in calls for time in times if time is not None]
        points = [point for point in points if only_neighbours or point[0] in self.places]
        line: Line = []
        for (before, left), (station, time) in pairwise(points):
            here = line[-1][1] if line else math.nan
            if (rows := self._rows_between(before, station, here)) is None:
                continue
            start, end = rows[0].place, rows[1].place
            if line and start != here and len({place for _, place in line}) == 1:
                line = [(earlier, start) for earlier, _ in line]
            elif not line or (left, start) != line[-1]:
                line += [(left, math.nan), (left, start)] if line else [(left, start)]
            line.append((time, end))
        return line

    def _rows_between(self, one: str, other: str, here: float) -> tuple[AxisStation, AxisStation] | None:
        pairs = [(a, b) for a, b in product(self.places.get(one, ()), self.places.get(other, ())) if a.arm == b.arm]
        return min(pairs, key=lambda pair: (abs(pair[1].place - pair[0].place), pair[0].place != here), default=None)

    def hops(self, way: Way) -> list[Hop]:
        """Those of its pieces between stations that lie on the axis."""
        if way not in self._hops:
            self._hops[way] = list(self._find_hops(way))
        return self._hops[way]

    def _find_hops(self, way: Way) -> Iterator[Hop]:
        here, marks = math.nan, way.marks
        for number, (one, other) in enumerate(pairwise(marks)):
            rows, length_m = self._rows_between(one.station, other.station, here), other.in_m - one.out_m
            if rows is None or length_m <= 0:
                continue
            span, here = rows[1].place - rows[0].place, rows[1].place
            are_neighbours = abs(self.rows.index(rows[0]) - self.rows.index(rows[1])) == 1
            if are_neighbours or abs(1000 * abs(span) / length_m - 1) <= _SAME_TRACK_WITHIN:
                from_m = one.stop_m if number else min(one.out_m - one.half_track_m, one.stop_m)
                yield Hop(from_m, other.stop_m, rows[0].place - span / length_m * one.out_m, span / length_m)
        if marks and way.starts_m[-1] > marks[-1].stop_m:
            yield from self._hop_under_way(way, here)

    def _hop_under_way(self, way: Way, here: float) -> Iterator[Hop]:
        """For a train that has not reserved its way to the next station yet, or never came there."""
        last, route = way.marks[-1], self.model.routes[way.routes[-1]]
        run_m, seen = way.starts_m[-1] - last.out_m, set[str]()
        while route.next and route.next[0] not in seen:
            seen.add(route.next[0])
            route = self.model.routes[route.next[0]]
            if route.stations:
                point = route.stations[0]
                run_m += point.offset_m - (point.track_length_m or 0) / 2
                if (rows := self._rows_between(last.station, point.station, here)) and run_m > 0:
                    scale = (rows[1].place - rows[0].place) / run_m
                    yield Hop(last.stop_m, way.starts_m[-1], rows[0].place - scale * last.out_m, scale)
                return
            run_m += route.length

    def actual(self, movement: Movement) -> Floats:
        """As rows of time and place."""
        times, places_m, pieces = movement.times, movement.places_m, list[Floats]()
        for number, hop in enumerate(self.hops(movement.way)):
            is_joined = number > 0 and self.hops(movement.way)[number - 1].until_m == hop.from_m
            first = np.searchsorted(places_m, hop.from_m, side="right" if is_joined else "left")
            inside = slice(first, np.searchsorted(places_m, hop.until_m, side="right"))
            points = np.column_stack([times[inside], hop.origin + hop.scale * places_m[inside]])
            for place_m, end in ((hop.from_m, 0), (hop.until_m, len(points) + 1)):
                if place_m >= places_m[0] and (time := movement.leaves(place_m)) is not None:
                    points = np.insert(points, min(end, len(points)), (time, hop.origin + hop.scale * place_m), axis=0)
            points = points[np.argsort(points[:, 0], kind="stable")]
            if pieces and len(points) and not (is_joined and self._goes_on(pieces[-1][-1, 1], points[0, 1])):
                pieces.append(np.array([[points[0, 0], math.nan]]))
            pieces += [points] if len(points) else []
        return np.concatenate(pieces) if pieces else np.empty((0, 2))

    def _goes_on(self, one: float, other: float) -> bool:
        """Whether two places belong to the same row, and not to two rows of one station."""
        nearest = (min(self.rows, key=lambda row: abs(row.place - place)) for place in (one, other))
        return len({row.arm for row in nearest}) == 1 and abs(one - other) < 0.3 * self.rows[-1].place

    def span(self, way: Way, from_m: float, to_m: float) -> tuple[float, float] | None:
        """Where a piece of the way lies on the axis."""
        middle_m = (from_m + to_m) / 2
        hop = next((each for each in self.hops(way) if each.from_m - 1 <= middle_m <= each.until_m + 1), None)
        return hop and (hop.origin + hop.scale * from_m, hop.origin + hop.scale * to_m)


def path_by_distance(way: Way) -> list[tuple[str, float]]:
    path = [(mark.station, 0.0) for mark in way.marks[:1]]
    for one, other in pairwise(way.marks):
        path.append((other.station, path[-1][1] + max(other.in_m - one.out_m, 1.0) / 1000))
    return path


def path_by_running_time(calls: Calls) -> list[tuple[str, float]]:
    path = [(station, 0.0) for station, _, _ in calls[:1]]
    for (_, _, left), (station, reached, _) in pairwise(calls):
        minutes = max((reached - left) / 60, 0.1) if left is not None and reached is not None else 1.0
        path.append((station, path[-1][1] + minutes))
    return path


def _each_stretch_once(paths: Iterable[Sequence[tuple[str, float]]]) -> list[AxisStation]:
    hops: dict[frozenset[str], tuple[str, str, float]] = {}
    for path in paths:
        for (before, from_place), (station, to_place) in pairwise(path):
            hops.setdefault(frozenset((before, station)), (before, station, to_place - from_place))
    rows: list[AxisStation] = []
    gaps = sum(one[1] != other[0] for one, other in pairwise(hops.values()))
    gap = _GAP_SHARE * sum(length for *_, length in hops.values()) / math.sqrt(gaps or 1)
    for before, station, length in hops.values():
        if not rows or rows[-1].station != before:
            rows.append(
                AxisStation(before, rows[-1].place + gap, rows[-1].arm + 1) if rows else AxisStation(before, 0.0)
            )
        rows.append(AxisStation(station, rows[-1].place + length, rows[-1].arm))
    return rows

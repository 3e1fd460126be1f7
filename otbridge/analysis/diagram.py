"""The lines of a time-distance graph, planned and actual. Drawing them is left to others."""

import math
from collections.abc import Sequence
from itertools import pairwise, product
from typing import NamedTuple

from otbridge.engine.train import Visit
from otbridge.model.railway import Model
from otbridge.model.trains import Course

Line = list[tuple[float, float]]
"""Points of time and place on the axis. A place of NaN breaks the line."""

_GAP_SHARE = 0.07


class Row(NamedTuple):
    station: str
    place: float
    arm: int = 0
    """Rows of different arms have no track between them."""


class Axis:
    """The stations of the longest course, by distance in km; without routes, by running time in minutes.

    Each stretch is drawn once. So a ring has its first station at both ends, and a junction heads each further arm.
    """

    def __init__(self, model: Model, visits: Sequence[Visit] = (), courses: Sequence[Course] = ()) -> None:
        courses = courses or model.courses
        candidates = {model.ways(course): course for course in courses}
        by_distance = [rows_by_distance(model, course) for course in candidates.values()]
        self.rows = max(by_distance, key=lambda rows: rows[-1].place if rows else 0, default=[])
        self.is_distance = len({row.place for row in self.rows}) > 1
        if not self.is_distance:
            timetables = [[(e.station, e.time_in, e.time_out) for e in course.timetable] for course in courses]
            journeys: dict[str, list[tuple[str, float | None, float | None]]] = {}
            for visit in visits:
                journeys.setdefault(visit.train, []).append((visit.station, visit.reached, visit.left))
            self.rows = _rows_by_running_time(max([*timetables, *journeys.values()], key=len, default=[]))
        self.places: dict[str, list[Row]] = {}
        for row in self.rows:
            self.places.setdefault(row.station, []).append(row)
        self.labels = [model.stations[s].name or s if s in model.stations else s for s, _, _ in self.rows]

    def planned(self, course: Course) -> Line:
        return self._line([(entry.station, entry.arrival, entry.departure) for entry in course.timetable])

    def actual(self, visits: Sequence[Visit]) -> Line:
        return self._line([(visit.station, visit.arrival, visit.left) for visit in visits])

    def _line(self, calls: Sequence[tuple[str, float | None, float | None]]) -> Line:
        points = [
            (station, time) for station, *times in calls if station in self.places for time in times if time is not None
        ]
        line: Line = [(time, self.places[station][0].place) for station, time in points[:1]]
        for (before, left), (station, time) in pairwise(points):
            here = line[-1][1]
            pairs = product(self.places[before], self.places[station])
            *_, start, end = min(
                (a.arm != b.arm, abs(b.place - a.place), a.place != here, a.place, b.place) for a, b in pairs
            )
            if start != here and len({place for _, place in line}) == 1:
                line = [(earlier, start) for earlier, _ in line]
            elif start != here:
                line += [(left, math.nan), (left, start)]
            line.append((time, end))
        return line


def rows_by_distance(model: Model, course: Course) -> list[Row]:
    ways = model.ways(course)
    main = set(ways.main_legs)
    along = [(passage.station, 0.0) for passage in ways.calls[:1]]
    for passage in ways.passages[len(along) :]:
        along += [
            (passage.station, (leg.nominal_m + point.offset_m) / 1000)
            for leg, point in passage.points.items()
            if leg in main
        ]
    return _each_stretch_once(along)


def _rows_by_running_time(calls: Sequence[tuple[str, float | None, float | None]]) -> list[Row]:
    along = [(station, 0.0) for station, _, _ in calls[:1]]
    for (_, _, left), (station, reached, _) in pairwise(calls):
        minutes = max((reached - left) / 60, 0.1) if left is not None and reached is not None else 1.0
        along.append((station, along[-1][1] + minutes))
    return _each_stretch_once(along)


def _each_stretch_once(along: list[tuple[str, float]]) -> list[Row]:
    rows, drawn = [Row(*each) for each in along[:1]], set[frozenset[str]]()
    for (before, from_place), (station, to_place) in pairwise(along):
        if frozenset((before, station)) not in drawn:
            drawn.add(frozenset((before, station)))
            if rows[-1].station != before:
                rows.append(Row(before, rows[-1].place + _GAP_SHARE * along[-1][1], rows[-1].arm + 1))
            rows.append(Row(station, rows[-1].place + to_place - from_place, rows[-1].arm))
    return rows

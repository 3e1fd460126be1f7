"""The lines of a time-distance graph, planned and actual. Drawing them is left to others."""

from collections.abc import Sequence
from itertools import pairwise

from otbridge.engine.train import Visit
from otbridge.model.railway import Model
from otbridge.model.trains import Course

Line = list[tuple[float, float]]
"""Points of time and place on the axis."""


class Axis:
    """The stations of the longest course, by distance in km; without routes, by running time in minutes."""

    def __init__(self, model: Model, visits: Sequence[Visit] = (), courses: Sequence[Course] = ()) -> None:
        courses = courses or model.courses
        candidates = {model.ways(course): course for course in courses}
        by_distance = [distances_km(model, course) for course in candidates.values()]
        self.places = max(by_distance, key=lambda places: max(places.values(), default=0), default={})
        self.is_distance = len(set(self.places.values())) > 1
        if not self.is_distance:
            timetables = [[(e.station, e.time_in, e.time_out) for e in course.timetable] for course in courses]
            journeys: dict[str, list[tuple[str, float | None, float | None]]] = {}
            for visit in visits:
                journeys.setdefault(visit.train, []).append((visit.station, visit.reached, visit.left))
            self.places = _running_minutes(max([*timetables, *journeys.values()], key=len, default=[]))
        self.labels = [model.stations[s].name or s if s in model.stations else s for s in self.places]

    def planned(self, course: Course) -> Line:
        return self._line([(entry.station, entry.arrival, entry.departure) for entry in course.timetable])

    def actual(self, visits: Sequence[Visit]) -> Line:
        return self._line([(visit.station, visit.arrival, visit.left) for visit in visits])

    def _line(self, calls: Sequence[tuple[str, float | None, float | None]]) -> Line:
        return [
            (time, self.places[station])
            for station, *times in calls
            if station in self.places
            for time in times
            if time is not None
        ]


def distances_km(model: Model, course: Course) -> dict[str, float]:
    places, start_m = {course.timetable[0].station: 0.0} if course.timetable else {}, 0.0
    for route_id in model.ways(course).main:
        route = model.routes[route_id]
        places |= {point.station: (start_m + point.offset_m) / 1000 for point in route.stations}
        start_m += route.length
    return places


def _running_minutes(calls: Sequence[tuple[str, float | None, float | None]]) -> dict[str, float]:
    places, minutes = {station: 0.0 for station, _, _ in calls[:1]}, 0.0
    for (_, _, left), (station, reached, _) in pairwise(calls):
        minutes += max((reached - left) / 60, 0.1) if left is not None and reached is not None else 1.0
        places.setdefault(station, minutes)
    return places

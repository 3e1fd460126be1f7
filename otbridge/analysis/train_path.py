"""A train's path: its routes, laid end to end. Positions on a path are metres from the start of its first route."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import zip_longest
from typing import NamedTuple

from otbridge.model.railway import Model
from otbridge.model.trains import Course

_NEAR_M = 1.0


class StationMark(NamedTuple):
    """A station on a path. Its middle is at `in_m`, and again at `out_m` if the train changes ends there."""

    station: str
    stop_m: float
    in_m: float
    out_m: float
    track: str | None
    half_track_m: float


class PathSection(NamedTuple):
    """A section on a path. `route_index` says to which of the path's routes it belongs."""

    section: str
    route_index: int
    from_m: float
    to_m: float


class TrainPath:
    """The path of one train, with the positions of its routes, sections and stations."""

    def __init__(self, model: Model, course: Course | None, routes: Sequence[str]) -> None:
        self.model, self.routes, self.train_length_m = model, tuple(routes), model.length_m(course) or 0.0
        self._speed_type = model.speed_type(course)
        self.starts_m = [0.0]
        """The start of each route, and then the end of the last route."""
        self.marks: list[StationMark] = []
        self._mark_origin(course)
        for route_id, onward in zip_longest(routes, routes[1:]):
            route, start_m = model.routes[route_id], self.starts_m[-1]
            turn = model.network.turn(route_id, onward, self.train_length_m) if onward else None
            self.starts_m.append(start_m + route.length + (turn.to_signal_m if turn else 0.0))
            for point in route.stations:
                half_m, stop_m = (point.track_length_m or 0) / 2, start_m + point.offset_m
                mark = StationMark(point.station, stop_m, stop_m - half_m, stop_m - half_m, point.track, half_m)
                if turn and point is route.stations[-1]:
                    mark = mark._replace(out_m=self.starts_m[-1] + (half_m if turn.into_route_m else -half_m))
                if not self.marks or self.marks[-1].station != point.station:
                    self.marks.append(mark)

    @classmethod
    def planned(cls, model: Model, course: Course) -> "TrainPath":
        """The course's main path."""
        return cls(model, course, model.route_graph(course).main)

    def _mark_origin(self, course: Course | None) -> None:
        """Add the station at which the train stands before its first route, if there is one."""
        first = self.model.routes[self.routes[0]] if self.routes else None
        if first is None:
            return
        station = first.from_station
        if station is None and course and course.timetable and self.routes[0] in self.model.route_graph(course).starts:
            station = course.timetable[0].station
        if station is not None and first.timing_point(station) is None:
            half_m = self.model.track_lengths_m.get((station, first.from_track or ""), 0.0) / 2
            self.marks.append(StationMark(station, 0.0, -half_m, -half_m, first.from_track, half_m))

    @cached_property
    def sections(self) -> list[PathSection]:
        sections = []
        for route_index, (route_id, at_m) in enumerate(zip(self.routes, self.starts_m, strict=False)):
            for name, length_m in self.model.routes[route_id].parts(route_id):
                sections.append(PathSection(name, route_index, at_m, at_m + length_m))
                at_m += length_m
            sections[-1] = sections[-1]._replace(to_m=self.starts_m[route_index + 1])
        return sections

    def route_index_at(self, place_m: float) -> int:
        return min(max(bisect_right(self.starts_m, place_m - _NEAR_M) - 1, 0), len(self.routes) - 1)

    def profile(self, key: str) -> Iterator[tuple[float, float]]:
        """The routes' `speeds` or `gradients`, each with the position from which it holds. NaN where none is known."""
        for route_id, start_m in zip(self.routes, self.starts_m, strict=False):
            route = self.model.routes[route_id]
            profile = route.limits(self._speed_type) if key == "speeds" else route.gradients
            for offset_m, value in profile or [(0.0, float("nan"))]:
                yield start_m + offset_m, value

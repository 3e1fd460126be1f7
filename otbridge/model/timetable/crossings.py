"""Where courses run against each other over the same track, and where the timetable has them cross."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from otbridge.model.calls import Call
from otbridge.model.paths.route_graph import RouteGraph, RouteUse
from otbridge.model.railway import Model
from otbridge.model.trains import Course

_CROSSING_WITHIN_S = 300.0  # trains that miss each other at a station by less than this still count as crossing


class Crossing(NamedTuple):
    """Two trains are at a station together, and one goes on over the single track by which the other came."""

    call: Call
    """This train's call there."""
    other: str
    """The other train's ID."""
    other_call: Call
    """The other train's call there."""
    time: float
    """When the later of the two is planned to arrive."""


@lru_cache(maxsize=256)
def _section_borders(route_graph: RouteGraph) -> dict[tuple[str, str], list[tuple[RouteUse, float]]]:
    """For each pair of successive sections on the main path: the route use and the offset of their border."""
    borders: dict[tuple[str, str], list[tuple[RouteUse, float]]] = {}
    places = []
    for route_use in route_graph.main_route_uses:
        start_m = 0.0
        for name, length_m in route_graph.network.routes[route_use.route].parts(route_use.route):
            places.append((name, route_use, start_m))
            start_m += length_m
    for (behind, _, _), (ahead, route_use, offset_m) in pairwise(places):
        borders.setdefault((behind, ahead), []).append((route_use, offset_m))
    return borders


@lru_cache(maxsize=4096)
def opposing_route_uses(one: RouteGraph, other: RouteGraph) -> list[tuple[RouteUse, RouteUse, float]]:
    """The pairs of route uses that pass one point in opposite directions, with the sum of the point's two offsets."""
    other_borders = _section_borders(other)
    meetings = [
        (route_use, other_use, offset_m + other_m)
        for (behind, ahead), uses in _section_borders(one).items()
        for route_use, offset_m in uses
        for other_use, other_m in other_borders.get((ahead, behind), ())
    ]
    return sorted(meetings, key=lambda meeting: meeting[0].number)


def _next_call(route_use: RouteUse) -> int:
    """The place in the timetable of the call that the train makes next, as it enters the route use."""
    return min((earlier.calls_behind for earlier in route_use.before), default=1)


def _overlap_in_time(one: Course, other: Course) -> bool:
    ends = [course.timetable[-1].time_out if course.timetable else None for course in (one, other)]
    first_end = min(math.inf if end is None else end for end in ends)
    return max(one.start or 0, other.start or 0) <= first_end + _CROSSING_WITHIN_S


def planned_crossings(model: Model, course_id: str) -> list[Crossing]:
    """The course's crossings with all other courses, in running order."""
    course = model.course_by_id.get(course_id)
    if course is None:
        return []
    others = (other for other in model.courses if other is not course and _overlap_in_time(course, other))
    crossings = {crossing for other in others for crossing in _crossings(model, course, other)}
    return sorted(crossings, key=lambda crossing: (course.place(crossing.call) or 0, crossing.time))


def _crossings(model: Model, course: Course, other: Course) -> Iterator[Crossing]:
    meetings = opposing_route_uses(model.route_graph(course), model.route_graph(other))
    for ahead, other_ahead in {(_next_call(use), _next_call(other_use)) for use, other_use, _ in meetings}:
        if ahead >= len(course.timetable) or other_ahead >= len(other.timetable):
            continue
        # The trains can cross at either end of the track that they share.
        for place, other_place in ((ahead - 1, other_ahead), (ahead, other_ahead - 1)):
            entry, other_entry = course.timetable[place], other.timetable[other_place]
            times = [entry.time_in, entry.time_out, other_entry.time_in, other_entry.time_out]
            if entry.station == other_entry.station and None not in times:
                came, left, other_came, other_left = (time or 0.0 for time in times)
                track_is_needed, track_is_free = (left, other_came) if place < ahead else (other_left, came)
                both_there = max(came, other_came)
                if track_is_free <= track_is_needed and both_there <= min(left, other_left) + _CROSSING_WITHIN_S:
                    yield Crossing(course.call(place), other.id, other.call(other_place), both_there)

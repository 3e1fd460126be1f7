"""Where courses run against each other over the same track, and where the timetable has them cross."""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from otbridge.model.calls import Call
from otbridge.model.paths.route_graph import RouteGraph, RouteUse
from otbridge.model.railway import Model
from otbridge.model.trains import Course

_STILL_CROSSING_S = 300.0


class Crossing(NamedTuple):
    """Two trains are at a station together, and one goes on over the single track by which the other came."""

    call: Call
    """This train's call there."""
    other: str
    """The other train's ID."""
    other_call: Call
    """That train's call there."""
    time: float
    """When the later of the two is planned to arrive."""


@lru_cache(maxsize=256)
def _steps(route_graph: RouteGraph) -> dict[tuple[str, str], list[tuple[RouteUse, float]]]:
    """Where its main way passes from one section to another: the route use, and the offset in that."""
    found: dict[tuple[str, str], list[tuple[RouteUse, float]]] = {}
    places = []
    for route_use in route_graph.main_route_uses:
        start_m = 0.0
        for name, length_m in route_graph.network.routes[route_use.route].parts(route_use.route):
            places.append((name, route_use, start_m))
            start_m += length_m
    for (behind, _, _), (ahead, route_use, offset_m) in pairwise(places):
        found.setdefault((behind, ahead), []).append((route_use, offset_m))
    return found


@lru_cache(maxsize=4096)
def opposite_stretches(one: RouteGraph, other: RouteGraph) -> list[tuple[RouteUse, RouteUse, float]]:
    """The route uses in which the two pass a point in opposite directions, with the sum of its offsets in both."""
    theirs = _steps(other)
    found = [
        (route_use, its, offset_m + its_m)
        for (behind, ahead), uses in _steps(one).items()
        for route_use, offset_m in uses
        for its, its_m in theirs.get((ahead, behind), ())
    ]
    return sorted(found, key=lambda each: each[0].number)


def _gap(route_use: RouteUse) -> int:
    """The place in the timetable of the call that the train makes next, as it enters the route use."""
    return min((earlier.calls_behind for earlier in route_use.before), default=1)


def _runs_meanwhile(course: Course, other: Course) -> bool:
    ends = [each.timetable[-1].time_out if each.timetable else None for each in (course, other)]
    return (
        max(course.start or 0, other.start or 0)
        <= min(math.inf if end is None else end for end in ends) + _STILL_CROSSING_S
    )


def planned_crossings(model: Model, course_id: str) -> list[Crossing]:
    course = model.course_by_id.get(course_id)
    if course is None:
        return []
    others = (other for other in model.courses if other is not course and _runs_meanwhile(course, other))
    found = {each for other in others for each in _crossings(model, course, other)}
    return sorted(found, key=lambda each: (course.place(each.call) or 0, each.time))


def _crossings(model: Model, course: Course, other: Course) -> list[Crossing]:
    found = []
    gaps = {
        (_gap(mine), _gap(its))
        for mine, its, _ in opposite_stretches(model.route_graph(course), model.route_graph(other))
    }
    for gap, its_gap in gaps:
        if gap >= len(course.timetable) or its_gap >= len(other.timetable):
            continue
        for place, its_place in ((gap - 1, its_gap), (gap, its_gap - 1)):
            entry, its = course.timetable[place], other.timetable[its_place]
            times = [entry.time_in, entry.time_out, its.time_in, its.time_out]
            if entry.station == its.station and None not in times:
                came, left, it_came, it_left = (time or 0.0 for time in times)
                leaves, arrives = (left, it_came) if place < gap else (it_left, came)
                is_together = max(came, it_came) <= min(left, it_left) + _STILL_CROSSING_S
                if arrives <= leaves and is_together:
                    found.append(Crossing(course.call(place), other.id, other.call(its_place), max(came, it_came)))
    return found

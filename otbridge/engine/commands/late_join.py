"""Finds the trains of a run that was under way before the bridge came.

A train that stands sends no event, and in the allowed and reserved route modes it may stand for want of a route that
only the bridge can give. So every course that may have appeared is asked where it is. One that does not answer has
ended, is late, or waits to enter; it gets its first route all the same, which does nothing in the other two cases.
"""

from collections.abc import Iterator

from otbridge.engine.state.traffic import Traffic
from otbridge.model.settings import RouteMode
from otbridge.model.trains import Course
from otbridge.otd import commands as otd
from otbridge.otd.message import Command

_ANSWER_WITHIN_S = 10.0
_LIKELY_OVER_AFTER_S = 2 * 3600.0


def _may_have_appeared(traffic: Traffic, course: Course) -> bool:
    previous = traffic.model.previous_course(course)  # its train appears as soon as that one has ended
    return ((previous or course).appears or 0) <= traffic.start_time


class LateJoin:
    def __init__(self, traffic: Traffic) -> None:
        self._traffic = traffic
        self._asked = [each for each in traffic.model.courses if _may_have_appeared(traffic, each)]
        self._asked_at: float | None = None
        self._unanswered: list[Course] = []
        self._served_in: RouteMode | None = None

    def is_under_way(self, mode: RouteMode) -> bool:
        is_answered = self._asked_at is not None and self._traffic.time > self._asked_at + _ANSWER_WITHIN_S
        return not is_answered or (mode is not RouteMode.AUTOMATIC and bool(self._unanswered))

    def commands(self, mode: RouteMode) -> Iterator[Command]:
        traffic = self._traffic
        if self._asked_at is None:
            self._asked_at = traffic.time
            for course in self._asked:
                yield otd.SetSendPositionReports(train_id=course.id, flag=True)
        if mode is RouteMode.AUTOMATIC or traffic.time < self._asked_at + _ANSWER_WITHIN_S:
            return
        if mode is not self._served_in:
            self._served_in, self._unanswered = mode, self._asked
        unanswered = [course for course in self._unanswered if traffic.train(course.id) is None]
        self._unanswered = [course for course in unanswered if (course.start or 0) > traffic.time]
        for course in unanswered:
            if (course.start or 0) <= traffic.time:
                yield from self._routes_for(course, mode)

    def _routes_for(self, course: Course, mode: RouteMode) -> list[Command]:
        traffic, route_graph = self._traffic, self._traffic.model.route_graph(course)
        if mode is RouteMode.RESERVED:
            return [otd.SetRouteReserve(train_id=course.id, route_id=route) for route in route_graph.starts]
        # If nobody has answered, position reports may be switched off, and the train may stand anywhere.
        ends = max((entry.time_in or 0 for entry in course.timetable), default=0)
        has_any_answered = any(train.reports for train in traffic.all_trains)
        may_be_anywhere = not has_any_answered and ends > traffic.time - _LIKELY_OVER_AFTER_S
        routes = route_graph.route_ids if may_be_anywhere else route_graph.starts
        return [otd.SetRouteAllowed(train_id=course.id, route_id=route) for route in routes]

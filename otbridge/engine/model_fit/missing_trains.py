"""Tells the model's trains that OpenTrack does not run from those that are only late.

A train is missing once it is later than the model's own delays could make it, and at least 15 minutes late. At the end
of a run, the 15 minutes are enough. A train is not missing if it waits for its vehicle or a command cancelled it.
"""

import math

from otbridge.engine.metrics.outcomes import never_started
from otbridge.engine.state.traffic import GIVEN_UP_AFTER_S, Traffic
from otbridge.model.railway import Model
from otbridge.model.trains import Course

_MARGIN_S = 30.0


class MissingTrains:
    def __init__(self, model: Model, traffic: Traffic) -> None:
        self._model, self._traffic = model, traffic
        self._overdue: list[str] = []
        self._next_look, self._model_then = -math.inf, traffic.model

    def overdue(self) -> list[str]:
        traffic = self._traffic
        if traffic.shows_every_train and (traffic.time >= self._next_look or traffic.model is not self._model_then):
            self._look()
        return [name for name in self._overdue if name not in traffic.latest]

    def _look(self) -> None:
        traffic = self._traffic
        self._overdue, self._next_look, self._model_then = [], math.inf, traffic.model
        for course in traffic.model.courses:
            if course.appears is None or not traffic.may_yet_appear(course) or traffic.began_before_we_came(course):
                continue
            latest = course.appears + self._longest_delay_s(course)
            if traffic.time < latest:
                self._next_look = min(self._next_look, latest)
            elif traffic.is_to_come(course) or self._awaits_vehicle(course):
                self._next_look = min(self._next_look, traffic.time + _MARGIN_S)
            else:
                self._overdue.append(course.id)

    def _longest_delay_s(self, course: Course) -> float:
        random = self._model.category_of(course).entry_delay
        possible_s = self._model.course_by_id[course.id].entry_delay_s + (random.longest_s if random else 0.0)
        return max(possible_s + _MARGIN_S, GIVEN_UP_AFTER_S)

    def _awaits_vehicle(self, course: Course) -> bool:
        traffic, previous = self._traffic, self._traffic.model.previous_course(course)
        if previous is None:
            return False
        vehicle = traffic.train(previous.id)
        if vehicle is None:
            return traffic.may_yet_appear(previous)
        return vehicle.deleted is None or vehicle.deleted >= traffic.time  # the end of a run deletes every train

    def at_the_end(self) -> list[str]:
        traffic = self._traffic
        absent = (each for each in traffic.model.courses if traffic.may_yet_appear(each))
        return [each.id for each in absent if never_started(traffic, each) and not self._awaits_vehicle(each)]

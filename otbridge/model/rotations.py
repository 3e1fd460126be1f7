"""Which vehicle works which courses in turn."""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple, Self

from pydantic import model_validator

from otbridge.model.schema import Duration, Name, Names, Schema
from otbridge.model.trains import Course

NOT_MODELLED = "joining, splitting and shunting are not modelled"


class Rotation(Schema):
    """Either the courses of one vehicle, or a station at which arriving vehicles take over departures."""

    courses: Names = ()
    """The courses of one vehicle, in order."""
    station: Name | None = None
    """In place of `courses`: each course that starts here takes the vehicle that has waited longest."""
    turnround_s: Duration = 0
    """The least time from an arrival to the vehicle's next departure."""

    @model_validator(mode="after")
    def _is_one_form(self) -> Self:
        if (self.station is None) == (not self.courses) or len(self.courses) == 1:
            raise ValueError("a rotation needs either two or more 'courses', or a 'station'")
        return self


class Turnround(NamedTuple):
    """The vehicle of one course goes on as another course, at least `least_s` after its arrival."""

    arriving: str
    leaving: str
    least_s: float


def stated_turnrounds(rotations: Sequence[Rotation]) -> Iterator[Turnround]:
    for rotation in rotations:
        for arriving, leaving in pairwise(rotation.courses):
            yield Turnround(arriving, leaving, rotation.turnround_s)


def turnrounds_of(rotations: Sequence[Rotation], courses: Sequence[Course]) -> list[Turnround]:
    """The stated turnrounds, and then those that stations' rotations derive for the remaining courses."""
    turnrounds = list(stated_turnrounds(rotations))
    for rotation in rotations:
        if rotation.station is not None:
            turnrounds += _derived_turnrounds(rotation, courses, turnrounds)
    return turnrounds


def _derived_turnrounds(rotation: Rotation, courses: Sequence[Course], known: Sequence[Turnround]) -> list[Turnround]:
    """Each departure takes the vehicle of its rolling stock that has waited longest, if one is ready."""
    go_on, have_vehicle = {turnround.arriving for turnround in known}, {turnround.leaving for turnround in known}
    waiting: dict[str | None, deque[tuple[float, str]]] = {}
    timed = [course for course in courses if len(course.timetable) > 1]
    for course in sorted(timed, key=lambda course: course.timetable[-1].time_in or 0):
        last = course.timetable[-1]
        if last.station == rotation.station and last.time_in is not None and course.id not in go_on:
            waiting.setdefault(course.rolling_stock, deque()).append((last.time_in, course.id))
    derived = []
    for course in sorted(timed, key=lambda course: course.start or 0):
        queue = waiting.get(course.rolling_stock)
        starts_here = course.timetable[0].station == rotation.station and course.entry_speed_kmh == 0
        if not queue or not starts_here or course.start is None or course.id in have_vehicle:
            continue
        arrival, arriving = queue[0]
        if arrival + rotation.turnround_s <= course.start and arriving != course.id:
            queue.popleft()
            derived.append(Turnround(arriving, course.id, rotation.turnround_s))
    return derived

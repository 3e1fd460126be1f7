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
    """The vehicle of one course goes on as another, no sooner than so long after its arrival."""

    arriving: str
    leaving: str
    least_s: float


def stated_turnrounds(rotations: Sequence[Rotation]) -> Iterator[Turnround]:
    for rotation in rotations:
        for arriving, leaving in pairwise(rotation.courses):
            yield Turnround(arriving, leaving, rotation.turnround_s)


def turnrounds_of(rotations: Sequence[Rotation], courses: Sequence[Course]) -> list[Turnround]:
    """Those that are stated, and then those that are derived for the courses which remain."""
    found = list(stated_turnrounds(rotations))
    for rotation in rotations:
        if rotation.station is not None:
            found += _derived(rotation, courses, {each.arriving for each in found}, {each.leaving for each in found})
    return found


def _derived(rotation: Rotation, courses: Sequence[Course], go_on: set[str], have_vehicle: set[str]) -> list[Turnround]:
    """Each departure takes the vehicle of its rolling stock that has waited longest, if one is ready."""
    waiting: dict[str | None, deque[tuple[float, str]]] = {}
    timed = [course for course in courses if len(course.timetable) > 1]
    for course in sorted(timed, key=lambda each: each.timetable[-1].time_in or 0):
        last = course.timetable[-1]
        if last.station == rotation.station and last.time_in is not None and course.id not in go_on:
            waiting.setdefault(course.rolling_stock, deque()).append((last.time_in, course.id))
    found = []
    for course in sorted(timed, key=lambda each: each.start or 0):
        queue = waiting.get(course.rolling_stock)
        starts_here = course.timetable[0].station == rotation.station and course.entry_speed_kmh == 0
        is_ready = queue and course.start is not None and queue[0][0] + rotation.turnround_s <= course.start
        if queue and starts_here and is_ready and course.id not in have_vehicle and queue[0][1] != course.id:
            found.append(Turnround(queue.popleft()[1], course.id, rotation.turnround_s))
    return found

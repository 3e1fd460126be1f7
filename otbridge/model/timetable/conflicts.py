"""Conflicts that the planned times show by themselves, with no simulation."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from otbridge.model.railway import Model
from otbridge.model.trains import Course


class TimetableConflict(NamedTuple):
    """Something in the timetable that cannot run as planned."""

    time: float
    train: str
    other: str | None
    station: str
    cause: str


def _short_turnround(model: Model, course: Course) -> Iterator[TimetableConflict]:
    previous = model.previous_course(course)
    arrival = previous.timetable[-1].time_in if previous and previous.timetable else None
    if previous and arrival is not None and course.start is not None:
        lack_s = arrival + model.turnround_s(course) - course.start
        if lack_s > 0:
            cause = f"the turnround between them is {lack_s:.0f} s too short"
            yield TimetableConflict(course.start, course.id, previous.id, course.timetable[0].station, cause)


def planned_conflicts(model: Model) -> Iterator[TimetableConflict]:
    """Turnrounds that are too short, tracks that are booked twice, and overtakings between stations."""
    on_track: dict[tuple[str, str], list[tuple[float, float, str]]] = defaultdict(list)
    on_line: dict[tuple[str, str], list[tuple[float, float, str]]] = defaultdict(list)
    for course in model.courses:
        timed = [
            (entry, entry.time_in, entry.time_out)
            for entry in course.timetable
            if entry.time_in is not None and entry.time_out is not None
        ]
        for entry, start, end in timed:
            if entry.tracks:
                on_track[entry.station, entry.tracks[0]].append((start, end, course.id))
        yield from _short_turnround(model, course)
        for (before, _, start), (after, end, _) in pairwise(timed):
            on_line[before.station, after.station].append((start, end, course.id))
    for (station, track), uses in on_track.items():
        for (_, end, first), (start, _, second) in pairwise(sorted(uses)):
            if start < end:
                yield TimetableConflict(start, second, first, station, f"both are booked on track {track}")
    for (origin, station), runs in on_line.items():
        for (_, first_end, first), (_, second_end, second) in pairwise(sorted(runs)):
            if second_end < first_end:
                yield TimetableConflict(
                    second_end, second, first, station, f"it is planned to overtake on the line from {origin}"
                )

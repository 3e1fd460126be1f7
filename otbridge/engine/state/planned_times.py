"""OpenTrack's timetable, as far as the events have shown it. An event's time minus its delay is a planned time.

A planned time's *offset* is how much later OpenTrack has it than the model. Rules:
- A time that an event has shown has the offset that was seen. Any other time of that course has the offset that was
  seen last before it, or else the course's first.
- A course that has shown nothing has the *common offset*: that of most courses so far, once two of them agree.
  If its train appears too early for that, it is taken to be planned so much earlier.
- A time that a command has changed shows nothing, so moving the timetable gains nothing. Where the commands cannot be
  seen, a course's offset may fall but never rises, for the same reason.
- A pass that reports no delay, or the delay of the station before, shows nothing. OpenTrack may have no time there.
- Slack is trusted only while OpenTrack has planned no run between two stops shorter than the model does.
"""

from bisect import bisect_right
from collections import Counter
from itertools import accumulate
from operator import itemgetter
from typing import NamedTuple

from otbridge.engine.state.plan_changes import PlanChanges
from otbridge.model.railway import Model
from otbridge.model.trains import Course
from otbridge.support.clock import LONGEST_S

SAME_WITHIN_S = 0.99  # files give whole seconds, and events give tenths
_COURSES_FOR_A_RULE = 2


class Mismatch(NamedTuple):
    train: str
    station: str
    in_model: float
    in_opentrack: float


class PlannedTimes:
    """A course's planned times are numbered in running order: the arrival at call n is 2n, and the departure 2n + 1."""

    def __init__(self, model: Model, changes: PlanChanges) -> None:
        self._model, self._changes = model, changes
        self._offsets: dict[str, list[tuple[int, float]]] = {}
        """By course: each offset, with the number of the time from which it holds."""
        self._first_offsets = Counter[int]()
        self._common_offset_s = 0.0
        self._appeared_s: dict[str, float] = {}
        """For trains that have shown no time yet: how much later they appeared than the model says."""
        self._longest_lead_s = 0.0
        """How much longer before its start a train has appeared than the model says."""
        self._estimates_s: dict[str, float] = {}
        """The offsets of trains that appeared too early for the common offset."""
        self._with_shorter_runs: set[str] = set()
        self._outdated: set[str] = set()
        self.checked = self.differing = 0
        self.first_mismatches: dict[str, Mismatch] = {}
        """By course."""
        self.least_offset_s = self.greatest_offset_s = 0.0
        """Among the times that differ."""

    def note(self, train_id: str, place: int, planned: float, *, is_departure: bool) -> bool:
        """Take in one of OpenTrack's planned times. Says whether the model has another."""
        entry = self._model.course_by_id[train_id].timetable[place]
        in_model = entry.departure if is_departure else entry.arrival
        if in_model is None:
            return False
        if (train_id, entry.station) in self._changes.retimed:
            self._go_by_appearance(train_id)
            return False
        self.checked += 1
        offset_s = round(planned - in_model, 1) if abs(planned - in_model) > SAME_WITHIN_S else 0.0
        offsets = self._offsets.get(train_id)
        if offsets is None:
            self._note_first_offset(train_id, offset_s)
        elif abs(offset_s - offsets[-1][1]) > SAME_WITHIN_S:
            self._note_new_offset(train_id, 2 * place + is_departure, offset_s)
        if offset_s:
            self._count(Mismatch(train_id, entry.station, in_model, planned), offset_s)
        return bool(offset_s)

    def note_appearance(self, train_id: str, time: float) -> None:
        appears = self._model.course_by_id[train_id].appears
        if appears is not None:
            self._appeared_s[train_id] = time - appears
            if self._offsets:
                self._go_by_appearance(train_id)

    def _go_by_appearance(self, train_id: str) -> None:
        if train_id in self._appeared_s:
            offset_s = self._appeared_s[train_id] + self._longest_lead_s
            if offset_s < self._offset_s(train_id, 0) - SAME_WITHIN_S:
                self._estimates_s[train_id] = offset_s
                self._outdated.add(train_id)

    def _note_first_offset(self, train_id: str, offset_s: float) -> None:
        self._offsets[train_id] = [(0, offset_s)]
        if offset_s != self._estimates_s.pop(train_id, self._common_offset_s):
            self._outdated.add(train_id)
        self._first_offsets[round(offset_s)] += 1
        ((usual_s, count),) = self._first_offsets.most_common(1)
        is_common = count >= _COURSES_FOR_A_RULE and 2 * count > len(self._offsets)
        common_s = float(usual_s) if is_common else 0.0
        if common_s != self._common_offset_s:
            self._common_offset_s = common_s
            self._outdated |= self._model.course_by_id.keys() - self._offsets.keys()
        self._longest_lead_s = max(self._longest_lead_s, offset_s - self._appeared_s.pop(train_id, offset_s))
        if len(self._offsets) == 1:
            for name in self._appeared_s:
                self._go_by_appearance(name)

    def _note_new_offset(self, train_id: str, number: int, offset_s: float) -> None:
        offsets = self._offsets[train_id]
        is_earlier = offset_s < offsets[-1][1]
        if is_earlier and number % 2 == 0:
            self._with_shorter_runs.add(train_id)
        if is_earlier or self._changes.are_known:
            offsets.append((max(number, offsets[-1][0]), offset_s))
            self._outdated.add(train_id)

    def _count(self, mismatch: Mismatch, offset_s: float) -> None:
        others_s = (self.least_offset_s, self.greatest_offset_s) if self.differing else ()
        self.least_offset_s, self.greatest_offset_s = min([offset_s, *others_s]), max([offset_s, *others_s])
        self.differing += 1
        self.first_mismatches.setdefault(mismatch.train, mismatch)

    def expected(self, train_id: str, place: int, *, is_departure: bool) -> float | None:
        """When OpenTrack most likely plans this arrival or departure."""
        entry = self._model.course_by_id[train_id].timetable[place]
        in_model = entry.time_out if is_departure else entry.time_in
        return None if in_model is None else in_model + self._offset_s(train_id, 2 * place + is_departure)

    def _offset_s(self, train_id: str, number: int) -> float:
        offsets = self._offsets.get(train_id)
        if offsets is None:
            return self._estimates_s.get(train_id, self._common_offset_s)
        return offsets[bisect_right(offsets, number, key=itemgetter(0)) - 1][1]

    def is_known(self, train_id: str) -> bool:
        """Whether the course's offset rests on its own events, or on the common offset."""
        return train_id in self._offsets or self._first_offsets[round(self._common_offset_s)] >= _COURSES_FOR_A_RULE

    def trusts_slack(self, train_id: str) -> bool:
        """Whether OpenTrack is likely to give the train as much time to its next stop as the model does."""
        is_doubtful = train_id in self._with_shorter_runs or len(self._with_shorter_runs) >= _COURSES_FOR_A_RULE
        return self.is_known(train_id) and not is_doubtful

    def take_changed_courses(self) -> dict[str, Course]:
        """Those whose times have changed since the last call, each with its new times."""
        outdated, self._outdated = self._outdated, set()
        return {name: self._retimed(self._model.course_by_id[name]) for name in outdated}

    def _retimed(self, course: Course) -> Course:
        in_model = [time for entry in course.timetable for time in (entry.arrival, entry.departure)]
        numbers = [number for number, time in enumerate(in_model) if time is not None]
        moved = [(in_model[number] or 0.0) + self._offset_s(course.id, number) for number in numbers]
        # An estimate gives way to a later time that was seen, since a timetable never runs backwards.
        rising = reversed(list(accumulate(reversed(moved), min)))
        times = {number: min(max(time, 0.0), LONGEST_S) for number, time in zip(numbers, rising, strict=True)}
        timetable = [
            entry.retimed(times.get(2 * place), times.get(2 * place + 1))
            for place, entry in enumerate(course.timetable)
        ]
        return course.changed(timetable=timetable)

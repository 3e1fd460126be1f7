"""How each train fared, against OpenTrack's timetable as it was before any command changed it.

OpenTrack reports delays against a plan that commands can change. So the times come from the picture's model, which
follows OpenTrack only where no command has interfered (see `planned_times.py`). Reported delays count as they are only
for a train that the model has no times for.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import Train, Visit
from otbridge.model.trains import Course, TimetableEntry
from otbridge.support.clock import DAY_S

STUCK_AFTER_S = 900.0


class TrainOutcome(NamedTuple):
    """How one train fared."""

    train: str
    """Its ID."""
    category: str | None
    """Its category's name."""
    weight: float
    """Its category's weight."""
    entry_delay_s: float | None
    """How late it appeared."""
    exit_delay_s: float | None
    """How late it was at its last call. An early arrival is negative."""
    finished: bool
    """Whether it reached its last call."""
    stuck: bool
    """Whether it had stood for 15 minutes past its time when the run ended."""
    energy_kwh: float | None
    """Its work at the wheel, estimated from its position reports."""
    cancelled: bool = False
    """It was removed, cut short, or never started."""
    lateness_s: float | None = None
    """Its delays at its booked stops and its exit, summed. An early arrival counts as zero."""
    missed_stops: int = 0
    """The booked stops that it ran through."""
    net_energy_kwh: float | None = None
    """The same work with its losses, and less what its braking recovered."""

    @property
    def delay_increment_s(self) -> float | None:
        """Its exit delay minus its entry delay."""
        if self.exit_delay_s is None or self.entry_delay_s is None:
            return None
        return self.exit_delay_s - self.entry_delay_s


class Timing(NamedTuple):
    """A visit with its delays on reaching the station and on leaving it. Those that it lacks are carried over."""

    visit: Visit
    entry: TimetableEntry | None
    reached_late_s: float
    left_late_s: float


def has_plan(course: Course | None) -> bool:
    return course is not None and any(entry.time_in is not None for entry in course.timetable[1:])


def timings_of(course: Course | None, visits: Iterable[Visit], entry_delay_s: float) -> Iterator[Timing]:
    is_planned, delay_s = has_plan(course), entry_delay_s
    for visit in visits:
        entry = _entry_of(course, visit) if course else None
        if visit.arrival is not None:
            planned = entry.time_in if entry else None
            delay_s = _late_s(visit.arrival, planned, visit.arrival_delay_s, delay_s, is_planned)
        reached_s, left = delay_s, visit.left
        if left is not None:
            delay_s = _late_s(left, entry.time_out if entry else None, visit.delay_s, delay_s, is_planned)
        yield Timing(visit, entry, delay_s if visit.arrival is None else reached_s, delay_s)


def _entry_of(course: Course, visit: Visit) -> TimetableEntry | None:
    if visit.number == 1 and visit.station in course.only_places:  # a shortcut for the usual case
        return course.timetable[course.only_places[visit.station]]
    return course.entry(visit.call)


def _late_s(time: float, planned: float | None, reported_s: float | None, before_s: float, is_planned: bool) -> float:
    if not is_planned:
        return before_s if reported_s is None else reported_s
    if planned is None:
        return before_s
    late_s = float(time - planned)
    if abs(late_s - (reported_s or 0)) >= DAY_S / 2:  # the run counts from another midnight
        late_s -= round((late_s - (reported_s or 0)) / DAY_S) * DAY_S
    return late_s if late_s.is_integer() else round(late_s, 3)


def outcomes(traffic: Traffic) -> list[TrainOutcome]:
    """The outcomes of all trains that should have run. A warm-up train counts only if it is stuck."""
    sees_stations = any(train.visits for train in traffic.all_trains)
    found = [(train, _outcome(traffic, train, sees_stations=sees_stations)) for train in traffic.all_trains]
    seen = [outcome for train, outcome in found if outcome.stuck or train.course is None or train.course.tracked]
    absent = [course for course in traffic.model.courses if course.tracked and never_started(traffic, course)]
    return seen + [_outcome_of_absent_train(traffic, course) for course in absent]


def _outcome_of_absent_train(traffic: Traffic, course: Course) -> TrainOutcome:
    return TrainOutcome(
        train=course.id,
        category=course.category,
        weight=traffic.model.category_of(course).weight,
        entry_delay_s=None,
        exit_delay_s=None,
        finished=False,
        stuck=False,
        energy_kwh=None,
        cancelled=True,
    )


def never_started(traffic: Traffic, course: Course) -> bool:
    """Whether the train should have appeared in this run by now, and has not."""
    if course.start is None or not traffic.shows_every_train or course.id in traffic.latest:
        return False
    if not traffic.model.runs(course) or (traffic.began_before_we_came(course) and not traffic.is_to_come(course)):
        return False
    return course.id in traffic.plan_changes.cancelled or course.start + STUCK_AFTER_S <= traffic.time


def _has_come_to_its_end(traffic: Traffic, train: Train, *, sees_stations: bool) -> bool:
    """A stop deletes every train, so a deletion at the very end is an arrival only at the last station."""
    if train.course and train.timetable and train.has_reached(train.course.call(len(train.timetable) - 1)):
        return True
    if train.deleted is None or train.deleted >= traffic.time or traffic.plan_changes.is_withdrawn(train.id):
        return False
    if not train.timetable or not sees_stations:
        return True
    rest = train.timetable[train.progress if train.station is None else train.progress + 1 :]
    if train.visits and not any(traffic.is_in_the_area(entry.station) for entry in rest):
        return True
    is_on_its_last_route = train.route_use is not None and not train.route_use.next
    return is_on_its_last_route and not train.timetable[-1].stops  # it has run out of the model


def _entry_delay_s(traffic: Traffic, train: Train, first: Timing | None) -> float | None:
    """The delay that the train brought into the run. A start that a command has postponed does not count."""
    known_s = [] if train.appeared_late_s is None else [train.appeared_late_s]
    if first is not None:
        known_s += [first.reached_late_s, first.left_late_s]
    if not known_s:
        return None
    delay_s, put_off_s = min(known_s), _start_put_off_s(traffic, train)
    return delay_s if put_off_s <= 0 else max(delay_s - put_off_s, min(delay_s, 0.0))


def _start_put_off_s(traffic: Traffic, train: Train) -> float:
    if train.course is None or train.course.start is None:
        return 0.0
    later = traffic.plan_changes.departures_before_start.get((train.id, train.timetable[0].station))
    return 0.0 if later is None else later - train.course.start


def _outcome(traffic: Traffic, train: Train, *, sees_stations: bool) -> TrainOutcome:
    finished = _has_come_to_its_end(traffic, train, sees_stations=sees_stations)
    timed = list(timings_of(train.course, train.visits, train.appeared_late_s or 0.0))
    is_gone = train.deleted is not None and (
        train.deleted < traffic.time or traffic.plan_changes.is_withdrawn(train.id)
    )
    end = train.deleted if is_gone and train.deleted is not None else traffic.time
    entry_s = _entry_delay_s(traffic, train, timed[0] if timed else None)
    exit_s = timed[-1].left_late_s if timed else train.delay_s
    # An unfinished train is late by at least as much as it is overdue, at its next call and at each later stop.
    overdue_s = [] if finished else [end - due for due in _due_times(train) if due < end]
    if overdue_s:
        exit_s = max(exit_s, overdue_s[0])
    counted = [timing for timing in timed if _counts_for_lateness(train, timing)]
    lateness_s = sum(max(timing.reached_late_s, 0) for timing in counted) + sum(overdue_s[1:])
    is_exit_counted = finished and bool(counted) and counted[-1] == timed[-1]
    if not is_exit_counted:
        lateness_s += max(exit_s, 0)
    is_still = train.stands or (train.route is None and not train.visits)
    on_track_since = (train.visits[0].reached if train.visits else None) or train.first_seen
    running_s = (train.deleted or traffic.time) - on_track_since
    return TrainOutcome(
        train=train.id,
        category=train.category,
        weight=traffic.model.category_of(train.course).weight,
        entry_delay_s=entry_s,
        exit_delay_s=None if entry_s is None else exit_s,
        finished=finished,
        stuck=not finished and not is_gone and is_still and traffic.time - train.due_to_move() >= STUCK_AFTER_S,
        energy_kwh=train.energy.kwh(running_s) if train.energy else None,
        net_energy_kwh=train.energy.kwh(running_s, net=True) if train.energy else None,
        cancelled=not finished and is_gone,
        lateness_s=None if entry_s is None else round(lateness_s, 3),
        missed_stops=sum(each.visit.passed is not None for each in counted),
    )


def _counts_for_lateness(train: Train, timing: Timing) -> bool:
    """The booked stops after the origin; without a timetable, wherever it stopped."""
    if not train.timetable:
        return timing.visit.arrival is not None
    return timing.entry is not None and timing.entry.stops and train.place(timing.visit.call) != 0


def _due_times(train: Train) -> list[float]:
    """For an unfinished train: when it should do what it has to do next, and then reach each later stop."""
    ahead = train.timetable[train.progress :]
    first = [entry.time_out if train.station == entry.station else entry.time_in for entry in ahead[:1]]
    return [due for due in (*first, *(entry.time_in for entry in ahead[1:] if entry.stops)) if due is not None]

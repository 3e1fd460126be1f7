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
    """How late it was at its last call. Early is below zero."""
    finished: bool
    """Whether it reached its last call."""
    stuck: bool
    """Whether it had stood for 15 minutes past its time when the run ended."""
    energy_kwh: float | None
    """Its work at the wheel, estimated from its position reports."""
    cancelled: bool = False
    """It was removed, cut short, or never started."""
    lateness_s: float | None = None
    """Summed over its booked stops and its exit. Being early counts as nothing."""
    missed_stops: int = 0
    """The booked stops that it ran through."""
    net_energy_kwh: float | None = None
    """The same work with its losses, and less what its braking recovered."""

    @property
    def delay_increment_s(self) -> float | None:
        """Its exit delay less its entry delay."""
        return (
            None if self.exit_delay_s is None or self.entry_delay_s is None else self.exit_delay_s - self.entry_delay_s
        )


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
        place = course.only_places.get(visit.station) if course and visit.number == 1 else None
        entry = None if course is None else course.entry(visit.call) if place is None else course.timetable[place]
        if visit.arrival is not None:
            delay_s = _late_s(
                visit.arrival, entry.time_in if entry else None, visit.arrival_delay_s, delay_s, is_planned
            )
        reached_s, left = delay_s, visit.left
        if left is not None:
            delay_s = _late_s(left, entry.time_out if entry else None, visit.delay_s, delay_s, is_planned)
        yield Timing(visit, entry, delay_s if visit.arrival is None else reached_s, delay_s)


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
    """Of all trains that should have run but the warm-up ones, which count only if they are stuck."""
    sees_stations = any(train.visits for train in traffic.all_trains)
    found = [(train, _outcome(traffic, train, sees_stations=sees_stations)) for train in traffic.all_trains]
    seen = [outcome for train, outcome in found if outcome.stuck or train.course is None or train.course.tracked]
    return seen + [
        TrainOutcome(
            each.id, each.category, traffic.model.category_of(each).weight, None, None, False, False, None, True
        )
        for each in traffic.model.courses
        if each.tracked and never_started(traffic, each)
    ]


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
    rest = train.timetable[train.progress + (train.station is not None) :]
    if train.visits and not any(traffic.is_in_the_area(entry.station) for entry in rest):
        return True
    return (
        train.route_use is not None and not train.route_use.next and not train.timetable[-1].stops
    )  # it has left the model


def _entry_delay_s(traffic: Traffic, train: Train, first: Timing | None) -> float | None:
    """What it loses once it has appeared is lost inside the model, and so is a start that a command has put off."""
    known = [train.appeared_late_s, *(first[2:] if first else ())]
    delay_s = min((each for each in known if each is not None), default=None)
    put_off_s = _start_put_off_s(traffic, train)
    return delay_s if delay_s is None or put_off_s <= 0 else max(delay_s - put_off_s, min(delay_s, 0.0))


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
    overdue_s = [] if finished else [end - due for due in _due_times(train) if due < end]
    if not finished:
        exit_s = max([exit_s, *overdue_s[:1]])
    counted = [each for each in timed if _counts_for_lateness(train, each)]
    lateness_s = sum(max(each.reached_late_s, 0) for each in counted) + sum(overdue_s[1:])
    is_exit_counted = finished and counted[-1:] == timed[-1:] and bool(counted)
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
        lateness_s=None if entry_s is None else round(lateness_s + (0 if is_exit_counted else max(exit_s, 0)), 3),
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

"""The closure as the traffic picture shows it: which trains must go through, when they could, and which have."""

import math
from itertools import pairwise
from typing import NamedTuple

from otbridge import Call, Control, Course, Model, Traffic, Train
from otbridge.planning import PASSENGER, ClosureRules, ClosureTrain, freight_restart_min

_HELD_ELSEWHERE_S = 300.0  # how long a hold of unknown length is taken to last
_STALLED_AFTER_S = 120.0
_PASSENGER_RESTART_MIN = 1
_DEFAULT_FREIGHT_MASS_T = 1200
_DAY_MIN = 1440


class Passage(NamedTuple):
    """One course's way through the closure, as planned."""

    course: Course
    train_class: str
    direction: int
    """1 from the first of the two stations, and 2 from the second."""
    entry_call: Call
    exit_call: Call
    departure: float
    arrival: float
    restart_min: float
    """The time that the train loses if it has to stop before the closure."""
    route_in: str | None
    """One of the routes onto the single track."""
    route_out: str | None
    """One of the routes off the single track."""


def passages_of(model: Model, between: tuple[str, str], rules: ClosureRules) -> list[Passage]:
    """All passages, in order of departure. A course that comes back has several.

    Raises ValueError for a course whose category has no rank.
    """
    passages = []
    for course in model.courses:
        for place_in, place_out in _places_across(course, between):
            entry_in, entry_out = course.timetable[place_in], course.timetable[place_out]
            if entry_in.time_out is None or entry_out.time_in is None:
                continue
            train_class = rules.class_of(course.category or course.id.split()[0])
            graph = model.route_graph(course)
            passage = Passage(
                course=course,
                train_class=train_class,
                direction=1 if entry_in.station == between[0] else 2,
                entry_call=course.call(place_in),
                exit_call=course.call(place_out),
                departure=entry_in.time_out,
                arrival=entry_out.time_in,
                restart_min=_restart_min(model, course, train_class),
                route_in=next((route_use.route for route_use in graph.leaving(graph.calls[place_in])), None),
                route_out=next((route_use.route for route_use in graph.calls[place_out].points), None),
            )
            passages.append(passage)
    return sorted(passages, key=lambda passage: passage.departure)


def _places_across(course: Course, between: tuple[str, str]) -> list[tuple[int, int]]:
    """The pairs of places in the timetable at which the course runs from one of the two stations to the other."""
    places = [place for place, entry in enumerate(course.timetable) if entry.station in between]
    pairs = [(a, b) for a, b in pairwise(places) if course.timetable[a].station != course.timetable[b].station]
    shortest = min((b - a for a, b in pairs), default=0)
    return [(a, b) for a, b in pairs if b - a == shortest]  # on a ring, the other pairs are the long way round


def _restart_min(model: Model, course: Course, train_class: str) -> float:
    if train_class in PASSENGER:
        return _PASSENGER_RESTART_MIN
    stock = model.stock_of(course)
    return freight_restart_min(stock.mass_t if stock and stock.mass_t else _DEFAULT_FREIGHT_MASS_T)


def tracks_for(model: Model, passages: list[Passage], direction: int) -> int:
    """The least number of tracks that a train of this direction can use at its entry station."""
    counts = []
    for passage in passages:
        points = model.route_graph(passage.course).calls[_entry_place(passage)].points
        if points and passage.direction == direction:
            counts.append(len({point.track or route_use.route for route_use, point in points.items()}))
    return min(counts, default=1)


def _entry_place(passage: Passage) -> int:
    """Where the entry call is in the course's timetable."""
    return passage.course.place(passage.entry_call) or 0


class Site:
    """Answers the policy's questions about a passage from the traffic picture."""

    def __init__(self, traffic: Traffic, control: Control, added_run_min: tuple[float, float]) -> None:
        self._traffic, self._control, self._added_run_min = traffic, control, added_run_min
        self._standing: tuple[Passage, float] | None = None
        """The passage whose turn it is, if its train stands although it is due; and since when that is so."""
        self._stalled_until: dict[str, float] = {}

    def watch(self, passage: Passage | None) -> None:
        """Follow the train whose turn it is. If it stalls, assume that it will stand twice as long as it has stood.

        The time counts from the start of its turn, since until then the train had a reason to stand.
        """
        now = self._traffic.time
        train = self._traffic.trains.get(passage.course.id) if passage else None
        if passage is None or train is None or not train.stands or (train.station and now < train.ready_time()):
            self._standing = None
        elif self._standing is None or self._standing[0] is not passage:
            self._standing = (passage, now)
        elif (stood_s := now - self._standing[1]) >= _STALLED_AFTER_S:
            self._stalled_until[train.id] = now + 2 * stood_s

    def is_through(self, passage: Passage) -> bool:
        """Whether the train has reached the station beyond the closure, or has been deleted."""
        train = self._traffic.train(passage.course.id)
        return train is not None and (train.deleted is not None or train.has_reached(passage.exit_call))

    def is_expected(self, passage: Passage) -> bool:
        """Whether the train is running or is to come. A train that is not expected may still appear."""
        return passage.course.id in self._traffic.trains or self._traffic.is_to_come(passage.course)

    def has_its_route(self, passage: Passage) -> bool:
        """Whether the train has reserved or entered a route onto the single track."""
        train = self._traffic.trains.get(passage.course.id)
        if train is None:
            return False
        return train.has_left(passage.entry_call) or train.has_its_exit(passage.entry_call)

    def place_in_queue(self, passage: Passage, entry: float) -> tuple[float, float]:
        """A sort key for the trains of one direction. They cannot pass one another, whatever their delays are."""
        train = self._traffic.trains.get(passage.course.id)
        if train is None:
            return math.inf, entry
        distance_m = self._traffic.distance_m(train, passage.entry_call)
        if distance_m is None:  # a day is subtracted, so that the train comes before all that have not appeared
            return math.inf, train.first_seen / 60 - _DAY_MIN
        return distance_m, train.stood_since()

    def as_train(self, passage: Passage) -> ClosureTrain:
        """The passage as the sequencer needs it, with the times that the picture suggests."""
        traffic, call, now = self._traffic, passage.entry_call, self._traffic.time
        train = traffic.trains.get(passage.course.id)
        planned = passage.course.timetable[_entry_place(passage)]
        run_s = passage.arrival - passage.departure + 60 * self._added_run_min[passage.direction - 1]
        not_before = now
        if train and train.stands:
            not_before = max(now, self._stalled_until.get(train.id, now))
        if train is None:
            entry = passage.departure + traffic.start_delay_s(passage.course)
        elif train.has_left(call):
            visit = train.visit(call)
            entry = not_before = visit.left if visit and visit.left else now
            run_s = max(run_s, now - entry)
        elif train.stands_at(call):
            entry = train.ready_time()
        else:
            arrival = traffic.expected(train, call) or now
            entry = max(passage.departure, arrival + (planned.dwell_s or 0))
        if train is not None:
            not_before = max(not_before, self._held_by_others_until(train, passage))
        return ClosureTrain(
            passage.course.id,
            passage.train_class,
            passage.direction,
            entry=entry / 60,
            run_min=run_s / 60,
            restart_min=passage.restart_min,
            delay_min=(entry - passage.departure) / 60,
            stops=planned.stops,
            not_before=not_before / 60,
        )

    def _held_by_others_until(self, train: Train, passage: Passage) -> float:
        """When the holds end that other policies have on the train, at its entry station or before."""
        until = -math.inf
        for hold in self._control.holds(train):
            if not self._control.is_mine(hold) and (passage.course.place(hold.call) or 0) <= _entry_place(passage):
                until = max(until, hold.until or self._traffic.time + _HELD_ELSEWHERE_S)
        return until

"""The closure as the traffic picture shows it: who has to go through, when they could, and who is through."""

from itertools import pairwise
from typing import NamedTuple

from otbridge import Call, Control, Course, Model, Traffic
from otbridge.planning import PASSENGER, ClosureRules, ClosureTrain, freight_restart_min

_HELD_ELSEWHERE_S = 300.0  # how long a hold of unknown length is taken to last
_STALLED_AFTER_S = 120.0


class Passage(NamedTuple):
    """One course's way through the closure, as planned."""

    course: Course
    train_class: str
    direction: int
    entry_call: Call
    exit_call: Call
    departure: float
    arrival: float
    restart_min: float
    route_in: str | None
    """One of the routes onto the single track."""
    route_out: str | None


def passages_of(model: Model, between: tuple[str, str], rules: ClosureRules) -> list[Passage]:
    """A course that comes back has several. Raises ValueError for a course whose category has no rank."""
    found = []
    for course in model.courses:
        places = [place for place, entry in enumerate(course.timetable) if entry.station in between]
        across = [(a, b) for a, b in pairwise(places) if course.timetable[a].station != course.timetable[b].station]
        fewest = min((b - a for a, b in across), default=0)  # on a ring, the other pairs are the long way round
        for place_in, place_out in ((a, b) for a, b in across if b - a == fewest):
            way_in, way_out = course.timetable[place_in], course.timetable[place_out]
            if way_in.time_out is None or way_out.time_in is None:
                continue
            train_class, stock = rules.class_of(course.category or course.id.split()[0]), model.stock_of(course)
            restart_min = 1 if train_class in PASSENGER else freight_restart_min((stock and stock.mass_t) or 1200)
            direction = 1 if way_in.station == between[0] else 2
            calls = course.call(place_in), course.call(place_out)
            times, route_graph = (way_in.time_out, way_out.time_in, restart_min), model.route_graph(course)
            route_in = next((route_use.route for route_use in route_graph.leaving(route_graph.calls[place_in])), None)
            route_out = next((route_use.route for route_use in route_graph.calls[place_out].points), None)
            found.append(Passage(course, train_class, direction, *calls, *times, route_in, route_out))
    return sorted(found, key=lambda passage: passage.departure)


def tracks_for(model: Model, passages: list[Passage], direction: int) -> int:
    """The tracks at the entry station that every train of this direction can use."""
    counts = []
    for each in passages:
        points = model.route_graph(each.course).calls[each.course.place(each.entry_call) or 0].points
        if points and each.direction == direction:
            counts.append(len({point.track or route_use.route for route_use, point in points.items()}))
    return min(counts, default=1)


class Site:
    def __init__(self, traffic: Traffic, control: Control, added_run_min: tuple[float, float]) -> None:
        self._traffic, self._control, self._added_run_min = traffic, control, added_run_min
        self._standing: tuple[Passage, float] | None = None
        """The train whose turn it is, if it stands although it is due, and since when."""
        self._stalled_until: dict[str, float] = {}

    def watch(self, passage: Passage | None) -> None:
        """Follow the train whose turn it is. If it does not move, it is taken to stand as long again, twice over."""
        train, now = self._traffic.trains.get(passage.course.id) if passage else None, self._traffic.time
        if passage is None or train is None or not train.stands or (train.station and now < train.ready_time()):
            self._standing = None
        elif self._standing is None or self._standing[0] is not passage:
            self._standing = (passage, now)
        elif (stood_s := now - self._standing[1]) >= _STALLED_AFTER_S:
            self._stalled_until[train.id] = now + 2 * stood_s

    def is_through(self, passage: Passage) -> bool:
        """Or gone."""
        train = self._traffic.train(passage.course.id)
        return train is not None and (train.deleted is not None or train.has_reached(passage.exit_call))

    def is_expected(self, passage: Passage) -> bool:
        """A train that is not expected may still appear."""
        return passage.course.id in self._traffic.trains or self._traffic.is_to_come(passage.course)

    def has_its_route(self, passage: Passage) -> bool:
        train = self._traffic.trains.get(passage.course.id)
        if train is None:
            return False
        return train.has_left(passage.entry_call) or train.has_its_exit(passage.entry_call)

    def place_in_queue(self, passage: Passage, entry: float) -> tuple[float, float]:
        """Trains cannot pass one another on the approach, whatever their delays say."""
        train = self._traffic.trains.get(passage.course.id)
        distance_m = self._traffic.distance_m(train, passage.entry_call) if train else None
        if train is None or distance_m is None:
            return float("inf"), entry if train is None else train.first_seen / 60 - 1440
        return distance_m, train.stood_since()

    def as_train(self, passage: Passage) -> ClosureTrain:
        traffic, station = self._traffic, passage.entry_call
        train, now, planned = (
            traffic.trains.get(passage.course.id),
            traffic.time,
            passage.course.timetable[passage.course.place(station) or 0],
        )
        run_s = passage.arrival - passage.departure + 60 * self._added_run_min[passage.direction - 1]
        visit = train.visit(station) if train else None
        not_before = max(now, self._stalled_until.get(train.id, now)) if train and train.stands else now
        if train is None:
            entry = passage.departure + traffic.start_delay_s(passage.course)
        elif train.has_left(station):
            entry = not_before = (visit and visit.left) or now
            run_s = max(run_s, now - entry)
        elif train.stands_at(station):
            entry = train.ready_time()
        else:
            entry = max(passage.departure, (traffic.expected(train, station) or now) + (planned.dwell_s or 0))
        for hold in self._control.holds(train) if train else ():
            if not self._control.is_mine(hold) and (passage.course.place(hold.call) or 0) <= (
                passage.course.place(station) or 0
            ):
                not_before = max(not_before, hold.until or now + _HELD_ELSEWHERE_S)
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

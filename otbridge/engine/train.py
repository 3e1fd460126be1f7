"""One train in the traffic picture."""

import re
from dataclasses import dataclass

from otbridge.engine.energy import EnergyMeter
from otbridge.model.dynamics import braking_distance_m
from otbridge.model.railway import Model
from otbridge.model.trains import TimetableEntry

_CATEGORY_PREFIX = re.compile(r"[^\W\d_]+(?=\s*\d)")
_USUAL_BRAKING_MS2 = 0.3  # of a goods train, which needs the longest


def category_in_name(train_id: str) -> str | None:
    """`Os` for `Os 5002`."""
    prefix = _CATEGORY_PREFIX.match(train_id)
    return prefix[0] if prefix else None


@dataclass(slots=True)
class Visit:
    """A train at a station. A stop has an arrival, a departure or both; a pass has only `passed`."""

    train: str
    station: str
    arrival: float | None = None
    departure: float | None = None
    passed: float | None = None
    arrival_delay_s: float | None = None
    delay_s: float | None = None
    """At the departure or pass."""
    route: str | None = None
    route_entered: float | None = None
    """When the train passed the signal before the station."""

    @property
    def left(self) -> float | None:
        return self.passed if self.departure is None else self.departure

    @property
    def reached(self) -> float | None:
        return self.left if self.arrival is None else self.arrival


class Train:
    """What the events have revealed of a train, and what the model says of it. Policies only read it."""

    def __init__(self, train_id: str, model: Model, time: float) -> None:
        self.id = train_id
        self.course = course = model.course_by_id.get(train_id)
        self.timetable: tuple[TimetableEntry, ...] = course.timetable if course else ()
        self.ways = model.ways(course) if course else None
        self.stock = model.stock_of(course)
        self.category = (course and course.category) or category_in_name(train_id)
        self.top_speed_kmh = model.top_speed_kmh(course)
        self.length_m = model.length_m(course)

        self.first_seen = self.last_moved = time
        self.was_created = False
        """Whether we saw its trainCreated."""
        self.deleted: float | None = None
        self.visits: list[Visit] = []
        self.station: str | None = None
        """Where it stands at a stop, if it does."""
        self.halted = False
        """Whether it stands anywhere else, such as before a signal."""
        self.delay_s = 0.0
        self.entry_delay_s: float | None = None

        self.route: str | None = None
        """The route that its head is in."""
        self.route_entered: float | None = None
        self.offset_m = 0.0
        self.speed_kmh: float | None = None
        self.position_time = self.reported_at = -1.0
        self.reports = 0
        self.routes: list[str] = []
        """Those that it has reserved or entered and not yet released, in running order."""
        self.reserved_at: dict[str, float] = {}
        """For those of its routes whose reservation was announced."""

        self.progress = 0
        """How many of its timetable's stations it has left."""
        self.energy: EnergyMeter | None = None

    def __repr__(self) -> str:
        return f"<Train {self.id}>"

    @property
    def stands(self) -> bool:
        return self.station is not None or self.halted

    @property
    def last_route(self) -> str | None:
        """The furthest that it has."""
        if not self.routes or self.ways is None:
            return self.routes[-1] if self.routes else self.route
        place = self.ways.place
        return self.route if place.get(self.route or "", -1) > place.get(self.routes[-1], -1) else self.routes[-1]

    def routes_ahead(self) -> list[str]:
        """The one that its head is in, and those that it has beyond."""
        return self.routes[self.routes.index(self.route) :] if self.route in self.routes else self.routes

    def braking_distance_m(self, speed_ms: float) -> float:
        return braking_distance_m(speed_ms, self.stock.braking_ms2 if self.stock else _USUAL_BRAKING_MS2)

    def entry(self, station: str) -> TimetableEntry | None:
        return self.course.entry(station) if self.course else None

    def visit(self, station: str) -> Visit | None:
        for visit in reversed(self.visits):
            if visit.station == station:
                return visit
        return None

    def has_reached(self, station: str) -> bool:
        return self.station == station or self.has_left(station)

    def has_left(self, station: str) -> bool:
        if self.station == station:
            return False
        place = self.course.order.get(station) if self.course else None
        return self.visit(station) is not None if place is None else place < self.progress

    def next_stop(self) -> TimetableEntry | None:
        """The booked stop at which it stands, or else the next one."""
        return next((e for e in self.timetable[self.progress :] if e.stops or e.station == self.station), None)

    def stood_since(self) -> float:
        """When it arrived at the stop where it stands; at its origin, when it appeared."""
        arrival = self.visits[-1].arrival if self.visits and self.visits[-1].station == self.station else None
        return self.first_seen if arrival is None else arrival

    def ready_time(self) -> float:
        """When it could leave the stop where it stands, going by its timetable."""
        entry = self.entry(self.station or "")
        if entry is None:
            return self.stood_since()
        return max(entry.departure or 0.0, self.stood_since() + (entry.dwell_s or 0.0))

    def delay_at(self, time: float) -> float:
        """Its last reported delay, or more once its next planned time is overdue."""
        if self.progress < len(self.timetable):
            entry = self.timetable[self.progress]
            due = entry.time_out if self.station == entry.station else entry.time_in
            if due is not None and time > due:
                return max(self.delay_s, time - due)
        return self.delay_s

    def has_its_exit(self, station: str) -> bool:
        """Whether it has reserved a route out of the station."""
        return self.ways is not None and not set(self.routes).isdisjoint(self.ways.leaving(station))

    def route_at(self, station: str) -> str | None:
        """The route by which it enters the station, once that is reserved."""
        options = self.ways.at.get(station, ()) if self.ways else ()
        return next((route for route in (*self.routes, self.route) if route in options), None)

"""One train in the traffic picture."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from otbridge.engine.state.energy import EnergyMeter
from otbridge.model.calls import At, Call, parse_call, station_of
from otbridge.model.dynamics import braking_distance_m
from otbridge.model.paths.route_graph import RouteUse, Waypoint
from otbridge.model.railway import Model
from otbridge.model.track import TimingPoint
from otbridge.model.trains import Course, TimetableEntry

_CATEGORY_PREFIX = re.compile(r"[^\W\d_]+(?=\s*\d)")
_USUAL_BRAKING_MS2 = 0.3  # of a freight train, which needs the longest distance
USUAL_TOP_SPEED_KMH = 160.0
"""For a train whose top speed the model lacks."""


def category_in_name(train_id: str) -> str | None:
    """`Os` for `Os 5002`."""
    prefix = _CATEGORY_PREFIX.match(train_id)
    return prefix[0] if prefix else None


@dataclass(slots=True)
class Visit:
    """A train at a station. A stop has an arrival, a departure or both; a pass has only `passed`."""

    train: str
    """The train's ID."""
    station: str
    """The station's ID."""
    arrival: float | None = None
    """When it came to a stand there."""
    departure: float | None = None
    """When it left after a stop."""
    passed: float | None = None
    """When it ran through."""
    arrival_delay_s: float | None = None
    """As it was reported on arrival."""
    delay_s: float | None = None
    """At the departure or pass."""
    route: str | None = None
    """The route by which it came in."""
    route_entered: float | None = None
    """When the train passed the signal before the station."""
    number: int = 1
    """Which of its calls at this station it is."""

    @property
    def call(self) -> Call:
        """Its station and number together."""
        return Call(self.station, self.number)

    @property
    def left(self) -> float | None:
        """Its departure or pass."""
        return self.passed if self.departure is None else self.departure

    @property
    def reached(self) -> float | None:
        """Its arrival, or else when it left."""
        return self.left if self.arrival is None else self.arrival


class IdCheck:
    """Reports the IDs in queries that neither the model nor an event has. A model that has none is not checked."""

    def __init__(self, model: Model) -> None:
        self._stations, self._has_stations = set[object](model.station_ids), bool(model.station_ids)
        self.seen_stations: set[str] = set()
        self.on_unknown: Callable[[str, str], None] = lambda kind, name: None

    def report_to(self, on_unknown: Callable[[str, str], None]) -> None:
        self.on_unknown = on_unknown

    def note_station(self, station: str) -> None:
        self._stations.add(station)
        self.seen_stations.add(station)

    def check_station(self, at: At) -> None:
        if at not in self._stations and at and self._has_stations:
            station = station_of(at, self._stations) if isinstance(at, str | Call) else repr(at)
            if station not in self._stations:
                self.on_unknown("station", station)


class Train:
    """What the events have revealed of a train, and what the model says of it. Policies only read it."""

    def __init__(self, train_id: str, model: Model, time: float, id_check: IdCheck) -> None:
        self._model, self._check_station = model, id_check.check_station
        self.id: str = train_id
        """Its ID on the wire, which is its course's."""
        course = model.course_by_id.get(train_id)
        self.course: Course | None = course
        """The course of the same ID, if the model has one."""
        self.timetable: tuple[TimetableEntry, ...] = model.timetable(course) if course else ()
        """The timetable of its course. Empty for a train that the model lacks."""
        self.only_places = course.only_places if course else {}
        self.route_graph = model.route_graph(course) if course else None
        self.stock = model.stock_of(course)
        stated_category = course.category if course else None
        self.category: str | None = stated_category or category_in_name(train_id)
        """The category of its course, or else the letters before its number."""
        self.top_speed_kmh: float | None = model.top_speed_kmh(course)
        """The lower of the top speeds of its course and its rolling stock."""
        self.length_m: float | None = model.length_m(course)
        """The length of its rolling stock."""

        self.next_course: Course | None = model.next_course(course)
        """The course that its vehicle works next."""
        self.vehicle_ready = 0.0
        """When its turnround is over, if it has taken over another train's vehicle."""

        self.first_seen = self.last_moved = time
        self.was_created = False
        """Whether we saw its trainCreated."""
        self.deleted: float | None = None
        self.visits: list[Visit] = []
        """Its stops and passes so far."""
        self.station: str | None = None
        """Where it stands at a stop, if it does."""
        self.halted: bool = False
        """Whether it stands anywhere else, such as before a signal."""
        self.was_held_up_on_the_line = False
        """Whether it has stood anywhere but at a stop or a signal."""
        self.delay_s: float = 0.0
        """The delay that was last reported at a station. `Traffic.delay_s` is more up to date."""
        self.entry_delay_s: float | None = None
        self.appeared_at: float | None = None
        """When it appeared at its origin, if we saw that."""
        self.has_taken_over_vehicle = False

        self.route: str | None = None
        """The route that its head is in."""
        self.route_use: RouteUse | None = None
        """Which use of that route it is, if the model has it."""
        self._route_use_number = 0
        self.route_entered: float | None = None
        self.offset_m: float = 0.0
        """The last known offset of its head in that route."""
        self.speed_kmh: float | None = None
        """The speed that was last reported."""
        self.position_time = self.reported_at = -1.0
        self.reports = 0
        self.last_report: tuple[float, str, float, float] | None = None
        """Its time, route, offset and speed belong together, which `offset_m` and `speed_kmh` need not."""
        self.routes: list[str] = []
        """The routes that it has reserved or entered and not yet released, in running order."""
        self.reserved_at: dict[str, float] = {}
        """When each of its routes was reserved, if that was announced."""

        self.progress = 0
        """How many of its timetable's calls it has left."""
        self.energy: EnergyMeter | None = None

    def __repr__(self) -> str:
        return f"<Train {self.id}>"

    def take_times_of(self, model: Model) -> None:
        """For the picture: events have shown other planned times for its course."""
        self.course = course = model.course_by_id[self.id]
        self.timetable = model.timetable(course)
        if (late_s := self.appeared_late_s) is not None:
            reported_s = [visit.delay_s for visit in self.visits[:1] if visit.delay_s is not None]
            self.entry_delay_s = min([late_s, *reported_s])
            self.delay_s = self.delay_s if self.visits else late_s

    @property
    def appeared_late_s(self) -> float | None:
        """How late it appeared. A delay of its vehicle has arisen inside the model, so that does not count."""
        if self.appeared_at is None or self.course is None or self.course.appears is None:
            return None
        return 0.0 if self.has_taken_over_vehicle else max(self.appeared_at - self.course.appears, 0.0)

    @property
    def stands(self) -> bool:
        """Whether it stands, at a stop or anywhere else."""
        return self.station is not None or self.halted

    @property
    def last_route(self) -> str | None:
        """The furthest route that it has reserved."""
        if not self.routes or self.route_graph is None:
            return self.routes[-1] if self.routes else self.route
        if self.route in self.routes or self.route_use is None:
            return self.routes[-1]
        furthest = self.route_use_of(self.routes[-1])
        return self.routes[-1] if furthest is not None and furthest.number >= self.route_use.number else self.route

    def move_to(self, route: str) -> None:
        """For the picture: its head is in this route now."""
        if route != self.route:
            self.route, self.route_use = route, self.route_use_of(route)
            self._route_use_number = self.route_use.number if self.route_use else self._route_use_number

    def resume_at(self, place: int) -> None:
        """For the picture: a train that is met in mid-run has left so many calls."""
        self.progress, self._route_use_number = place, 0
        self.route_use = self.route_use_of(self.route or "")
        self._route_use_number = self.route_use.number if self.route_use else 0

    def route_use_of(self, route: str) -> RouteUse | None:
        """Its present or next use of the route, or its last if none is left."""
        uses = self.route_graph.route_uses_of.get(route) if self.route_graph else None
        if uses is None or self.route_graph is None:
            return None
        return uses[0] if len(uses) == 1 else self.route_graph.route_use(route, self._route_use_number, self.progress)

    def routes_after(self, route: str) -> tuple[str, ...]:
        """The routes that it may take after its present or next use of the route, the preferred one first."""
        route_use = self.route_use_of(route)
        return tuple(after.route for after in route_use.next) if route_use else ()

    def routes_ahead(self) -> list[str]:
        """The route that its head is in, and the routes that it has reserved beyond."""
        return self.routes[self.routes.index(self.route) :] if self.route in self.routes else self.routes

    def braking_distance_m(self, speed_ms: float) -> float:
        """The distance that it needs to stop from this speed in m/s, on the mean gradient of its present route."""
        if self.stock is None:
            return braking_distance_m(speed_ms, _USUAL_BRAKING_MS2)
        route = self._model.routes.get(self.route or "") if self._model.simulation.mass == "spread" else None
        return self.stock.braking_distance_m(speed_ms, route.mean_gradient if route else 0.0)

    def approach_m(self, speed_ms: float, route: str | None = None) -> float:
        """How far before a route's signal it is when that signal must be clear, if it is to keep this speed in m/s.

        That is its braking distance, or more under lineside signalling. Default: a signal like that of its own route.
        """
        braking_m, route = self.braking_distance_m(speed_ms), route or self.route or ""
        if route not in self._model.routes:
            return braking_m
        return self._model.signalling.of(route).approach_m(braking_m, speed_ms)

    def place(self, station: At) -> int | None:
        """The index of the call in its timetable."""
        place = self.only_places.get(station)
        if place is not None:
            return place
        self._check_station(station)
        return self.course.place(station, self.progress) if self.course else None

    def call(self, station: At) -> Call:
        """The call that a station's name means now: its next there, or its last if none is left."""
        if (place := self.place(station)) is not None and self.course is not None:
            return self.course.calls[place]
        named = parse_call(station, self.course.places if self.course else ())
        if isinstance(named, Call):
            return named
        seen = next((visit for visit in reversed(self.visits) if visit.station == named), None)
        if seen is None:
            return Call(named)
        has_come_back = self.station == named and seen is not self.visits[-1]
        return Call(named, seen.number + 1 if has_come_back else seen.number)

    def entry(self, station: At) -> TimetableEntry | None:
        """Its timetable's entry for the call."""
        place = self.place(station)
        return None if place is None else self.timetable[place]

    def waypoint(self, station: At) -> Waypoint | None:
        """The waypoint of a call, or of a station that the train passes with no entry in its timetable."""
        place = self.place(station)
        if self.route_graph is None:
            return None
        if place is not None:
            return self.route_graph.calls[place]
        waypoints = self.route_graph.waypoints_at.get(self.call(station).station, ())
        ahead = (
            each for each in waypoints if any(route_use.number >= self._route_use_number for route_use in each.points)
        )
        return next(ahead, waypoints[-1]) if waypoints and not self._is_out_of_range(station) else None

    def _is_out_of_range(self, station: At) -> bool:
        """For a call that has no place in the timetable: whether only its number is too high."""
        return self.course is not None and self.call(station).station in self.course.places

    def visit(self, station: At) -> Visit | None:
        """What it did at the call, once it has been there."""
        name, number = self.call(station)
        for visit in reversed(self.visits):
            if visit.station == name and visit.number == number:
                return visit
        return None

    def stands_at(self, station: At) -> bool:
        """Whether it stands at that very call."""
        if station not in self.only_places:
            self._check_station(station)
        return self.station is not None and (station == self.station or self.call(station) == self.call(self.station))

    def has_reached(self, station: At) -> bool:
        """Whether it stands at the call, or has left it."""
        return self.stands_at(station) or self.has_left(station)

    def has_left(self, station: At) -> bool:
        """Whether the call lies behind it. For a station's name, that is so only after its last call there."""
        place = self.place(station)
        if self.stands_at(station):
            return False
        return self.visit(station) is not None if place is None else place < self.progress

    def next_call(self) -> Call | None:
        """The call at which it stands, or else the next call in its timetable."""
        return self.course.call(self.progress) if self.course and self.progress < len(self.timetable) else None

    def next_stop(self) -> TimetableEntry | None:
        """The booked stop at which it stands, or else the next one."""
        ahead = self.timetable[self.progress :]
        return next((entry for entry in ahead if entry.stops or entry.station == self.station), None)

    def next_stop_call(self) -> Call | None:
        """`next_stop` as a call, since the train may pass that station before it stops there."""
        stop = self.next_stop()
        places = (place for place in range(self.progress, len(self.timetable)) if self.timetable[place] is stop)
        return self.course.call(next(places)) if self.course and stop else None

    def stood_since(self) -> float:
        """When it arrived at the stop where it stands; at its origin, when it appeared."""
        arrival = self.visits[-1].arrival if self.visits and self.visits[-1].station == self.station else None
        return self.first_seen if arrival is None else arrival

    def ready_time(self) -> float:
        """When it could leave the stop where it stands, going by its timetable."""
        entry = self.entry(self.station or "")
        if entry is None:
            return self.stood_since()
        reversal_s = self.stock.reversal_s if self.stock and self.route_use and self.route_use.turn else 0.0
        least_s = max(entry.dwell_s or 0.0, reversal_s)
        planned = entry.departure if self.progress == 0 else entry.earliest_departure
        return max(planned or 0.0, self.stood_since() + least_s, self.vehicle_ready)

    def due_to_move(self) -> float:
        """For a standing train: the time from which it should be moving again, by its timetable."""
        return max(self.last_moved, self.ready_time()) if self.station else self.last_moved

    def delay_at(self, time: float) -> float:
        """Its last reported delay, or more once its next planned time is overdue."""
        if self.progress < len(self.timetable):
            entry = self.timetable[self.progress]
            due = entry.time_out if self.station == entry.station else entry.time_in
            if due is not None and time > due:
                return max(self.delay_s, time - due)
        return self.delay_s

    def tracks_at(self, station: At) -> dict[str, TimingPoint]:
        """The routes by which it may enter the station, the preferred one first, each with its track there."""
        waypoint = self.waypoint(station)
        return {route_use.route: point for route_use, point in waypoint.points.items()} if waypoint else {}

    def exits(self, station: At) -> list[RouteUse]:
        """The route uses by which it may leave the station."""
        waypoint = self.waypoint(station)
        return self.route_graph.leaving(waypoint) if self.route_graph and waypoint else []

    def has_its_exit(self, station: At) -> bool:
        """Whether it has reserved a route out of the station."""
        return any(map(self._holds, self.exits(station)))

    def route_at(self, station: At) -> str | None:
        """The route by which it enters the station, once that is reserved."""
        waypoint = self.waypoint(station)
        if waypoint is None:
            return None
        for route_use in waypoint.points:
            if self._holds(route_use):
                return route_use.route
        return None

    def _holds(self, route_use: RouteUse) -> bool:
        """Whether the train has this very use of the route."""
        if self.route_graph is None or not (route_use.route in self.routes or route_use.route == self.route):
            return False
        uses = self.route_graph.route_uses_of[route_use.route]
        if len(uses) == 1 or route_use.route in self.routes_ahead():
            return self.route_use_of(route_use.route) is route_use
        behind = [each for each in uses if each.number <= self._route_use_number]
        return bool(behind) and behind[-1] is route_use

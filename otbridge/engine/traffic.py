"""The traffic picture: one run as its events reveal it.

Rules, each for a quirk of OpenTrack's order:
- The clock never goes back, though event times do.
- A trainPass where the train has just stopped is part of that stop.
- A train is taken up at its first event, created or not; but not at a release, which may be the last trace of one that
  went before we came. Once deleted, its late events do not bring it back.
- A position report never takes a train back behind a newer event.
- A route is a train's from its reservation, or its entry if no reservation was announced, until its release.
  Where none are ever announced, `reservations.py` infers them.
"""

from collections.abc import Callable
from functools import lru_cache
from sys import intern
from typing import Any

from otbridge.engine import neighbours
from otbridge.engine.energy import EnergyMeter
from otbridge.engine.mid_run import AT_THE_STOP_M, find_in_timetable, put_in_running_order
from otbridge.engine.neighbours import Neighbour
from otbridge.engine.train import Train, Visit
from otbridge.model.calls import At
from otbridge.model.crossings import Crossing, planned_crossings
from otbridge.model.railway import Model
from otbridge.model.trains import Course
from otbridge.otd import events
from otbridge.otd.message import Event

_Timed = events.TrainArrival | events.TrainDeparture | events.TrainPass
_EXTRAPOLATE_S = 15.0
_RESERVED_AHEAD_S = 180.0  # a route that is entered this long after we came was not reserved before
_shared = lru_cache(maxsize=8192)(float)  # delays repeat, and a long log keeps a million of them


class Traffic:
    def __init__(self, model: Model, time: float, *, estimates_energy: bool = False, joined_late: bool = False) -> None:
        self.model = model.as_planned
        self.start_time = self.time = time
        self.joined_late = joined_late
        """Whether the run was under way before we came."""
        self.trains: dict[str, Train] = {}
        """Those in the run now."""
        self.all_trains: list[Train] = []
        self.route_holders: dict[str, str] = {}
        """The train that has each reserved or occupied route."""
        self.occupied: dict[str, str] = {}
        """The train on each route, from its head's entry to its tail's exit."""
        self.sees_reservations = self.infers_reservations = False
        self.inferred: dict[Train, list[str]] = {}
        """Those of each train's routes that it is only thought to have reserved."""
        self.moved_on: dict[Train, None] = {}
        """The trains that have appeared, gone, or reached or left a station, since commands were last written."""
        self._estimates_energy = estimates_energy
        self._latest: dict[str, Train] = {}
        self._crossings: dict[str, list[Crossing]] = {}

    def train(self, train_id: str) -> Train | None:
        """The train of this ID, even if it is gone."""
        return self._latest.get(train_id)

    def distance_m(self, train: Train, station: At) -> float | None:
        """From the train's head to the station, if that lies ahead on known routes."""
        if train.stands_at(station):
            return 0.0
        passage = train.passage(station)
        from_route_start = (
            train.ways.distances_to(passage).get(train.leg) if train.ways and train.leg and passage else None
        )
        if from_route_start is None or train.has_left(station):
            return None
        return max(from_route_start - self.offset_m(train), 0.0)

    def offset_m(self, train: Train) -> float:
        """Where the train's head is likely to be in its route by now, since reports lag."""
        age_s = min(self.time - train.position_time, _EXTRAPOLATE_S)
        return train.offset_m + (train.speed_kmh or 0.0) / 3.6 * age_s

    def expected(self, train: Train | Course | str, station: At) -> float | None:
        """When the train reaches the station: as it did, or else its planned time plus its present delay.

        A train that has not appeared yet is named by its ID or its course.
        """
        if not isinstance(train, Train):
            name = train if isinstance(train, str) else train.id
            known, course = self.train(name), self.model.course_by_id.get(name)
            if known is not None:
                return self.expected(known, station)
            entry = course.entry(station) if course and self.is_to_come(course) else None
            return (
                entry.time_in + self.start_delay_s(course) if course and entry and entry.time_in is not None else None
            )
        visit, entry = train.visit(station), train.entry(station)
        if visit is not None:
            return visit.reached
        if entry is None or entry.time_in is None:
            return None
        return max(entry.time_in + max(self.delay_s(train), 0.0), self.time)

    def is_to_come(self, course: Course) -> bool:
        """Whether it has not appeared yet, and is not known to have run before the bridge came."""
        if course.id in self._latest or not self.model.runs(course):
            return False
        previous = self.model.previous_course(course)
        if previous is not None and (previous.id in self.trains or self._is_to_come_by_itself(previous)):
            return True
        return self._is_to_come_by_itself(course)

    def _is_to_come_by_itself(self, course: Course) -> bool:
        due = course.appears if self.joined_late else course.start
        is_history = due is not None and due < self.start_time
        return course.id not in self._latest and self.model.runs(course) and not is_history

    def to_come(self) -> list[Course]:
        """The courses whose trains have not appeared yet, in the order of their planned starts."""
        return sorted(filter(self.is_to_come, self.model.courses), key=lambda course: course.start or 0)

    def start_delay_s(self, course: Course) -> float:
        """For a course that is to come: as late as it is overdue, or as its vehicle is expected to make it."""
        waiting = [course]
        while (previous := self.model.previous_course(waiting[-1])) and self.is_to_come(previous):
            waiting.append(previous)
        running = self.train(previous.id) if previous else None
        arrival = None
        if running and running.course and running.timetable:
            arrival = self.expected(running, running.course.call(len(running.timetable) - 1))
        delay_s = 0.0
        for each in reversed(waiting):
            ready = max(self.time, (arrival or 0) + self.model.turnround_s(each))
            delay_s = max(ready - (each.start or ready), 0.0)
            arrival = (each.timetable[-1].time_in or 0) + delay_s if each.timetable else None
        return delay_s

    def train_ahead(self, train: Train) -> Neighbour | None:
        """The nearest train that is on the way before this one, and runs the same way."""
        return neighbours.train_ahead(train, self._heads())

    def train_behind(self, train: Train) -> Neighbour | None:
        """The nearest train that has this one on its way."""
        return neighbours.train_behind(train, self._heads())

    def next_opposing(self, train: Train) -> Neighbour | None:
        """The nearest train that comes towards this one over track that both need."""
        return neighbours.next_opposing(train, self._heads())

    def _heads(self) -> dict[Train, float]:
        return {train: self.offset_m(train) for train in self.trains.values()}

    def planned_crossings(self, train: Train | Course | str) -> list[Crossing]:
        """Where the timetable has it meet opposing trains at the ends of single track, in its running order."""
        name = train if isinstance(train, str) else train.id
        if name not in self._crossings:
            self._crossings[name] = planned_crossings(self.model, name)
        return list(self._crossings[name])

    def delay_s(self, train: Train) -> float:
        """Its last reported delay, or more if it could not reach its next station in time even at top speed."""
        entry = train.timetable[train.progress] if train.progress < len(train.timetable) else None
        distance_m = self.distance_m(train, entry.station) if entry and train.top_speed_kmh else None
        return train.delay_at(self.time + (distance_m or 0.0) * 3.6 / (train.top_speed_kmh or 1))

    def next_routes(self, train: Train) -> tuple[str, ...]:
        """The routes of which the train must reserve one to go further than it now can."""
        last = train.last_route
        if train.ways is None:
            return ()
        return train.ways.starts if last is None else train.routes_after(last)

    def in_the_way(self, train: Train, route: str) -> list[Train]:
        """The other trains that stand on, or have reserved, a section of this route."""
        needed = {name for name, _ in self.model.routes[route].parts(route)}
        return [other for other in self.trains.values() if other is not train and needed & self.sections_of(other)]

    def sections_of(self, train: Train) -> set[str]:
        """Those under the train and reserved before it. What lies behind its tail is taken to be released."""
        held = [(route_id, self.model.routes[route_id]) for route_id in train.routes if route_id in self.model.routes]
        ids = [route_id for route_id, _ in held]
        tail_m = 0.0
        if train.route in ids and train.length_m:
            tail_m = sum(route.length for _, route in held[: ids.index(train.route)]) + train.offset_m - train.length_m
        sections, end_m = set(), 0.0
        for route_id, route in held:
            for name, length_m in route.parts(route_id):
                end_m += length_m
                if end_m >= tail_m:
                    sections.add(name)
        return sections

    def meet(self, event: Any) -> Train | None:
        """The train of an event that names none in the run: a new one, or one that is gone but releases routes."""
        known = self._latest.get(event.train_id)
        if known is not None and type(event) is not events.TrainCreated:
            return known if type(event) is events.RouteReleased else None
        if type(event) is events.RouteReleased:
            return None
        train = self.trains[event.train_id] = self._latest[event.train_id] = Train(
            event.train_id, self.model, event.time
        )
        if self._estimates_energy and train.stock and train.stock.mass_t:
            train.energy = EnergyMeter(train.stock, self.model.routes)
        self.all_trains.append(train)
        self.moved_on[train] = None
        return train

    def infer_reservation(self, train: Train, route: str) -> None:
        self.inferred.setdefault(train, []).append(route)
        self._take(train, route)

    def drop_inferred(self, train: Train) -> None:
        for route in self.inferred.pop(train, ()):
            if route in train.routes:
                train.routes.remove(route)
            if self.route_holders.get(route) == train.id:
                del self.route_holders[route]

    def _created(self, train: Train, event: events.TrainCreated) -> None:
        train.was_created = True
        if train.course and train.timetable and not train.visits and train.route is None:
            if train.course.entry_speed_kmh == 0:
                train.station, train.speed_kmh = train.timetable[0].station, 0.0
            else:
                train.halted = True
            # What it loses from here on, held at its origin or queueing to enter, is lost inside the model.
            if train.course.appears is not None:
                train.entry_delay_s = train.delay_s = max(event.time - train.course.appears, 0.0)
            self._take_over_vehicle(train, train.course)

    def _take_over_vehicle(self, train: Train, course: Course) -> None:
        """A delay that the vehicle brings along has arisen inside the model, so it is no entry delay."""
        previous = self.model.previous_course(course)
        before = self._latest.get(previous.id) if previous else None
        if before is not None:
            arrival = before.visits[-1].reached if before.visits else None
            train.entry_delay_s, train.delay_s = 0.0, max(self.time - (course.start or self.time), 0.0)
            train.vehicle_ready = (arrival or train.first_seen) + self.model.turnround_s(course)

    def _deleted(self, train: Train, event: events.TrainDeleted) -> None:
        train.deleted = event.time
        del self.trains[train.id]
        self.drop_inferred(train)
        self.moved_on[train] = None
        for route in train.routes:
            if self.occupied.get(route) == train.id:
                del self.occupied[route]

    def _arrived(self, train: Train, event: events.TrainArrival) -> None:
        visit = train.visits[-1] if train.visits else None
        if visit is None or visit.station != event.station_id or visit.departure is not None:
            visit = self._new_visit(train, event)
        visit.arrival, visit.arrival_delay_s, visit.passed = event.time, _shared(event.delay), None
        self._timed(train, event, left=False)
        train.station, train.speed_kmh = visit.station, 0.0

    def _departed(self, train: Train, event: events.TrainDeparture) -> None:
        visit = train.visits[-1] if train.visits else None
        if visit is None or visit.station != event.station_id:
            visit = self._new_visit(train, event)
        visit.departure, visit.delay_s, visit.passed = event.time, _shared(event.delay), None
        self._timed(train, event, left=True)

    def _passed(self, train: Train, event: events.TrainPass) -> None:
        if not train.visits or train.visits[-1].station != event.station_id:
            visit = self._new_visit(train, event)
            visit.passed, visit.delay_s = event.time, _shared(event.delay)
            self._timed(train, event, left=True)

    def _new_visit(self, train: Train, event: _Timed) -> Visit:
        station, course = intern(event.station_id), train.course
        places = course.places.get(station, []) if course else []
        if len(places) > 1 and not train.visits and not train.was_created:  # its delay tells which call this is
            planned = event.time - event.delay
            train.resume_at(min(places, key=lambda place: abs((train.timetable[place].time_in or 0) - planned)))
        if places and places[-1] >= train.progress:
            number = train.call(station).number
        else:
            number = next((each.number for each in reversed(train.visits) if each.station == station), 0) + 1
        route = train.route and intern(train.route)
        train.visits.append(Visit(train.id, station, route=route, route_entered=train.route_entered, number=number))
        return train.visits[-1]

    def _timed(self, train: Train, event: _Timed, *, left: bool) -> None:
        train.delay_s, train.last_moved, train.station, train.halted = event.delay, event.time, None, False
        self.moved_on[train] = None
        if train.entry_delay_s is None or (len(train.visits) == 1 and event.delay < train.entry_delay_s):
            train.entry_delay_s = event.delay
        place = train.place(train.visits[-1].call)
        if place is not None and place >= train.progress:
            train.progress = place + left
        if event.route_id is not None and train.route is None:
            train.move_to(event.route_id)
        route = self.model.routes.get(train.route or "")
        point = route.timing_point(event.station_id) if route else None
        if point is not None:
            train.offset_m, train.position_time = point.offset_m, event.time

    def _reported(self, train: Train, event: events.TrainPositionReport) -> None:
        if train.energy is not None:
            train.energy.add(event)
        time = train.reported_at = event.time
        train.reports += 1
        if time > train.position_time or (time == train.position_time and event.route_id == train.route):
            train.move_to(event.route_id)
            train.offset_m, train.position_time = event.route_offset, time
            train.speed_kmh = event.speed
            if not train.was_created and train.route_entered is None:
                self._place_by_report(train, event)
            if event.speed > 0:
                train.last_moved, train.halted = time, False
            elif train.station is None and time > train.last_moved:
                train.halted = True

    def _place_by_report(self, train: Train, report: events.TrainPositionReport) -> None:
        """For a train that was on the track before we came."""
        if not train.routes:
            self._take(train, report.route_id)
        if train.visits:
            return
        train.station = None
        find_in_timetable(train, report.time - report.delay)
        upcoming, route = train.next_stop(), self.model.routes.get(report.route_id)
        point = route.timing_point(upcoming.station) if upcoming and route else None
        if report.speed == 0 and point is not None and abs(point.offset_m - report.route_offset) <= AT_THE_STOP_M:
            train.station, train.halted = point.station, False
        self.moved_on[train] = None

    def _stopped(self, train: Train, event: events.TrainStopped) -> None:
        train.move_to(event.route_id)
        train.offset_m, train.position_time = event.route_offset, event.time
        train.was_held_up_on_the_line |= train.station is None and not self._is_at_signal(train)
        train.speed_kmh, train.last_moved, train.halted = 0.0, event.time, train.station is None

    def _is_at_signal(self, train: Train) -> bool:
        route = self.model.routes.get(train.route or "")
        return route is None or route.length - train.offset_m <= AT_THE_STOP_M

    def _take(self, train: Train, route: str) -> None:
        self.route_holders[route] = train.id
        if route not in train.routes:
            train.routes.append(route)
            if self.joined_late and len(train.routes) > 1:  # it may enter routes that it reserved before we came
                put_in_running_order(train)

    def _reserved(self, train: Train, event: events.RouteReserved) -> None:
        if not self.sees_reservations:
            self.sees_reservations, self.infers_reservations = True, False
            for each in list(self.inferred):
                self.drop_inferred(each)
        train.reserved_at[event.route_id] = event.time
        self._take(train, event.route_id)

    def _entered_unannounced(self, train: Train, event: events.RouteEntry) -> None:
        if train.route_entered is not None and (train.was_created or event.time > self.start_time + _RESERVED_AHEAD_S):
            self.infers_reservations = True
        inferred = self.inferred.get(train, [])
        if inferred[:1] != [event.route_id]:
            self.drop_inferred(train)
        elif len(inferred) > 1:
            del inferred[0]
        else:
            del self.inferred[train]

    def _entered(self, train: Train, event: events.RouteEntry) -> None:
        if not self.sees_reservations:
            self._entered_unannounced(train, event)
        self._take(train, event.route_id)
        self.occupied[event.route_id] = train.id
        train.last_moved = train.route_entered = event.time
        train.halted = False
        if train.route != event.route_id:
            train.move_to(event.route_id)
            train.offset_m, train.position_time = 0.0, event.time
        if not train.visits:
            train.station = train.station if train.was_created else None
            find_in_timetable(train, event.time)

    def _exited(self, train: Train, event: events.RouteExit) -> None:
        if self.occupied.get(event.route_id) == train.id:
            del self.occupied[event.route_id]

    def _released(self, train: Train, event: events.RouteReleased) -> None:
        for holders in (self.route_holders, self.occupied):
            if holders.get(event.route_id) == train.id:
                del holders[event.route_id]
        if event.route_id in train.routes:
            train.routes.remove(event.route_id)
        train.reserved_at.pop(event.route_id, None)


TRAIN_EVENTS: dict[type[Event], Callable[[Traffic, Train, Any], None]] = {
    events.TrainCreated: Traffic._created,
    events.TrainDeleted: Traffic._deleted,
    events.TrainArrival: Traffic._arrived,
    events.TrainDeparture: Traffic._departed,
    events.TrainPass: Traffic._passed,
    events.TrainPositionReport: Traffic._reported,
    events.TrainStopped: Traffic._stopped,
    events.RouteReserved: Traffic._reserved,
    events.RouteEntry: Traffic._entered,
    events.RouteExit: Traffic._exited,
    events.RouteReleased: Traffic._released,
}

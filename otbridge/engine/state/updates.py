"""Keeps the traffic picture up to date with the events.

Rules, each for an irregularity in the order of OpenTrack's events:
- The clock never goes back, though event times do.
- A trainPass where the train has just stopped is part of that stop.
- A train joins the picture at its first event, even without trainCreated. A release does not count, since it may be the
  last trace of a train that left before we came. Late events do not bring a deleted train back.
- A position report never takes a train back behind a newer event.
- A route is a train's from its reservation, or its entry if no reservation was announced, until its release.
  Where none are ever announced, `route_inference.py` infers them.
"""

from collections.abc import Callable
from functools import lru_cache
from sys import intern
from typing import Any

from otbridge.engine.state.energy import EnergyMeter, gradient_at
from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import Train, Visit
from otbridge.model.paths.route_graph import RouteUse
from otbridge.model.trains import Course
from otbridge.otd import events
from otbridge.otd.message import Event

AT_THE_STOP_M = 25.0
_Timed = events.TrainArrival | events.TrainDeparture | events.TrainPass
_RouteUpdate = Callable[[Traffic, Train, str, float], None]
_RESERVED_AHEAD_S = 180.0  # a route that is entered this long after we came was not reserved before
_shared = lru_cache(maxsize=8192)(float)  # delays repeat, and a long log keeps a million of them


def get_or_create_train(traffic: Traffic, event: Any) -> Train | None:
    """For an event whose train is not in the run: a new train, or a deleted one that still releases routes."""
    known = traffic.latest.get(event.train_id)
    if known is not None and type(event) is not events.TrainCreated:
        return known if type(event) is events.RouteReleased else None
    if type(event) is events.RouteReleased:
        return None
    train = traffic.new_train(event.train_id, event.time)
    traffic.trains[train.id] = traffic.latest[train.id] = train
    if traffic.estimates_energy and train.stock and train.stock.mass_t:
        train.energy = EnergyMeter(train.stock)
    traffic.all_trains.append(train)
    if train.course is None:
        traffic.note_unexplained_event()
    traffic.moved_on[train] = None
    return train


def infer_reservation(traffic: Traffic, train: Train, route: str) -> None:
    traffic.inferred.setdefault(train, []).append(route)
    _give_route(traffic, train, route)


def drop_inferred(traffic: Traffic, train: Train) -> None:
    for route in traffic.inferred.pop(train, ()):
        if route in train.routes:
            train.routes.remove(route)
        if traffic.route_holders.get(route) == train.id:
            del traffic.route_holders[route]


def _created(traffic: Traffic, train: Train, event: events.TrainCreated) -> None:
    train.was_created = True
    if train.course and train.timetable and not train.visits and train.route is None:
        if train.course.entry_speed_kmh == 0:
            train.station, train.speed_kmh = train.timetable[0].station, 0.0
        else:
            train.halted = True
        # What it loses from here on, held at its origin or queueing to enter, is lost inside the model.
        train.appeared_at = event.time
        _take_over_vehicle(traffic, train, train.course)
        if not train.has_taken_over_vehicle:
            traffic.planned_times.note_appearance(train.id, event.time)
        if (late_s := train.appeared_late_s) is not None:
            train.entry_delay_s, train.delay_s = late_s, max(train.delay_s, late_s)


def _take_over_vehicle(traffic: Traffic, train: Train, course: Course) -> None:
    previous = traffic.model.previous_course(course)
    before = traffic.latest.get(previous.id) if previous else None
    if before is not None:
        arrival = before.visits[-1].reached if before.visits else None
        train.has_taken_over_vehicle, train.delay_s = True, max(traffic.time - (course.start or traffic.time), 0.0)
        train.vehicle_ready = (arrival or train.first_seen) + traffic.model.turnround_s(course)


def _deleted(traffic: Traffic, train: Train, event: events.TrainDeleted) -> None:
    train.deleted = event.time
    del traffic.trains[train.id]
    drop_inferred(traffic, train)
    traffic.moved_on[train] = None
    for route in train.routes:
        if traffic.occupied.get(route) == train.id:
            del traffic.occupied[route]


def _arrived(traffic: Traffic, train: Train, event: events.TrainArrival) -> None:
    visit = train.visits[-1] if train.visits else None
    if visit is None or visit.station != event.station_id or visit.departure is not None:
        visit = _new_visit(traffic, train, event)
    visit.arrival, visit.arrival_delay_s, visit.passed = event.time, _shared(event.delay), None
    _update_timing(traffic, train, event, left=False)
    train.station, train.speed_kmh = visit.station, 0.0


def _departed(traffic: Traffic, train: Train, event: events.TrainDeparture) -> None:
    if traffic.request_timing.is_learning and traffic.sees_reservations:
        traffic.request_timing.note_departure(train, event.time)
    visit = train.visits[-1] if train.visits else None
    if visit is None or visit.station != event.station_id:
        visit = _new_visit(traffic, train, event)
    visit.departure, visit.delay_s, visit.passed = event.time, _shared(event.delay), None
    _update_timing(traffic, train, event, left=True)


def _passed(traffic: Traffic, train: Train, event: events.TrainPass) -> None:
    if not train.visits or train.visits[-1].station != event.station_id:
        visit = _new_visit(traffic, train, event)
        visit.passed, visit.delay_s = event.time, _shared(event.delay)
        _update_timing(traffic, train, event, left=True)


def _new_visit(traffic: Traffic, train: Train, event: _Timed) -> Visit:
    station = intern(event.station_id)
    traffic.id_check.note_station(station)
    is_only_call = train.only_places.get(station, -1) >= train.progress
    number = 1 if is_only_call else _number_of_call(train, station, event)
    route = train.route and intern(train.route)
    visit = Visit(train.id, station, route=route, route_entered=train.route_entered, number=number)
    train.visits.append(visit)
    return visit


def _number_of_call(train: Train, station: str, event: _Timed) -> int:
    places = train.course.places.get(station, []) if train.course else []
    if len(places) > 1 and not train.visits and not train.was_created:  # its delay tells which call this is
        planned = event.time - event.delay
        train.resume_at(min(places, key=lambda place: abs((train.timetable[place].time_in or 0) - planned)))
    if places and places[-1] >= train.progress:
        return train.call(station).number
    return next((each.number for each in reversed(train.visits) if each.station == station), 0) + 1


def _update_timing(traffic: Traffic, train: Train, event: _Timed, *, left: bool) -> None:
    """What an arrival, a departure and a pass have in common."""
    has_own_delay = event.delay != 0 and event.delay != train.delay_s
    train.delay_s, train.last_moved, train.station, train.halted = event.delay, event.time, None, False
    traffic.moved_on[train] = None
    if train.entry_delay_s is None or (len(train.visits) == 1 and event.delay < train.entry_delay_s):
        train.entry_delay_s = event.delay
    visit = train.visits[-1]
    place = train.only_places.get(visit.station) if visit.number == 1 else None  # a shortcut for the usual case
    if place is None:
        place = train.place(visit.call)
    if left and train.energy is not None and train.was_created and len(train.visits) == 1:
        train.energy.begin(event.time, from_a_stand=visit.passed is None)
    if place is not None and place >= train.progress:
        train.progress = place + 1 if left else place
        if visit.passed is None or has_own_delay or place == 0:
            planned = event.time - event.delay
            if traffic.planned_times.note(train.id, place, planned, is_departure=left):
                traffic.note_unexplained_event()
    if event.route_id is not None and train.route is None:
        train.move_to(event.route_id)
    route = traffic.model.routes.get(train.route or "")
    point = route.timing_point(event.station_id) if route else None
    if point is not None:
        train.offset_m, train.position_time = point.offset_m, event.time


def _reported(traffic: Traffic, train: Train, event: events.TrainPositionReport) -> None:
    if train.energy is not None:
        gradient = gradient_at(traffic.model.routes.get(event.route_id), event.route_offset)
        train.energy.add(event.time, event.speed, gradient)
    train.reports += 1
    is_new = take_position(train, event.time, event.route_id, event.route_offset, event.speed)
    if is_new and not train.was_created and train.route_entered is None:
        _place_by_report(traffic, train, event)


def take_position(train: Train, time: float, route: str, offset_m: float, speed_kmh: float) -> bool:
    """Says whether the position is newer than what was known."""
    train.reported_at, train.last_report = time, (time, route, offset_m, speed_kmh)
    if route != train.route:
        if time <= train.position_time:
            return False
        train.move_to(route)
    elif time < train.position_time:
        return False
    train.offset_m, train.position_time, train.speed_kmh = offset_m, time, speed_kmh
    if speed_kmh > 0:
        train.last_moved, train.halted = time, False
    elif train.station is None and time > train.last_moved:
        train.halted = True
    return True


def _place_by_report(traffic: Traffic, train: Train, report: events.TrainPositionReport) -> None:
    """For a train that was on the track before we came."""
    if not train.routes:
        _give_route(traffic, train, report.route_id)
    if train.visits:
        return
    train.station = None
    train.halted |= report.speed == 0 and report.time > train.last_moved
    _find_in_timetable(train, report.time - report.delay)
    upcoming, route = train.next_stop(), traffic.model.routes.get(report.route_id)
    point = route.timing_point(upcoming.station) if upcoming and route else None
    if report.speed == 0 and point is not None and abs(point.offset_m - report.route_offset) <= AT_THE_STOP_M:
        train.station, train.halted = point.station, False
    traffic.moved_on[train] = None


def _stopped(traffic: Traffic, train: Train, event: events.TrainStopped) -> None:
    train.move_to(event.route_id)
    train.offset_m, train.position_time = event.route_offset, event.time
    train.was_held_up_on_the_line |= train.station is None and not _is_at_signal(traffic, train)
    train.speed_kmh, train.last_moved, train.halted = 0.0, event.time, train.station is None


def _is_at_signal(traffic: Traffic, train: Train) -> bool:
    route = traffic.model.routes.get(train.route or "")
    return route is None or route.length - train.offset_m <= AT_THE_STOP_M


def _give_route(traffic: Traffic, train: Train, route: str) -> None:
    traffic.route_holders[route] = train.id
    if route not in train.routes:
        train.routes.append(route)
        if traffic.joined_late and len(train.routes) > 1:  # it may enter routes that it reserved before we came
            _put_in_running_order(train)


def _reserved(traffic: Traffic, train: Train, route: str, time: float) -> None:
    if not traffic.sees_reservations:
        traffic.sees_reservations, traffic.infers_reservations = True, False
        for each in list(traffic.inferred):
            drop_inferred(traffic, each)
    if traffic.request_timing.is_learning:
        traffic.request_timing.note_reservation(train, route, time, traffic.route_holders)
    train.reserved_at[route] = time
    _give_route(traffic, train, route)


def _entered_unannounced(traffic: Traffic, train: Train, route: str, time: float) -> None:
    if train.route_entered is not None and (train.was_created or time > traffic.start_time + _RESERVED_AHEAD_S):
        traffic.infers_reservations = True
    inferred = traffic.inferred.get(train, [])
    if inferred[:1] != [route]:
        drop_inferred(traffic, train)
    elif len(inferred) > 1:
        del inferred[0]
    else:
        del traffic.inferred[train]


def _entered(traffic: Traffic, train: Train, route: str, time: float) -> None:
    if not traffic.sees_reservations:
        _entered_unannounced(traffic, train, route, time)
    elif traffic.request_timing.is_learning:
        traffic.request_timing.note_route_entry(train, route, time)
    _give_route(traffic, train, route)
    traffic.occupied[route] = train.id
    train.last_moved = train.route_entered = time
    train.halted = False
    if train.route != route:
        train.move_to(route)
        train.offset_m, train.position_time = 0.0, time
    if not train.visits:
        if not train.was_created:
            train.station = None
        _find_in_timetable(train, time)


def _exited(traffic: Traffic, train: Train, route: str, time: float) -> None:
    if traffic.occupied.get(route) == train.id:
        del traffic.occupied[route]
    traffic.last_route_exit = (route, time)


def _released(traffic: Traffic, train: Train, route: str, time: float) -> None:
    # Moving block frees the track behind a train at once, so such a release says nothing about the interlocking.
    if traffic.last_route_exit == (route, time) and route not in traffic.model.signalling.moving_block_routes:
        traffic.releases_at_once = True
    if traffic.route_holders.get(route) == train.id:
        del traffic.route_holders[route]
    if traffic.occupied.get(route) == train.id:
        del traffic.occupied[route]
    if route in train.routes:
        train.routes.remove(route)
    train.reserved_at.pop(route, None)
    if traffic.request_timing.is_learning:
        traffic.request_timing.note_release(route, time)


def _with_event(update: _RouteUpdate) -> Callable[[Traffic, Train, Any], None]:
    return lambda traffic, train, event: update(traffic, train, event.route_id, event.time)


ROUTE_EVENTS: dict[type[Event], _RouteUpdate] = {
    events.RouteReserved: _reserved,
    events.RouteEntry: _entered,
    events.RouteExit: _exited,
    events.RouteReleased: _released,
}
TRAIN_EVENTS: dict[type[Event], Callable[[Traffic, Train, Any], None]] = {
    events.TrainCreated: _created,
    events.TrainDeleted: _deleted,
    events.TrainArrival: _arrived,
    events.TrainDeparture: _departed,
    events.TrainPass: _passed,
    events.TrainPositionReport: _reported,
    events.TrainStopped: _stopped,
    **{kind: _with_event(update) for kind, update in ROUTE_EVENTS.items()},
}


def _put_in_running_order(train: Train) -> None:
    """Move the route that was added last before any that lies ahead of it."""
    route, route_use = train.routes[-1], train.route_use_of(train.routes[-1])
    for place, other in enumerate(train.routes[:-1]):
        later = train.route_use_of(other)
        if route_use and later and route_use.number < later.number and not _leads_to(train, other, route):
            train.routes.insert(place, train.routes.pop())
            return


def _leads_to(train: Train, route: str, later: str) -> bool:
    """Whether the train's own routes lead from one route to the other."""
    onward = train.route_graph.next if train.route_graph else {}
    reached = [route]
    for each in reached:  # the list grows as the loop runs
        reached += [after for after in onward.get(each, ()) if after in train.routes and after not in reached]
    return later in reached


def _find_in_timetable(train: Train, planned_time: float) -> None:
    """A train that we meet in mid-run has left the stations that its route no longer leads to.

    Of several uses of that route, it is on the one whose next call is planned nearest to the time.
    """
    route_graph = train.route_graph
    if route_graph is None or train.route_use is None or train.station is not None:
        return
    passed_m = train.offset_m if train.speed_kmh else train.offset_m - AT_THE_STOP_M
    uses = [train.route_use] if train.was_created else route_graph.route_uses_of[train.route_use.route]
    places = [_next_call_from(use, passed_m) for use in uses]
    ahead = [place for place in places if place < len(train.timetable)]
    if ahead:
        train.resume_at(min(ahead, key=lambda place: abs((train.timetable[place].time_in or 0) - planned_time)))


def _next_call_from(use: RouteUse, offset_m: float) -> int:
    """The place in the timetable of the first call that lies at or beyond this offset."""
    for waypoint in use.waypoints:
        if waypoint.entry is not None and waypoint.points[use].offset_m >= offset_m:
            return waypoint.entry
    return use.calls_behind

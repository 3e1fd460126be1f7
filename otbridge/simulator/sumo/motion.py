"""Follows a train through a time step: where SUMO has moved the train, and whether it has arrived or departed."""

import math

from otbridge.otd import events
from otbridge.otd.message import Event
from otbridge.simulator.sumo import driving, reporting, routing, timetable, vehicles
from otbridge.simulator.sumo.train import Railway, Stage, Train

AT_SIGNAL_M = 1.0
_STANDING_MS = 1e-3


def update_path(railway: Railway, train: Train) -> None:
    routing.choose_path(railway, train)
    driving.collect_zones(railway, train)
    train.event_at_m = -math.inf


def follow(railway: Railway, train: Train, position_m: float, now: float, later: float) -> None:
    """Take over where SUMO has moved the train, and report what the train has passed."""
    speed_before_ms = train.speed_ms
    speed_ms = (position_m - train.position_m) / railway.step_s  # exact, since SUMO moves by the new speed
    if speed_ms < _STANDING_MS:
        speed_ms = 0.0
    train.position_m, train.speed_ms = position_m, speed_ms
    train.acceleration = (speed_ms - speed_before_ms) / railway.step_s
    if train.at_stop and not (speed_ms and _departs(railway, train, now)):
        train.speed_ms = train.acceleration = 0.0
        return
    if speed_ms or speed_before_ms:
        railway.last_activity = later
        train.trace.append((position_m, train.speed_ms))
    if position_m > train.event_at_m or not speed_ms:
        call_before = train.next_call
        reporting.report_movement(railway, train, now, later)
        if train.at_stop:
            _arrive(railway, train)
        elif speed_before_ms and not speed_ms:
            reporting.report_stop(railway, train, later)
        if train.next_call != call_before:
            driving.adapt_performance(railway, train)


def _arrive(railway: Railway, train: Train) -> None:
    train.acceleration = 0.0
    if train.calls[train.next_call].turns:
        vehicles.change_ends(railway, train)
    driving.drive(railway, train)
    train.look_again()


def _departs(railway: Railway, train: Train, now: float) -> bool:
    """For a train that has moved at its stop. It has not departed if it has only crept up to a signal at danger."""
    call = train.calls[train.next_call]
    ahead = railway.sumo.vehicle.getNextTLS(train.vehicle)
    if ahead and ahead[0][2] < AT_SIGNAL_M and ahead[0][3] == "r":
        return False
    event_class: type[Event] = events.TrainDeparture
    if train.stage is Stage.WAITING:
        train.stage = Stage.RUNNING
        reporting.emit(railway, events.RouteEntry, train, now, route_id=train.route)
        reporting.report_signal(railway, train, train.steps[0], now)
        train.next_call += 1
        if train.course.entry_speed_kmh:
            event_class = events.TrainPass
    train.at_stop, train.departure_permit, call.is_left = False, math.inf, True
    timetable.note_delay(train, call, now, arrives=False)
    reporting.report_call(railway, event_class, train, call, now)
    driving.adapt_performance(railway, train)
    if event_class is events.TrainPass:
        _enter_at_speed(railway, train)
    else:
        train.trace.append((train.position_m, 0.0))
    train.look_again()
    return True


def _enter_at_speed(railway: Railway, train: Train) -> None:
    """The train has waited for SUMO's first signal at a stand, so it gets its speed only now."""
    train.speed_ms = train.course.entry_speed_kmh / 3.6  # so that the signals within its reach count as near
    update_path(railway, train)
    speed_ms = driving.entry_speed_ms(railway, train)
    train.speed_ms = 0.0
    train.speed_ms, train.acceleration = min(speed_ms, driving.allowed_speed_ms(railway, train)), 0.0
    railway.sumo.vehicle.setPreviousSpeed(train.vehicle, train.speed_ms, 0.0)

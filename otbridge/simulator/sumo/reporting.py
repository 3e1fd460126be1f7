"""Makes OTD's events of where SUMO has moved a train. They come in the order and with the times of our simulator's."""

import math
from typing import Any

from otbridge.otd import events
from otbridge.otd.message import Event
from otbridge.simulator.events import trusted_event
from otbridge.simulator.sumo import timetable
from otbridge.simulator.sumo.network import OUTSIDE_THE_MODEL
from otbridge.simulator.sumo.train import STOPPING_GAP_M, Call, Railway, Step, Train

_ROUNDING_M = 1e-3
_AT_STOP_M = STOPPING_GAP_M + 0.1


def emit(railway: Railway, event_class: type[Event], train: Train, time: float, **values: Any) -> None:
    if event_class.group in railway.groups:
        railway.events.append(trusted_event(event_class, {"train_id": train.id, "time": time, **values}))


def report_call(railway: Railway, event_class: type[Event], train: Train, call: Call, time: float) -> None:
    emit(railway, event_class, train, time, station_id=call.station, delay=round(train.delay_s, 1), route_id=None)


def report_platform(railway: Railway, event_class: type[Event], train: Train, time: float) -> None:
    """There are no events for a track beyond the edge of the model, or for one that is part of the first route."""
    if train.platform and train.steps[0].passage.platform and not train.platform.section.startswith(OUTSIDE_THE_MODEL):
        emit(railway, event_class, train, time, infra_part_id=train.platform.section)


def _place(railway: Railway, train: Train) -> dict[str, Any]:
    """After a reversal, the train counts as at the end of its route until it passes the signal."""
    step = train.steps[train.head_step]
    offset_m = min(max(train.position_m - step.start_m, 0.0), railway.model.routes[step.use.route].length)
    return {"route_id": step.use.route, "route_offset": round(offset_m, 1)}


def report_position(railway: Railway, train: Train) -> None:
    train.next_report = railway.time + train.report_interval_s
    motion = {"speed": round(3.6 * train.speed_ms, 1), "acceleration": round(train.acceleration, 3)}
    delay_s = round(timetable.running_delay_s(train, railway.time), 1)
    emit(railway, events.TrainPositionReport, train, railway.time, delay=delay_s, **_place(railway, train), **motion)


def report_stop(railway: Railway, train: Train, time: float) -> None:
    """For a train that has come to a stand, and not at a station."""
    at_signal = train.position_m >= train.steps[train.head_step].end_m - _AT_STOP_M
    stop_type = "stopUnexpected" if at_signal else "stopUnknown"
    emit(railway, events.TrainStopped, train, time, stop_type=stop_type, **_place(railway, train))


def report_signal(railway: Railway, train: Train, step: Step, time: float) -> None:
    if events.SignalPassed.group in railway.groups:
        route_id, ahead = step.use.route, railway.sumo.vehicle.getNextTLS(train.vehicle) if train.vehicle else []
        is_next_clear = bool(ahead) and ahead[0][3] != "r"
        signal = {"signal_id": railway.model.routes[route_id].signal_id(route_id), "signal_type": "Main/Distant"}
        aspects = {"signal_aspect_main": "TS", "signal_aspect_distant": "TS" if is_next_clear else "W"}
        emit(railway, events.SignalPassed, train, time, route_id=route_id, **signal, **aspects)


def _parts(railway: Railway, step: Step) -> list[tuple[str, float, float]]:
    """The step's sections, each with the positions of its start and its end."""
    parts, start_m = [], step.start_m
    for name, length_m in railway.model.routes[step.use.route].parts(step.use.route):
        parts.append((name, start_m, start_m + length_m))
        start_m += length_m
    return [*parts[:-1], (*parts[-1][:2], step.end_m)]


def _move_head(railway: Railway, train: Train, time: float) -> float:
    """Returns the position at which the head enters its next section."""
    while True:
        parts = _parts(railway, train.steps[train.head_step])
        if train.head_part == len(parts):
            if train.head_step + 1 >= train.given or parts[-1][2] >= train.position_m - _ROUNDING_M:
                return parts[-1][2]
            train.head_step, train.head_part = train.head_step + 1, 0
            use = train.steps[train.head_step].use
            emit(railway, events.RouteEntry, train, time, route_id=use.route)
            continue
        section, start_m, _ = parts[train.head_part]
        if start_m >= train.position_m:
            return start_m
        train.head_part += 1
        emit(railway, events.InfraPartEntry, train, time, infra_part_id=section)


def _sections_ahead_of_tail(railway: Railway, train: Train) -> list[str]:
    steps = train.steps[train.tail_step : train.head_step + 1]
    sections = [section for step in steps for section, _, _ in _parts(railway, step)]
    not_entered = len(_parts(railway, steps[-1])) - train.head_part if steps else 0
    return sections[train.tail_part : len(sections) - not_entered]


def move_tail(railway: Railway, train: Train, time: float, *, has_ended: bool = False) -> float:
    """Returns the head's position at which the tail leaves its next section. An ended train only releases."""
    tail_m = math.inf if has_ended else train.position_m - train.length_m
    if train.platform is not None:
        if tail_m < 0:
            return train.length_m
        if not has_ended:
            report_platform(railway, events.InfraPartExit, train, time)
        report_platform(railway, events.InfraPartReleased, train, time)
        train.platform = None
    while train.tail_step <= train.head_step and (train.head_part or train.tail_step < train.head_step):
        step = train.steps[train.tail_step]
        parts, route_id = _parts(railway, step), step.use.route
        section, _, end_m = parts[train.tail_part]
        if end_m > tail_m:
            return end_m + train.length_m
        number, is_last = train.tail_part + 1, train.tail_part + 1 == len(parts)
        is_entered_again = bool(step.use.turn) and _sections_ahead_of_tail(railway, train).count(section) > 1
        train.tail_step, train.tail_part = (train.tail_step + 1, 0) if is_last else (train.tail_step, number)
        if not (has_ended or is_entered_again):
            emit(railway, events.InfraPartExit, train, time, infra_part_id=section)
        if is_last and not has_ended:
            emit(railway, events.RouteExit, train, time, route_id=route_id)
        if not is_entered_again:
            emit(railway, events.InfraPartReleased, train, time, infra_part_id=section)
        if is_last:
            emit(railway, events.RouteReleased, train, time, route_id=route_id)
        else:
            emit(railway, events.RoutePartReleased, train, time, route_id=route_id, part_id=str(number))
    return -math.inf


def _reach_stations(railway: Railway, train: Train, time: float) -> float:
    """Returns the position of the next station. A station at a signal is passed only once the signal is passed."""
    while train.next_call < len(train.calls):
        call = train.calls[train.next_call]
        if math.isnan(call.position_m):
            # The path goes round this station, or does not reach so far yet.
            on_path = (later.position_m for later in train.calls[train.next_call :] if later.position_m >= 0)
            if (next_m := next(on_path, math.inf)) > train.position_m + _AT_STOP_M:
                return next_m
        elif call.stops and call.arrived_at == math.inf and call.position_m >= train.position_m:
            if train.speed_ms == 0 and call.position_m <= train.position_m + _AT_STOP_M:
                train.at_stop, call.arrived_at = True, time
                timetable.note_delay(train, call, time, arrives=True)
                report_call(railway, events.TrainArrival, train, call, time)
            return call.position_m
        elif call.position_m >= train.position_m:
            return call.position_m
        elif call.listed:
            if call.arrived_at == math.inf:
                call.arrived_at = time
                timetable.note_delay(train, call, time, arrives=False)
            report_call(railway, events.TrainPass, train, call, time)
        train.next_call += 1
    return math.inf


def report_movement(railway: Railway, train: Train, now: float, later: float) -> None:
    """For the time step from `now` to `later`."""
    head_before = train.head_step
    section_m = _move_head(railway, train, now)
    station_m = _reach_stations(railway, train, later)
    for step in train.steps[head_before + 1 : train.head_step + 1]:
        report_signal(railway, train, step, now)
    train.event_at_m = min(section_m, station_m, move_tail(railway, train, later))

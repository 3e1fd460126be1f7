"""What OTD's train, timetable and route commands do on SUMO. Any other command is reported to have no effect."""

import math
from typing import Any

from otbridge.model.paths.route_graph import RouteUse
from otbridge.model.settings import RouteMode
from otbridge.otd import commands as otd
from otbridge.otd.message import Command
from otbridge.simulator.ignored_commands import NoEffect, find
from otbridge.simulator.stretches import commanded_pieces
from otbridge.simulator.sumo import vehicles
from otbridge.simulator.sumo.train import Call, Connection, Railway, Stage, Train, Zone

_TAKE_EFFECT_AT_THEIR_TIME = (
    otd.SetRequestedSpeed,
    otd.ResetRequestedSpeed,
    otd.SetEngineSwitch,
    otd.SetRouteAllowed,
    otd.SetRouteDisallowed,
    otd.SetRouteReserve,
)


def effective_time(command: Command) -> float:
    if isinstance(command, _TAKE_EFFECT_AT_THEIR_TIME) and command.time is not None:
        return command.time
    return -math.inf


def apply(railway: Railway, command: Command) -> None:
    """Raises NoEffect if the command cannot be carried out."""
    if isinstance(command, otd.SetPositionSpeed | otd.SetPositionCoasting):
        return _add_zones(railway, command)
    train_id = getattr(command, "train_id", None)
    if train_id is None or isinstance(command, otd.AddTrain):
        raise NoEffect("SUMO does not have this command.")
    train: Train = find("train", train_id, railway.trains)
    if not (_changes_timetable(railway, train, command) or _changes_driving(railway, train, command)):
        raise NoEffect("SUMO does not have this command.")
    return train.look_again()


def _created(train: Train) -> Train:
    if train.stage is Stage.PENDING:
        raise NoEffect(f"train '{train.id}' has not been created yet; send it on or after trainCreated.")
    return train


def _changes_driving(railway: Railway, train: Train, command: Command) -> bool:
    match command:
        case otd.SetSendPositionReports(flag=flag, time=interval_s):
            _created(train).next_report = railway.time if flag else math.inf
            train.report_interval_s = math.inf if interval_s is None else interval_s
        case otd.SetRequestedSpeed(speed=speed_kmh):
            _created(train).requested_speed_ms = speed_kmh / 3.6
        case otd.ResetRequestedSpeed():
            _created(train).requested_speed_ms = math.inf
        case otd.SetEngineSwitch(switch_on_off_flag=is_on):
            _created(train).engine_off = not is_on
        case otd.SetWaitForDepartureCommand(flag=flag):
            _created(train).waits_for_command = flag
        case otd.SetDepartureCommand(time=time):
            _created(train).departure_permit = time or 0.0
        case otd.SetRouteAllowed(route_id=route_id):
            train.permitted.update(_route_uses(railway, train, route_id, RouteMode.ALLOWED))
        case otd.SetRouteDisallowed(route_id=route_id):
            train.permitted.difference_update(_route_uses(railway, train, route_id, RouteMode.ALLOWED))
        case otd.SetRouteReserve(route_id=route_id):
            uses = _route_uses(railway, train, route_id, RouteMode.RESERVED)
            entered = train.steps[train.head_step].use.number if train.stage is Stage.RUNNING else -1
            train.permitted.add(next((use for use in uses if use.number > entered), uses[-1]))
        case otd.CancelRoute(route_id=route_id):
            train.permitted.difference_update(_route_uses(railway, train, route_id, RouteMode.RESERVED))
        case otd.RemoveTrain():
            if train in railway.active:
                vehicles.delete(railway, train, railway.time)
            train.stage = Stage.GONE
        case _:
            return False
    return True


def _route_uses(railway: Railway, train: Train, route_id: str, mode: RouteMode) -> list[RouteUse]:
    find("route", route_id, railway.model.routes)
    find(f"route on the itineraries of '{_created(train).id}' named", route_id, train.graph.next)
    if railway.model.simulation.route_mode is not mode:
        raise NoEffect(f"the route mode is {railway.model.simulation.route_mode}.")
    return train.graph.route_uses_of[route_id]


def _calls_at(railway: Railway, train: Train, station: str, *, listed: bool = True) -> list[Call]:
    find("station", station, dict.fromkeys(railway.model.station_ids))
    calls = [call for call in train.calls if call.station == station and (call.listed or not listed)]
    if not calls:
        raise NoEffect(f"station '{station}' is not {'in the timetable' if listed else 'on the path'} of '{train.id}'.")
    return calls


def _call(railway: Railway, train: Train, station: str, *, listed: bool = True) -> Call:
    """The train's next call at the station, or its last if all lie behind it."""
    calls, ahead = _calls_at(railway, train, station, listed=listed), train.calls[train.next_call :]
    return next((call for call in calls if call in ahead and not call.is_left), calls[-1])


def _set_departure(train: Train, call: Call, time: float) -> None:
    if call is train.calls[0] and train.stage is Stage.PENDING:
        train.creation_time += time - call.departure
    call.departure = time


def _must_stop(railway: Railway, train: Train, call: Call) -> bool:
    return call.turns or (call.terminal and railway.next_train(train) is not None)


def _changes_timetable(railway: Railway, train: Train, command: Command) -> bool:
    match command:
        case otd.SetDwellTime(station_id=station, time=dwell_s):
            _call(railway, train, station).dwell_s = dwell_s
        case otd.SetArrivalTime(station_id=station, time=time):
            _call(railway, train, station).arrival = time
        case otd.SetDepartureTime(station_id=station, time=time) | otd.SetPassingTime(station_id=station, time=time):
            _set_departure(train, _call(railway, train, station), time)
        case otd.SetStop(station_id=station, stop_flag=stops):
            call = _call(railway, train, station)
            if not stops and _must_stop(railway, train, call):
                raise NoEffect(f"'{train.id}' must stop at '{station}', to change ends or to turn round.")
            call.stops = stops
        case otd.AddTimetableEntry():
            _add_entry(railway, train, command)
        case otd.SetConnection() if not (command.join_flag or command.split_flag):
            _connect(railway, train, command)
        case otd.CancelConnection(station_id=station, conn_train_id=feeder):
            _call(railway, train, station).connections.pop(find("train", feeder, railway.trains), None)
        case _:
            return False
    return True


def _add_entry(railway: Railway, train: Train, command: otd.AddTimetableEntry) -> None:
    call = _call(railway, train, command.station_id, listed=False)
    stops = command.arrival_time is not None if command.stop_flag is None else command.stop_flag
    call.listed, call.stops, call.dwell_s = True, stops or _must_stop(railway, train, call), command.dwell_time or 0.0
    call.arrival = math.nan if command.arrival_time is None else command.arrival_time
    if command.departure_time is not None:
        _set_departure(train, call, command.departure_time)


def _connect(railway: Railway, train: Train, command: otd.SetConnection) -> None:
    """Of the feeder's calls at the station, the train waits for the last that is planned to arrive in time."""
    feeder: Train = find("train", command.conn_train_id, railway.trains)
    call = _call(railway, train, command.station_id)
    in_time = [each for each in _calls_at(railway, feeder, command.station_id) if each.arrival <= call.departure]
    feeding = in_time[-1] if in_time else _call(railway, feeder, command.station_id)
    longest_wait_s = math.inf if command.max_connection_time is None else command.max_connection_time
    call.connections[feeder] = Connection(feeding, command.connection_time, longest_wait_s)


def _add_zones(railway: Railway, command: otd.SetPositionSpeed | otd.SetPositionCoasting) -> None:
    model, coasts = railway.model, isinstance(command, otd.SetPositionCoasting)
    train = None if command.train_id is None else _created(find("train", command.train_id, railway.trains))
    pieces = commanded_pieces(model, [train.course] if train else model.courses, command)
    values: dict[str, Any] = {
        "speed_ms": (command.speed or 0) / 3.6,
        "train": command.train_id,
        "start": -math.inf if command.start_time is None else command.start_time,
        "end": math.inf if command.end_time is None else command.end_time,
        "head_only": coasts or bool(getattr(command, "head_only_flag", False)),
        "coasts": coasts,
    }
    for piece in pieces:
        add_zone(railway, *piece, **values)
    for affected in [train] if train else railway.active:
        affected.look_again()


def add_zone(railway: Railway, route_id: str, from_m: float, to_m: float, /, **values: Any) -> None:
    """An offset past the route's end means its end. Zones that can no longer matter are dropped."""

    def is_in_force(zone: Zone) -> bool:
        return zone.end > railway.time and (zone.train is None or railway.trains[zone.train].stage is not Stage.GONE)

    length_m, kept = railway.model.routes[route_id].length, filter(is_in_force, railway.zones[route_id])
    railway.zones[route_id] = [*kept, Zone(min(from_m, length_m), min(to_m, length_m), **values)]

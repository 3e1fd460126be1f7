"""Commands that change the plan. Assumed: the reported delay is measured against the changed plan."""

import math

import numpy as np

from otbridge.model.rotations import NOT_MODELLED
from otbridge.otd import commands as otd
from otbridge.simulator.commands.target import Target, handles
from otbridge.simulator.ignored_commands import NoEffect, find
from otbridge.simulator.kernel.records import CONNECTION, NEVER, PENDING
from otbridge.support.jit.records import NONE, Record, rows

_PLAN = ("arrival", "departure", "dwell_s", "listed", "stops", "terminal")


def _set_departure(target: Target, number: int, time: float) -> None:
    course, calls = target.course, target.simulation.world.calls
    if number == course["first_call"] and course["state"] == PENDING:
        course["creation_time"] += time - calls["departure"][number]
        target.simulation.sort_pending()
    calls["departure"][number] = time


def _must_stop(target: Target, call: Record) -> bool:
    return bool(call["turns"] or (call["terminal"] and target.course["spec"]["successor"] != NONE))


@handles(otd.AddTimetableEntry)
def _add_entry(target: Target, command: otd.AddTimetableEntry) -> None:
    simulation = target.simulation
    if command.train_id not in simulation.compiled.trains:
        find("station", command.station_id, simulation.compiled.stations)
        simulation.loose_entries[command.train_id] = (*simulation.loose_entries.get(command.train_id, ()), command)
        return
    number = target.call_number(command.station_id, listed=False)
    call = simulation.world.calls[number]
    call["listed"], call["dwell_s"] = True, command.dwell_time or 0.0
    stops = command.arrival_time is not None if command.stop_flag is None else command.stop_flag
    call["stops"] = stops or _must_stop(target, call)
    call["arrival"] = math.nan if command.arrival_time is None else command.arrival_time
    if command.departure_time is not None:
        _set_departure(target, number, command.departure_time)


@handles(otd.SetArrivalTime)
def _arrival(target: Target, command: otd.SetArrivalTime) -> None:
    target.call(command.station_id)["arrival"] = command.time


@handles(otd.SetDepartureTime)
@handles(otd.SetPassingTime)
def _departure(target: Target, command: otd.SetDepartureTime | otd.SetPassingTime) -> None:
    _set_departure(target, target.call_number(command.station_id), command.time)


@handles(otd.SetDwellTime)
def _dwell(target: Target, command: otd.SetDwellTime) -> None:
    # Assumed: `time` is a duration, and a change counts even while the train stands there.
    target.call(command.station_id)["dwell_s"] = command.time


@handles(otd.SetStop)
def _stop(target: Target, command: otd.SetStop) -> None:
    # Assumed: a train that can no longer brake for the new stop runs through.
    call = target.call(command.station_id)
    if not command.stop_flag and _must_stop(target, call):
        raise NoEffect(f"'{command.train_id}' must stop at '{command.station_id}', to change ends or to turn round.")
    call["stops"] = command.stop_flag


@handles(otd.SetTerminalStation)
def _terminal(target: Target, command: otd.SetTerminalStation) -> None:
    number = target.call_number(command.station_id)
    if number < max(target.course["next_call"], target.course["first_call"] + 1):
        raise NoEffect(f"'{command.train_id}' starts at or has left '{command.station_id}'.")
    call = target.simulation.world.calls[number]
    call["stops"] = call["terminal"] = True


@handles(otd.ResetTimetable)
def _reset(target: Target, _: otd.ResetTimetable) -> None:
    simulation = target.simulation
    trains, calls, planned = simulation.world.trains, simulation.world.calls, simulation.compiled.world.calls
    origins, pending = trains["first_call"], trains["state"] == PENDING
    trains["creation_time"] += np.where(pending, planned["departure"][origins] - calls["departure"][origins], 0)
    for column in _PLAN:
        calls[column] = planned[column]
    calls["first_connection"] = NONE
    simulation.loose_entries.clear()
    simulation.sort_pending()


def _feeding_call(feeder: Target, station_id: str, departure: float) -> int:
    """Assumed: of the feeder's calls at the station, the last that is planned to arrive by then; else its next."""
    upcoming, course, calls = feeder.call_number(station_id), feeder.course, feeder.simulation.world.calls
    later = calls[course["first_call"] + 1 : course["end_call"]]
    in_time = np.flatnonzero((later["station"] == calls["station"][upcoming]) & (later["arrival"] <= departure))
    return int(course["first_call"] + 1 + in_time[-1]) if len(in_time) else upcoming


@handles(otd.SetConnection)
def _connect(target: Target, command: otd.SetConnection) -> None:
    # Assumed: trainID is the one that waits.
    if command.join_flag or command.split_flag:
        raise NoEffect(f"the simulator cannot join or split trains: {NOT_MODELLED}.")
    simulation, feeder = target.simulation, Target(target.simulation, command.conn_train_id)
    call = target.call(command.station_id)
    feeder_call = _feeding_call(feeder, command.station_id, call["departure"])
    _unlink(target, command)
    connection = rows(
        CONNECTION,
        1,
        feeder=feeder.index,
        feeder_call=feeder_call,
        transfer_s=command.connection_time,
        max_wait_s=NEVER if command.max_connection_time is None else command.max_connection_time,
        next=call["first_connection"],
    )
    call["first_connection"] = len(simulation.world.connections)
    connections = np.concatenate([simulation.world.connections, connection], dtype=CONNECTION)
    simulation.world = simulation.world._replace(connections=connections)


@handles(otd.CancelConnection)
def _unlink(target: Target, command: otd.CancelConnection | otd.SetConnection) -> None:
    feeder, connections = Target(target.simulation, command.conn_train_id).index, target.simulation.world.connections
    holder, field = target.call(command.station_id), "first_connection"
    while holder[field] != NONE:
        connection = connections[holder[field]]
        if connection["feeder"] == feeder:
            holder[field] = connection["next"]
        else:
            holder, field = connection, "next"

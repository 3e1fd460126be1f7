"""Commands that add trains to a run, or take them out."""

import numpy as np
from pydantic import ValidationError

from otbridge.model.files.toml import require_sound
from otbridge.model.railway import Model
from otbridge.model.rotations import Rotation
from otbridge.model.trains import Course, TimetableEntry
from otbridge.otd import commands as otd
from otbridge.simulator.build.arrays import CompiledModel
from otbridge.simulator.commands.driving import checked_factor
from otbridge.simulator.commands.target import Target, handles
from otbridge.simulator.ignored_commands import NoEffect, find
from otbridge.simulator.kernel.records import CHANGING, GONE, LEAVING, NEVER, PENDING
from otbridge.simulator.state import State
from otbridge.support.errors import InputError, explain
from otbridge.support.jit.records import NONE, Record


@handles(otd.RemoveTrain)
def _remove(target: Target, _: otd.RemoveTrain) -> None:
    if target.course["state"] == PENDING:
        target.course["state"] = GONE
    elif target.course["state"] < LEAVING:
        target.simulation.remove(target.index)
    if target.course["spec"]["successor"] != NONE:
        target.simulation.sort_pending()  # the successor need no longer wait for this vehicle


@handles(otd.ActivateTrain)
@handles(otd.DeactivateTrain)
def _activate(target: Target, command: otd.ActivateTrain | otd.DeactivateTrain) -> None:
    # Assumed: this is the tick beside a course, so it decides whether the course starts.
    if target.course["state"] != PENDING:
        raise NoEffect(f"'{command.train_id}' has started already; removeTrain takes it out.")
    target.course["inactive"] = isinstance(command, otd.DeactivateTrain)
    target.simulation.sort_pending()


@handles(otd.SetPriorityOfStartItinerary)
def _start_itinerary(target: Target, command: otd.SetPriorityOfStartItinerary) -> None:
    course = target.course
    choices = course["spec"]["end_start"] - course["spec"]["first_start"]
    if command.priority > choices:
        raise NoEffect(f"'{command.train_id}' has {choices} ways to start, not {command.priority}.")
    if course["path"]["end_step"] > course["path"]["first_step"]:
        raise NoEffect(f"'{command.train_id}' has reserved its first route already.")
    course["commands"]["start_choice"] = command.priority - 1


@handles(otd.AddTrain)
def _add(target: Target, command: otd.AddTrain) -> None:
    simulation, model = target.simulation, target.simulation.model
    if command.train_id in simulation.compiled.trains:
        raise NoEffect(f"there is a train '{command.train_id}' already.")
    find("rolling stock", command.rolling_stock_id, model.rolling_stock)
    names = [name for key, name in command if key.startswith("itinerary_name") and name]
    itineraries = {name: _itinerary(model, name) for name in names}
    try:
        course = _course(simulation, command, names, itineraries[names[0]])
        grown = model.with_course(
            course,
            itineraries=model.itineraries | itineraries,
            rotations=_rotations(simulation, course, command.turnround_train_id),
        )
        require_sound(grown)
        compiled = CompiledModel(grown)
    except ValidationError as error:
        raise NoEffect(explain(error)) from None
    except (InputError, ValueError) as error:
        raise NoEffect(str(error)) from None
    simulation.loose_entries.pop(command.train_id, None)
    _grow(simulation, compiled)
    _count_turnround_from_arrival(simulation, target.course)


def _rotations(simulation: State, course: Course, other_id: str | None) -> list[Rotation]:
    """The run's rotations, stated so that a new course cannot change them, and the new course's rotation.

    Assumed: of the two courses, the one that starts later takes over the other's vehicle.
    """
    model = simulation.model
    kept = [Rotation(courses=each[:2], turnround_s=each.least_s) for each in model.turnround_after.values()]
    kept += [each for each in model.rotations if each.station]
    if not other_id:
        return kept
    other = find("train", other_id, model.course_by_id)
    first, second = sorted((other, course), key=lambda each: each.start or 0)
    if second is other and Target(simulation, other_id).course["state"] != PENDING:
        raise NoEffect(f"'{other_id}' has started already, so it cannot take over the vehicle of '{course.id}'.")
    return [*kept, Rotation(courses=(first.id, second.id))]


def _count_turnround_from_arrival(simulation: State, train: Record) -> None:
    """For a vehicle that ended its course before the next one was added."""
    if train["spec"]["predecessor"] != NONE:
        calls, before = simulation.world.calls, simulation.world.trains[train["spec"]["predecessor"]]
        arrivals = calls["arrived_at"][before["first_call"] : before["end_call"]]
        if before["state"] >= LEAVING and (arrivals < NEVER).any():
            train["vehicle_ready"] = arrivals[arrivals < NEVER].max() + train["spec"]["turnround_s"]


def _itinerary(model: Model, name: str) -> tuple[str, ...]:
    """Lines in the short form have no named itineraries, so a course's ID stands for its main one."""
    if name not in model.itineraries and name in model.course_by_id:
        return model.route_graph(model.course_by_id[name]).main
    return tuple(find("itinerary or course", name, model.course_by_id | model.itineraries))


def _course(simulation: State, command: otd.AddTrain, names: list[str], main: tuple[str, ...]) -> Course:
    entries = [
        TimetableEntry(
            station=entry.station_id,
            arrival=entry.arrival_time,
            departure=entry.departure_time,
            dwell_s=entry.dwell_time,
            stop=entry.stop_flag,
        )
        for entry in simulation.loose_entries.get(command.train_id, ())
    ]
    first = simulation.model.routes[main[0]]
    origin = first.from_station or (first.stations[0].station if first.stations else None)
    if origin and (not entries or entries[0].station != origin):
        entries.insert(0, TimetableEntry(station=origin))
    if not entries:
        raise NoEffect(f"'{command.train_id}' has no timetable; send addTimetableEntry first.")
    start = next(
        time
        for time in (entries[0].time_out, command.start_time, command.creation_time, simulation.time)
        if time is not None
    )
    entry_delay_s = max((command.start_time or start) - start, 0.0)
    return Course(
        id=command.train_id,
        rolling_stock=command.rolling_stock_id,
        itineraries=tuple(names),
        timetable=(entries[0].retimed(None, start), *entries[1:]),
        entry_speed_kmh=command.entering_speed or 0,
        entry_delay_s=entry_delay_s,
        appears_before_s=0 if command.creation_time is None else max(start + entry_delay_s - command.creation_time, 0),
        performance=checked_factor(command.performance_factor_on_time),
        performance_delayed=checked_factor(command.performance_factor_delayed),
    )


def _grow(simulation: State, compiled: CompiledModel) -> None:
    """Carry the run over to a compiled model that has one more train at its end."""
    arrays = {}
    for name in CHANGING:
        running, fresh = getattr(simulation.world, name), getattr(compiled.world, name)
        arrays[name] = np.concatenate([running, fresh[len(running) :]], dtype=fresh.dtype)
    trains, fresh_trains = arrays["trains"], compiled.world.trains
    for column in ("first_start", "end_start", "predecessor", "successor", "turnround_s", "stations_before"):
        trains["spec"][column] = fresh_trains["spec"][column]
    arrays["guard"]["seeks_dead_ends"] |= compiled.world.guard["seeks_dead_ends"]
    # A train that has set out may be on its way to a track that does not suit the next course.
    is_unstarted = trains["path"]["end_step"] == trains["path"]["first_step"]
    trains["spec"]["keeps_platform"] |= fresh_trains["spec"]["keeps_platform"] & is_unstarted
    for number in np.flatnonzero(fresh_trains["spec"]["keeps_platform"]):
        last_call = trains["end_call"][number] - 1
        for column in ("stops", "terminal"):
            arrays["calls"][column][last_call] |= compiled.world.calls[column][last_call]
    if len(log := simulation.world.report_log):  # it has room for one more report of each train
        arrays["report_log"] = np.concatenate([log, log[:1]], dtype=log.dtype)
    simulation.compiled, simulation.world = compiled, compiled.world._replace(**arrays)
    simulation.fit_event_buffer()
    simulation.sort_pending()

"""Conflicts in a timetable, found by running it with no delays: all trains together, and each alone."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from otbridge.model.railway import Model
from otbridge.model.settings import RouteMode
from otbridge.model.timetable.conflicts import TimetableConflict
from otbridge.model.trains import Course
from otbridge.simulator.kernel import loop
from otbridge.simulator.kernel.records import BUFFER_FULL, NEVER, Kind
from otbridge.simulator.simulation import Simulation
from otbridge.simulator.studies.timetabling import run_alone
from otbridge.support.clock import format_time
from otbridge.support.jit.records import NONE, Records

HINDERED_FROM_S = 5.0
LATE_FROM_S = 30.0


class SignalWait(NamedTuple):
    """A train asks for a route that another has, and the signal stays at danger until `clears`."""

    train: str
    """The ID of the train that waits."""
    route: str
    """The route that it gets in the end."""
    clears: float
    """When the signal clears."""
    blocked_by: str
    """The ID of the train that it waits for."""


def signal_waits(simulation: Simulation, until: float, *, with_starts: bool = False) -> list[SignalWait]:
    """Run a simulation that has no commands pending, and note who had to wait for whom."""
    kinds = [Kind.ROUTE_RESERVED, Kind.START_RESERVED] if with_starts else [Kind.ROUTE_RESERVED]
    simulation.world.outbox[0]["wanted_kinds"] = sum(1 << kind for kind in kinds)
    simulation.fit_event_buffer()
    trains, routes = simulation.compiled.trains.listed, simulation.compiled.routes.listed
    waits, status, setting_s = [], BUFFER_FULL, float(simulation.settings["route_setting_s"])
    while status == BUFFER_FULL:
        status, simulation.time, count = loop.advance(simulation.world, float(until))
        for time, *_, train, route, blocker in simulation.world.events[:count].tolist():
            if blocker != NONE:
                waits.append(SignalWait(trains[train], routes[route], time + setting_s, trains[blocker]))
    return waits


def simulated_conflicts(model: Model) -> Iterator[TimetableConflict]:
    """For each train, where it stalls or is first late when alone, and the first where others hold it up."""
    model = model.changed(closures=(), halts=(), slow_orders=(), route_mode=RouteMode.AUTOMATIC)
    together = Simulation(model, groups=())
    waits, stations = signal_waits(together, together.last_time, with_starts=True), together.compiled.stations.listed
    waits_of: dict[str, list[SignalWait]] = defaultdict(list)
    for wait in waits:
        waits_of[wait.train].append(wait)
    for index, course in enumerate(model.courses):
        if not model.runs(course):
            cause = f"it starts before the run does, at {format_time(model.start_time)}, so it does not run"
            yield TimetableConflict(course.start or 0, course.id, None, course.timetable[0].station, cause)
            continue
        record = together.world.trains[index]
        calls = together.world.calls[record["first_call"] : record["end_call"]]
        (alone, stall), calls = run_alone(model, index), calls[calls["listed"]]
        if stall:
            last = alone[alone["arrived_at"] < NEVER][-1]
            time = float(last["arrived_at"])
            yield TimetableConflict(time, course.id, None, stations[last["station"]], f"even alone {stall}")
            continue
        if conflict := _late_alone(course, alone, stations):
            yield conflict
        if conflict := _hindrance(model, course, calls, alone, waits_of[course.id]):
            yield conflict


def _late_alone(course: Course, alone: Records, stations: list[str]) -> TimetableConflict | None:
    planned = np.where(np.isnan(alone["arrival"]), alone["departure"], alone["arrival"])
    is_late = alone["arrived_at"] > planned + LATE_FROM_S + course.entry_delay_s
    if not is_late.any():
        return None
    place = is_late.argmax()
    late_s = alone["arrived_at"][place] - planned[place]
    cause = "even alone it never gets there" if late_s == NEVER else f"even alone it is {late_s:.0f} s late"
    return TimetableConflict(float(planned[place]), course.id, None, stations[alone["station"][place]], cause)


def _hindrance(
    model: Model, course: Course, calls: Records, alone: Records, waits: list[SignalWait]
) -> TimetableConflict | None:
    """The first call that the course reaches later than it does alone."""
    is_hindered = calls["arrived_at"][1:] > alone["arrived_at"][1:] + HINDERED_FROM_S
    if not is_hindered.any():
        return None
    place = int(is_hindered.argmax()) + 1
    time, lost_s = float(alone["arrived_at"][place]), calls["arrived_at"][place] - alone["arrived_at"][place]
    blockers = [wait.blocked_by for wait in waits if wait.clears <= time + lost_s]
    other = blockers[-1] if blockers else None
    late_start_s = calls["left_at"][0] - alone["left_at"][0]
    if lost_s == NEVER:
        cause = "it never gets there: the trains come to a deadlock"
    elif late_start_s > HINDERED_FROM_S:
        place, time = 0, float(alone["left_at"][0])
        if not other and (previous := model.previous_course(course)):
            other = previous.id
        cause = f"it is held up by {late_start_s:.0f} s before it can start"
    else:
        cause = f"it is held up by {lost_s:.0f} s on its way there"
    return TimetableConflict(time, course.id, other, course.timetable[place].station, cause)

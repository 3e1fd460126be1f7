"""Planned times from an undisturbed run plus a supplement."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from otbridge.model.railway import Model
from otbridge.model.settings import RouteMode
from otbridge.model.trains import Course, TimetableEntry
from otbridge.model.validate import ModelError, ModelProblem
from otbridge.simulator.deadlock_report import describe_stall
from otbridge.simulator.kernel.records import NEVER
from otbridge.simulator.simulation import Simulation
from otbridge.support.clock import LONGEST_S
from otbridge.support.jit.records import NONE, Records


def delays_of(model: Model) -> dict[str, list[tuple[float, float] | None]]:
    """The delays on arrival and on leaving at each call of each course. None at a call that is not completed."""
    simulation = Simulation(model.changed(route_mode="automatic", end=None), groups=())
    simulation.run()
    world, delays = simulation.world, {}
    for course, train in zip(model.courses, world.trains, strict=False):
        calls = world.calls[train["first_call"] : train["end_call"]]
        calls = calls[calls["listed"]]
        arrived, left = calls["arrived_at"], calls["left_at"]
        is_done = np.append(left[:-1], arrived[-1]) < NEVER
        late_in, late_out = np.nan_to_num(arrived - calls["arrival"]), np.nan_to_num(left - calls["departure"])
        late_in[0] = 0.0
        if left[-1] == NEVER:
            late_out[-1] = 0.0
        delays[course.id] = [
            (float(a), float(d)) if done else None for a, d, done in zip(late_in, late_out, is_done, strict=True)
        ]
    return delays


def derive_times(model: Model, supplement_percent: float, *, replace: bool = False) -> Model:
    """Fill in the times that courses lack; with `replace`, all but each course's first departure.

    Each course runs alone. Its running times are stretched by the supplement and rounded to whole seconds, its dwells
    are the minimum ones, and later times follow from the given ones.
    """
    stopping = [course.changed(timetable=model.timetable(course)) for course in model.courses]
    bare = to_run_alone(model, stopping)
    known: dict[tuple[object, ...], list[float]] = {}
    courses = []
    for index, (course, alone) in enumerate(zip(stopping, bare.courses, strict=True)):
        if replace or course.lacks_times:
            calls = tuple((entry.station, entry.stops, entry.dwell_s) for entry in course.timetable)
            key = (
                bare.route_graph(alone),
                calls,
                course.rolling_stock,
                course.max_speed_kmh,
                course.speed_type,
                course.entry_speed_kmh,
                course.performance,
            )
            if key not in known:
                known[key] = _running_times(bare, index)
            running_s = [time * (1 + supplement_percent / 100) for time in known[key]]
            course = _timed(alone if replace else course, running_s, _least_dwells_s(bare, alone))
            course = course.changed(entry_delay_s=model.courses[index].entry_delay_s)
        courses.append(course)
    return model.changed(courses=courses)


def to_run_alone(model: Model, courses: Sequence[Course]) -> Model:
    """A model with just these courses, and with no planned times, rotations or incidents to wait for."""
    return model.changed(
        courses=[_without_times(course) for course in courses],
        rotations=(),
        closures=(),
        slow_orders=(),
        halts=(),
        route_mode=RouteMode.AUTOMATIC,
        start=0,
        end=None,
    )


def _least_dwells_s(model: Model, course: Course) -> list[float]:
    stock = model.stock_of(course)
    dwells_s = []
    for entry, waypoint in zip(course.timetable, model.route_graph(course).calls, strict=True):
        reversal_s = stock.reversal_s if stock and waypoint.turns else 0
        dwells_s.append(max(entry.dwell_s or 0, reversal_s) if entry.stops else reversal_s)
    return dwells_s


def _without_times(course: Course) -> Course:
    later = [entry.model_copy(update={"stop": entry.stops}).retimed(None, None) for entry in course.timetable[1:]]
    return course.changed(timetable=[*course.timetable[:1], *later], entry_delay_s=0)


class LoneRun(NamedTuple):
    """A course's run when it has the railway to itself."""

    calls: Records
    """Its timetable, with the actual times."""
    stall: str | None
    """Where it stalls, with the figures."""


def run_alone(model: Model, index: int, performance: float | None = None) -> LoneRun:
    simulation = Simulation(model, groups=())
    trains = simulation.world.trains
    trains["inactive"] = True
    trains["inactive"][index] = False
    trains["spec"]["successor"], trains["spec"]["keeps_platform"] = NONE, False
    trains["commands"]["performance"] = performance or trains["commands"]["performance"]
    trains["commands"]["performance_delayed"] = trains["commands"]["performance"]
    simulation.start_at(math.floor(trains["creation_time"][index]))
    simulation.settings["end_time"], simulation.last_time = 0, simulation.time + LONGEST_S
    simulation.run()
    calls = simulation.world.calls[trains["first_call"][index] : trains["end_call"][index]]
    return LoneRun(calls[calls["listed"]], describe_stall(simulation, index) if simulation.deadlock else None)


def _running_times(bare: Model, index: int) -> list[float]:
    """Seconds from each station of the course to the next."""
    calls, stall = run_alone(bare, index)
    if (calls["arrived_at"] == NEVER).any():
        cause = f"no times can be derived: {stall or 'its main itinerary misses a station'}"
        raise ModelError([ModelProblem(f"courses.{bare.courses[index].id}", cause)], bare.name)
    return [float(time) for time in calls["arrived_at"][1:] - calls["left_at"][:-1]]


def _timed(course: Course, running_times: list[float], dwells_s: list[float]) -> Course:
    """Fill in the missing times. None of them comes after a later time that is given."""

    def next_given(number: int) -> float:
        return min((entry.time_in for entry in course.timetable[number:] if entry.time_in is not None), default=NEVER)

    entries: list[TimetableEntry] = [course.timetable[0]]
    clock = course.start or 0.0  # it is not rounded, so that errors do not add up
    for number, (entry, running_s) in enumerate(zip(course.timetable[1:], running_times, strict=True), 1):
        arrival, departure = entry.arrival, entry.departure
        if arrival is not None:
            clock = arrival
        else:
            clock = min(clock + running_s, next_given(number))
            if entry.stops:
                arrival = min(round(clock), next_given(number))
        ends_here = entry.stops and number == len(running_times)
        if departure is not None:
            clock = departure
        elif not ends_here:
            clock = min(clock + dwells_s[number], next_given(number + 1))
            departure = min(round(clock), next_given(number + 1))
        entries.append(entry.retimed(arrival, departure))
    return course.changed(timetable=entries)

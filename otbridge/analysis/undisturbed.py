"""Undisturbed runs: what a course blocks when it is alone on the railway, and whether two courses hinder each other."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from otbridge.analysis.blocking import Block, blocks_of
from otbridge.analysis.movement import Floats, Movement, Movements
from otbridge.analysis.trace import Tracer
from otbridge.model.railway import Model
from otbridge.model.trains import Course
from otbridge.otd.commands import SetSendPositionReports
from otbridge.otd.message import Group
from otbridge.simulator.kernel.records import NEVER
from otbridge.simulator.simulation import Simulation
from otbridge.support.clock import DAY_S
from otbridge.support.errors import InputError

_START = float(DAY_S)  # leaves room for a train that starts before it
_GROUPS = (Group.TRAIN, Group.TIMETABLE, Group.ROUTE, Group.POSITION)


class UndisturbedRun(NamedTuple):
    """A course's run alone on the railway. The blocks' times count from the course's start."""

    course: Course
    movement: Movement
    blocks: list[Block]
    start: float
    """The course's start, in the times of `movement`."""


def running_key(model: Model, course: Course) -> tuple[object, ...]:
    """A key that is equal for courses that run alike, whenever they start."""
    start = course.start or 0.0
    calls = tuple(
        (
            entry.stops,
            entry.dwell_s,
            entry.earliest_departure - start if entry.stops and entry.earliest_departure else None,
        )
        for entry in model.timetable(course)
    )
    keys = ("rolling_stock", "max_speed_kmh", "speed_type", "entry_speed_kmh", "performance", "appears_before_s")
    return (model.route_graph(course), calls, *(getattr(course, key) for key in keys))


def _undisturbed_model(model: Model, courses: Sequence[Course]) -> Model:
    """The model with only these courses, named 0, 1 and so on. All start at `_START`, and nothing disturbs them."""
    changed = [
        course.changed(timetable=model.timetable(course), entry_delay_s=0, performance_delayed=None).shifted(
            f"{number}", _START - (course.start or 0)
        )
        for number, course in enumerate(courses)
    ]
    incidents = dict.fromkeys(("rotations", "closures", "slow_orders", "halts"), ())
    return model.changed(courses=changed, route_mode="automatic", start=0, end=None, **incidents)


def _started(simulation: Simulation) -> Simulation:
    step_s = simulation.model.simulation.step_s
    simulation.start_at(simulation.creation_times.min() // step_s * step_s)
    return simulation


def undisturbed_run(model: Model, course: Course) -> UndisturbedRun:
    alone, tracer = _undisturbed_model(model, [course]), Tracer()
    simulation = _started(Simulation(alone, groups=_GROUPS))
    step_s = model.simulation.step_s
    appearing = simulation.run(simulation.time + 2 * step_s)
    simulation.apply(SetSendPositionReports(train_id="0", flag=True, time=step_s))
    for event in [*appearing, *simulation.run()]:
        tracer.observe(event)
    movement = Movements(alone, tracer).all().get("0")
    if movement is None or simulation.deadlock:
        raise InputError(f"Course {course.id} does not get through even alone. `otbridge check` says why.")
    blocks = blocks_of(movement, tracer.time, as_needed=True)
    for block in blocks:
        block.train, block.start, block.end = course.id, block.start - _START, block.end - _START
        block.entered -= _START
    return UndisturbedRun(course, movement, blocks, _START)


class CoursePair:
    """Two courses alone on the railway, to be simulated with different intervals between their starts."""

    def __init__(self, model: Model, first: Course, second: Course) -> None:
        self._unstarted = Simulation(_undisturbed_model(model, [first, second]), groups=())
        self._unhindered = self._outcome(DAY_S / 2)

    def _outcome(self, later_s: float) -> Floats:
        """The arrivals, departures and energies of both trains, if the second starts `later_s` after the first.

        The energy shows a brief braking that costs less than a time step.
        """
        simulation = self._unstarted.copy()
        simulation.shift_train(1, later_s)
        _started(simulation).run()
        first, second = simulation.call_times(0), simulation.call_times(1) - later_s
        first[0, 0] = second[0, 0] = 0  # when a train gets its first platform is no part of its run
        times = np.concatenate([first, second])
        energies_wh = [1000 * kwh for kwh in simulation.energy_kwh().values()]
        return np.concatenate([np.where(times > NEVER / 2, -1.0, times), [energies_wh]])

    def is_unhindered(self, later_s: float) -> bool:
        return bool(np.allclose(self._outcome(later_s), self._unhindered, rtol=0, atol=0.01))

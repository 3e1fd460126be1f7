"""Compares the simulator's running times with observed ones, and fits performance factors to the observed times.

"Ours" are the simulator's times for each train alone. "Theirs" may include hindrance, which only ever adds time. So the
shortest of several runs counts, and the fit minimises absolute errors, which a few slow sections hardly affect.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from otbridge.engine.results import Run
from otbridge.engine.state.train import Visit
from otbridge.model.railway import Model
from otbridge.model.trains import Course
from otbridge.simulator.kernel.records import NEVER
from otbridge.simulator.studies.timetabling import run_alone, to_run_alone

LATE_FROM_S = 60.0
LEAST_PERFORMANCE = 0.5
_SIMULATED = np.linspace(LEAST_PERFORMANCE, 1, 11)
_TRIED = np.linspace(1, LEAST_PERFORMANCE, 101).round(3)


class TimedRun(NamedTuple):
    """One train's run between two timed calls."""

    train: str
    start: str
    end: str
    late: bool
    """Whether the train began it late."""
    theirs_s: float
    ours_s: float
    fitted_s: float


class PerformanceFit(NamedTuple):
    """The best factors for one train."""

    train: str
    performance: float
    performance_delayed: float | None
    sections: list[TimedRun]


class Calibration(NamedTuple):
    fits: list[PerformanceFit]
    left_out: dict[str, str]
    """Trains, each with the reason."""

    def applied_to(self, model: Model) -> Model:
        fits = {fit.train: fit for fit in self.fits}
        return model.changed(
            courses=[
                course.changed(performance=fit.performance, performance_delayed=fit.performance_delayed)
                if (fit := fits.get(course.id))
                else course
                for course in model.courses
            ]
        )


_Shortest = dict[tuple[int, int, bool], float]
"""The shortest observed running time, by the places of two calls in the timetable and by lateness."""


def calibrate(model: Model, runs: Iterable[Run]) -> Calibration:
    observed: dict[str, _Shortest] = {}
    for run in runs:
        visits: dict[str, list[Visit]] = {each.train: [] for each in run.trains}
        for visit in run.visits:
            visits.setdefault(visit.train, []).append(visit)
        for train, own in visits.items():
            _note_sections(observed.setdefault(train, {}), model.course_by_id.get(train), own)
    fits, left_out, tables = [], {}, dict[object, NDArray[np.float64]]()
    for train, shortest in observed.items():
        course = model.course_by_id.get(train)
        if course is None or not shortest:
            left_out[train] = "it is not timed at two of its stations" if course else "the model has no such course"
            continue
        stops = tuple(entry.stops for entry in course.timetable)
        key = (model.route_graph(course), stops, course.rolling_stock, course.max_speed_kmh, course.entry_speed_kmh)
        if key not in tables:
            tables[key] = _times_alone(model, course)
        if (tables[key][-1] >= NEVER).any():
            left_out[train] = "it stalls in our simulator"
        else:
            fits.append(_fit(course, shortest, tables[key]))
    return Calibration(fits, left_out)


def _note_sections(shortest: _Shortest, course: Course | None, visits: list[Visit]) -> None:
    placed = [(place, each) for each in visits if course and (place := course.place(each.call)) is not None]
    for (start, leaving), (end, arriving) in pairwise(placed):
        if start < end and leaving.left is not None and arriving.reached is not None:
            key, time_s = (start, end, (leaving.delay_s or 0) >= LATE_FROM_S), arriving.reached - leaving.left
            shortest[key] = min(shortest.get(key, time_s), time_s)


def _times_alone(model: Model, course: Course) -> NDArray[np.float64]:
    """By performance: when the train reaches each call, and when it leaves it."""
    bare = to_run_alone(model, [course.changed(timetable=model.timetable(course))])
    runs = [run_alone(bare, 0, float(performance)).calls for performance in _SIMULATED]
    return np.array([[calls["arrived_at"][1:], calls["left_at"][:-1]] for calls in runs], dtype=float)


def _fit(course: Course, shortest: _Shortest, alone: NDArray[np.float64]) -> PerformanceFit:
    runs_through = (alone < NEVER).all(axis=(1, 2))

    def ours_s(start: int, end: int, performance: float | NDArray[np.float64]) -> NDArray[np.float64]:
        times_s = alone[runs_through, 0, end - 1] - alone[runs_through, 1, start]
        return np.asarray(np.interp(performance, _SIMULATED[runs_through], times_s))

    def best(late: bool) -> float | None:
        errors = [abs(ours_s(a, b, _TRIED) - time_s) for (a, b, is_late), time_s in shortest.items() if is_late == late]
        return float(_TRIED[np.argmin(np.sum(errors, axis=0))]) if errors else None

    on_time, when_late = best(False), best(True)
    if course.performance_delayed is None and when_late is not None and (on_time is None or when_late <= on_time):
        on_time, when_late = on_time or when_late, None  # a late train that is slower was hindered
    performance, delayed = on_time or course.performance, when_late or course.performance_delayed
    sections = []
    for (start, end, late), theirs_s in sorted(shortest.items()):
        given, fitted = course.performance, performance
        if late:
            given, fitted = course.performance_delayed or given, delayed or fitted
        times_s = (theirs_s, float(ours_s(start, end, given)), float(ours_s(start, end, fitted)))
        calls = str(course.call(start)), str(course.call(end))
        sections.append(TimedRun(course.id, *calls, late, *(round(time_s, 1) for time_s in times_s)))
    return PerformanceFit(course.id, performance, delayed, sections)

"""The console's train graph: the lines and the stairways that reach into the window, on the chosen axis."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from otbridge.analysis.axis import Axis, Line
from otbridge.analysis.axis_choice import single_lines, whole_railway
from otbridge.analysis.blocking import Block, blocks_of, by_section
from otbridge.analysis.movement import Floats, Movement, Movements
from otbridge.analysis.stairs import AxisTrack, boxes_on, track_of
from otbridge.analysis.trace import Tracer
from otbridge.analysis.train_path import TrainPath
from otbridge.console.views import Json
from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import Train, category_in_name
from otbridge.model.railway import Model

_MOST_AXES = 40
_MOST_LINES = 400
_MOST_POINTS = 150
_DIRECTION_SIGNS = {"down": 1, "up": -1}


def _axis_view(axis: Axis) -> Json:
    return {
        "name": axis.name,
        "places": [(row.place, label) for row, label in zip(axis.rows, axis.labels, strict=True)],
    }


def _points(line: Iterable[Iterable[float]]) -> list[tuple[float, float | None]]:
    return [(round(time, 1), None if math.isnan(place) else round(place, 3)) for time, place in line]


class TrainGraphView:
    def __init__(self, model: Model) -> None:
        self._model, self.tracer = model, Tracer()
        self._axes, self._movements = single_lines(model, _MOST_AXES), Movements(model, self.tracer)
        self._planned: dict[Axis, dict[str, Line]] = {}
        self._tracks: dict[tuple[Axis, int], AxisTrack] = {}
        self._finished: dict[tuple[Movement, Axis], Floats] = {}
        self._blocks: dict[Movement, list[Block]] = {}

    def axes_view(self) -> list[Json]:
        return [_axis_view(axis) for axis in self._axes]

    def view(self, traffic: Traffic | None, number: int, stairs: str, start: float, end: float, now: float) -> Json:
        """The graph on the axis with this number. `stairs` is the direction of the stairways: down, up or none."""
        all_trains = traffic.all_trains if traffic else []
        trains = [
            train
            for train in all_trains
            if train.first_seen <= min(end, now) and (train.deleted is None or train.deleted >= start)
        ][-_MOST_LINES:]
        if self._axes:
            axis, view = self._axes[min(number, len(self._axes) - 1)], Json()
        else:
            longest = max((train.visits for train in all_trains), key=len, default=[])
            axis = whole_railway(self._model, longest)
            view = {"axis": _axis_view(axis)}
        movements = self._movements_of(trains) if axis.is_distance else {}
        lines = [self._line(axis, train, movements.get(train.id), start, now) for train in trains]
        boxes = self._boxes(axis, _DIRECTION_SIGNS[stairs], movements, start, now) if stairs in _DIRECTION_SIGNS else []
        view["expected"] = self._expected(axis, traffic) if traffic and now >= traffic.time else []
        return view | {"lines": lines, "planned": self._plan(axis, start, end) if self._axes else [], "boxes": boxes}

    def _movements_of(self, trains: list[Train]) -> dict[str, Movement]:
        movements = {}
        for train in trains:
            trace = self.tracer.trains.get(train.id)
            if trace and (movement := self._movements.of(trace)):
                movements[trace.id] = movement
        return movements

    def _expected(self, axis: Axis, traffic: Traffic) -> list[Json]:
        """The lines that the policies expect the trains to follow from now on."""
        outlook = {train: calls for by_train in traffic.outlooks.values() for train, calls in by_train.items()}
        lines = {train: axis.through(calls) for train, calls in outlook.items()}
        return [
            {"train": train, "category": self._category(train), "points": _points(line)}
            for train, line in lines.items()
            if line
        ][:_MOST_LINES]

    def _category(self, train: str) -> str | None:
        course = self._model.course_by_id.get(train)
        return (course and course.category) or category_in_name(train)

    def _plan(self, axis: Axis, start: float, end: float) -> list[Json]:
        if axis not in self._planned:
            self._planned[axis] = {course.id: axis.planned(course) for course in self._model.courses}
        return [
            {"train": train, "category": self._category(train), "points": _points(line)}
            for train, line in self._planned[axis].items()
            if line and line[0][0] <= end and line[-1][0] >= start
        ][:_MOST_LINES]

    def _whole_line(self, axis: Axis, train: Train, movement: Movement | None) -> Floats:
        if movement is None:
            calls = [(visit.station, visit.arrival, visit.left) for visit in train.visits]
            return np.array(axis.through(calls)).reshape(-1, 2)
        if not self._movements.is_finished(movement):
            return axis.actual(movement)
        if (movement, axis) not in self._finished:
            self._finished[movement, axis] = axis.actual(movement)
        return self._finished[movement, axis]

    def _line(self, axis: Axis, train: Train, movement: Movement | None, start: float, now: float) -> Json:
        line = self._whole_line(axis, train, movement)
        first = max(int(np.searchsorted(line[:, 0], start)) - 1, 0)
        line = line[first : np.searchsorted(line[:, 0], now, "right")]
        # Thin the points out, but keep both ends, and the NaNs that break the line.
        stride = len(line) // _MOST_POINTS + 1
        kept = (np.arange(len(line))[::-1] % stride == 0) | np.isnan(line[:, 1])
        kept[:1] = True
        return {"train": train.id, "category": train.category, "points": _points(line[kept].tolist())}

    def _boxes(self, axis: Axis, sign: int, movements: dict[str, Movement], start: float, now: float) -> list[Any]:
        if (axis, sign) not in self._tracks:
            courses = {self._model.route_graph(course): course for course in self._model.courses}.values()
            ways = sorted(
                (TrainPath.planned(self._model, course) for course in courses), key=lambda way: -len(axis.hops(way))
            )
            self._tracks[axis, sign] = AxisTrack("", track_of(axis, ways, sign))
        blocks = []
        for movement in movements.values():
            own = self._blocks.get(movement) or blocks_of(movement, self.tracer.time)
            blocks += own
            if self._movements.is_finished(movement):
                self._blocks[movement] = own
        boxes = boxes_on(self._tracks[axis, sign], by_section(blocks), start, now)
        return [box._replace(end=min(box.end, now)) for box in boxes]

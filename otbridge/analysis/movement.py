"""Where a train's head was when: from position reports where there are any, else from route events and the model."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from otbridge.analysis.trace import RouteEvents, Tracer, TrainTrace
from otbridge.analysis.train_path import StationMark, TrainPath
from otbridge.model.railway import Model
from otbridge.model.trains import RollingStock
from otbridge.otd import events

Floats = NDArray[np.float64]
_WAITED_FROM_S = 20.0
_STILL_M = 0.5
_RUNNING_TIME_FACTOR = 1.15  # a usual running time, as a multiple of that at the permitted speed


class StationTimes(NamedTuple):
    """A train's times at one station of its path. For a pass, both times are the same."""

    mark: StationMark
    arrival: float | None
    departure: float | None
    stops: bool


class Movement:
    """One train's run, as the arrays `times` and `places_m`. `uses` has the events of each route of its path."""

    def __init__(self, model: Model, trace: TrainTrace, path: TrainPath, uses: list[RouteEvents], now: float) -> None:
        self.model, self.trace, self.path, self.uses = model, trace, path, uses
        self.course = model.course_by_id.get(trace.id)
        self._now = now
        self.stock = model.stock_of(self.course) or RollingStock()
        self.station_times = list(self._station_times())
        self.times, self.places_m = self._trajectory()

    def _station_times(self) -> Iterator[StationTimes]:
        """Match the train's station events to the stations of its path, in order."""
        marks, next_mark, pending = self.path.marks, 0, None
        for station, time, kind in self.trace.stations:
            if pending and pending.mark.station == station and kind is events.TrainDeparture:
                pending = pending._replace(departure=time)
                continue
            index = next((n for n in range(next_mark, len(marks)) if self._is_event_at(marks[n], station, time)), None)
            if index is None:
                continue
            if pending:
                yield pending
            arrival = None if kind is events.TrainDeparture else time
            departure = None if kind is events.TrainArrival else time
            pending = StationTimes(marks[index], arrival, departure, stops=kind is not events.TrainPass)
            next_mark = index + 1
        if pending:
            yield pending

    def _is_event_at(self, mark: StationMark, station: str, time: float) -> bool:
        """Whether a station event belongs to this mark. A train may meet a station on a lap without calling there."""
        if mark.station != station:
            return False
        later = self.path.route_index_at(mark.stop_m) + 2
        return later >= len(self.uses) or (self.uses[later].entered or math.inf) >= time - 2

    @cached_property
    def reports(self) -> Floats:
        """The position reports, as rows of time, position and speed in km/h."""
        rows = [
            np.array(use.positions).reshape(-1, 3) + (0, start_m, 0)  # noqa: RUF005
            for use, start_m in zip(self.uses, self.path.starts_m, strict=False)
            if use.positions
        ]
        reports = np.concatenate(rows) if rows else np.empty((0, 3))
        return reports[np.argsort(reports[:, 0], kind="stable")]

    @cached_property
    def states(self) -> tuple[Floats, Floats, Floats]:
        """Times, positions and speeds in m/s: as reported, or else from the events."""
        if self.trace.reports:
            return self.reports[:, 0], self.reports[:, 1], self.reports[:, 2] / 3.6
        gaps_s = np.maximum(np.diff(self.times, prepend=self.times[0]), 1.0)
        return self.times, self.places_m, np.diff(self.places_m, prepend=self.places_m[0]) / gaps_s

    def _event_points(self) -> list[tuple[float, float]]:
        starts_m, points = self.path.starts_m, []
        for route_index, use in enumerate(self.uses):
            starts_within = (
                route_index == 0 and self.station_times and self.station_times[0].arrival in (None, use.entered)
            )
            if use.entered is not None and not starts_within:
                points.append((use.entered, starts_m[route_index]))
            if use.exited is not None and self.path.train_length_m and not self.trace.reports:
                points.append((use.exited, min(starts_m[route_index + 1] + self.path.train_length_m, starts_m[-1])))
        for at_station in self.station_times:
            appears = self.trace.created if at_station.arrival is None and at_station.mark.track else None
            points += [
                (time, at_station.mark.stop_m)
                for time in (appears, at_station.arrival, at_station.departure)
                if time is not None
            ]
        return points

    def _trajectory(self) -> tuple[Floats, Floats]:
        points = np.array(self._event_points()).reshape(-1, 2)
        points = np.concatenate([points, self.reports[:, :2]])
        points = points[np.lexsort((points[:, 1], points[:, 0]))]
        if not len(points):
            return points[:, 0], points[:, 1]
        times, places_m = points[:, 0], np.maximum.accumulate(points[:, 1])
        end = self._now if self.trace.deleted is None else self.trace.deleted
        if end > times[-1] and self._stands_at_the_end(times[-1]):
            times, places_m = np.append(times, end), np.append(places_m, places_m[-1])
        return self._with_waits(times, places_m)

    def _stands_at_the_end(self, time: float) -> bool:
        at_stop = bool(self.station_times) and self.station_times[-1].departure is None
        return at_stop or (len(self.reports) > 0 and self.reports[-1, 2] == 0 and self.reports[-1, 0] >= time)

    def least_time_s(self, from_m: float, to_m: float) -> float:
        """The time between two positions in one route, at the permitted speed throughout."""
        route_index = self.path.route_index_at((from_m + to_m) / 2)
        route_id = self.path.routes[route_index]
        time_s = self.model.network.running_time_s(
            route_id, self.model.top_speed_kmh(self.course), self.model.speed_type(self.course)
        )
        return time_s * (to_m - from_m) / (self.model.routes[route_id].length or math.inf)

    def _with_waits(self, times: Floats, places_m: Floats) -> tuple[Floats, Floats]:
        """A train that took far too long to reach a signal is taken to have run up to it, and waited there."""
        added = []
        signals = set(self.path.starts_m)
        for n in np.flatnonzero((np.diff(times) > 2 * _WAITED_FROM_S) & (np.diff(places_m) > _STILL_M)).tolist():
            if places_m[n + 1] in signals:
                least_s = self.least_time_s(places_m[n], places_m[n + 1])
                speed_ms = (places_m[n + 1] - places_m[n]) / max(least_s, 0.1)
                reached = times[n] + _RUNNING_TIME_FACTOR * least_s + speed_ms / self.stock.braking_ms2
                if reached + _WAITED_FROM_S < times[n + 1]:
                    added.append((n + 1, reached))
        where = [place for place, _ in added]
        return np.insert(times, where, [time for _, time in added]), np.insert(places_m, where, places_m[where])

    def leaves(self, place_m: float) -> float | None:
        """When the head moved on from this position; None if it has not."""
        after = int(np.searchsorted(self.places_m, place_m, side="right"))
        if after >= len(self.times):
            return None
        window = slice(max(after - 1, 0), after + 1)
        return float(np.interp(place_m, self.places_m[window], self.times[window]))

    def speeds_kmh(self) -> tuple[Floats, Floats]:
        """Positions and speeds: as reported, or else the mean speed between two events."""
        if self.trace.reports:
            return self.reports[:, 1], self.reports[:, 2]
        means = 3.6 * np.diff(self.places_m) / np.maximum(np.diff(self.times), 1.0)
        return np.repeat(self.places_m, 2)[1:-1], np.repeat(means, 2)


class Movements:
    """The movements of the trains whose routes the model knows. A finished train's movement is worked out once."""

    def __init__(self, model: Model, tracer: Tracer) -> None:
        self.model, self._tracer = model, tracer
        self._paths: dict[tuple[object, ...], TrainPath] = {}
        self._finished: dict[str, Movement] = {}

    def of(self, trace: TrainTrace) -> Movement | None:
        if (finished := self._finished.get(trace.id)) is not None and finished.trace is trace:
            return finished
        model, course = self.model, self.model.course_by_id.get(trace.id)
        uses = [use for use in trace.uses if use.entered is not None or use.positions]
        # A route with positions but no entry is the one in which the train was first seen, so it comes first.
        uses.sort(key=lambda use: use.positions[0] - 1e9 if use.entered is None else use.entered)
        uses += [
            use
            for use in trace.uses
            if use.reserved is not None and use.entered is None and use.released is None and not use.positions
        ]
        if not uses or not all(use.route in model.routes and model.routes[use.route].length for use in uses):
            return None
        routes = tuple(use.route for use in uses)
        key = (course and model.route_graph(course), routes)
        path = self._paths.get(key) or TrainPath(model, course, routes)
        movement = Movement(model, trace, path, uses, self._tracer.time)
        if trace.deleted is not None and uses[-1].released is not None:
            self._paths[key], self._finished[trace.id] = path, movement
        return movement if len(movement.times) else None

    def is_finished(self, movement: Movement) -> bool:
        return self._finished.get(movement.trace.id) is movement

    def all(self) -> dict[str, Movement]:
        movements = {name: self.of(trace) for name, trace in self._tracer.trains.items()}
        return {name: movement for name, movement in movements.items() if movement is not None}

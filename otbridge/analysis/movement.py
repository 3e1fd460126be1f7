"""Where a train's head was when: from position reports where there are any, else from route events and the model."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from otbridge.analysis.trace import RouteEvents, Tracer, TrainTrace
from otbridge.analysis.way import Mark, Way
from otbridge.model.railway import Model
from otbridge.otd import events

Floats = NDArray[np.float64]
USUAL_BRAKING_MS2 = 0.5
_WAITED_FROM_S = 20.0
_STILL_M = 0.5


class StationTimes(NamedTuple):
    """A train's events at one station of its way. A pass has both times the same."""

    mark: Mark
    arrival: float | None
    departure: float | None
    stops: bool


class Movement:
    def __init__(self, model: Model, trace: TrainTrace, way: Way, uses: list[RouteEvents], now: float) -> None:
        self.model, self.trace, self.way, self.uses = model, trace, way, uses
        self.course = model.course_by_id.get(trace.id)
        self._now = now
        stock = model.stock_of(self.course)
        self.braking_ms2 = stock.braking_ms2 if stock else USUAL_BRAKING_MS2
        self.halts = list(self._halts())
        self.times, self.places_m = self._line()

    def _halts(self) -> Iterator[StationTimes]:
        marks, place, pending = self.way.marks, 0, None
        for station, time, kind in self.trace.stations:
            if pending and pending.mark.station == station and kind is events.TrainDeparture:
                pending = pending._replace(departure=time)
                continue
            found = next((n for n in range(place, len(marks)) if self._fits(marks[n], station, time)), None)
            if found is not None:
                yield from [pending] if pending else []
                arrival = None if kind is events.TrainDeparture else time
                pending = StationTimes(
                    marks[found], arrival, None if kind is events.TrainArrival else time, kind is not events.TrainPass
                )
                place = found + 1
        yield from [pending] if pending else []

    def _fits(self, mark: Mark, station: str, time: float) -> bool:
        """A train may meet the station on a lap in which it does not call there."""
        if mark.station != station:
            return False
        later = self.way.route_use_at(mark.stop_m) + 2
        return later >= len(self.uses) or (self.uses[later].entered or math.inf) >= time - 2

    @cached_property
    def reports(self) -> Floats:
        """Rows of time, place and speed in km/h."""
        rows = [
            np.array(use.positions).reshape(-1, 3) + (0, start_m, 0)  # noqa: RUF005
            for use, start_m in zip(self.uses, self.way.starts_m, strict=False)
            if use.positions
        ]
        found = np.concatenate(rows) if rows else np.empty((0, 3))
        return found[np.argsort(found[:, 0], kind="stable")]

    def _event_points(self) -> list[tuple[float, float]]:
        starts_m, points = self.way.starts_m, []
        for route_use, use in enumerate(self.uses):
            starts_within = route_use == 0 and self.halts and self.halts[0].arrival in (None, use.entered)
            if use.entered is not None and not starts_within:
                points.append((use.entered, starts_m[route_use]))
            if use.exited is not None and self.way.length_of_train_m and not self.trace.reports:
                points.append((use.exited, min(starts_m[route_use + 1] + self.way.length_of_train_m, starts_m[-1])))
        for halt in self.halts:
            appears = self.trace.created if halt.arrival is None and halt.mark.track else None
            points += [(time, halt.mark.stop_m) for time in (appears, halt.arrival, halt.departure) if time is not None]
        return points

    def _line(self) -> tuple[Floats, Floats]:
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
        at_stop = bool(self.halts) and self.halts[-1].departure is None
        return at_stop or (len(self.reports) > 0 and self.reports[-1, 2] == 0 and self.reports[-1, 0] >= time)

    def least_time_s(self, from_m: float, to_m: float) -> float:
        """At the permitted speed throughout."""
        route_use = self.way.route_use_at((from_m + to_m) / 2)
        route_id = self.way.routes[route_use]
        time_s = self.model.network.running_time_s(route_id, self.model.top_speed_kmh(self.course))
        return time_s * (to_m - from_m) / (self.model.routes[route_id].length or math.inf)

    def _with_waits(self, times: Floats, places_m: Floats) -> tuple[Floats, Floats]:
        """A train that took far too long to reach a signal is taken to have run up to it, and waited there."""
        added = []
        signals = set(self.way.starts_m)
        for n in np.flatnonzero((np.diff(times) > 2 * _WAITED_FROM_S) & (np.diff(places_m) > _STILL_M)).tolist():
            if places_m[n + 1] in signals:
                least_s = self.least_time_s(places_m[n], places_m[n + 1])
                speed_ms = (places_m[n + 1] - places_m[n]) / max(least_s, 0.1)
                reached = times[n] + 1.15 * least_s + speed_ms / self.braking_ms2
                if reached + _WAITED_FROM_S < times[n + 1]:
                    added.append((n + 1, reached))
        where = [place for place, _ in added]
        return np.insert(times, where, [time for _, time in added]), np.insert(places_m, where, places_m[where])

    def leaves(self, place_m: float) -> float | None:
        """When the head moved on from this place; None if it has not."""
        after = int(np.searchsorted(self.places_m, place_m, side="right"))
        if after >= len(self.times):
            return None
        window = slice(max(after - 1, 0), after + 1)
        return float(np.interp(place_m, self.places_m[window], self.times[window]))

    def speeds_kmh(self) -> tuple[Floats, Floats]:
        """Places and speeds: as reported, or else the mean between two events."""
        if self.trace.reports:
            return self.reports[:, 1], self.reports[:, 2]
        means = 3.6 * np.diff(self.places_m) / np.maximum(np.diff(self.times), 1.0)
        return np.repeat(self.places_m, 2)[1:-1], np.repeat(means, 2)


class Movements:
    """Of the trains whose routes the model knows. Those of trains that are gone are worked out once."""

    def __init__(self, model: Model, tracer: Tracer) -> None:
        self.model, self._tracer = model, tracer
        self._route_graph: dict[tuple[object, ...], Way] = {}
        self._done: dict[str, Movement] = {}

    def of(self, trace: TrainTrace) -> Movement | None:
        if (done := self._done.get(trace.id)) is not None and done.trace is trace:
            return done
        model, course = self.model, self.model.course_by_id.get(trace.id)
        uses = [use for use in trace.uses if use.entered is not None or use.positions]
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
        way = self._route_graph.get(key) or Way(model, course, routes)
        movement = Movement(model, trace, way, uses, self._tracer.time)
        if trace.deleted is not None and uses[-1].released is not None:
            self._route_graph[key], self._done[trace.id] = way, movement
        return movement if len(movement.times) else None

    def is_finished(self, movement: Movement) -> bool:
        return self._done.get(movement.trace.id) is movement

    def all(self) -> dict[str, Movement]:
        found = {name: self.of(trace) for name, trace in self._tracer.trains.items()}
        return {name: movement for name, movement in found.items() if movement is not None}

"""A train's path over a model's routes to its next stop, as one stretch with its limits and gradients."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise

from otbridge.model.paths.profile import Piece, path_pieces
from otbridge.model.paths.route_graph import RouteUse, Waypoint
from otbridge.model.railway import Model, Stretch
from otbridge.model.trains import Course, RollingStock, TimetableEntry
from otbridge.planning.driving.driving import Driving
from otbridge.planning.driving.profile import Regime

Limit = tuple[str, float, float, float]
"""A further limit: a route, from and to which offset, and km/h."""

_cached_driving = lru_cache(maxsize=48)(Driving)  # courses share their trips, and so do runs


def planned_arrival(entry: TimetableEntry) -> float | None:
    """Without a planned arrival, the latest one that lets the train leave on time."""
    if entry.arrival is not None or entry.departure is None:
        return entry.arrival
    return entry.departure - (entry.dwell_s or 0) if entry.stops else entry.departure


class Trip:
    """A train's path from an offset in its first route to a call. Positions are metres from that offset."""

    def __init__(
        self,
        model: Model,
        course: Course,
        route_uses: Iterable[RouteUse],
        offset_m: float,
        place: int,
        limits: Sequence[Limit] = (),
    ) -> None:
        self._model, self._course, self._more_limits = model, course, limits
        goal = model.route_graph(course).calls[place]
        entry, self.place = model.timetable(course)[place], place
        self.station: str = entry.station
        """The station at which the trip ends."""
        self.stops = entry.stops or goal.turns
        self.arrival: float | None = planned_arrival(entry)
        """The planned arrival. None if there is none, or if the run has made that time doubtful."""
        self._whole_drivings: dict[tuple[float, tuple[Regime, ...]], Driving] = {}
        self.starts_m: dict[RouteUse, float] = {}
        self.length_m: float = 0.0
        """The length of the trip, or 0 if the routes do not lead to the station."""
        start_m = -offset_m
        for route_use in route_uses:
            self.starts_m[route_use] = start_m
            if route_use in goal.points:
                self.length_m = max(start_m + goal.points[route_use].offset_m, 0.0)
                break
            start_m += route_use.length_m

    def aim_for(self, entry: TimetableEntry | None) -> None:
        """Take the planned arrival from this entry, since events may have changed the plan. None: there is no plan."""
        self.arrival = None if entry is None else planned_arrival(entry)

    def passes(self) -> Iterator[tuple[Waypoint, float]]:
        """The stations on the way, with their positions."""
        for route_use, start_m in self.starts_m.items():
            for waypoint in route_use.waypoints:
                if route_use in waypoint.points:
                    at_m = start_m + waypoint.points[route_use].offset_m
                    if 0 < at_m < self.length_m:
                        yield waypoint, at_m

    def driving(
        self, floor_kmh: float, *, regimes: tuple[Regime, ...] = ("hold", "coast"), end_m: float | None = None
    ) -> Driving:
        """The train on this trip. With `end_m`, only the part up to there counts, and the train does not stop there."""
        if end_m is not None:
            return self._new_driving(end_m, False, floor_kmh, regimes)
        if (floor_kmh, regimes) not in self._whole_drivings:
            self._whole_drivings[floor_kmh, regimes] = self._new_driving(self.length_m, self.stops, floor_kmh, regimes)
        return self._whole_drivings[floor_kmh, regimes]

    def _new_driving(self, length_m: float, stops: bool, floor_kmh: float, regimes: tuple[Regime, ...]) -> Driving:
        stock = _with_top_speed(self._model.stock_of(self._course), self._model.top_speed_kmh(self._course))
        options = {"stops": stops, "performance": self._course.performance, "floor_kmh": floor_kmh, "regimes": regimes}
        model, (first_m, *_) = self._model, self.starts_m.values()
        pieces = path_pieces(model.network, self.starts_m, stock.length_m or 0.0, model.speed_type(self._course))
        pieces = [piece.shifted(first_m) for piece in pieces]
        speeds, gradients = (
            self._speeds(pieces, stock.max_speed_kmh or 0),
            tuple((piece.start_m, piece.gradient) for piece in pieces),
        )
        return _cached_driving(stock, length_m, speeds, gradients, mass=model.simulation.mass, **options)

    def _speeds(self, pieces: list[Piece], top_kmh: float) -> tuple[tuple[float, float], ...]:
        spans = [(piece.start_m, piece.end_m, min(piece.limit_kmh, top_kmh)) for piece in pieces]
        if not self._more_limits:
            return tuple((from_m, limit) for from_m, to_m, limit in spans if from_m < to_m)
        unscaled = 1 / self._course.performance  # `Driving` scales all limits, but only line limits should be scaled
        for route_use, start_m in self.starts_m.items():
            for route, at, end, limit in self._more_limits:
                if route == route_use.route:
                    spans.append((start_m + at, start_m + min(end, route_use.length_m), limit * unscaled))
        cuts_m = sorted({round(at, 3) for span in spans for at in span[:2]})
        middles_m = ((low, (low + high) / 2) for low, high in pairwise(cuts_m))
        return tuple(
            (low, min((limit for at, end, limit in spans if at <= middle < end), default=top_kmh))
            for low, middle in middles_m
        )

    def signal_m(self, route: str, beyond_m: float) -> float | None:
        """The position of the next signal at which the train could take this route."""
        ends_m = (
            at + route_use.length_m
            for route_use, at in self.starts_m.items()
            if any(onward.route == route for onward in route_use.next)
        )
        return next((at_m for at_m in ends_m if beyond_m < at_m < self.length_m), None)

    def route_at(self, position_m: float) -> tuple[str, float]:
        """The route at a position, and the offset in that route."""
        first = next(iter(self.starts_m))
        route_use = next((use for use, at in reversed(self.starts_m.items()) if at <= position_m), first)
        return route_use.route, math.floor(10 * max(position_m - self.starts_m[route_use], 0.0)) / 10

    def stretch(self, from_m: float, to_m: float) -> Stretch:
        """The track between two positions, as commands name it."""
        return Stretch(*self.route_at(from_m), *self.route_at(to_m))


@lru_cache(maxsize=256)
def _with_top_speed(stock: RollingStock | None, top_speed_kmh: float | None) -> RollingStock:
    return (stock or RollingStock()).model_copy(update={"max_speed_kmh": top_speed_kmh})


def next_stop_place(model: Model, course: Course, calls_left: int) -> int | None:
    """The place in the timetable at which the course's next trip ends: a stop, a reversal or the last call."""
    timetable, calls = model.timetable(course), model.route_graph(course).calls
    places = range(max(calls_left, 1), len(calls))
    return next((at for at in places if timetable[at].stops or calls[at].turns or at == places[-1]), None)

"""Whether a train can get over the gradients ahead, and the figures for a train that cannot."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from functools import cache
from itertools import accumulate
from typing import NamedTuple

from otbridge.model.paths.profile import Piece, path_pieces
from otbridge.model.paths.route_graph import RouteUse, Waypoint
from otbridge.model.railway import Model
from otbridge.model.trains import Course, RollingStock

_STEP_M = 10.0


class Stall(NamedTuple):
    """A train stands on a gradient that is too steep for it."""

    gradient: float
    """In per mille, as it acts on the train."""
    needed_kn: float
    available_kn: float

    def __str__(self) -> str:
        return (
            f"on a gradient of {self.gradient:.1f} per mille it needs {self.needed_kn:.0f} kN to start, "
            f"and has {self.available_kn:.0f} kN"
        )


def stall_on(stock: RollingStock, gradient: float, performance: float) -> Stall:
    return Stall(gradient, stock.resistance_at_rest_n(gradient) / 1000, performance * stock.effort_n(0) / 1000)


class _Slope:
    """The gradient that acts on a train, by the position of its head."""

    def __init__(self, pieces: Sequence[Piece], spread_over_m: float) -> None:
        self._pieces, self._spread_over_m = pieces, spread_over_m
        self._starts_m = [piece.start_m for piece in pieces]
        rises = (piece.gradient * (piece.end_m - piece.start_m) for piece in pieces)
        self._heights_mm = list(accumulate(rises, initial=0.0))

    def _number(self, at_m: float) -> int:
        return max(bisect_right(self._starts_m, at_m) - 1, 0)

    def piece(self, at_m: float) -> Piece:
        return self._pieces[self._number(at_m)]

    def _height_mm(self, at_m: float) -> float:
        piece = self.piece(at_m)
        return self._heights_mm[self._number(at_m)] + piece.gradient * (at_m - piece.start_m)

    def at(self, head_m: float) -> float:
        if not self._spread_over_m:
            return self.piece(head_m).gradient
        return (self._height_mm(head_m) - self._height_mm(head_m - self._spread_over_m)) / self._spread_over_m

    def lowest(self) -> float:
        """The gradient has its extremes where the head or the tail is at the start of a piece."""
        heads_m = (start_m + ahead_m for start_m in self._starts_m for ahead_m in (0.0, self._spread_over_m))
        return min(
            self.at(head_m) for head_m in (*heads_m, self._pieces[-1].end_m) if 0 <= head_m <= self._pieces[-1].end_m
        )


class Climbing:
    """What the gradients mean for one course. A train whose mass or effort is not known starts anywhere."""

    def __init__(self, model: Model, course: Course) -> None:
        stock = model.stock_of(course) or RollingStock()
        self._model, self._course, self._stock = model, course, stock
        self._stall_from_rest = cache(self.stall_after)
        routes = (model.routes[route_id] for route_id in model.route_graph(course).route_ids)
        steepest = max((abs(gradient) for route in routes for _, gradient in route.gradients), default=0.0)
        on_steepest = stall_on(stock, steepest, course.performance)
        self.starts_anywhere = steepest == 0 or bool(stock.lacks()) or on_steepest.needed_kn < on_steepest.available_kn

    def _slope(self, path: Sequence[RouteUse]) -> _Slope:
        model, train_m = self._model, self._stock.length_m or 0.0
        pieces = path_pieces(model.network, path, train_m, model.speed_type(self._course))
        return _Slope(pieces, train_m if model.simulation.mass == "spread" else 0.0)

    def standing_at(self, path: Sequence[RouteUse], offset_m: float) -> Stall:
        """The figures for a start with the head this far along these route uses."""
        return stall_on(self._stock, self._slope(path).at(offset_m), self._course.performance)

    def steepest_fall(self, path: Sequence[RouteUse]) -> float:
        """The lowest gradient that acts on the train along these route uses."""
        return self._slope(path).lowest()

    def stall_after(
        self, route_use: RouteUse, offset_m: float, speed_kmh: float = 0.0, cap_kmh: float = math.inf
    ) -> Stall | None:
        """Run flat out from here to the next booked stop, on the preferred routes. None if the train gets there."""
        if self.starts_anywhere:
            return None
        path, end_m = self._path_to_next_stop(route_use, offset_m)
        slope, stock, performance = self._slope(path), self._stock, self._course.performance
        top_kmh, speed_ms = self._model.top_speed_kmh(self._course) or math.inf, speed_kmh / 3.6
        while offset_m < end_m:
            gradient = slope.at(offset_m)
            square = speed_ms**2 + 2 * _STEP_M * stock.acceleration_ms2(3.6 * speed_ms, gradient, performance)
            if square <= 0:
                return stall_on(stock, gradient, performance)
            permitted_kmh = min(performance * min(top_kmh, slope.piece(offset_m).limit_kmh), cap_kmh)
            speed_ms, offset_m = min(math.sqrt(square), permitted_kmh / 3.6), offset_m + _STEP_M
        return None

    def stall_from(self, waypoint: Waypoint) -> Stall | None:
        """After a stop at the station, on any of its tracks. A train that is booked to stop there loses nothing."""
        if self.starts_anywhere or waypoint.entry == 0 or self._is_a_stop(waypoint):
            return None
        stalls = (self._stall_from_rest(route_use, point.offset_m) for route_use, point in waypoint.points.items())
        return next(filter(None, stalls), None)

    def stall_before(self, route_use: RouteUse) -> Stall | None:
        """After a stop at the signal of the route use, unless the train is booked to stop in the route before."""
        if self.starts_anywhere:
            return None
        moving = (before for before in route_use.before if not any(map(self._is_a_stop, before.waypoints)))
        return next(filter(None, (self._stall_from_rest(before, before.length_m) for before in moving)), None)

    def _is_a_stop(self, waypoint: Waypoint) -> bool:
        return waypoint.entry is not None and self._model.timetable(self._course)[waypoint.entry].stops

    def _path_to_next_stop(self, first: RouteUse, offset_m: float) -> tuple[list[RouteUse], float]:
        """The route uses, and the distance from the start of the first to the stop or to the end of the course."""
        path, start_m = list[RouteUse](), 0.0
        for route_use in first.onward():
            path.append(route_use)
            for waypoint in route_use.waypoints:
                at_m = start_m + waypoint.points[route_use].offset_m
                if self._is_a_stop(waypoint) and at_m > offset_m + _STEP_M:
                    return path, at_m
            start_m += route_use.length_m
        return path, start_m

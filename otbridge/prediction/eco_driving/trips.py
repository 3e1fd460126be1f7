"""The trip that a running train is on, and where on it the train was last reported."""

import math
from collections.abc import Iterator, Sequence
from operator import is_
from typing import NamedTuple

from otbridge.engine.intents import SpeedCap, StretchLimit
from otbridge.engine.state.route_queries import is_open
from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import Train
from otbridge.model.paths.route_graph import RouteUse
from otbridge.model.railway import Stretch
from otbridge.planning.driving.trip import Limit, Trip, next_stop_place
from otbridge.simulator.shadow import pieces_of, slow_order_pieces

_LIMITS_AHEAD_S = 900.0
_LEAST_KMH = 5.0
_AT_THE_END_M = 1.0


class TripPosition(NamedTuple):
    """A train on its trip."""

    time: float
    """Of its last position report."""
    position_m: float
    """Of its head, from the trip's start."""
    speed_kmh: float
    """As it was reported."""


class Trips:
    """Keeps each train's trip to its next stop up to date with its routes and with the limits in force."""

    def __init__(self, traffic: Traffic) -> None:
        self._traffic = traffic
        self._known: dict[str, tuple[Trip, object]] = {}

    def of(self, train: Train, path: Sequence[RouteUse] = ()) -> tuple[Trip, TripPosition] | None:
        """None unless the train is under way, and has been reported since it left. `path` is how it is to run."""
        course, model = train.course, self._traffic.model
        time, route, offset_m, speed_kmh = train.last_report or (0.0, "", 0.0, 0.0)
        if not (speed_kmh > 0 and course and train.route_use and train.stock) or train.stands:
            return None
        last_stop = next((visit for visit in reversed(train.visits) if visit.passed is None), None)
        place = next_stop_place(model, course, train.progress)
        if place is None or train.stock.lacks() or (last_stop and time <= (last_stop.departure or 0)):
            return None
        if train.route_use.turn and train.route_use not in model.route_graph(course).calls[place].points:
            return None  # after a reversal, reports do not say where it is until it passes the signal
        trip = self._trip(train, train.route_use, place, path)
        is_trusted = self._traffic.planned_times.trusts_slack(train.id)
        trip.aim_for(train.timetable[place] if is_trusted else None)
        route_uses = (
            route_use
            for route_use in reversed(trip.starts_m)
            if route_use.route == route and route_use.number <= train.route_use.number
        )
        position_m = next((trip.starts_m[route_use] + offset_m for route_use in route_uses), -1.0)
        is_on_it = 0 <= position_m < trip.length_m - _AT_THE_END_M
        return (trip, TripPosition(time, position_m, speed_kmh)) if is_on_it else None

    def _trip(self, train: Train, head: RouteUse, place: int, path: Sequence[RouteUse]) -> Trip:
        assert train.course is not None
        trip, limits_then = self._known.get(train.id, (None, None))
        limits, reserved = list(self._limits(train)), filter(None, map(train.route_use_of, train.routes_ahead()))
        wanted = [route_use for route_use in (head, *reserved, *path) if route_use.number >= head.number]
        if trip is None or trip.place != place:
            stations = self._traffic.model.routes[head.route].stations
            behind_m = (point.offset_m for point in stations if point.offset_m <= train.offset_m)
            first, offset_m = head, max(behind_m, default=0.0)
        else:  # positions keep their meaning
            first = next(iter(trip.starts_m))
            wanted, offset_m = [*wanted, *trip.starts_m], -trip.starts_m[first]
            if limits == limits_then and all(map(is_, self._route_uses(first, wanted), trip.starts_m)):
                return trip
        trip = Trip(self._traffic.model, train.course, self._route_uses(first, wanted), offset_m, place, limits)
        self._known[train.id] = (trip, limits)
        return trip

    def _route_uses(self, first: RouteUse, wanted: Sequence[RouteUse]) -> Iterator[RouteUse]:
        """At a fork: the first that is wanted, or else the preferred one that is open."""
        route_use = first
        yield route_use
        while route_use.next:
            fork = route_use.next
            if len(fork) > 1:
                fork = (*(each for each in wanted if each in fork), *self._open(fork), *fork)
            route_use = fork[0]
            yield route_use

    def _open(self, route_uses: Sequence[RouteUse]) -> Iterator[RouteUse]:
        return (route_use for route_use in route_uses if is_open(self._traffic, route_use.route))

    def _limits(self, train: Train) -> Iterator[Limit]:
        """Slow orders, and other policies' limits and caps."""
        traffic, onward = self._traffic, train.route_graph.next if train.route_graph else {}
        for order in traffic.model.slow_orders:
            if self._is_near(order.start, order.end):
                yield from ((*piece, order.speed_kmh) for piece in slow_order_pieces(traffic.model, order))
        for intent in traffic.others_intents():
            if isinstance(intent, SpeedCap) and intent.train == train.id:
                yield from ((route, 0.0, math.inf, max(intent.speed_kmh, _LEAST_KMH)) for route in onward)
            elif isinstance(intent, StretchLimit) and intent.train in (None, train.id):
                pieces = pieces_of(Stretch(*intent.stretch), onward) if self._is_near(intent.start, intent.end) else ()
                yield from ((*piece, max(intent.speed_kmh or 0, _LEAST_KMH)) for piece in pieces)

    def _is_near(self, start: float | None, end: float | None) -> bool:
        return (start or 0) <= self._traffic.time + _LIMITS_AHEAD_S and self._traffic.time < (end or math.inf)

"""The trip that a running train is on, and where on it the train was last reported."""

from collections.abc import Iterator, Sequence
from operator import is_
from typing import NamedTuple

from otbridge.engine.intents import SpeedCap, SpeedLimit
from otbridge.engine.state.route_queries import is_open
from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import Train
from otbridge.model.paths.route_graph import Leg
from otbridge.model.railway import Stretch
from otbridge.planning.driving.trip import Limit, Trip, next_stop_place, planned_arrival
from otbridge.simulator.kernel.records import NEVER
from otbridge.simulator.zones import pieces_of, slow_order_pieces

_LIMITS_AHEAD_S = 900.0
_LEAST_KMH = 5.0
_AT_THE_END_M = 1.0


class Sighting(NamedTuple):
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

    def of(self, train: Train, path: Sequence[Leg] = ()) -> tuple[Trip, Sighting] | None:
        """None unless the train is under way, and has been reported since it left. `path` is how it is to run."""
        course, model = train.course, self._traffic.model
        time, route, offset_m, speed_kmh = train.last_report or (0.0, "", 0.0, 0.0)
        if not (speed_kmh > 0 and course and train.leg and train.stock) or train.stands:
            return None
        last_stop = next((visit for visit in reversed(train.visits) if visit.passed is None), None)
        place = next_stop_place(model, course, train.progress)
        if place is None or train.stock.lacks() or (last_stop and time <= (last_stop.departure or 0)):
            return None
        if train.leg.turn and train.leg not in model.ways(course).calls[place].points:
            return None  # after a reversal, reports do not say where it is until it passes the signal
        trip = self._trip(train, train.leg, place, path)
        is_trusted = self._traffic.planned_times.trusts_slack(train.id)
        trip.arrival = planned_arrival(train.timetable[place]) if is_trusted else None
        legs = (leg for leg in reversed(trip.starts_m) if leg.route == route and leg.number <= train.leg.number)
        position_m = next((trip.starts_m[leg] + offset_m for leg in legs), -1.0)
        is_on_it = 0 <= position_m < trip.length_m - _AT_THE_END_M
        return (trip, Sighting(time, position_m, speed_kmh)) if is_on_it else None

    def _trip(self, train: Train, head: Leg, place: int, path: Sequence[Leg]) -> Trip:
        assert train.course is not None
        trip, limits_then = self._known.get(train.id, (None, None))
        limits, reserved = list(self._limits(train)), filter(None, map(train.leg_of, train.routes_ahead()))
        wanted = [leg for leg in (head, *reserved, *path) if leg.number >= head.number]
        if trip is None or trip.place != place:
            stations = self._traffic.model.routes[head.route].stations
            behind_m = (point.offset_m for point in stations if point.offset_m <= train.offset_m)
            first, offset_m = head, max(behind_m, default=0.0)
        else:  # positions keep their meaning
            first = next(iter(trip.starts_m))
            wanted, offset_m = [*wanted, *trip.starts_m], -trip.starts_m[first]
            if limits == limits_then and all(map(is_, self._legs(first, wanted), trip.starts_m)):
                return trip
        trip = Trip(self._traffic.model, train.course, self._legs(first, wanted), offset_m, place, limits)
        self._known[train.id] = (trip, limits)
        return trip

    def _legs(self, first: Leg, wanted: Sequence[Leg]) -> Iterator[Leg]:
        """At a fork: the first that is wanted, or else the preferred one that is open."""
        leg = first
        yield leg
        while leg.next:
            fork = leg.next
            if len(fork) > 1:
                fork = (*(each for each in wanted if each in fork), *self._open(fork), *fork)
            leg = fork[0]
            yield leg

    def _open(self, legs: Sequence[Leg]) -> Iterator[Leg]:
        return (leg for leg in legs if is_open(self._traffic, leg.route))

    def _limits(self, train: Train) -> Iterator[Limit]:
        """Slow orders, and other policies' limits and caps."""
        traffic, onward = self._traffic, train.ways.next if train.ways else {}
        for order in traffic.model.slow_orders:
            if self._is_near(order.start, order.end):
                yield from ((*piece, order.speed_kmh) for piece in slow_order_pieces(traffic.model, order))
        for intent in traffic.others_intents():
            if isinstance(intent, SpeedCap) and intent.train == train.id:
                yield from ((route, 0.0, NEVER, max(intent.speed_kmh, _LEAST_KMH)) for route in onward)
            elif isinstance(intent, SpeedLimit) and intent.train in (None, train.id):
                pieces = pieces_of(Stretch(*intent.stretch), onward) if self._is_near(intent.start, intent.end) else ()
                yield from ((*piece, max(intent.speed_kmh or 0, _LEAST_KMH)) for piece in pieces)

    def _is_near(self, start: float | None, end: float | None) -> bool:
        return (start or 0) <= self._traffic.time + _LIMITS_AHEAD_S and self._traffic.time < (end or NEVER)

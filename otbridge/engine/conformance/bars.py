"""Checks that no train takes a route that is barred.

With `routeReserved` this is seen directly. Without it, only the entry shows, and the train may have reserved the route
before the bar came. So an entry counts only if the train surely did not have the route at some tick since the bar:
another train was on the route, or the train stood at the signal, had a booked stop to make first, or was far away.
"""

from otbridge.engine import assumptions
from otbridge.engine.conformance.context import CheckContext
from otbridge.engine.conformance.route_mode import barred_route_was_taken
from otbridge.engine.state.route_queries import next_to_enter, sections_of_route, stands_at_signal
from otbridge.engine.state.train import USUAL_TOP_SPEED_KMH, Train
from otbridge.support.clock import format_time

_SAFETY_S = 10.0  # beyond the earliest request that we allow for


class BarCheck:
    def __init__(self, context: CheckContext) -> None:
        self._context, self._traffic = context, context.traffic
        self._barred_in_time: set[tuple[Train, str, float]] = set()
        """Each with the time of its bar."""

    def check(self) -> None:
        if not self._context.capabilities.bars_routes:
            return
        in_time, self._barred_in_time = self._barred_in_time, set()
        for train, barred in self._context.sent.barred.items():
            for route, since in barred.items():
                if train.reserved_at.get(route, -1.0) >= since:
                    barred_route_was_taken(
                        self._context, train, f"{train.id} reserved route {route}, which was barred."
                    )
                    return
                if self._traffic.sees_reservations or since > self._traffic.time:
                    continue
                was_in_time = (train, route, since) in in_time
                if was_in_time and self._has_entered(train, route):
                    seen = f"{train.id} entered route {route}, which had been barred since {format_time(since)}."
                    self._context.refute(assumptions.BARS_HOLD, seen, train.id, route)
                    return
                if was_in_time or self._surely_lacks(train, route):
                    self._barred_in_time.add((train, route, since))

    def _has_entered(self, train: Train, route: str) -> bool:
        return route in train.routes and route not in self._traffic.inferred.get(train, ())

    def _surely_lacks(self, train: Train, route: str) -> bool:
        route_use, traffic = train.route_use_of(route), self._traffic
        if route_use is None or train.route_use is None or self._has_entered(train, route):
            return False
        if self._is_occupied(train, route):
            return True
        if stands_at_signal(traffic, train) and route in next_to_enter(train):
            return traffic.time - train.last_moved > traffic.model.simulation.route_setting_s
        stop = train.next_stop_call() if train.station is None else None
        waypoint = train.waypoint(stop) if stop else None
        if waypoint and waypoint.points and all(each.nominal_m < route_use.nominal_m for each in waypoint.points):
            return route_use not in waypoint.points
        return self._is_far_from(train, route_use.nominal_m)

    def _is_occupied(self, train: Train, route: str) -> bool:
        traffic, sections = self._traffic, sections_of_route(self._traffic, route)
        others = (each for each in traffic.in_the_way(train, route) if each.route in traffic.model.routes)
        return any(
            sections_of_route(traffic, other.route or "") & sections & traffic.sections_of(other) for other in others
        )

    def _is_far_from(self, train: Train, signal_m: float) -> bool:
        """Going by the furthest that its head can be."""
        assert train.route_use is not None
        traffic, speed_ms = self._traffic, (train.top_speed_kmh or USUAL_TOP_SPEED_KMH) / 3.6
        head_m = train.route_use.nominal_m + min(
            train.offset_m + speed_ms * (traffic.time - train.position_time), train.route_use.length_m
        )
        return signal_m - head_m > traffic.request_distance_m(train, speed_ms, traffic.request_margin_s + _SAFETY_S)

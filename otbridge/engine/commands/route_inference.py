"""Infers reservations where OpenTrack does not announce them, from entries, the model and our own commands.

Rules:
- A train is taken to ask for a route shortly before it would have to brake for it, or to leave its stop.
- It is taken to get the first route of its choice that is permitted and free, the one that asked first before others.
- An inference lasts only until events speak against it: the train enters another route, another train enters that
  one, or the train stands although it could go.
"""

from otbridge.engine.capabilities import Capabilities
from otbridge.engine.commands.sent_commands import SentCommands
from otbridge.engine.state.route_queries import is_free, sections_of_route
from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import Train
from otbridge.engine.state.updates import drop_inferred, infer_reservation
from otbridge.model.railway import RouteMode

_ASKS_AHEAD_S = 15.0  # assumed, on top of the time to set the route
_SIGHT_M = 300.0
_SHOULD_HAVE_LEFT_S = 15.0


class RouteInference:
    def __init__(self, traffic: Traffic, orders: SentCommands, capabilities: Capabilities) -> None:
        self._traffic, self._orders, self._capabilities = traffic, orders, capabilities
        self._lead_s = traffic.model.simulation.route_setting_s + _ASKS_AHEAD_S
        self._asking: dict[Train, None] = {}
        """Oldest request first."""

    def infer(self) -> None:
        traffic = self._traffic
        for train in list(traffic.inferred):
            if self._stands_needlessly(train) or self._has_lost_a_route(train):
                drop_inferred(traffic, train)
        asking = dict.fromkeys(train for train in traffic.trains.values() if self._asks(train))
        self._asking = dict.fromkeys(train for train in self._asking if train in asking) | asking
        for train in list(self._asking):
            while self._asks(train) and (route := self._first_free(train)):
                infer_reservation(traffic, train, route)
                self._asking.pop(train, None)

    def _stands_needlessly(self, train: Train) -> bool:
        since = self._orders.free_to_go_since(train) if train.stands else None
        patience_s = _SHOULD_HAVE_LEFT_S if train.station else 0.0
        return since is not None and self._traffic.time - since >= patience_s

    def _has_lost_a_route(self, train: Train) -> bool:
        traffic = self._traffic
        for route in traffic.inferred[train]:
            needed = sections_of_route(traffic, route)
            for other in traffic.in_the_way(train, route):
                entered = [each for each in other.routes if each not in traffic.inferred.get(other, ())]
                if any(needed & sections_of_route(traffic, each) for each in entered if each in traffic.model.routes):
                    return True
        return False

    def _asks(self, train: Train) -> bool:
        if train.route is None or not self._traffic.next_routes(train) or self._stands_needlessly(train):
            return False
        if self._capabilities.route_mode is RouteMode.RESERVED:
            return True  # for whatever the bridge has asked for
        ahead = train.routes_ahead()
        if train.station is not None:
            if self._traffic.time < self._orders.ready_time(train) - self._lead_s:
                return False
        elif self._will_stop_within(train, ahead):
            return False
        routes = self._traffic.model.routes
        speed_ms = self._speed_kmh(train) / 3.6
        run_m = self._traffic.offset_m(train)
        if train.speed_kmh is None:
            run_m += speed_ms * (self._traffic.time - train.position_time)
        left_m = sum(routes[route].length for route in ahead if route in routes) - run_m
        return left_m <= train.braking_distance_m(speed_ms) + speed_ms * self._lead_s + _SIGHT_M

    def _speed_kmh(self, train: Train) -> float:
        if train.stands:
            return 0.0
        is_fresh = train.speed_kmh is not None and train.reported_at >= self._traffic.time - 30
        return (train.speed_kmh or 0.0) if is_fresh else train.top_speed_kmh or 160.0

    def _will_stop_within(self, train: Train, ahead: list[str]) -> bool:
        upcoming = train.next_stop_call()
        stops = [call for each, call in self._orders.dwells if each is train and not train.has_left(call)]
        stops += [upcoming] if upcoming else []
        return any(train.route_at(call) in ahead for call in stops)

    def _first_free(self, train: Train) -> str | None:
        for route in self._traffic.next_routes(train):
            if self._orders.may_take(train, route, self._capabilities.route_mode) and is_free(
                self._traffic, train, route
            ):
                return route
        return None

"""Infers which routes trains have reserved, where OpenTrack sends no `routeReserved`.

Then only a train's entry into a route is seen, but the route was reserved up to minutes before. A policy must know of
that, or it would hold a train that already blocks its exit. So, at each tick, this module imitates the interlocking,
from the trains' positions, the model and our own commands. An inferred route joins the train's `routes`, and is also
listed in `traffic.inferred` until the train enters it.

Rules:
- A train is assumed to ask for a route as the model's signalling and `route_request_s` say.
- The train gets its first choice among the routes that are permitted and free. The oldest request is served first.
- An inference is dropped when events contradict it: the train enters another route, another train enters the inferred
  route, or the train stands although it could go.
"""

from otbridge.engine.capabilities import Capabilities
from otbridge.engine.commands.sent_commands import SentCommands
from otbridge.engine.state.route_queries import is_free, sections_of_route
from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import USUAL_TOP_SPEED_KMH, Train
from otbridge.engine.state.updates import drop_inferred, infer_reservation
from otbridge.model.settings import RouteMode

_SHOULD_HAVE_LEFT_S = 15.0
_REPORT_IS_FRESH_S = 30.0


class RouteInference:
    def __init__(self, traffic: Traffic, sent: SentCommands, capabilities: Capabilities) -> None:
        self._traffic, self._sent, self._capabilities = traffic, sent, capabilities
        self._asking: dict[Train, None] = {}
        """Oldest request first."""

    def infer(self) -> None:
        traffic = self._traffic
        for train in list(traffic.inferred):
            if self._is_stalled(train) or self._has_lost_a_route(train):
                drop_inferred(traffic, train)
        asking = dict.fromkeys(train for train in traffic.trains.values() if self._asks(train))
        still_asking = dict.fromkeys(train for train in self._asking if train in asking)
        self._asking = still_asking | asking
        for train in list(self._asking):
            while self._asks(train) and (route := self._first_free(train)):
                infer_reservation(traffic, train, route)
                self._asking.pop(train, None)

    def _is_stalled(self, train: Train) -> bool:
        return self._sent.should_have_moved(train, _SHOULD_HAVE_LEFT_S if train.station else 0.0)

    def _has_lost_a_route(self, train: Train) -> bool:
        """Whether another train has entered track that this train was inferred to have."""
        traffic = self._traffic
        for route in traffic.inferred[train]:
            needed = sections_of_route(traffic, route)
            for other in traffic.in_the_way(train, route):
                entered = [each for each in other.routes if each not in traffic.inferred.get(other, ())]
                if any(needed & sections_of_route(traffic, each) for each in entered if each in traffic.model.routes):
                    return True
        return False

    def _asks(self, train: Train) -> bool:
        if train.route is None or not self._traffic.next_routes(train) or self._is_stalled(train):
            return False
        if self._capabilities.route_mode is RouteMode.RESERVED:
            return True  # for whatever the bridge has asked for
        if self._follows_a_train_without_route(train):
            return False
        ahead = train.routes_ahead()
        if train.station is not None:
            if self._traffic.time < self._sent.ready_time(train) - self._traffic.request_lead_s:
                return False
        elif self._will_stop_within(train, ahead):
            return False
        routes = self._traffic.model.routes
        speed_ms = self._speed_kmh(train) / 3.6
        run_m = self._traffic.offset_m(train)
        if train.speed_kmh is None:
            run_m += speed_ms * (self._traffic.time - train.position_time)
        left_m = sum(routes[route].length for route in ahead if route in routes) - run_m
        return left_m <= self._traffic.request_distance_m(train, speed_ms)

    def _follows_a_train_without_route(self, train: Train) -> bool:
        """Under moving block, the train ahead must have its next route first."""
        traffic = self._traffic
        ahead = traffic.train_ahead(train) if traffic.model.signalling.shared_sections else None
        return ahead is not None and traffic.next_routes(ahead.train) == traffic.next_routes(train)

    def _speed_kmh(self, train: Train) -> float:
        if train.stands:
            return 0.0
        if train.speed_kmh is not None and train.reported_at >= self._traffic.time - _REPORT_IS_FRESH_S:
            return train.speed_kmh
        return train.top_speed_kmh or USUAL_TOP_SPEED_KMH

    def _will_stop_within(self, train: Train, ahead: list[str]) -> bool:
        upcoming = train.next_stop_call()
        stops = [call for held, call in self._sent.dwells if held is train and not train.has_left(call)]
        if upcoming:
            stops.append(upcoming)
        return any(train.route_at(call) in ahead for call in stops)

    def _first_free(self, train: Train) -> str | None:
        traffic, mode = self._traffic, self._capabilities.route_mode
        permitted = (route for route in traffic.next_routes(train) if self._sent.may_take(train, route, mode))
        return next((route for route in permitted if is_free(traffic, train, route)), None)

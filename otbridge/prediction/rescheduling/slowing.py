"""Where neither a bar nor a hold can keep a train from a junction, it is slowed until the other train has its route.

A slow train asks for its route much later than a fast one. It never stops for this, so no circular wait can arise.
But the order is not certain, and only a shadow simulation shows whether it comes about.
"""

from typing import NamedTuple

from otbridge.engine.commands.precedence import NEAR_M, furthest_route_use, is_past
from otbridge.engine.state.traffic import Traffic
from otbridge.prediction.rescheduling.precedences import Precedence
from otbridge.prediction.rescheduling.situation import Situation
from otbridge.simulator.shadow import Shadow

SLOW_KMH = 30.0
_AHEAD_OF_REQUEST_S = 60.0  # well before any interlocking is asked for the route


class Slowing(NamedTuple):
    """A precedence that is carried out by a speed cap. Positions are metres along each train's own course."""

    train: str
    from_m: float
    signal_m: float
    first: str
    clearing_point_m: float

    def applies(self, traffic: Traffic) -> bool:
        train = traffic.trains.get(self.train)
        if train is None or train.route_use is None:
            return False
        if train.route_use.nominal_m + traffic.offset_m(train) < self.from_m:
            return False
        return not (
            _has_route(traffic, self.train, self.signal_m) or _has_route(traffic, self.first, self.clearing_point_m)
        )


def _has_route(traffic: Traffic, name: str, signal_m: float) -> bool:
    """An inferred reservation counts. Waiting for the entry would keep the train slow for much longer than planned."""
    train = traffic.trains.get(name)
    last = furthest_route_use(traffic, train) if train else None
    return is_past(traffic, name, signal_m) or (last is not None and last.nominal_m >= signal_m - NEAR_M)


def slowing_for(situation: Situation, precedence: Precedence) -> Slowing:
    train, route_uses, first, until, _ = precedence
    assert until is not None
    traffic, name = situation.traffic, situation.name(train)
    slowed = traffic.train(name) or traffic.new_train(name, traffic.time)
    signal_m = situation.route_graphs[train].decision_point_m(route_uses[0])
    from_m = signal_m - traffic.request_distance_m(slowed, (slowed.top_speed_kmh or 0) / 3.6, _AHEAD_OF_REQUEST_S)
    clearing_point_m = situation.route_graphs[first].decision_point_m(until)
    return Slowing(name, from_m, signal_m, situation.name(first), clearing_point_m)


class ShadowSlowings:
    """Does in a shadow simulation what the policy does at its ticks."""

    def __init__(self, situation: Situation, shadow: Shadow, precedences: list[Precedence]) -> None:
        self._shadow = shadow
        self.open = {precedence: slowing_for(situation, precedence) for precedence in precedences if precedence.slows}
        self._trains = {index: shadow.train(index) for each in self.open for index in (each.train, each.first)}
        self._own_caps_ms = {index: train.speed_cap_ms for index, train in self._trains.items()}
        self._slowed: set[int] = set()

    def update(self) -> None:
        slowed = set()
        for precedence, slowing in list(self.open.items()):
            train, first = self._trains[precedence.train], self._trains[precedence.first]
            has_its_route = train.has_reserved_from(slowing.signal_m - NEAR_M)
            if has_its_route or first.has_reserved_from(slowing.clearing_point_m - NEAR_M):
                del self.open[precedence]
            elif train.is_running and train.nominal_m() >= slowing.from_m:
                slowed.add(train.index)
        for index in slowed ^ self._slowed:
            own_ms = self._own_caps_ms[index]
            self._shadow.set_speed_cap(index, min(own_ms, SLOW_KMH / 3.6) if index in slowed else own_ms)
        self._slowed = slowed

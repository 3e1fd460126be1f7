"""Where neither a bar nor a hold can keep a train from a junction, it is slowed until the other has its route.

A slow train asks for its route much later than a fast one. It never stops for this, so no circle of waits can arise;
but neither is the order certain, and only a shadow simulation shows whether it comes about.
"""

from typing import NamedTuple

from otbridge.engine.commands.precedence import NEAR_M, is_past
from otbridge.engine.state.traffic import Traffic
from otbridge.model.dynamics import braking_distance_m
from otbridge.prediction.rescheduling.precedences import Precedence
from otbridge.prediction.rescheduling.situation import Situation
from otbridge.simulator.kernel.records import LEAVING, NEVER, PENDING, RUNNING, World

SLOW_KMH = 30.0
_AHEAD_OF_BRAKING_S = 90.0  # well before any interlocking is asked for the route


class Slowing(NamedTuple):
    """Places are metres along each train's own course."""

    train: str
    from_m: float
    signal_m: float
    first: str
    clearing_point_m: float

    def applies(self, traffic: Traffic) -> bool:
        train = traffic.trains.get(self.train)
        if (
            train is None
            or train.route_use is None
            or train.route_use.nominal_m + traffic.offset_m(train) < self.from_m
        ):
            return False
        return not is_past(traffic, self.train, self.signal_m) and not is_past(
            traffic, self.first, self.clearing_point_m
        )


def slowing_for(situation: Situation, order: Precedence) -> Slowing:
    assert order.until is not None
    route_graph, stock = (
        situation.layout.route_graph,
        situation.world.stocks[situation.world.trains["spec"]["stock"][order.train]],
    )
    signal_m, top_ms = route_graph[order.train].decision_point_m(order.route_uses[0]), float(stock["top_ms"])
    from_m = signal_m - braking_distance_m(top_ms, float(stock["braking"])) - top_ms * _AHEAD_OF_BRAKING_S
    names = situation.name(order.train), situation.name(order.first)
    return Slowing(names[0], from_m, signal_m, names[1], route_graph[order.first].decision_point_m(order.until))


class ShadowSlowings:
    """Does in a shadow simulation what the policy does at its ticks."""

    def __init__(self, situation: Situation, world: World, orders: list[Precedence]) -> None:
        self._world, self._own_caps_ms = world, situation.world.trains["commands"]["requested_speed_ms"]
        self.open = {order: slowing_for(situation, order) for order in orders if order.slows}

    def update(self) -> None:
        caps_ms = self._world.trains["commands"]["requested_speed_ms"]
        for order in self.open:
            caps_ms[order.train] = self._own_caps_ms[order.train]
        for order, slowing in list(self.open.items()):
            if self._is_past(order.train, slowing.signal_m) or self._is_past(order.first, slowing.clearing_point_m):
                del self.open[order]
            elif self._head_m(order.train) >= slowing.from_m:
                caps_ms[order.train] = min(caps_ms[order.train], SLOW_KMH / 3.6)

    def _head_m(self, index: int) -> float:
        train = self._world.trains[index]
        if train["state"] != RUNNING:
            return -NEVER
        step = self._world.steps[train["path"]["head"]]
        return float(self._world.route_uses["nominal_m"][step["route_use"]] + train["position_m"] - step["start_m"])

    def _is_past(self, index: int, clearing_point_m: float) -> bool:
        train = self._world.trains[index]
        if (
            train["state"] == PENDING
            or train["state"] >= LEAVING
            or train["path"]["end_step"] == train["path"]["first_step"]
        ):
            return bool(train["state"] >= LEAVING or train["inactive"])
        return bool(
            self._world.route_uses["nominal_m"][self._world.steps["route_use"][train["path"]["end_step"] - 1]]
            >= clearing_point_m - NEAR_M
        )

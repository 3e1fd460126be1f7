"""A plan's next orders, in the names that `Control` takes."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from otbridge.engine.state.traffic import Traffic
from otbridge.model.calls import Call
from otbridge.model.paths.route_graph import Leg
from otbridge.prediction.rescheduling.precedences import Order, place_to_hold
from otbridge.prediction.rescheduling.rollout import Play

_STATED_AHEAD_S = 1200.0
_LEAST_STATED_LEGS = 12


class Instruction(NamedTuple):
    """An order for `Control.order`; or with no `first`, a choice of track for `Control.bar_routes`."""

    train: str
    """The ID of the train that waits."""
    routes: tuple[str, ...]
    """The routes that it is kept from."""
    call: Call | None
    """Where a hold must do in place of a bar on those routes."""
    first: str | None
    """The ID of the train that goes first."""
    until_route: str | None
    """The route that this one must have for the wait to end."""


def instructions_for(
    play: Play, reasons: Mapping[Order, str], *, bars_routes: bool
) -> Iterator[tuple[Instruction, str]]:
    situation, traffic = play.situation, play.situation.traffic
    limits_m = {index: _stated_up_to_m(play, index) for index in situation.trains}
    for order, reason in reasons.items():
        name, leg = situation.name(order.train), order.legs[0]
        if leg.nominal_m > limits_m[order.train] or not _are_next(traffic, name, order.legs):
            continue
        routes = tuple(each.route for each in order.legs)
        if order.until is None:
            yield Instruction(name, routes, None, None, None), reason
        elif _are_next(traffic, situation.name(order.first), [order.until]):
            first, until_route = situation.name(order.first), order.until.route
            earlier: list[Leg | None] = [*leg.before] or [None]
            places = (place_to_hold(situation, order.train, before) for before in earlier)
            if bars_routes:
                yield Instruction(name, routes, None, first, until_route), reason
            elif passage := next(filter(None, places), None):
                call = traffic.model.courses[order.train].call(passage.entry or 0)
                yield Instruction(name, routes, call, first, until_route), reason


def _stated_up_to_m(play: Play, index: int) -> float:
    """Well beyond what the train can reach before the next look."""
    situation, own = play.situation, play.by_train[index]
    soon = situation.time + _STATED_AHEAD_S
    if not own or (situation.name(index) not in situation.traffic.trains and own[0].time > soon):
        return -1.0
    near = [each for place, each in enumerate(own) if place < _LEAST_STATED_LEGS or each.time < soon]
    return near[-1].leg.nominal_m + 1


def _are_next(traffic: Traffic, name: str, legs: Iterable[Leg]) -> bool:
    """A route's name means its next use, so an order for a later lap waits for a later look."""
    ways, train = traffic.model.ways(traffic.model.course_by_id[name]), traffic.trains.get(name)
    return all((train.leg_of(leg.route) if train else ways.legs_of[leg.route][0]) is leg for leg in legs)

"""A plan's precedences, in the names that `Control` takes."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import USUAL_TOP_SPEED_KMH
from otbridge.model.calls import Call
from otbridge.model.paths.route_graph import RouteUse
from otbridge.prediction.rescheduling.precedences import Precedence, place_to_hold
from otbridge.prediction.rescheduling.rollout import Rollout

_NOTICE_S = 30.0  # an instruction is due this long before the train could ask for the route, or could appear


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
    """The route that the first train must have for the wait to end."""


def instructions_for(
    rollout: Rollout, reasons: Mapping[Precedence, str], *, bars_routes: bool
) -> Iterator[tuple[Instruction, str]]:
    situation, traffic = rollout.situation, rollout.situation.traffic
    for precedence, reason in _without_repeats(reasons).items():
        name, route_use = situation.name(precedence.train), precedence.route_uses[0]
        if not _are_next(traffic, name, precedence.route_uses):
            continue
        routes = tuple(barred.route for barred in precedence.route_uses)
        if precedence.until is None:
            yield Instruction(name, routes, None, None, None), reason
        elif _are_next(traffic, situation.name(precedence.first), [precedence.until]):
            first, until_route = situation.name(precedence.first), precedence.until.route
            places = (place_to_hold(situation, precedence.train, before) for before in route_use.before or (None,))
            if bars_routes:
                yield Instruction(name, routes, None, first, until_route), reason
            elif waypoint := next(filter(None, places), None):
                call = traffic.model.courses[precedence.train].call(waypoint.entry or 0)
                yield Instruction(name, routes, call, first, until_route), reason


def _without_repeats(reasons: Mapping[Precedence, str]) -> dict[Precedence, str]:
    """Of the precedences that keep a train at one place for one other train, the longest. It gets the last reason."""
    longest: dict[tuple[int, frozenset[RouteUse], int], tuple[Precedence, str]] = {}
    for precedence, reason in reasons.items():
        key = (precedence.train, frozenset(precedence.route_uses), precedence.first)
        earlier, _ = longest.get(key, (precedence, reason))
        longest[key] = (max(earlier, precedence, key=lambda each: each.until.nominal_m if each.until else 0.0), reason)
    return dict(longest.values())


def _are_next(traffic: Traffic, name: str, route_uses: Iterable[RouteUse]) -> bool:
    """A route's name means its next use, so a precedence for a later lap waits for a later look."""
    if train := traffic.trains.get(name):
        return all(train.route_use_of(route_use.route) is route_use for route_use in route_uses)
    route_graph = traffic.model.route_graph(traffic.model.course_by_id[name])
    return all(route_graph.route_uses_of[route_use.route][0] is route_use for route_use in route_uses)


def is_due(traffic: Traffic, instruction: Instruction, appears: float) -> bool:
    """Whether the train is near the instruction's place, if it is at the end of its route and at top speed."""
    train = traffic.trains.get(instruction.train)
    if train is None:
        if appears > traffic.time + _NOTICE_S:
            return False
        train = traffic.new_train(instruction.train, traffic.time)
    waypoint = train.waypoint(instruction.call) if instruction.call else None
    uses = waypoint.points if waypoint else filter(None, map(train.route_use_of, instruction.routes))
    signal_m = min((route_use.nominal_m for route_use in uses), default=0.0)
    head_m = train.route_use.nominal_m + train.route_use.length_m if train.route_use else 0.0
    top_speed_ms = (train.top_speed_kmh or USUAL_TOP_SPEED_KMH) / 3.6
    return signal_m - head_m <= traffic.request_distance_m(train, top_speed_ms, traffic.request_margin_s + _NOTICE_S)

"""A sequence of reservations, as the fewest orders and choices of track that bring it about."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

from otbridge.engine.commands.precedence import NEAR_M
from otbridge.model.paths.route_graph import RouteUse, Waypoint
from otbridge.prediction.rescheduling.situation import Situation
from otbridge.simulator.kernel.records import PENDING, RUNNING
from otbridge.support.jit.records import NONE

_SEEN_AHEAD_S = 10.0


class Precedence(NamedTuple):
    """A train is kept from these route uses until another has that one; with no other train, for good."""

    train: int
    route_uses: tuple[RouteUse, ...]
    first: int = NONE
    until: RouteUse | None = None
    slows: bool = False
    """It is not kept, but only slowed: see `slowing.py`."""


def orders_of(
    situation: Situation,
    reservations: Iterable[tuple[int, RouteUse]],
    *,
    bars_routes: bool,
    slows: bool = False,
    two_way_only: bool = False,
) -> list[Precedence]:
    """Of what is not reserved yet. Without bars on routes, those are left that a hold or slowing can carry out."""
    users: dict[str, tuple[int, RouteUse]] = {}
    last: dict[int, tuple[RouteUse, list[tuple[int, RouteUse]]]] = {}
    awaited: dict[tuple[int, int], float] = {}
    held = {(index, route_use) for index in situation.trains for route_use in situation.path(index)}
    choices, orders = _Choices(situation), []
    for use in (*sorted(held, key=lambda each: -each[1].nominal_m), *reservations):
        index, route_use = use
        ahead = [users[name] for name in situation.sections(route_use) if name in users]
        users.update(dict.fromkeys(situation.sections(route_use), use))
        if use in held:
            continue
        before, were_ahead = last.get(index) or (next(reversed(situation.path(index)), None), [])
        last[index] = (route_use, ahead)
        if two_way_only and not situation.is_two_way(index, situation.layout.route_graph[index].beside(route_use)[0]):
            continue
        if bars_routes and before and len(before.next) > 1:
            orders += choices.of(
                index, route_use, before.next, only_needed=two_way_only or situation.ends_on_single_track(before)
            )
        for first, until in _furthest(ahead).items():
            is_behind = before is not None and _runs_behind(_furthest(were_ahead).get(first), until, before, route_use)
            is_met = (first, until) in held or awaited.get((index, first), -1.0) >= until.nominal_m
            if first == index or is_behind or is_met:
                continue
            order = Precedence(index, situation.layout.route_graph[index].beside(route_use), first, until)
            if bars_routes or place_to_hold(situation, index, before):
                orders.append(order)
                awaited[index, first] = until.nominal_m
            elif slows and before and first not in dict(were_ahead) and not situation.is_two_way(index, route_use):
                orders.append(order._replace(slows=True))
    return orders


def _furthest(uses: list[tuple[int, RouteUse]]) -> dict[int, RouteUse]:
    """Of each train's route uses."""
    return dict(sorted(uses, key=lambda each: each[1].nominal_m))


class _Choices:
    """Which tracks are worth choosing. The others are left to the interlocking, which knows more than we do."""

    def __init__(self, situation: Situation) -> None:
        self._situation = situation

    @cached_property
    def _platforms(self) -> set[str | None]:
        """Nothing tells us on which of these a train waits to start."""
        trains, route_graph = self._situation.world.trains, self._situation.layout.route_graph
        starting = (each for each in self._situation.trains if trains["state"][each] < RUNNING)
        fresh = (each for each in starting if trains["spec"]["predecessor"][each] == NONE)
        return {
            route_graph[index].platform(route_use)
            for index in fresh
            for route_use in route_graph[index].first_route_uses
        }

    @cached_property
    def _forks(self) -> set[frozenset[str]]:
        route_graph = {self._situation.layout.route_graph[index] for index in self._situation.trains}
        forks = (
            route_use.next
            for each in route_graph
            for route_use in each.route_uses
            if route_use.next and route_use.next[0].waypoints
        )
        return {frozenset(map(self._track, fork)) for fork in forks}

    def _track(self, route_use: RouteUse) -> str:
        return self._situation.sections(route_use)[-1]

    def of(self, index: int, route_use: RouteUse, fork: tuple[RouteUse, ...], *, only_needed: bool) -> list[Precedence]:
        """With `only_needed`, a train on two-way track is only kept from a track that another cannot do without.

        That is so for one that comes from single track, since a guard has booked its safe place before it set out.
        """
        order, track = Precedence(index, tuple(each for each in fork if each is not route_use)), self._track(route_use)
        if track in self._platforms:
            return []
        if only_needed and is_two_way(self._situation, order):
            needed = {other for tracks in self._forks if track not in tracks for other in tracks}
            order = order._replace(route_uses=tuple(each for each in order.route_uses if self._track(each) in needed))
        return [order] if order.route_uses else []


def _runs_behind(its_before: RouteUse | None, its: RouteUse, before: RouteUse, route_use: RouteUse) -> bool:
    """Whether the other train was ahead on the very same route already, with no track beside it to be passed on."""
    is_the_only_way = before.before and all(len(each.next) == 1 for each in before.before) and not before.turn
    return bool(is_the_only_way and its_before and its_before.route == before.route and its in its_before.next)


def place_to_hold(situation: Situation, index: int, before: RouteUse | None) -> Waypoint | None:
    """The call at which a hold keeps the train from what follows this route use."""
    route_graph, course = situation.layout.route_graph[index], situation.layout.model.courses[index]
    if before is None:
        is_seen = situation.world.trains["state"][index] > PENDING or situation.layout.model.previous_course(course)
        is_in_time = is_seen or course.appears_before_s >= _SEEN_AHEAD_S
        return route_graph.calls[0] if is_in_time and not course.entry_speed_kmh else None
    waypoint = next(reversed(before.waypoints), None)
    if waypoint is None or waypoint.entry is None:
        return None
    return waypoint if waypoint.points[before].track or course.timetable[waypoint.entry].stops else None


def still_open(situation: Situation, orders: Iterable[Precedence]) -> Iterator[Precedence]:
    """Without those that have been carried out, or that events have overtaken."""
    reached_m = {
        index: max((route_use.nominal_m for route_use in situation.path(index)), default=-math.inf)
        for index in situation.trains
    }

    def is_to_come(index: int, route_use: RouteUse) -> bool:
        return reached_m.get(index, math.inf) < situation.layout.route_graph[index].decision_point_m(route_use) - NEAR_M

    for order in orders:
        if is_to_come(order.train, order.route_uses[0]) and (
            order.until is None or is_to_come(order.first, order.until)
        ):
            yield order


def is_two_way(situation: Situation, order: Precedence) -> bool:
    return situation.is_two_way(order.train, order.route_uses[0])

"""A sequence of reservations, as the fewest orders and choices of track that bring it about."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

from otbridge.engine.commands.precedence import NEAR_M
from otbridge.model.paths.route_graph import Leg, Passage
from otbridge.prediction.rescheduling.situation import Situation
from otbridge.simulator.kernel.records import PENDING, RUNNING
from otbridge.support.jit.records import NONE

_SEEN_AHEAD_S = 10.0


class Order(NamedTuple):
    """A train is kept from these legs until another has that one; with no other train, for good."""

    train: int
    legs: tuple[Leg, ...]
    first: int = NONE
    until: Leg | None = None
    slows: bool = False
    """It is not kept, but only slowed: see `slowing.py`."""


def orders_of(
    situation: Situation,
    reservations: Iterable[tuple[int, Leg]],
    *,
    bars_routes: bool,
    slows: bool = False,
    two_way_only: bool = False,
) -> list[Order]:
    """Of what is not reserved yet. Without bars on routes, those are left that a hold or slowing can carry out."""
    users: dict[str, tuple[int, Leg]] = {}
    last: dict[int, tuple[Leg, list[tuple[int, Leg]]]] = {}
    awaited: dict[tuple[int, int], float] = {}
    held = {(index, leg) for index in situation.trains for leg in situation.path(index)}
    choices, orders = _Choices(situation), []
    for use in (*sorted(held, key=lambda each: -each[1].nominal_m), *reservations):
        index, leg = use
        ahead = [users[name] for name in situation.sections(leg) if name in users]
        users.update(dict.fromkeys(situation.sections(leg), use))
        if use in held:
            continue
        before, were_ahead = last.get(index) or (next(reversed(situation.path(index)), None), [])
        last[index] = (leg, ahead)
        if two_way_only and not situation.is_two_way(index, situation.layout.ways[index].beside(leg)[0]):
            continue
        if bars_routes and before and len(before.next) > 1:
            orders += choices.of(
                index, leg, before.next, only_needed=two_way_only or situation.ends_on_single_track(before)
            )
        for first, until in _furthest(ahead).items():
            is_behind = before is not None and _runs_behind(_furthest(were_ahead).get(first), until, before, leg)
            is_met = (first, until) in held or awaited.get((index, first), -1.0) >= until.nominal_m
            if first == index or is_behind or is_met:
                continue
            order = Order(index, situation.layout.ways[index].beside(leg), first, until)
            if bars_routes or place_to_hold(situation, index, before):
                orders.append(order)
                awaited[index, first] = until.nominal_m
            elif slows and before and first not in dict(were_ahead) and not situation.is_two_way(index, leg):
                orders.append(order._replace(slows=True))
    return orders


def _furthest(uses: list[tuple[int, Leg]]) -> dict[int, Leg]:
    """Of each train's legs."""
    return dict(sorted(uses, key=lambda each: each[1].nominal_m))


class _Choices:
    """Which tracks are worth choosing. The others are left to the interlocking, which knows more than we do."""

    def __init__(self, situation: Situation) -> None:
        self._situation = situation

    @cached_property
    def _platforms(self) -> set[str | None]:
        """Nothing tells us on which of these a train waits to start."""
        trains, ways = self._situation.world.trains, self._situation.layout.ways
        starting = (each for each in self._situation.trains if trains["state"][each] < RUNNING)
        fresh = (each for each in starting if trains["predecessor"][each] == NONE)
        return {ways[index].platform(leg) for index in fresh for leg in ways[index].first_legs}

    @cached_property
    def _forks(self) -> set[frozenset[str]]:
        ways = {self._situation.layout.ways[index] for index in self._situation.trains}
        forks = (leg.next for each in ways for leg in each.legs if leg.next and leg.next[0].passages)
        return {frozenset(map(self._track, fork)) for fork in forks}

    def _track(self, leg: Leg) -> str:
        return self._situation.sections(leg)[-1]

    def of(self, index: int, leg: Leg, fork: tuple[Leg, ...], *, only_needed: bool) -> list[Order]:
        """With `only_needed`, a train on two-way track is only kept from a track that another cannot do without.

        That is so for one that comes from single track, since a guard has booked its berth before it set out.
        """
        order, track = Order(index, tuple(each for each in fork if each is not leg)), self._track(leg)
        if track in self._platforms:
            return []
        if only_needed and is_two_way(self._situation, order):
            needed = {other for tracks in self._forks if track not in tracks for other in tracks}
            order = order._replace(legs=tuple(each for each in order.legs if self._track(each) in needed))
        return [order] if order.legs else []


def _runs_behind(its_before: Leg | None, its: Leg, before: Leg, leg: Leg) -> bool:
    """Whether the other train was ahead on the very same route already, with no track beside it to be passed on."""
    is_the_only_way = before.before and all(len(each.next) == 1 for each in before.before) and not before.turn
    return bool(is_the_only_way and its_before and its_before.route == before.route and its in its_before.next)


def place_to_hold(situation: Situation, index: int, before: Leg | None) -> Passage | None:
    """The call at which a hold keeps the train from what follows this leg."""
    ways, course = situation.layout.ways[index], situation.layout.model.courses[index]
    if before is None:
        is_seen = situation.world.trains["state"][index] > PENDING or situation.layout.model.previous_course(course)
        is_in_time = is_seen or course.appears_before_s >= _SEEN_AHEAD_S
        return ways.calls[0] if is_in_time and not course.entry_speed_kmh else None
    passage = next(reversed(before.passages), None)
    if passage is None or passage.entry is None:
        return None
    return passage if passage.points[before].track or course.timetable[passage.entry].stops else None


def still_open(situation: Situation, orders: Iterable[Order]) -> Iterator[Order]:
    """Without those that have been carried out, or that events have overtaken."""
    reached_m = {
        index: max((leg.nominal_m for leg in situation.path(index)), default=-math.inf) for index in situation.trains
    }

    def is_to_come(index: int, leg: Leg) -> bool:
        return reached_m.get(index, math.inf) < situation.layout.ways[index].stage_m(leg) - NEAR_M

    for order in orders:
        if is_to_come(order.train, order.legs[0]) and (order.until is None or is_to_come(order.first, order.until)):
            yield order


def is_two_way(situation: Situation, order: Order) -> bool:
    return situation.is_two_way(order.train, order.legs[0])

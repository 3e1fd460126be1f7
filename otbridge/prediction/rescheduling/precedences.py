"""A sequence of reservations, as the fewest precedences and choices of track that bring it about."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

from otbridge.engine.commands.precedence import NEAR_M
from otbridge.model.paths.route_graph import RouteUse, Waypoint
from otbridge.prediction.rescheduling.situation import Situation
from otbridge.support.jit.records import NONE

_Use = tuple[int, RouteUse]  # a train, and one of its route uses
_SEEN_AHEAD_S = 10.0  # a train must appear this long before its start, to be held at its origin


class Precedence(NamedTuple):
    """A train is kept from these route uses until the train `first` has reserved the route use `until`.

    With no other train, it is a choice of track: the train is kept from these route uses for good.
    """

    train: int
    route_uses: tuple[RouteUse, ...]
    first: int = NONE
    until: RouteUse | None = None
    slows: bool = False
    """The train is not kept back, but only slowed: see `slowing.py`."""


def precedences_of(
    situation: Situation,
    reservations: Iterable[_Use],
    *,
    bars_routes: bool,
    slows: bool = False,
    two_way_only: bool = False,
) -> list[Precedence]:
    """For the reservations that are not made yet. Without bars, only what a hold or a slowing can carry out."""
    last_users: dict[str, list[_Use]] = {}  # by section
    previous: dict[int, tuple[RouteUse, list[_Use]]] = {}  # by train: its last route use, and the uses ahead of that
    awaited_m: dict[tuple[int, int], float] = {}  # by train and first train: the furthest clearing point so far
    held = {(index, route_use) for index in situation.trains for route_use in situation.path(index)}
    choices, precedences = _TrackChoices(situation), []
    for use in (*sorted(held, key=lambda use: -use[1].nominal_m), *reservations):
        index, route_use = use
        ahead = [user for name in situation.sections(route_use) for user in last_users.get(name, ())]
        for name in situation.sections(route_use):
            # A train that has not appeared may never come. The next train must then still wait for those before.
            last_users[name] = [*last_users.get(name, ()), use] if situation.is_unseen[index] else [use]
        if use in held:
            continue
        before, were_ahead = previous.get(index) or (next(reversed(situation.path(index)), None), [])
        previous[index] = (route_use, ahead)
        beside = situation.route_graphs[index].beside
        if two_way_only and not situation.is_two_way(index, beside(route_use)[0]):
            continue
        if bars_routes and before and len(before.next) > 1:
            precedences += choices.of(index, route_use, before.next)
        for first, until in _furthest(ahead).items():
            is_behind = before is not None and _runs_behind(situation, _furthest(were_ahead).get(first), until, before)
            is_met = (first, until) in held or awaited_m.get((index, first), -1.0) >= until.nominal_m
            if first == index or is_behind or is_met:
                continue
            precedence = Precedence(index, beside(route_use), first, until)
            if bars_routes or place_to_hold(situation, index, before):
                precedences.append(precedence)
                awaited_m[index, first] = until.nominal_m
            elif slows and before and first not in dict(were_ahead) and not situation.is_two_way(index, route_use):
                precedences.append(precedence._replace(slows=True))
    return precedences


def _furthest(uses: list[_Use]) -> dict[int, RouteUse]:
    """By train: the one of its route uses that is furthest along its course."""
    return dict(sorted(uses, key=lambda use: use[1].nominal_m))


class _TrackChoices:
    """Which tracks are worth choosing. The others are left to the interlocking, which knows more than we do."""

    def __init__(self, situation: Situation) -> None:
        self._situation = situation

    @cached_property
    def _platforms(self) -> set[str | None]:
        """The tracks on which a train may be waiting to start. No event says on which of them it is."""
        platforms: set[str | None] = set()
        for index in self._situation.trains:
            train, route_graph = self._situation.train(index), self._situation.route_graphs[index]
            if not train.is_running and train.predecessor == NONE:
                platforms.update(map(route_graph.platform, route_graph.first_route_uses))
        return platforms

    def of(self, index: int, route_use: RouteUse, fork: tuple[RouteUse, ...]) -> list[Precedence]:
        """The choice, if any, that makes the train take this route use at the fork."""
        if self._situation.sections(route_use)[-1] in self._platforms:
            return []
        return [Precedence(index, tuple(other for other in fork if other is not route_use))]


def _runs_behind(situation: Situation, others_before: RouteUse | None, others: RouteUse, before: RouteUse) -> bool:
    """Whether the other train was ahead at the same signal already, with no track beside it to be passed on."""
    if others_before is None or others not in others_before.next or before.turn:
        return False
    if situation.sections(others_before)[-1] != situation.sections(before)[-1]:
        return False
    is_on_a_track = any(waypoint.points[before].track for waypoint in before.waypoints)
    has_no_choice = bool(before.before) and all(len(earlier.next) == 1 for earlier in before.before)
    return has_no_choice or not is_on_a_track


def place_to_hold(situation: Situation, index: int, before: RouteUse | None) -> Waypoint | None:
    """The call at which a hold keeps the train from what follows this route use."""
    route_graph, course = situation.route_graphs[index], situation.model.courses[index]
    if before is None:
        is_seen = not situation.train(index).is_pending or situation.model.previous_course(course)
        is_in_time = is_seen or course.appears_before_s >= _SEEN_AHEAD_S
        return route_graph.calls[0] if is_in_time and not course.entry_speed_kmh else None
    waypoint = next(reversed(before.waypoints), None)
    if waypoint is None or waypoint.entry is None:
        return None
    return waypoint if waypoint.points[before].track or course.timetable[waypoint.entry].stops else None


def still_open(
    situation: Situation, precedences: Iterable[Precedence], *, for_sure: bool = False
) -> Iterator[Precedence]:
    """The precedences for which neither train has yet reserved the track in question.

    With `for_sure`, a reservation that is only inferred does not count.
    """
    path_of = situation.entered if for_sure else situation.path
    reached_m = {
        index: max((route_use.nominal_m for route_use in path_of(index)), default=-math.inf)
        for index in situation.trains
    }

    def is_to_come(index: int, route_use: RouteUse) -> bool:
        return reached_m.get(index, math.inf) < situation.route_graphs[index].decision_point_m(route_use) - NEAR_M

    for precedence in precedences:
        is_awaited = precedence.until is None or is_to_come(precedence.first, precedence.until)
        if is_awaited and is_to_come(precedence.train, precedence.route_uses[0]):
            yield precedence

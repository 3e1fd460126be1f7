"""Finds the part of a solution that pays in a shadow simulation.

The problem leaves out braking and starting again. So a solution may lose as a whole, while its first precedences or a
few of its changes gain much.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from otbridge.model.paths.route_graph import RouteUse
from otbridge.prediction.rescheduling.precedences import Precedence
from otbridge.prediction.rescheduling.rollout import Rollout, complete_rollout

ReservationTimes = Mapping[tuple[int, RouteUse], float]
"""When each train reserves each route use."""

_BEGINNINGS_S = (600.0, 1200.0)
_MOST_TRIED = 6


def best_part(present: Rollout, precedences: list[Precedence], times: ReservationTimes) -> Rollout | None:
    """Try the whole solution, then its beginnings, then its changes one by one. None if the present plan is best."""
    situation = present.situation

    def better(best: Rollout, tried: Iterable[Precedence]) -> Rollout:
        rollout = Rollout(situation, list(dict.fromkeys(tried)))
        return rollout if rollout.delay_s < best.delay_s else best

    precedences = [each for each in precedences if not each.slows or _is_a_change(each, present)]
    changes = _by_trains(each for each in precedences if _is_a_change(each, present))[:_MOST_TRIED]
    best = present
    if changes or not present.gets_through:
        whole = complete_rollout(situation, list(dict.fromkeys(precedences)))
        best = whole if whole.delay_s < present.delay_s else present
    if changes and best is present:
        for length_s in _BEGINNINGS_S:
            beginning = [each for each in precedences if _time_of(each, times) <= situation.time + length_s]
            if len(beginning) < len(precedences):
                best = better(best, beginning)
    for change in changes:
        if not set(change) <= set(best.precedences):
            others = [each for each in best.precedences if not _has_same_trains(change[0], each)]
            best = better(best, [*others, *change])
    return None if best is present else without_needless(best)


def without_needless(rollout: Rollout) -> Rollout:
    """The plan without the precedences that had no effect, and without those that gain nothing."""
    rollout.precedences = rollout.precedences_that_mattered()
    if len(rollout.precedences) > 1:
        for part in _by_trains(rollout.precedences)[:_MOST_TRIED]:
            without = Rollout(rollout.situation, [each for each in rollout.precedences if each not in part])
            if without.gets_through and without.delay_s <= rollout.delay_s:
                rollout = without
    return rollout


def _by_trains(precedences: Iterable[Precedence]) -> list[list[Precedence]]:
    groups: dict[tuple[int, int], list[Precedence]] = defaultdict(list)
    for precedence in precedences:
        groups[precedence.train, precedence.first].append(precedence)
    return list(groups.values())


def _has_same_trains(one: Precedence, other: Precedence) -> bool:
    return (other.train, other.first) in ((one.first, one.train), (one.train, one.first))


def _time_of(precedence: Precedence, times: ReservationTimes) -> float:
    """When the train that is to go first does so, or when the choice of track is made."""
    if precedence.until is not None:
        return times[precedence.first, precedence.until]
    fork = precedence.route_uses[0].before[0].next
    return max(times.get((precedence.train, route_use), 0.0) for route_use in fork)


def _is_a_change(precedence: Precedence, present: Rollout) -> bool:
    """Whether the present rollout breaks the precedence."""
    own = present.by_train[precedence.train]
    taken_at = next((taken.time for taken in own if taken.route_use in precedence.route_uses), None)
    if precedence.until is None or taken_at is None:
        return taken_at is not None
    clearing_point_m = precedence.until.nominal_m + 1
    return any(
        taken.time > taken_at and taken.route_use.nominal_m < clearing_point_m
        for taken in present.by_train[precedence.first]
    )

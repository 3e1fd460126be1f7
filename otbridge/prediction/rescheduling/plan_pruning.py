"""Finds the part of a solution that pays in a shadow simulation.

The problem leaves out braking, and the interlocking's own guard against deadlock. So a solution may lose as a whole, or
not get through at all, while its first orders or a few of its changes gain much.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import islice

from otbridge.model.paths.route_graph import RouteUse
from otbridge.prediction.rescheduling.precedences import Precedence
from otbridge.prediction.rescheduling.rollout import Rollout
from otbridge.prediction.rescheduling.two_way import not_too_close
from otbridge.simulator.simulation import Simulation

Times = Mapping[tuple[int, RouteUse], float]
"""When each train reserves each route use."""

_BEGINNINGS_S = (600.0, 1200.0)
_MOST_TRIED = 6


def best_part(present: Rollout, start: Simulation, orders: list[Precedence], times: Times) -> Rollout | None:
    """None if nothing is better than the present plan."""
    situation = present.situation

    def played(chosen: Iterable[Precedence]) -> Rollout:
        return Rollout(situation, start, list(dict.fromkeys(chosen)))

    def better(one: Rollout, other: Rollout) -> Rollout:
        return other if other.delay_s < one.delay_s else one

    orders = [order for order in orders if not order.slows or _is_a_change(order, present)]
    changes = _by_trains(order for order in orders if _is_a_change(order, present))[:_MOST_TRIED]
    best = better(present, played(orders)) if changes or not present.gets_through else present
    for length_s in _BEGINNINGS_S if changes and best is present else ():
        beginning = [order for order in orders if _time_of(order, times) <= situation.time + length_s]
        best = better(best, played(beginning)) if len(beginning) < len(orders) else best
    for change in [*changes, *([each] for each in islice(not_too_close(best), _MOST_TRIED))]:
        if not set(change) <= set(best.orders):
            best = better(best, played([*(each for each in best.orders if not _undoes(change[0], each)), *change]))
    return None if best is present else without_needless(best, start)


def without_needless(play: Rollout, start: Simulation) -> Rollout:
    play.orders = play.orders_that_mattered()
    for part in _by_trains(play.orders)[:_MOST_TRIED] if len(play.orders) > 1 else ():
        without = Rollout(play.situation, start, [each for each in play.orders if each not in part])
        play = without if without.delay_s <= play.delay_s else play
    return play


def _by_trains(orders: Iterable[Precedence]) -> list[list[Precedence]]:
    groups: dict[tuple[int, int], list[Precedence]] = defaultdict(list)
    for order in orders:
        groups[order.train, order.first].append(order)
    return list(groups.values())


def _undoes(change: Precedence, other: Precedence) -> bool:
    return (other.train, other.first) in ((change.first, change.train), (change.train, change.first))


def _time_of(order: Precedence, times: Times) -> float:
    """When the train that is to go first does so, or when the choice of track is made."""
    if order.until is not None:
        return times[order.first, order.until]
    return max(times.get((order.train, route_use), 0.0) for route_use in order.route_uses[0].before[0].next)


def _is_a_change(order: Precedence, present: Rollout) -> bool:
    taken = next((each.time for each in present.by_train[order.train] if each.route_use in order.route_uses), None)
    if order.until is None or taken is None:
        return taken is not None
    return any(
        each.time > taken
        for each in present.by_train[order.first]
        if each.route_use.nominal_m < order.until.nominal_m + 1
    )

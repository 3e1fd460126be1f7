"""Orders for track that is used both ways, where a guard in the interlocking has its say whenever a train sets out."""

from collections.abc import Iterator
from itertools import pairwise

from otbridge.model.paths.route_graph import Leg
from otbridge.prediction.rescheduling.precedences import Order, is_two_way, orders_of, place_to_hold
from otbridge.prediction.rescheduling.rollout import Play, Reservation

_RACE_S = 120.0


def whole_order(play: Play, *, bars_routes: bool) -> list[Order]:
    """The run's order on each section. Trains that set out at about the same time also keep their turns."""
    situation = play.situation
    if not situation.has_two_way_track:
        return []
    uses = [(each.train, each.leg) for each in play.reservations]
    orders = orders_of(situation, uses, bars_routes=bars_routes, two_way_only=True)
    for (first, _), (second, order) in pairwise(_setting_out(play)):
        can_wait = bars_routes or place_to_hold(situation, second.train, next(iter(second.leg.before), None))
        if can_wait and first.train != second.train and second.time - first.time < _RACE_S:
            orders.append(order._replace(first=first.train, until=first.leg))
    return [order for order in dict.fromkeys(orders) if is_two_way(situation, order)]


def _setting_out(play: Play) -> Iterator[tuple[Reservation, Order]]:
    """From a station onto such track, each with an order that would keep the train from it."""
    for each in play.reservations:
        before, legs = each.leg.before, play.situation.layout.ways[each.train].beside(each.leg)
        if play.situation.is_two_way(each.train, legs[0]) and (not before or _ends_on_a_track(before[0])):
            yield each, Order(each.train, legs)


def not_too_close(play: Play) -> Iterator[Order]:
    """Orders that keep a train from following another onto single track until that has left the next station.

    A guard may otherwise send it through that station, past the other, which no solution asked for.
    """
    bound_for: dict[str, int] = {}
    for index in play.situation.trains:
        bound_for |= {_way_in(leg): index for leg in play.situation.path(index)[-1:]}
    leaving = list(_setting_out(play))
    for place, (each, order) in enumerate(leaving):
        first, bound_for[_way_in(each.leg)] = bound_for.get(_way_in(each.leg), each.train), each.train
        until = next((other.leg for other, _ in leaving[place:] if other.train == first), None)
        if first != each.train and until and until.before and _way_in(until.before[0]) == _way_in(each.leg):
            yield order._replace(first=first, until=until)


def _ends_on_a_track(leg: Leg) -> bool:
    return any(passage.points[leg].track for passage in leg.passages)


def _way_in(leg: Leg) -> str:
    """The last route before the station that the leg is in or leads to."""
    while leg.next and not _ends_on_a_track(leg):
        leg = leg.next[0]
    return (leg.before[0] if leg.before else leg).route

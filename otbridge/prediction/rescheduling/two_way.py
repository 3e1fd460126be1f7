"""Orders for track that is used both ways, where a guard in the interlocking has its say whenever a train sets out."""

from collections.abc import Iterator
from itertools import pairwise

from otbridge.model.paths.route_graph import RouteUse
from otbridge.prediction.rescheduling.precedences import Precedence, is_two_way, orders_of, place_to_hold
from otbridge.prediction.rescheduling.rollout import Reservation, Rollout

_RACE_S = 120.0


def whole_order(play: Rollout, *, bars_routes: bool) -> list[Precedence]:
    """The run's order on each section. Trains that set out at about the same time also keep their turns."""
    situation = play.situation
    if not situation.has_two_way_track:
        return []
    uses = [(each.train, each.route_use) for each in play.reservations]
    orders = orders_of(situation, uses, bars_routes=bars_routes, two_way_only=True)
    for (first, _), (second, order) in pairwise(_setting_out(play)):
        can_wait = bars_routes or place_to_hold(situation, second.train, next(iter(second.route_use.before), None))
        if can_wait and first.train != second.train and second.time - first.time < _RACE_S:
            orders.append(order._replace(first=first.train, until=first.route_use))
    return [order for order in dict.fromkeys(orders) if is_two_way(situation, order)]


def _setting_out(play: Rollout) -> Iterator[tuple[Reservation, Precedence]]:
    """From a station onto such track, each with an order that would keep the train from it."""
    for each in play.reservations:
        before, route_uses = each.route_use.before, play.situation.layout.route_graph[each.train].beside(each.route_use)
        if play.situation.is_two_way(each.train, route_uses[0]) and (not before or _ends_on_a_track(before[0])):
            yield each, Precedence(each.train, route_uses)


def not_too_close(play: Rollout) -> Iterator[Precedence]:
    """Orders that keep a train from following another onto single track until that has left the next station.

    A guard may otherwise send it through that station, past the other, which no solution asked for.
    """
    bound_for: dict[str, int] = {}
    for index in play.situation.trains:
        bound_for |= {_way_in(route_use): index for route_use in play.situation.path(index)[-1:]}
    leaving = list(_setting_out(play))
    for place, (each, order) in enumerate(leaving):
        first, bound_for[_way_in(each.route_use)] = bound_for.get(_way_in(each.route_use), each.train), each.train
        until = next((other.route_use for other, _ in leaving[place:] if other.train == first), None)
        if first != each.train and until and until.before and _way_in(until.before[0]) == _way_in(each.route_use):
            yield order._replace(first=first, until=until)


def _ends_on_a_track(route_use: RouteUse) -> bool:
    return any(waypoint.points[route_use].track for waypoint in route_use.waypoints)


def _way_in(route_use: RouteUse) -> str:
    """The last route before the station that the route use is in or leads to."""
    while route_use.next and not _ends_on_a_track(route_use):
        route_use = route_use.next[0]
    return (route_use.before[0] if route_use.before else route_use).route

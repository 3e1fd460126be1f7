"""Precedences for track that is used both ways, where a guard in the interlocking may refuse a train that sets out."""

from collections.abc import Iterator
from itertools import pairwise

from otbridge.model.paths.route_graph import RouteUse
from otbridge.prediction.rescheduling.precedences import Precedence, place_to_hold, precedences_of
from otbridge.prediction.rescheduling.rollout import Rollout
from otbridge.simulator.shadow import Reservation

_RACE_S = 120.0


def vital_precedences(rollout: Rollout, *, bars_routes: bool) -> list[Precedence]:
    """The rollout's order on each two-way section. Trains that set out at about the same time also keep their turns."""
    situation = rollout.situation
    if not situation.has_two_way_track:
        return []
    uses = [(taken.train, taken.route_use) for taken in rollout.reservations]
    precedences = precedences_of(situation, uses, bars_routes=bars_routes, two_way_only=True)
    for (first, _), (second, precedence) in pairwise(_setting_out(rollout)):
        can_wait = bars_routes or place_to_hold(situation, second.train, next(iter(second.route_use.before), None))
        if can_wait and first.train != second.train and second.time - first.time < _RACE_S:
            precedences.append(precedence._replace(first=first.train, until=first.route_use))
    return [
        precedence
        for precedence in dict.fromkeys(precedences)
        if situation.is_two_way(precedence.train, precedence.route_uses[0])
    ]


def _setting_out(rollout: Rollout) -> Iterator[tuple[Reservation, Precedence]]:
    """The reservations from a station onto two-way track, each with a precedence that would keep the train back."""
    for taken in rollout.reservations:
        before, route_uses = taken.route_use.before, rollout.situation.route_graphs[taken.train].beside(taken.route_use)
        if rollout.situation.is_two_way(taken.train, route_uses[0]) and (not before or _ends_on_a_track(before[0])):
            yield taken, Precedence(taken.train, route_uses)


def not_too_close(rollout: Rollout) -> Iterator[Precedence]:
    """Precedences that keep a train from following another onto single track until the other has left the next station.

    A guard may otherwise send the follower through that station, past the other train, which no solution asked for.
    """
    bound_for: dict[str, int] = {}  # by the route into a station: the last train that is on its way there
    for index in rollout.situation.trains:
        if path := rollout.situation.path(index):
            bound_for[_way_in(path[-1])] = index
    leaving = list(_setting_out(rollout))
    for place, (taken, precedence) in enumerate(leaving):
        way_in = _way_in(taken.route_use)
        first = bound_for.get(way_in, taken.train)
        bound_for[way_in] = taken.train
        until = next((other.route_use for other, _ in leaving[place:] if other.train == first), None)
        if first != taken.train and until and until.before and _way_in(until.before[0]) == way_in:
            yield precedence._replace(first=first, until=until)


def _ends_on_a_track(route_use: RouteUse) -> bool:
    return any(waypoint.points[route_use].track for waypoint in route_use.waypoints)


def _way_in(route_use: RouteUse) -> str:
    """The last route before the station that the route use is in or leads to."""
    while route_use.next and not _ends_on_a_track(route_use):
        route_use = route_use.next[0]
    return (route_use.before[0] if route_use.before else route_use).route

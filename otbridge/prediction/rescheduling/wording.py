"""What a new plan changes, in railway words."""

from collections.abc import Iterable

from otbridge.model.paths.route_graph import RouteUse
from otbridge.prediction.rescheduling.precedences import Precedence
from otbridge.prediction.rescheduling.rollout import Rollout
from otbridge.prediction.rescheduling.situation import Situation

_MOST_NAMED = 3


def changes(old: Rollout, new: Rollout) -> str:
    added = [each for each in new.orders if each not in old.orders]
    added.sort(key=lambda order: order.until is None)
    said = list(dict.fromkeys(describe(order, new, old) for order in added))
    if not said:
        dropped = dict.fromkeys(describe(order, old) for order in old.orders if order not in new.orders)
        said = [f"no longer {each}" for each in dropped]
    more = len(said) - _MOST_NAMED
    return "; ".join(said[:_MOST_NAMED]) + f", and {more} more" * (more > 0)


def describe(order: Precedence, play: Rollout, before: Rollout | None = None) -> str:
    situation = play.situation
    train, station_name = situation.name(order.train), situation.layout.model.station_name
    if order.until is None:
        taken = next(
            (each.route_use for each in play.by_train[order.train] if _is_beside(each.route_use, order.route_uses[0])),
            None,
        )
        return f"send {train} {_by_way_of(situation, order.train, taken)}"
    first, place = situation.name(order.first), _last_station(situation, order.train, order.route_uses[0])
    if _are_opposed(play, order):
        here, there = (_meeting(each, order) for each in (play, before or play))
        instead = f" instead of {station_name(there)}" if there and there != here else ""
        return f"cross {train} and {first} at {station_name(here or place)}{instead}"
    reached = [_times_at(play, index).get(place, (None,))[0] for index in (order.train, order.first)]
    if reached[0] is not None and reached[1] is not None and reached[0] < reached[1]:
        return f"let {first} overtake {train} at {station_name(place)}"
    where = "at" if _is_at_a_station(order.route_uses[0]) else "after"
    return f"let {first} go before {train} {where} {station_name(place)}"


def against_deadlock(order: Precedence, situation: Situation) -> str:
    if order.until is None:
        return "another train needs that track"
    place = situation.layout.model.station_name(_last_station(situation, order.train, order.route_uses[0]))
    return (
        f"{situation.name(order.first)} goes first {'at' if _is_at_a_station(order.route_uses[0]) else 'after'} {place}"
    )


def _is_beside(route_use: RouteUse, other: RouteUse) -> bool:
    return bool(set(route_use.before) & set(other.before))


def _is_at_a_station(route_use: RouteUse) -> bool:
    return not route_use.before or bool(route_use.before[0].waypoints)


def _by_way_of(situation: Situation, index: int, route_use: RouteUse | None) -> str:
    if route_use is None:
        return "another way"
    route, name = situation.layout.model.routes[route_use.route], situation.layout.model.station_name
    point = next((each for each in route.stations if each.track), None)
    return f"to track {point.track} at {name(point.station)}" if point else f"over route {route_use.route}"


def _last_station(situation: Situation, index: int, route_use: RouteUse) -> str:
    while route_use.before:
        route_use = route_use.before[0]
        if route_use.waypoints:
            return route_use.waypoints[-1].station
    return situation.layout.route_graph[index].calls[0].station


def _times_at(play: Rollout, index: int) -> dict[str, tuple[float, float]]:
    """At each station's next call."""
    ahead = [call for call in play.calls[index] if call[2] >= play.situation.time]
    return {station: (reached, left) for station, reached, left in reversed(ahead)}


def _common(play: Rollout, order: Precedence) -> Iterable[str]:
    others = _times_at(play, order.first)
    return [station for station in reversed(_times_at(play, order.train)) if station in others]


def _are_opposed(play: Rollout, order: Precedence) -> bool:
    stations, others = list(_common(play, order)), _times_at(play, order.first)
    return len(stations) > 1 and others[stations[0]][0] > others[stations[-1]][0]


def _meeting(play: Rollout, order: Precedence) -> str | None:
    """The station at which the two are nearest in time."""
    own, others = _times_at(play, order.train), _times_at(play, order.first)

    def apart_s(station: str) -> float:
        return max(own[station][0] - others[station][1], others[station][0] - own[station][1])

    return min(_common(play, order), key=apart_s, default=None)

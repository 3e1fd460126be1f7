"""What a new plan changes, in railway words."""

from collections.abc import Iterable
from itertools import pairwise

from otbridge.model.paths.route_graph import RouteUse
from otbridge.prediction.rescheduling.precedences import Precedence
from otbridge.prediction.rescheduling.rollout import Rollout
from otbridge.prediction.rescheduling.situation import Situation

_MOST_NAMED = 3


def changes(old: Rollout, new: Rollout) -> str:
    added = [each for each in new.precedences if each not in old.precedences]
    added.sort(key=lambda precedence: precedence.until is None)
    said = list(dict.fromkeys(describe(precedence, new, old) for precedence in added))
    if not said:
        dropped = dict.fromkeys(
            describe(precedence, old) for precedence in old.precedences if precedence not in new.precedences
        )
        said = [f"no longer {each}" for each in dropped]
    text, more = "; ".join(said[:_MOST_NAMED]), len(said) - _MOST_NAMED
    return f"{text}, and {more} more" if more > 0 else text


def describe(precedence: Precedence, rollout: Rollout, before: Rollout | None = None) -> str:
    situation = rollout.situation
    train, station_name = situation.name(precedence.train), situation.model.station_name
    if precedence.until is None:
        path = (reservation.route_use for reservation in rollout.by_train[precedence.train])
        taken = next((route_use for route_use in path if _is_beside(route_use, precedence.route_uses[0])), None)
        return f"send {train} {_by_way_of(situation, precedence.train, taken)}"
    first, place = (
        situation.name(precedence.first),
        _last_station(situation, precedence.train, precedence.route_uses[0]),
    )
    if _are_opposed(rollout, precedence):
        here, there = (_meeting(each, precedence) for each in (rollout, before or rollout))
        instead = f" instead of {station_name(there)}" if there and there != here else ""
        return f"cross {train} and {first} at {station_name(here or place)}{instead}"
    reached = [_times_at(rollout, index).get(place, (None,))[0] for index in (precedence.train, precedence.first)]
    if reached[0] is not None and reached[1] is not None and reached[0] < reached[1]:
        return f"let {first} overtake {train} at {station_name(place)}"
    return f"let {first} go before {train} {_where(situation, precedence)}"


def against_deadlock(precedence: Precedence, rollout: Rollout) -> str:
    situation = rollout.situation
    if precedence.until is None:
        return f"the other trains can pass only if we {describe(precedence, rollout)}"
    train, first = situation.name(precedence.train), situation.name(precedence.first)
    if _are_opposed(rollout, precedence):
        return f"{train} waits {_where(situation, precedence)} for {first}, which comes the other way"
    return f"{train} follows {first} {_where(situation, precedence)}"


def _is_beside(route_use: RouteUse, other: RouteUse) -> bool:
    return bool(set(route_use.before) & set(other.before))


def _where(situation: Situation, precedence: Precedence) -> str:
    """At, before or after which station the train is kept back."""
    route_use, name = precedence.route_uses[0], situation.model.station_name
    last = name(_last_station(situation, precedence.train, route_use))
    if not route_use.before or any(each.points[route_use.before[0]].track for each in route_use.before[0].waypoints):
        return f"at {last}"
    entered = next((each.station for each in route_use.waypoints if each.points[route_use].track), None)
    return f"before {name(entered)}" if entered else f"after {last}"


def _by_way_of(situation: Situation, index: int, route_use: RouteUse | None) -> str:
    if route_use is None:
        return "another path"
    route, name = situation.model.routes[route_use.route], situation.model.station_name
    point = next((point for point in route.stations if point.track), None)
    return f"to track {point.track} at {name(point.station)}" if point else f"over route {route_use.route}"


def _last_station(situation: Situation, index: int, route_use: RouteUse) -> str:
    while route_use.before:
        route_use = route_use.before[0]
        if route_use.waypoints:
            return route_use.waypoints[-1].station
    return situation.route_graphs[index].calls[0].station


def _times_at(rollout: Rollout, index: int) -> dict[str, tuple[float, float]]:
    """By station: when the train next reaches it and leaves it."""
    ahead = [call for call in rollout.calls[index] if call[2] >= rollout.situation.time]
    return {station: (reached, left) for station, reached, left in reversed(ahead)}


def _common_stations(rollout: Rollout, precedence: Precedence) -> Iterable[str]:
    others = _times_at(rollout, precedence.first)
    return [station for station in reversed(_times_at(rollout, precedence.train)) if station in others]


def _are_opposed(rollout: Rollout, precedence: Precedence) -> bool:
    """Whether the train's way from the place of the precedence to its next station is the other's way backwards."""
    situation = rollout.situation
    graphs = (situation.route_graphs[index] for index in (precedence.train, precedence.first))
    own, others = ([waypoint.station for waypoint in graph.waypoints] for graph in graphs)
    place = _last_station(situation, precedence.train, precedence.route_uses[0])
    onward = {pair for pair in pairwise(own) if pair[0] == place}
    return not onward.isdisjoint(pairwise(reversed(others)))


def _meeting(rollout: Rollout, precedence: Precedence) -> str | None:
    """The station at which the two trains are nearest in time."""
    own, others = _times_at(rollout, precedence.train), _times_at(rollout, precedence.first)

    def apart_s(station: str) -> float:
        return max(own[station][0] - others[station][1], others[station][0] - own[station][1])

    return min(_common_stations(rollout, precedence), key=apart_s, default=None)

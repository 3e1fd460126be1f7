"""The *vital* precedences, which keep trains out of deadlocks on track that is used both ways.

They are the order of a rollout that got through. Trains get through in that order however late they are, on a railway
with no deadlock guard. Nothing is assumed of a guard that the railway may have.

Rules:
- Trains are ordered only on the sections that they share.
- A train's track in a station is fixed only if the trains that meet there could otherwise leave one of them no track.
"""

import math
from collections import defaultdict
from typing import NamedTuple

from otbridge.model.paths.route_graph import RouteUse
from otbridge.prediction.rescheduling.precedences import Precedence, precedences_of
from otbridge.prediction.rescheduling.rollout import Rollout

_MEETING_S = 600.0  # trains that are further apart cannot meet before the plan has been made again


class _Stay(NamedTuple):
    """A train's time at a station, from the reservation of its entry to that of its exit."""

    train: int
    tracks: frozenset[str]
    """Those that it could take."""
    start: float
    end: float


def vital_precedences(rollout: Rollout, *, bars_routes: bool) -> list[Precedence]:
    situation = rollout.situation
    if not situation.has_two_way_track:
        return []
    uses = [(taken.train, taken.route_use) for taken in rollout.reservations]
    precedences, stays = precedences_of(situation, uses, bars_routes=bars_routes, two_way_only=True), _stays(rollout)
    return [
        precedence
        for precedence in dict.fromkeys(precedences)
        if situation.is_two_way(precedence.train, precedence.route_uses[0])
        and (precedence.until is not None or _track_matters(precedence, stays))
    ]


def _station_of(route_use: RouteUse) -> str | None:
    """For a route use that ends on a station track."""
    is_entry = route_use.waypoints and route_use.waypoints[-1].points[route_use].track
    return route_use.waypoints[-1].station if is_entry else None


def _stays(rollout: Rollout) -> dict[str, dict[RouteUse | None, list[_Stay]]]:
    """By station, and by the route use from which the train enters. None stands for a train that starts there."""
    situation = rollout.situation
    stays: dict[str, dict[RouteUse | None, list[_Stay]]] = defaultdict(lambda: defaultdict(list))
    for index, own in rollout.by_train.items():
        path = [(use, situation.time) for use in situation.path(index)] + [(each.route_use, each.time) for each in own]
        if own and not situation.path(index):
            origin = situation.route_graphs[index].calls[0].station
            stays[origin][None].append(_Stay(index, frozenset(), situation.train(index).creation_time, own[0].time))
        for place, (use, start) in enumerate(path):
            if station := _station_of(use):
                end = path[place + 1][1] if place + 1 < len(path) else math.inf
                before = path[place - 1][0] if place else next(iter(use.before), None)
                tracks = frozenset(situation.sections(each)[-1] for each in (before.next if before else (use,)))
                stays[station][before].append(_Stay(index, tracks, start, end))
    return stays


def _track_matters(choice: Precedence, stays: dict[str, dict[RouteUse | None, list[_Stay]]]) -> bool:
    """Whether the trains at the station are more than its tracks, or cannot all take the same tracks."""
    barred = choice.route_uses[0]
    there = stays.get(_station_of(barred) or "")
    if there is None:  # a fork on the line
        return True
    own = next((stay for before in barred.before for stay in there.get(before, ()) if stay.train == choice.train), None)
    if own is None:
        return True
    others = [
        stay
        for group in there.values()
        for stay in group
        if stay is not own and stay.start - _MEETING_S < own.end and own.start - _MEETING_S < stay.end
    ]
    return len(others) >= len(own.tracks) or any(stay.tracks != own.tracks for stay in others)

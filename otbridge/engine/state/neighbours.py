"""The trains around a train, found along the preferred routes of each."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from otbridge.engine.state.train import Train
from otbridge.model.paths.route_graph import RouteUse
from otbridge.model.timetable.crossings import opposing_route_uses

Heads = Mapping[Train, float]
"""The trains in the run, each with the offset of its head in its route."""


class Neighbour(NamedTuple):
    """Another train nearby."""

    train: Train
    """That train."""
    distance_m: float
    """From head to head."""


def _path_ahead(train: Train, offset_m: float) -> Iterator[tuple[RouteUse, float]]:
    """The train's route uses up to its next reversal, each with the distance from the head to its start.

    The alternatives at a fork are included, at the same distance.
    """
    if train.route_use is not None:
        first, start_m = train.route_use, -offset_m
    elif train.route_graph is not None and train.route_graph.first_route_uses and not train.visits:
        first, start_m = train.route_graph.first_route_uses[0], 0.0
    else:
        return
    for use in first.onward():
        choices = use.before[0].next if use is not first and use.before else (use,)
        for choice in choices:
            yield choice, start_m
        if use.turn:
            is_reversing_now = use is first and train.has_reached(use.waypoints[-1].station) and train.station
            if not is_reversing_now:
                return
        start_m += use.length_m


def _ahead(train: Train, heads: Heads) -> list[Neighbour]:
    starts_m: dict[str, float] = {}
    for route_use, start_m in _path_ahead(train, heads.get(train, 0.0)):
        starts_m.setdefault(route_use.route, start_m)
        for after in route_use.next:
            starts_m.setdefault(after.route, start_m + route_use.length_m)
    neighbours = [
        Neighbour(other, starts_m[other.route] + offset_m)
        for other, offset_m in heads.items()
        if other is not train and other.route in starts_m
    ]
    return [each for each in neighbours if each.distance_m > 0]


def train_ahead(train: Train, heads: Heads) -> Neighbour | None:
    return min(_ahead(train, heads), key=lambda each: each.distance_m, default=None)


def train_behind(train: Train, heads: Heads) -> Neighbour | None:
    followers = [
        Neighbour(other, ahead.distance_m)
        for other in heads
        for ahead in _ahead(other, {other: heads[other], train: heads.get(train, 0.0)})
    ]
    return min(followers, key=lambda each: each.distance_m, default=None)


def next_opposing(train: Train, heads: Heads) -> Neighbour | None:
    if train.route_graph is None:
        return None
    own = dict(_path_ahead(train, heads.get(train, 0.0)))
    neighbours = []
    for other, offset_m in heads.items():
        if other is not train and other.route_graph is not None:
            theirs = dict(_path_ahead(other, offset_m))
            shared = opposing_route_uses(train.route_graph, other.route_graph)
            gaps_m = [own[mine] + theirs[its] + both_m for mine, its, both_m in shared if mine in own and its in theirs]
            if gaps_m and gaps_m[0] > 0:
                neighbours.append(Neighbour(other, gaps_m[0]))
    return min(neighbours, key=lambda each: each.distance_m, default=None)

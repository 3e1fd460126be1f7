"""The trains around a train, found along the preferred routes of each."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from otbridge.engine.state.train import Train
from otbridge.model.paths.route_graph import RouteUse
from otbridge.model.timetable.crossings import opposite_stretches

Heads = Mapping[Train, float]
"""The trains in the run, each with the offset of its head in its route."""


class Neighbour(NamedTuple):
    """Another train nearby."""

    train: Train
    """That train."""
    distance_m: float
    """From head to head."""


def _way_on(train: Train, offset_m: float) -> Iterator[tuple[RouteUse, float]]:
    """Its route uses, each with the distance to its start, up to where it changes ends. Other tracks lie abreast."""
    first = train.route_use or next(
        iter(train.route_graph.first_route_uses if train.route_graph and not train.visits else ()), None
    )
    start_m = -offset_m if train.route_use else 0.0
    for route_use in first.onward() if first else ():
        for choice in route_use.before[0].next if route_use is not first and route_use.before else (route_use,):
            yield choice, start_m
        if route_use.turn and not (
            route_use is first and train.has_reached(route_use.waypoints[-1].station) and train.station
        ):
            return
        start_m += route_use.length_m


def _ahead(train: Train, heads: Heads) -> list[Neighbour]:
    starts_m: dict[str, float] = {}
    for route_use, start_m in _way_on(train, heads.get(train, 0.0)):
        starts_m.setdefault(route_use.route, start_m)
        for after in route_use.next:
            starts_m.setdefault(after.route, start_m + route_use.length_m)
    found = [
        Neighbour(other, starts_m[other.route] + offset_m)
        for other, offset_m in heads.items()
        if other is not train and other.route in starts_m
    ]
    return [each for each in found if each.distance_m > 0]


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
    own = dict(_way_on(train, heads.get(train, 0.0)))
    found = []
    for other, offset_m in heads.items():
        if other is not train and other.route_graph is not None:
            theirs = dict(_way_on(other, offset_m))
            shared = opposite_stretches(train.route_graph, other.route_graph)
            gaps_m = [own[mine] + theirs[its] + both_m for mine, its, both_m in shared if mine in own and its in theirs]
            found += [Neighbour(other, gap_m) for gap_m in gaps_m[:1] if gap_m > 0]
    return min(found, key=lambda each: each.distance_m, default=None)

"""The trains around a train, found along the preferred routes of each."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from otbridge.engine.state.train import Train
from otbridge.model.paths.route_graph import Leg
from otbridge.model.timetable.crossings import opposite_stretches

Heads = Mapping[Train, float]
"""The trains in the run, each with the offset of its head in its route."""


class Neighbour(NamedTuple):
    """Another train nearby."""

    train: Train
    """That train."""
    distance_m: float
    """From head to head."""


def _way_on(train: Train, offset_m: float) -> Iterator[tuple[Leg, float]]:
    """Its legs, each with the distance to its start, up to where it changes ends. Other tracks lie abreast."""
    first = train.leg or next(iter(train.ways.first_legs if train.ways and not train.visits else ()), None)
    start_m = -offset_m if train.leg else 0.0
    for leg in first.onward() if first else ():
        for choice in leg.before[0].next if leg is not first and leg.before else (leg,):
            yield choice, start_m
        if leg.turn and not (leg is first and train.has_reached(leg.passages[-1].station) and train.station):
            return
        start_m += leg.length_m


def _ahead(train: Train, heads: Heads) -> list[Neighbour]:
    starts_m: dict[str, float] = {}
    for leg, start_m in _way_on(train, heads.get(train, 0.0)):
        starts_m.setdefault(leg.route, start_m)
        for after in leg.next:
            starts_m.setdefault(after.route, start_m + leg.length_m)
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
    if train.ways is None:
        return None
    own = dict(_way_on(train, heads.get(train, 0.0)))
    found = []
    for other, offset_m in heads.items():
        if other is not train and other.ways is not None:
            theirs = dict(_way_on(other, offset_m))
            shared = opposite_stretches(train.ways, other.ways)
            gaps_m = [own[mine] + theirs[its] + both_m for mine, its, both_m in shared if mine in own and its in theirs]
            found += [Neighbour(other, gap_m) for gap_m in gaps_m[:1] if gap_m > 0]
    return min(found, key=lambda each: each.distance_m, default=None)

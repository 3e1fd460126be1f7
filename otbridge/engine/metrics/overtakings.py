"""Counts overtakings from the order of trains, whoever caused them."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from otbridge.engine.state.train import Train


class Overtaking(NamedTuple):
    """Two trains that run the same way have changed their order."""

    time: float
    """When the overtaker left or passed the station."""
    station: str
    """The station's ID."""
    overtaker: str
    """The ID of the train that is ahead now."""
    overtaken: str
    """The other train's ID."""


class _TimedCall(NamedTuple):
    station: str
    reached: float | None
    left: float | None


class _JourneyPart(NamedTuple):
    """Part of a journey that meets no station twice."""

    start: float
    end: float
    train: str
    visits: dict[str, _TimedCall]


def find_overtakings(trains: Sequence[Train]) -> list[Overtaking]:
    """An overtaking is a swap of order between two trains on a part of their journeys that they share.

    So a train that ends or turns off is not overtaken where it does, and trains that cross overtake nobody.
    """
    found: list[Overtaking] = []
    under_way: list[_JourneyPart] = []
    for part in sorted((each for train in trains for each in _journey_parts(train)), key=lambda each: each.start):
        under_way = [other for other in under_way if other.end >= part.start]
        for other in under_way:
            if other.train != part.train:
                found += _swaps(other, part)
        under_way.append(part)
    return sorted(set(found))


def _journey_parts(train: Train) -> Iterator[_JourneyPart]:
    """On a ring the parts overlap by a call, so that each station lies inside one of them."""
    parts: list[dict[str, _TimedCall]] = [{}]
    for visit in train.visits:
        if visit.station in parts[-1]:
            parts.append({each.station: each for each in list(parts[-1].values())[-2:]})
            parts[-1].pop(visit.station, None)
        parts[-1][visit.station] = _TimedCall(visit.station, visit.reached, visit.left)
    for visits in parts:
        if len(visits) > 1:
            first, *_, last = visits.values()
            is_still_there = last.left is None and train.deleted is None
            end = float("inf") if is_still_there else (last.left or train.deleted or 0)
            yield _JourneyPart(first.reached or 0, end, train.id, visits)


def _swaps(first: _JourneyPart, second: _JourneyPart) -> Iterator[Overtaking]:
    visits = first.visits
    shared = [(visits[station], visit) for station, visit in second.visits.items() if station in visits]
    if all((one.reached or 0) > (after.reached or 0) for (one, _), (after, _) in pairwise(shared)):
        return  # they run against each other, as half of all pairs do
    for run in _runs_of_one_direction(shared):
        first_led, last = None, run[-1][0]
        for one, other in run:
            own, its = (one.reached, other.reached) if one is last else (one.left, other.left)
            if own is None or its is None or own == its:
                continue
            if first_led is not None and (own < its) != first_led:
                ahead, behind = (first, second) if own < its else (second, first)
                yield Overtaking(min(own, its), one.station, ahead.train, behind.train)
            first_led = own < its


def _runs_of_one_direction(shared: list[tuple[_TimedCall, _TimedCall]]) -> list[list[tuple[_TimedCall, _TimedCall]]]:
    """Cut the stations, which are in one train's order, wherever the other took them the other way round."""
    runs: list[list[tuple[_TimedCall, _TimedCall]]] = []
    for pair in shared:
        if not runs or (runs[-1][-1][0].reached or 0) > (pair[0].reached or 0):
            runs.append([])
        runs[-1].append(pair)
    return runs

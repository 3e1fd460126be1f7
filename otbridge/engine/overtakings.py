"""Counts overtakings from the order of trains, whoever caused them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from otbridge.engine.train import Train, Visit


class Overtaking(NamedTuple):
    time: float
    station: str
    overtaker: str
    overtaken: str


def find_overtakings(trains: Sequence[Train]) -> list[Overtaking]:
    """An overtaking is a swap of order between two trains on a stretch that they share.

    So a train that ends or turns off is not overtaken where it does, and trains that cross overtake nobody.
    """
    found: list[Overtaking] = []
    under_way: list[tuple[float, Train, dict[str, Visit]]] = []
    for train in sorted(
        (each for each in trains if len(each.visits) > 1), key=lambda each: each.visits[0].reached or 0
    ):
        start, last = train.visits[0].reached or 0, train.visits[-1]
        under_way = [entry for entry in under_way if entry[0] >= start]
        for _, other, visits in under_way:
            found += _swaps(other, visits, train)
        end = float("inf") if last.left is None and train.deleted is None else last.left or train.deleted or 0
        under_way.append((end, train, {visit.station: visit for visit in train.visits}))
    return sorted(found)


def _swaps(first: Train, visits: dict[str, Visit], second: Train) -> Iterator[Overtaking]:
    shared = [(visits[visit.station], visit) for visit in second.visits if visit.station in visits]
    if len(shared) < 2 or (shared[0][0].reached or 0) > (shared[-1][0].reached or 0):
        return
    first_led = None
    for number, (one, other) in enumerate(shared, 1):
        parting = number == len(shared)
        times = (one.reached, other.reached) if parting else (one.left, other.left)
        if times[0] is None or times[1] is None or times[0] == times[1]:
            continue
        first_leads = times[0] < times[1]
        if first_led is not None and first_leads != first_led:
            ahead, behind = (first, second) if first_leads else (second, first)
            yield Overtaking(min(times[0], times[1]), one.station, ahead.id, behind.id)
        first_led = first_leads

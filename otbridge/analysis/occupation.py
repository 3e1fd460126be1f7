"""Which train had which station track when."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from otbridge.analysis.blocking import Block
from otbridge.analysis.movement import Movement


class Stay(NamedTuple):
    station: str
    track: str
    train: str
    blocked_from: float
    blocked_until: float
    arrival: float | None
    departure: float | None
    """Both None for a train that passes."""


def stays(movements: Mapping[str, Movement], blocks: Mapping[str, list[Block]]) -> Iterator[Stay]:
    for train, movement in movements.items():
        halts = {halt.mark: halt for halt in movement.halts if halt.stops}
        for mark in (each for each in movement.way.marks if each.track):
            block = next((each for each in blocks[train] if each.from_m < mark.stop_m <= each.to_m + 0.01), None)
            if block is not None and mark.track is not None:
                halt = halts.get(mark)
                arrival = halt and (block.start if halt.arrival is None else halt.arrival)
                departure = halt and (halt.departure or movement.trace.deleted or block.end)
                yield Stay(mark.station, mark.track, train, block.start, block.end, arrival, departure)

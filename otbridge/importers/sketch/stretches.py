"""Stretches of line between the places where the traffic changes, and what the timetable needs of each."""

from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from otbridge.importers.sketch.journeys import Journey, JourneyCall, Link, link
from otbridge.importers.sketch.network import StationNetwork

_MEET_WITHIN_S = 45.0  # times are often rounded to the minute
_WAITS_FROM_S = 60.0
_OVERTAKEN_WITHIN_S = 180.0
_FAST_LINE_FROM_S, _FAST_LINE_FROM_SHARE = 240.0, 0.04
_LONGEST_BLOCK_M, _SHORTEST_BLOCK_M = 1500, 100


class StretchRun(NamedTuple):
    """A journey over one stretch. Its calls are in the stretch's order, whichever its direction."""

    journey: Journey
    calls: list[JourneyCall]
    direction: int

    @property
    def start(self) -> float:
        return self.calls[0 if self.direction > 0 else -1].departure

    @property
    def end(self) -> float:
        return self.calls[-1 if self.direction > 0 else 0].arrival


@dataclass(eq=False)
class SketchedStretch:
    stations: list[str]
    runs: list[StretchRun] = field(default_factory=list)
    is_double: bool = False
    loops: set[str] = field(default_factory=set)
    """The stations at which trains cross or overtake."""
    overtaking_at: set[str] = field(default_factory=set)
    fast_hops: set[Link] = field(default_factory=set)
    """Direct runs that need a line of their own."""
    speed_kmh: float = 0.0

    def links(self) -> list[Link]:
        return [link(*pair) for pair in pairwise(self.stations)]

    def block_m(self, length_m: float) -> int:
        """The block length that leaves about four blocks between trains that follow each other closely."""
        gaps_s = sorted(
            later - earlier
            for direction in (1, -1)
            for earlier, later in pairwise(run.start for run in self.runs if run.direction == direction)
        )
        slowest_ms = length_m / max(max((run.end - run.start for run in self.runs), default=1), 1)
        block_m = gaps_s[len(gaps_s) // 20] * slowest_ms / 4 if gaps_s else _LONGEST_BLOCK_M
        least_m = max([_SHORTEST_BLOCK_M, length_m / 5000, *(run.journey.length_m for run in self.runs)])
        return int(round(max(min(block_m, _LONGEST_BLOCK_M), least_m), -2))


def stretches_of(network: StationNetwork, journeys: list[Journey]) -> list[SketchedStretch]:
    """Cut the network at junctions and dead ends, and wherever a course starts, ends or reverses."""
    nodes = dict.fromkeys(station for station, neighbours in network.neighbours.items() if len(neighbours) != 2)
    for journey in journeys:
        path = [call.station for call in journey.path]
        reversing = (here for before, here, onward in zip(path, path[1:], path[2:], strict=False) if before == onward)
        nodes |= dict.fromkeys([path[0], path[-1], *reversing])
    leaving: dict[tuple[str, str], tuple[SketchedStretch, int]] = {}
    for node in list(nodes):
        for first in network.neighbours[node]:
            if (node, first) in leaving:
                continue
            for stations in _chains(network, nodes, node, first):
                stretch = SketchedStretch(stations)
                leaving[stations[0], stations[1]], leaving[stations[-1], stations[-2]] = (stretch, 1), (stretch, -1)
    for journey in journeys:
        index = 0
        while index < len(journey.path) - 1:
            stretch, direction = leaving[journey.path[index].station, journey.path[index + 1].station]
            calls = journey.path[index : index + len(stretch.stations)]
            index += len(stretch.stations) - 1
            stretch.runs.append(StretchRun(journey, calls[::direction], direction))
    return list(dict.fromkeys(stretch for stretch, _ in leaving.values()))


def _chains(network: StationNetwork, nodes: dict[str, None], node: str, first: str) -> list[list[str]]:
    """The stations from a node to the next node. A ring that returns to the same node is cut in two."""
    stations = [node, first]
    while stations[-1] not in nodes:
        stations.append(next(each for each in network.neighbours[stations[-1]] if each != stations[-2]))
    middle = len(stations) // 2
    return [stations] if stations[-1] != node else [stations[: middle + 1], stations[middle:]]


def _overlapping_pairs(runs: list[StretchRun]) -> Iterator[tuple[StretchRun, StretchRun]]:
    under_way: list[StretchRun] = []
    for run in runs:
        under_way = [each for each in under_way if each.end > run.start]
        yield from ((each, run) for each in under_way)
        under_way.append(run)


def find_needs(stretch: SketchedStretch, network: StationNetwork, no_loops_at: Container[str]) -> None:
    """Decide whether the stretch is double track, where it has loops, and which direct runs need a fast line."""
    stretch.runs.sort(key=lambda run: run.start)
    crossings, overtakings = set[str](), []
    for first, second in _overlapping_pairs(stretch.runs):
        if first.direction == second.direction and second.end < first.end:
            overtakings.append((first, second))
        elif first.direction != second.direction and not stretch.is_double:
            station = _crossing_place(first, second, no_loops_at)
            stretch.is_double = station is None
            crossings.add(station or "")
    _note_overtakings(stretch, network, overtakings, no_loops_at)
    if stretch.is_double:
        stretch.loops = stretch.overtaking_at
        return
    stretch.loops = stretch.overtaking_at | crossings
    for run in stretch.runs:
        inner = [call for call in run.calls[1:-1] if call.station in stretch.loops]
        for before, call in pairwise([run.calls[0], *inner, run.calls[-1]][:: run.direction]):
            call.needs_track_from = before.departure


def _crossing_place(one: StretchRun, other: StretchRun, no_loops_at: Container[str]) -> str | None:
    """The station at which both trains are at the same time, if one of them has a planned stop there."""
    gaps = [
        (max(mine.arrival - theirs.departure, theirs.arrival - mine.departure), mine.station)
        for mine, theirs in zip(one.calls, other.calls, strict=True)
        if ((mine.stops and mine.is_timed) or (theirs.stops and theirs.is_timed)) and mine.station not in no_loops_at
    ]
    gap_s, station = min(gaps, default=(float("inf"), None))
    return station if gap_s <= _MEET_WITHIN_S else None


def _waiting_place(slow: StretchRun, fast: StretchRun, no_loops_at: Container[str]) -> tuple[float, str]:
    """The time that the fast train loses, and the slow train's stop that is nearest in time to the overtaking.

    A long stop is preferred. At a long stop that is near enough, the fast train loses nothing.
    """
    gaps = [
        (max(mine.arrival - theirs.departure, theirs.departure - mine.departure, 0), mine)
        for mine, theirs in zip(slow.calls[1:-1], fast.calls[1:-1], strict=True)
        if mine.stops and mine.station not in no_loops_at
    ]
    waits = [(gap_s, call.station) for gap_s, call in gaps if call.departure - call.arrival >= _WAITS_FROM_S]
    if waits and min(waits)[0] <= _OVERTAKEN_WITHIN_S:
        return 0.0, min(waits)[1]
    return slow.end - fast.end, min(((gap_s, call.station) for gap_s, call in gaps), default=(0, ""))[1]


def _note_overtakings(
    stretch: SketchedStretch,
    network: StationNetwork,
    pairs: list[tuple[StretchRun, StretchRun]],
    no_loops_at: Container[str],
) -> None:
    """Note where trains overtake. If many fast trains would lose much time behind slow ones, they get a fast line."""
    places = [(fast, *_waiting_place(slow, fast, no_loops_at)) for slow, fast in pairs]
    held_up = {fast.journey: fast for fast, loss_s, _ in places if loss_s >= _FAST_LINE_FROM_S}
    stretch.overtaking_at = {station for *_, station in places if station}
    if len(held_up) <= _FAST_LINE_FROM_SHARE * len(stretch.runs):
        return
    for fast in held_up.values():
        for one, other in pairwise(fast.journey.calls):
            pair = link(one.station, other.station)
            if pair in network.via and one.departure < fast.end and other.arrival > fast.start:
                stretch.fast_hops.add(pair)

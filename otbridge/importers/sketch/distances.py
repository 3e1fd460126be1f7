"""How far apart stations are: as the file says, else by their coordinates, else by the trains' running times."""

from collections import defaultdict
from itertools import pairwise
from statistics import median
from typing import Literal, NamedTuple

from otbridge.importers.geography import crow_km
from otbridge.importers.sketch.journeys import Journey, JourneyCall, Link, link
from otbridge.importers.sketch.running import distance_m
from otbridge.model.railway import Model

DETOUR = 1.1
"""Of the track, against the straight line."""
_RESERVE = 1.1
_SHORTEST_M = 100.0
_FASTEST_MS = 100.0  # coordinates that would need more are wrong

Source = Literal["file", "coordinates", "running times"]


class Distance(NamedTuple):
    length_m: float
    source: Source


def distances(journeys: list[Journey], model: Model) -> dict[Link, Distance]:
    """For each two stations that follow one another in some timetable."""
    stated: dict[Link, list[float]] = defaultdict(list)
    longest_s: dict[Link, float] = defaultdict(float)
    for journey in journeys:
        for one, other in pairwise(journey.calls):
            pair, kilometres = link(one.station, other.station), [e.km for h in (one, other) if (e := h.entry)]
            time_s = other.arrival - one.departure if one.is_timed and other.is_timed else float("inf")
            longest_s[pair] = max(longest_s[pair], time_s)
            if kilometres[0] is not None and kilometres[1] is not None and kilometres[1] > kilometres[0]:
                stated[pair].append(1000 * (kilometres[1] - kilometres[0]))
    found = {pair: Distance(median(lengths), "file") for pair, lengths in stated.items()}
    for pair in longest_s.keys() - found.keys():
        here, there = (model.stations[station].position for station in pair)
        if here and there and 0 < 1000 * crow_km(here, there) <= _FASTEST_MS * (longest_s[pair] + 120):
            found[pair] = Distance(max(1000 * DETOUR * crow_km(here, there), _SHORTEST_M), "coordinates")
    if len(found) < len(longest_s):
        _add_from_running_times(journeys, found)
    usual = Distance(median([each.length_m for each in found.values()] or [2000.0]), "running times")
    return {pair: found.get(pair, usual) for pair in longest_s}


def _add_from_running_times(journeys: list[Journey], found: dict[Link, Distance]) -> None:
    """Hops over few stations tell most, so they come first. What they leave is shared out within longer ones."""
    by_size: dict[int, list[tuple[Journey, list[JourneyCall]]]] = defaultdict(list)
    for journey in journeys:
        for hop in journey.hops(journey.calls):
            by_size[len(hop)].append((journey, hop))
    for size in sorted(by_size):
        estimates: dict[Link, list[float]] = defaultdict(list)
        for journey, hop in by_size[size]:
            pairs = [link(one.station, other.station) for one, other in pairwise(hop)]
            if unknown := [pair for pair in pairs if pair not in found]:
                speed_kmh = min(journey.mode.speed_kmh, 0.8 * journey.top_speed_kmh)
                time_s, loss = journey.running(hop)
                left_m = distance_m(time_s / _RESERVE, speed_kmh / 3.6, loss)
                left_m -= sum(found[pair].length_m for pair in pairs if pair in found)
                for pair in unknown:
                    estimates[pair].append(left_m / len(unknown))
        for pair, lengths in estimates.items():  # a train that waits for another makes the way look longer
            found[pair] = Distance(max(sorted(lengths)[len(lengths) // 4], _SHORTEST_M), "running times")

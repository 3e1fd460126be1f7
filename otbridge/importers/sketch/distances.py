"""How far apart stations are: as the file says, else by their coordinates, else by the trains' running times."""

from collections import defaultdict
from itertools import pairwise
from statistics import median
from typing import Literal, NamedTuple

from otbridge.importers.geography import DETOUR, great_circle_km
from otbridge.importers.sketch.journeys import Journey, JourneyCall, Link, link, links_of
from otbridge.importers.sketch.running import distance_m
from otbridge.model.railway import Model

_SUPPLEMENT_FACTOR = 1.1
_SHORTEST_M = 100.0
_FASTEST_MS = 100.0  # coordinates that would need more are wrong

Source = Literal["file", "coordinates", "running times"]


class Distance(NamedTuple):
    length_m: float
    source: Source


def distances(journeys: list[Journey], model: Model) -> dict[Link, Distance]:
    """The distance between each two stations that follow each other in some timetable."""
    stated: dict[Link, list[float]] = defaultdict(list)
    longest_s: dict[Link, float] = defaultdict(float)
    for journey in journeys:
        for one, other in pairwise(journey.calls):
            pair = link(one.station, other.station)
            start_km, end_km = (call.entry.km if call.entry else None for call in (one, other))
            time_s = other.arrival - one.departure if one.is_timed and other.is_timed else float("inf")
            longest_s[pair] = max(longest_s[pair], time_s)
            if start_km is not None and end_km is not None and end_km > start_km:
                stated[pair].append(1000 * (end_km - start_km))
    by_link = {pair: Distance(median(lengths), "file") for pair, lengths in stated.items()}
    for pair in longest_s.keys() - by_link.keys():
        here, there = (model.stations[station].position for station in pair)
        if here and there and 0 < 1000 * great_circle_km(here, there) <= _FASTEST_MS * (longest_s[pair] + 120):
            by_link[pair] = Distance(max(1000 * DETOUR * great_circle_km(here, there), _SHORTEST_M), "coordinates")
    if len(by_link) < len(longest_s):
        _add_from_running_times(journeys, by_link)
    usual = Distance(median([each.length_m for each in by_link.values()] or [2000.0]), "running times")
    return {pair: by_link.get(pair, usual) for pair in longest_s}


def _add_from_running_times(journeys: list[Journey], by_link: dict[Link, Distance]) -> None:
    """Estimate the missing distances. Hops over few stations say most, so they come first.

    In a longer hop, the distance that is not yet explained is shared equally among the unknown links.
    """
    by_size: dict[int, list[tuple[Journey, list[JourneyCall]]]] = defaultdict(list)
    for journey in journeys:
        for hop in journey.hops(journey.calls):
            by_size[len(hop)].append((journey, hop))
    for size in sorted(by_size):
        estimates: dict[Link, list[float]] = defaultdict(list)
        for journey, hop in by_size[size]:
            pairs = links_of(hop)
            if unknown := [pair for pair in pairs if pair not in by_link]:
                speed_kmh = min(journey.mode.speed_kmh, 0.8 * journey.top_speed_kmh)
                time_s, stop_loss = journey.running(hop)
                left_m = distance_m(time_s / _SUPPLEMENT_FACTOR, speed_kmh / 3.6, stop_loss)
                left_m -= sum(by_link[pair].length_m for pair in pairs if pair in by_link)
                for pair in unknown:
                    estimates[pair].append(left_m / len(unknown))
        for pair, lengths in estimates.items():  # the lower quartile, since waiting makes a distance seem longer
            by_link[pair] = Distance(max(sorted(lengths)[len(lengths) // 4], _SHORTEST_M), "running times")

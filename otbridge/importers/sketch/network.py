"""Which stations are neighbours.

At first, any two stations that follow each other in some course are linked. If a path through other stations is not
much longer than a link, the link is a *direct run* of trains that skip those stations. It is removed, and its trains
run through them.
"""

import heapq
from collections import defaultdict
from collections.abc import Collection
from itertools import pairwise

from otbridge.importers.sketch.distances import Distance
from otbridge.importers.sketch.journeys import Journey, JourneyCall, Link, link

# By the source of the distance: how much longer than a link a path may seem, and still be the same track.
_LONGER = {"file": 1.08, "coordinates": 1.35, "running times": 1.3}
_LONGER_IF_A_TRAIN_TAKES_IT = {"file": 1.15, "coordinates": 2.0, "running times": 4.0}
_TOLERANCE_M = 300.0


class StationNetwork:
    def __init__(self, journeys: list[Journey], distances: dict[Link, Distance], kept: Collection[Link] = ()) -> None:
        """Sets the journeys' paths too. `kept` are direct runs that get a line of their own."""
        self.lengths_m = {pair: distance.length_m for pair, distance in distances.items()}
        self.neighbours: dict[str, dict[str, None]] = defaultdict(dict)
        for one, other in distances:
            self.neighbours[one][other] = self.neighbours[other][one] = None
        self.via: dict[Link, list[str]] = {}
        """For each removed link, the stations through which its trains run, with both ends."""
        self._kept = set(kept)
        patterns = list(dict.fromkeys(tuple(call.station for call in journey.calls) for journey in journeys))
        self._remove_direct_runs(patterns, distances)
        for journey in journeys:
            journey.path = journey.calls[:1]
            for before, call in pairwise(journey.calls):
                between = self.between(before.station, call.station)
                journey.path += [*(JourneyCall(station, None) for station in between), call]
            journey.spread_times(self.lengths_m)

    def between(self, one: str, other: str) -> list[str]:
        """The stations that a train runs through from one call to the next."""
        path = self.via.get(link(one, other))
        if path is None:
            return []
        path = path if path[0] == one else path[::-1]
        stations = []
        for before, station in pairwise(path):
            stations += [*self.between(before, station), station]
        return stations[:-1]

    def _remove_direct_runs(self, patterns: list[tuple[str, ...]], distances: dict[Link, Distance]) -> None:
        beside: dict[tuple[str, str], set[str]] = defaultdict(set)  # where trains are just before or after a run
        taken: set[Link] = set()  # links whose two stations some train connects through other stations
        for stations in patterns:
            for before, station, onward in zip(stations, stations[1:], stations[2:], strict=False):
                beside[station, onward].add(before)
                beside[station, before].add(onward)
            places = {station: place for place, station in enumerate(stations)}
            for place, station in enumerate(stations):
                taken |= {link(station, n) for n in self.neighbours[station] if places.get(n, 0) > place + 1}
        for pair in sorted(distances, key=lambda each: (each not in taken, -self.lengths_m[each], each)):
            (one, other), (length_m, source) = pair, distances[pair]
            if pair in self._kept:
                continue
            if pair in taken:
                most_m = _LONGER_IF_A_TRAIN_TAKES_IT[source] * length_m + _TOLERANCE_M
            else:
                most_m = _LONGER[source] * length_m
            path = self._other_path(pair, most_m)
            # A path that starts towards the station from which trains come would make them reverse.
            if path and path[1] not in beside[one, other] and path[-2] not in beside[other, one]:
                self.via[pair] = path
                del self.neighbours[one][other], self.neighbours[other][one], self.lengths_m[pair]
                beside[one, path[1]] |= beside[one, other]
                beside[other, path[-2]] |= beside[other, one]

    def _other_path(self, pair: Link, most_m: float) -> list[str] | None:
        """The shortest path between a link's stations that does not use the link, if it is at most `most_m` long."""
        start, goal = pair
        queue, seen = [(0.0, [start])], set[str]()
        while queue:
            run_m, path = heapq.heappop(queue)
            if path[-1] == goal:
                return path
            if path[-1] not in seen:
                seen.add(path[-1])
                for onward in self.neighbours[path[-1]]:
                    step = link(path[-1], onward)
                    if step != pair and step not in self._kept and run_m + self.lengths_m[step] <= most_m:
                        heapq.heappush(queue, (run_m + self.lengths_m[step], [*path, onward]))
        return None

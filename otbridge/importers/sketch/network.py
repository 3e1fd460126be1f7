"""Which stations are neighbours. A train that skips stations is taken to run through them, not past them."""

import heapq
from collections import defaultdict
from collections.abc import Collection
from itertools import pairwise

from otbridge.importers.sketch.distances import Distance
from otbridge.importers.sketch.journeys import Journey, JourneyCall, Link, link

# How much longer than a direct run the way through other stations may seem, and still be the same track.
_LONGER = {"file": 1.08, "coordinates": 1.35, "running times": 1.3}
_LONGER_IF_A_TRAIN_TAKES_IT = {"file": 1.15, "coordinates": 2.0, "running times": 4.0}
_SLACK_M = 300.0


class StationNetwork:
    def __init__(self, journeys: list[Journey], distances: dict[Link, Distance], kept: Collection[Link] = ()) -> None:
        """`kept` are direct runs that get a line of their own."""
        self.lengths_m = {pair: distance.length_m for pair, distance in distances.items()}
        self.neighbours: dict[str, dict[str, None]] = defaultdict(dict)
        for one, other in distances:
            self.neighbours[one][other] = self.neighbours[other][one] = None
        self.route_graph: dict[Link, list[str]] = {}
        """The stations through which each direct run goes instead, its own two included."""
        self._kept = set(kept)
        patterns = list(dict.fromkeys(tuple(call.station for call in journey.calls) for journey in journeys))
        self._drop_shortcuts(patterns, distances)
        for journey in journeys:
            journey.path = journey.calls[:1]
            for before, call in pairwise(journey.calls):
                between = self.between(before.station, call.station)
                journey.path += [*(JourneyCall(station, None) for station in between), call]
            journey.spread_times(self.lengths_m)

    def between(self, one: str, other: str) -> list[str]:
        way = self.route_graph.get(link(one, other))
        if way is None:
            return []
        way = way if way[0] == one else way[::-1]
        return [station for a, b in pairwise(way) for station in (*self.between(a, b), b)][:-1]

    def _drop_shortcuts(self, patterns: list[tuple[str, ...]], distances: dict[Link, Distance]) -> None:
        beside: dict[tuple[str, str], set[str]] = defaultdict(set)  # where trains are just before or after a run
        taken: set[Link] = set()
        for stations in patterns:
            for before, station, onward in zip(stations, stations[1:], stations[2:], strict=False):
                beside[station, onward].add(before)
                beside[station, before].add(onward)
            places = {station: place for place, station in enumerate(stations)}
            for place, station in enumerate(stations):
                taken |= {link(station, n) for n in self.neighbours[station] if places.get(n, 0) > place + 1}
        for pair in sorted(distances, key=lambda each: (each not in taken, -self.lengths_m[each], each)):
            (one, other), (length_m, source) = pair, distances[pair]
            longer = (_LONGER_IF_A_TRAIN_TAKES_IT if pair in taken else _LONGER)[source]
            way = None if pair in self._kept else self._other_way(pair, longer * length_m + _SLACK_M * (pair in taken))
            if way and way[1] not in beside[one, other] and way[-2] not in beside[other, one]:
                self.route_graph[pair] = way
                del self.neighbours[one][other], self.neighbours[other][one], self.lengths_m[pair]
                beside[one, way[1]] |= beside[one, other]
                beside[other, way[-2]] |= beside[other, one]

    def _other_way(self, pair: Link, most_m: float) -> list[str] | None:
        start, goal = pair
        waiting, seen = [(0.0, [start])], set[str]()
        while waiting:
            run_m, way = heapq.heappop(waiting)
            if way[-1] == goal:
                return way
            if way[-1] not in seen:
                seen.add(way[-1])
                for onward in self.neighbours[way[-1]]:
                    step = link(way[-1], onward)
                    if step != pair and step not in self._kept and run_m + self.lengths_m[step] <= most_m:
                        heapq.heappush(waiting, (run_m + self.lengths_m[step], [*way, onward]))
        return None

"""Finds which of the model's routes an export or a recording means by its own IDs.

Routes derived from railML have provisional IDs. The *external* routes, which another source shows, have OpenTrack's.
Matching the two is a constraint problem:

1. The *candidates* of an external route are the model's routes that fit its length and stations.
2. Propagation: if B follows A, each candidate of B must follow some candidate of A, and the other way round. This is
   repeated after every change to a set of candidates.
3. Of the remaining candidates, those stay that agree best in the names of their signals, and then in their stations.
4. `decide` picks one candidate for each route. Where several are left, it tries those of the closest length, and takes
   the one that leaves fewest other routes without a match. It does not backtrack.

The sources may really differ, so a route without candidates is no error, and does not restrict its neighbours.
"""

import re
from bisect import bisect_left, bisect_right
from collections import defaultdict, deque
from collections.abc import Mapping
from typing import NamedTuple

from otbridge.importers.draft import Draft, Plain, route_length_m
from otbridge.importers.spellings import normalised

_MOST_GUESSES_TRIED = 8
_LENGTH_STEP_M = 5  # smaller differences in length do not rank candidates


class ExternalRoute(NamedTuple):
    """A route as the other source shows it."""

    min_length_m: float
    max_length_m: float
    successors: list[str]
    stations: set[str]
    text: str
    """The route's ID, and any other text that may contain the names of its signals."""


def stations_of(route: Plain) -> set[str]:
    return {point["station"] for point in route.get("stations", ())} | {route.get("from_station", "")} - {""}


def _words(text: str) -> str:
    """The words of a text with a space on both sides of each, so that a search finds only whole words."""
    return " ".join(["", *re.findall(r"[^\W_]+", normalised(text)), ""])


class RouteMatcher:
    """In this class, `key` is an external route's ID, and a candidate is an ID in the draft."""

    def __init__(self, external: Mapping[str, ExternalRoute], draft: Draft) -> None:
        self._external, self._draft = external, draft
        self._successors = {route_id: route.get("next", []) for route_id, route in draft.routes.items()}
        self._predecessors = _reversed(self._successors)
        self._external_predecessors = _reversed({key: route.successors for key, route in external.items()})
        self._rank = {route_id: index for index, route_id in enumerate(draft.routes)}
        self._lengths = {route_id: route_length_m(route) for route_id, route in draft.routes.items()}
        self._by_length = sorted(draft.routes, key=self._lengths.__getitem__)
        self._routes_near: dict[str, set[str]] = defaultdict(set)
        for route_id, route in draft.routes.items():
            for station in stations_of(route):
                self._routes_near[station].update(
                    [route_id, *self._successors[route_id], *self._predecessors[route_id]]
                )
        self.candidates = {key: self._first_candidates(key) for key in external}
        """For each external route, the draft's routes that nothing rules out. Empty where none fits."""
        self._propagate(list(external))
        for score in (self._signal_score, self._station_score):
            for key in external:
                self._keep_best(key, {candidate: score(key, candidate) for candidate in self.candidates[key]})

    def _first_candidates(self, key: str) -> set[str]:
        route, length = self._external[key], self._lengths.__getitem__
        if key in self._draft.routes:
            return {key}
        low = bisect_left(self._by_length, route.min_length_m, key=length)
        high = bisect_right(self._by_length, route.max_length_m, key=length)
        near_stations = [self._routes_near[station] for station in route.stations if station in self._routes_near]
        fitting = set(self._by_length[low:high]).intersection(*near_stations)
        return {
            each for each in fitting if self._draft.routes[each].get("provisional_id") and each not in self._external
        }

    def _signal_score(self, key: str, candidate: str) -> int:
        """A point for each of the candidate's signals that the external route names, and one for the right order."""
        text = _words(self._external[key].text)
        signals = self._draft.signal_names.get(candidate) or candidate.split("~")[:2]
        positions = [text.find(_words(name)) for name in signals]
        named = sum(position >= 0 for position in positions)
        return named + 1 if named == len(signals) and positions == sorted(positions) else named

    def _station_score(self, key: str, candidate: str) -> int:
        return len(self._external[key].stations & stations_of(self._draft.routes[candidate]))

    def _keep_best(self, key: str, scores: dict[str, int]) -> None:
        if len(set(scores.values())) > 1:
            best = max(scores.values())
            self.candidates[key] = {candidate for candidate, score in scores.items() if score == best}
            self._propagate([key])

    def _propagate(self, changed: list[str]) -> int:
        """Narrow the neighbours' candidates. Returns how often none of a neighbour's candidates fitted.

        A neighbour that has only one candidate keeps it even then.
        """
        queue, misfits = deque(changed), 0
        while queue:
            key = queue.popleft()
            candidates = self.candidates[key]
            if not candidates:
                continue
            for neighbours, links in (
                (self._external[key].successors, self._successors),
                (self._external_predecessors[key], self._predecessors),
            ):
                reachable = {other for candidate in candidates for other in links[candidate]}
                for neighbour in neighbours:
                    before = self.candidates.get(neighbour)
                    if not before or before <= reachable:
                        continue
                    remaining = before & reachable
                    if not remaining:
                        misfits += 1
                    if remaining or len(before) > 1:
                        self.candidates[neighbour] = remaining
                        queue.append(neighbour)
        return misfits

    def decide(self) -> tuple[dict[str, str], list[str]]:
        """The draft's ID for each external route that has a match, and the external routes whose match is a guess."""
        matches: dict[str, str] = {}
        taken, guessed = set[str](), []
        for key in sorted(self._external, key=lambda each: len(self.candidates[each]) > 1):
            free = self._closest_first(self._external[key], self.candidates[key] - taken)
            if not free:
                continue
            match = free[0]
            if len(free) > 1:
                match = self._guess(key, free[:_MOST_GUESSES_TRIED])
                guessed.append(key)
            matches[key] = match
            taken.add(match)
            self.candidates[key] = {match}
            self._propagate([key])
        return matches, guessed

    def _closest_first(self, route: ExternalRoute, candidates: set[str]) -> list[str]:
        ranked = sorted(candidates, key=self._rank.__getitem__)
        if route.max_length_m < float("inf"):
            length_m = (route.min_length_m + route.max_length_m) / 2
            ranked.sort(key=lambda candidate: abs(self._lengths[candidate] - length_m) // _LENGTH_STEP_M)
        return ranked

    def _guess(self, key: str, candidates: list[str]) -> str:
        """The first of the candidates that leave fewest other routes without a match."""
        saved, misfits = self.candidates, {}
        for candidate in candidates:
            self.candidates = saved | {key: {candidate}}
            misfits[candidate] = self._propagate([key])
        self.candidates = saved
        return min(candidates, key=misfits.__getitem__)


def _reversed(successors: Mapping[str, list[str]]) -> dict[str, list[str]]:
    predecessors: dict[str, list[str]] = defaultdict(list)
    for route_id, following in successors.items():
        for successor in following:
            predecessors[successor].append(route_id)
    return predecessors

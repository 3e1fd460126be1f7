"""Finds which of our routes another source means by its own IDs: an export of OpenTrack's, or a recording.

A route may be any of ours that has its length and its stations, and whose neighbours may be its neighbours. Signals'
names and the closest length decide among those.
"""

import re
from bisect import bisect_left, bisect_right
from collections import defaultdict, deque
from collections.abc import Mapping
from typing import NamedTuple

from otbridge.importers.draft import Draft, Plain, route_length_m
from otbridge.importers.parsing.spellings import folded

_MOST_GUESSES_TRIED = 8


class Sought(NamedTuple):
    """A route as the other source shows it."""

    least_m: float
    most_m: float
    onward: list[str]
    stations: set[str]
    text: str
    """Its ID and whatever else may hold its signals' names."""


def stations_of(route: Plain) -> set[str]:
    return {point["station"] for point in route.get("stations", ())} | {route.get("from_station", "")} - {""}


def _words(text: str) -> str:
    return " ".join(["", *re.findall(r"[^\W_]+", folded(text)), ""])


class Matcher:
    def __init__(self, sought: Mapping[str, Sought], ours: Draft) -> None:
        self._sought, self._ours = sought, ours
        self._after = {key: route.get("next", []) for key, route in ours.routes.items()}
        self._before, self._sought_before = _reversed(self._after), _reversed({k: s.onward for k, s in sought.items()})
        self._rank = {key: place for place, key in enumerate(ours.routes)}
        self._lengths = {key: route_length_m(route) for key, route in ours.routes.items()}
        self._by_length = sorted(ours.routes, key=self._lengths.__getitem__)
        self._near: dict[str, set[str]] = defaultdict(set)
        for key, route in ours.routes.items():
            for station in stations_of(route):
                self._near[station].update([key, *self._after[key], *self._before[key]])
        self.possible = {key: self._by_itself(key) for key in sought}
        """Those that nothing rules out. Empty where none fits."""
        self._narrow(list(sought))
        for key in sought:
            self._prefer(key, {each: self._signals_named(key, each) for each in self.possible[key]})
        for key in sought:
            self._prefer(key, {each: self._stations_shared(key, each) for each in self.possible[key]})

    def _by_itself(self, key: str) -> set[str]:
        sought, length = self._sought[key], self._lengths.__getitem__
        if key in self._ours.routes:
            return {key}
        low, high = (
            bisect_left(self._by_length, sought.least_m, key=length),
            bisect_right(self._by_length, sought.most_m, key=length),
        )
        known = [self._near[station] for station in sought.stations if station in self._near]
        found = set(self._by_length[low:high]).intersection(*known)
        return {each for each in found if self._ours.routes[each].get("provisional_id") and each not in self._sought}

    def _signals_named(self, key: str, ours: str) -> float:
        text = _words(self._sought[key].text)
        places = [text.find(_words(name)) for name in self._ours.signal_names.get(ours) or ours.split("~")[:2]]
        return sum(place >= 0 for place in places) + (min(places) >= 0 and places == sorted(places))

    def _stations_shared(self, key: str, ours: str) -> float:
        return len(self._sought[key].stations & stations_of(self._ours.routes[ours]))

    def _prefer(self, key: str, scores: dict[str, float]) -> None:
        best = max(scores.values(), default=0)
        if len(set(scores.values())) > 1:
            self.possible[key] = {each for each, score in scores.items() if score == best}
            self._narrow([key])

    def _narrow(self, changed: list[str]) -> int:
        """A route that would be left with no candidate says nothing of its neighbours. Returns how many there are."""
        waiting, emptied = deque(changed), 0
        while waiting:
            key = waiting.popleft()
            mine = self.possible[key]
            sides = ((self._sought[key].onward, self._after), (self._sought_before[key], self._before))
            for neighbours, links in sides if mine else ():
                reachable = {other for each in mine for other in links[each]}
                for neighbour in (each for each in neighbours if self.possible.get(each)):
                    left = self.possible[neighbour] & reachable
                    if left != self.possible[neighbour]:
                        emptied += not left
                        if left or len(self.possible[neighbour]) > 1:
                            self.possible[neighbour] = left
                            waiting.append(neighbour)
        return emptied

    def decide(self) -> tuple[dict[str, str], list[str]]:
        """Our ID for each of theirs that has one, and those of theirs for which it is a guess."""
        matches: dict[str, str] = {}
        taken, guessed = set[str](), []
        for key in sorted(self._sought, key=lambda each: len(self.possible[each]) > 1):
            middle_m = (self._sought[key].least_m + self._sought[key].most_m) / 2
            is_measured = self._sought[key].most_m < float("inf")
            free = sorted(
                self.possible[key] - taken,
                key=lambda each: (abs(self._lengths[each] - middle_m) // 5 if is_measured else 0, self._rank[each]),
            )
            if free:
                matches[key] = self._guess(key, free[:_MOST_GUESSES_TRIED]) if len(free) > 1 else free[0]
                guessed += [key] * (len(free) > 1)
                taken.add(matches[key])
                self.possible[key] = {matches[key]}
                self._narrow([key])
        return matches, guessed

    def _guess(self, key: str, candidates: list[str]) -> str:
        """The first of those that leave fewest other routes with no match."""
        before, harm = self.possible, {}
        for each in candidates:
            self.possible = before | {key: {each}}
            harm[each] = self._narrow([key])
        self.possible = before
        return min(candidates, key=harm.__getitem__)


def _reversed(links: Mapping[str, list[str]]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = defaultdict(list)
    for key, onward in links.items():
        for other in onward:
            found[other].append(key)
    return found

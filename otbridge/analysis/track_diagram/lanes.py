"""Puts the sections of a track diagram into lanes.

Sections that run straight on form a *chain*, which keeps to one lane. The longest chain comes first. Each further one
takes the free lane in which its links are shortest and cross least; up tracks lie above down tracks.
A line with its stations forms a *band*, and bands keep room for names between them.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

Link = tuple[str, str]
"""Two sections that join: the left one and the right one."""

_TOUCH_M = 30.0  # chains that join may overlap this much in one lane
_APART_M = 200.0  # other chains in one lane keep this far apart
_LOOP_M = 2500.0  # a chain up to this long is part of a station, and lies next to its line
_CROSSING_COST, _OUT_OF_ORDER_COST, _WRONG_SIDE_COST = 6.0, 20.0, 0.5
_LANES_FOR_NAMES, _BESIDE_M = 2, 100.0


class LaneSpan(NamedTuple):
    """Where a section lies along the diagram."""

    from_m: float
    to_m: float
    sign: int
    """1 or -1 for track that is used one way, else 0."""
    line: str | None


@dataclass(eq=False)
class _Chain:
    """Sections that run straight on, and so share a lane. `joints` are the linked chains, with the links' positions."""

    names: list[str]
    from_m: float = 0.0
    to_m: float = 0.0
    sign: int = 0
    line: str | None = None
    joints: list[tuple["_Chain", float]] = field(default_factory=list)
    lane: int | None = None

    @property
    def length_m(self) -> float:
        return self.to_m - self.from_m

    def overlap_m(self, other: "_Chain") -> float:
        return min(self.to_m, other.to_m) - max(self.from_m, other.from_m)


def _lanes_between(lane: int, other: _Chain) -> range:
    """The lanes that a link from this lane to the chain crosses; none if the chain has no lane yet."""
    return range(0) if other.lane is None else range(min(lane, other.lane) + 1, max(lane, other.lane))


def _chains(spans: Mapping[str, LaneSpan], links: Mapping[Link, int]) -> dict[str, _Chain]:
    """Each section's chain. Of equally straight links, the one on the longest run of track counts as straight on."""
    forward = [(left, right) for left, right in links if spans[left].from_m < spans[right].from_m]
    forward = [(left, right) for left, right in forward if spans[right].from_m - spans[left].to_m < _LOOP_M]
    own_m = {name: span.to_m - span.from_m for name, span in spans.items()}
    ahead_m, behind_m = dict(own_m), dict(own_m)
    for left, right in sorted(forward, key=lambda pair: -spans[pair[0]].from_m):
        ahead_m[left] = max(ahead_m[left], own_m[left] + ahead_m[right])
    for left, right in sorted(forward, key=lambda pair: spans[pair[1]].from_m):
        behind_m[right] = max(behind_m[right], own_m[right] + behind_m[left])

    def crookedness(pair: Link) -> tuple[int, bool, float]:
        changes_track = pair[0].rpartition("/")[0] != pair[1].rpartition("/")[0]
        return links[pair], changes_track, -(behind_m[pair[0]] + ahead_m[pair[1]]) // 1000

    onward: dict[str, str] = {}
    followers: set[str] = set()
    for left, right in sorted(forward, key=crookedness):
        if left not in onward and right not in followers and links[left, right] <= 1:
            onward[left] = right
            followers.add(right)
    chain_of: dict[str, _Chain] = {}
    for first in (name for name in spans if name not in followers):
        chain = _Chain([first])
        while chain.names[-1] in onward:
            chain.names.append(onward[chain.names[-1]])
        chain.from_m, chain.to_m = spans[first].from_m, max(spans[name].to_m for name in chain.names)
        chain.sign, chain.line = sum(spans[name].sign for name in chain.names), spans[first].line
        chain_of |= dict.fromkeys(chain.names, chain)
    for left, right in links:
        if chain_of[left] is not chain_of[right]:
            at_m = (spans[left].to_m + spans[right].from_m) / 2
            chain_of[left].joints.append((chain_of[right], at_m))
            chain_of[right].joints.append((chain_of[left], at_m))
    return chain_of


class _Placer:
    """Gives the chains their lanes, one band at a time."""

    def __init__(self, chain_of: dict[str, _Chain], ladders: Sequence[Sequence[str]]) -> None:
        self._in_lane: dict[int, list[_Chain]] = defaultdict(list)
        self._links_over: dict[int, list[float]] = defaultdict(list)
        self._ladders: dict[_Chain, list[list[_Chain]]] = defaultdict(list)
        for ladder in ([chain_of[name] for name in names if name in chain_of] for names in ladders):
            for chain in ladder:
                self._ladders[chain].append(ladder)

    def place_band(self, first: _Chain, line: list[_Chain]) -> list[_Chain]:
        """Place and return all chains that are joined to the first. Those in `line` belong to the band in any case."""
        self._in_lane.clear()
        self._links_over.clear()
        placed: list[_Chain] = []
        waiting: dict[_Chain, _Chain] = {first: first}
        while waiting:
            chain = min(waiting, key=lambda chain: self._placing_order(chain, waiting[chain]))
            self._place(chain, waiting.pop(chain))
            placed.append(chain)
            beside = self._neighbours(chain)
            if chain is first:
                beside += line
            waiting |= {other: waiting.get(other, chain) for other in beside if other.lane is None}
        return placed

    @staticmethod
    def _are_tracks_of_a_line(chain: _Chain, other: _Chain) -> bool:
        is_line = chain.line is not None or min(chain.length_m, other.length_m) > _LOOP_M
        return is_line and chain.sign * other.sign < 0 and min(len(chain.names), len(other.names)) > 1

    def _placing_order(self, chain: _Chain, parent: _Chain) -> tuple[int, float]:
        """A line's other track first, then its loops from the inside out, and last the lines that branch off."""
        if any(self._are_tracks_of_a_line(chain, other) for other in self._placed_neighbours(chain, parent)):
            return 0, -chain.length_m
        if chain.length_m > _LOOP_M:
            return 2, chain.length_m
        steps = [
            abs(ladder.index(chain) - place)
            for ladder in self._ladders[chain]
            for place, other in enumerate(ladder)
            if other.lane is not None
        ]
        return 1, min(steps, default=1) * _LOOP_M + chain.length_m

    def _neighbours(self, chain: _Chain) -> list[_Chain]:
        in_ladders = [other for ladder in self._ladders[chain] for other in ladder]
        return [other for other, _ in chain.joints] + in_ladders

    def _placed_neighbours(self, chain: _Chain, parent: _Chain) -> list[_Chain]:
        return [other for other in (parent, *self._neighbours(chain)) if other.lane is not None]

    def _place(self, chain: _Chain, parent: _Chain) -> None:
        middle, reach = parent.lane or 0, 4
        while not (free := [lane for lane in range(middle - reach, middle + reach + 1) if self._is_free(chain, lane)]):
            reach *= 2
        chain.lane = lane = min(free, key=lambda lane: self._cost(chain, parent, lane))
        self._in_lane[lane].append(chain)
        for other, at_m in chain.joints:
            for between in _lanes_between(lane, other):
                self._links_over[between].append(at_m)

    def _is_free(self, chain: _Chain, lane: int) -> bool:
        return all(
            chain.overlap_m(other) <= (_TOUCH_M if self._joins(chain, other) else -_APART_M)
            for other in self._in_lane[lane]
        )

    @staticmethod
    def _joins(chain: _Chain, other: _Chain) -> bool:
        return any(joined is other for joined, _ in chain.joints)

    def _cost(self, chain: _Chain, parent: _Chain, lane: int) -> float:
        """How bad the lane is: one for each lane to the nearest neighbour, plus penalties."""
        near = dict.fromkeys(self._placed_neighbours(chain, parent))
        cost = min((abs(lane - (other.lane or 0)) for other in near), default=abs(lane)) + 0.0
        twins = [other for other in near if self._are_tracks_of_a_line(chain, other)]
        cost += _CROSSING_COST * min((abs(lane - (other.lane or 0)) - 1 for other in twins), default=0)
        if (lane - (parent.lane or 0)) * (chain.sign or -1) > 0:
            cost += _WRONG_SIDE_COST
        for other, at_m in chain.joints:
            for between in _lanes_between(lane, other):
                crossed = sum(placed.from_m < at_m < placed.to_m for placed in self._in_lane[between])
                cost += (0.1 + _CROSSING_COST * crossed) / len(chain.joints)
        if any(chain.from_m < at_m < chain.to_m for at_m in self._links_over[lane]):
            cost += _CROSSING_COST
        for ladder in self._ladders[chain]:
            lanes = [lane if other is chain else other.lane for other in ladder]
            known = [number for number in lanes if number is not None]
            if known not in (sorted(known), sorted(known, reverse=True)):
                cost += _OUT_OF_ORDER_COST
        return cost


def _stack_bands(bands: list[list[_Chain]], joins: Mapping[_Chain, list[_Chain]]) -> None:
    """Move each band as near as there is room to a band that it joins; below all others if it joins none."""
    placed: dict[_Chain, None] = {}

    def shifts_to_neighbours(band: list[_Chain]) -> list[int]:
        joined = ((chain, other) for chain in band for other in joins.get(chain, ()) if other in placed)
        return [(other.lane or 0) - (chain.lane or 0) for chain, other in joined]

    while bands:
        band = next(filter(shifts_to_neighbours, bands), bands[0])
        bands.remove(band)
        lanes = [chain.lane or 0 for chain in band]
        aims = shifts_to_neighbours(band)
        below = max((chain.lane or 0 for chain in placed), default=-3) + _LANES_FOR_NAMES + 1 - min(lanes)
        barred = {
            (other.lane or 0) - (chain.lane or 0) + step
            for chain in band
            for other in placed
            if chain.overlap_m(other) > (0 if other in joins.get(chain, ()) else -_BESIDE_M)
            for step in range(-_LANES_FOR_NAMES, _LANES_FOR_NAMES + 1)
        }
        aim = round(sum(aims) / len(aims)) if aims else below
        shift = next(aim + sign * step for step in count() for sign in (1, -1) if aim + sign * step not in barred)
        for chain in band:
            chain.lane, placed[chain] = (chain.lane or 0) + shift, None


def lanes_of(
    spans: Mapping[str, LaneSpan], links: Mapping[Link, int], ladders: Sequence[Sequence[str]]
) -> dict[str, int]:
    """The lane of each section.

    `links` says how far from straight each link is. `ladders` are tracks in the order in which they lie side by side.
    """
    within_lines = {pair: bend for pair, bend in links.items() if spans[pair[0]].line == spans[pair[1]].line}
    chain_of = _chains(spans, within_lines)
    chains = sorted(dict.fromkeys(chain_of.values()), key=lambda chain: -chain.length_m)
    placer, bands = _Placer(chain_of, ladders), []
    for first in chains:
        if first.lane is None:
            bands.append(
                placer.place_band(first, [chain for chain in chains if first.line and chain.line == first.line])
            )
    joins = defaultdict(list)
    for one, other in (pair for pair in links if pair not in within_lines):
        joins[chain_of[one]].append(chain_of[other])
        joins[chain_of[other]].append(chain_of[one])
    _stack_bands(bands, joins)
    return {name: chain.lane or 0 for name, chain in chain_of.items()}

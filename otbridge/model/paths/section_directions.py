"""In which direction each route runs over each of its sections.

A section has two ends, so its uses fall on two *sides*. Nothing says how the sides of two sections relate: on a ring
or a triangle, no choice of up and down would suit all.

Two uses of a section are on the same side if they have the same direction on the same line, or the same neighbouring
section at the same end. Such evidence is applied from the strongest to the weakest, and a contradiction is dropped.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping
from itertools import pairwise

from otbridge.model.track import Route

BEFORE_THE_SIGNAL = -1
"""In place of a section's number in its route: the platform on which a train waits for that route."""

_Use = tuple[str, int]
"""A route, and the number of one of its sections."""

# The kinds of evidence, strongest first. The sections of a throat touch one another at both ends, so a neighbour that
# does not end at a signal is the weakest evidence.
_DIRECTION_ON_LINE, _NEIGHBOUR_AT_SIGNAL, _DIRECTION_WITHOUT_LINE, _OTHER_NEIGHBOUR = range(4)


class _Parities:
    """A union-find of items that are alike (0) or opposite (1). What contradicts earlier knowledge is dropped."""

    def __init__(self) -> None:
        self._parent: dict[Hashable, tuple[Hashable, int]] = {}

    def find(self, item: Hashable) -> tuple[Hashable, int]:
        parity = 0
        while item in self._parent:
            item, step = self._parent[item]
            parity ^= step
        return item, parity

    def relate(self, one: Hashable, other: Hashable, parity: int) -> None:
        (root, to_root), (other_root, to_other_root) = self.find(one), self.find(other)
        if root != other_root:
            self._parent[root] = (other_root, to_root ^ to_other_root ^ parity)


def sides_of(
    routes: Mapping[str, Route],
    links: Iterable[tuple[str, str]],
    platforms: Collection[tuple[str, str]],
) -> dict[_Use, int]:
    """The side, 0 or 1, of each use of a section.

    `links` are successive routes with no reversal. `platforms` pairs routes with the sections before them.
    """
    names = {route_id: [name for name, _ in route.parts(route_id)] for route_id, route in routes.items()}
    section = {(route_id, number): name for route_id in names for number, name in enumerate(names[route_id])}
    steps: list[tuple[_Use, _Use]] = [((one, len(names[one]) - 1), (other, 0)) for one, other in links]
    for route_id, platform in platforms:
        section[route_id, BEFORE_THE_SIGNAL] = platform
        steps.append(((route_id, BEFORE_THE_SIGNAL), (route_id, 0)))
    for route_id in names:
        steps += [((route_id, one), (route_id, other)) for one, other in pairwise(range(len(names[route_id])))]

    before_signals = {sections[-1] for sections in names.values()} | {platform for _, platform in platforms}
    evidence: dict[int, list[tuple[_Use, Hashable, int]]] = defaultdict(list)
    for use in section:
        route = routes[use[0]]
        if route.direction:
            strength = _DIRECTION_ON_LINE if route.line else _DIRECTION_WITHOUT_LINE
            evidence[strength].append((use, ("line", route.line), route.direction == "down"))
    for earlier, later in steps:
        for use, neighbour, is_ahead in ((later, section[earlier], 0), (earlier, section[later], 1)):
            if neighbour != section[use]:
                strength = _NEIGHBOUR_AT_SIGNAL if neighbour in before_signals else _OTHER_NEIGHBOUR
                evidence[strength].append((use, ("end", neighbour), is_ahead))
    parities: dict[str, _Parities] = defaultdict(_Parities)
    for strength in sorted(evidence):
        for use, mark, parity in evidence[strength]:
            parities[section[use]].relate(use, mark, parity)
    sides, first_parities = {}, dict[tuple[str, Hashable], int]()
    for use, name in section.items():  # a section's first use has side 0, so that further courses change no side
        group, parity = parities[name].find(use)
        sides[use] = parity ^ first_parities.setdefault((name, group), parity)
    return sides

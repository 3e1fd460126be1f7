"""In which direction each route is drawn."""

from collections import defaultdict, deque
from collections.abc import Mapping
from itertools import pairwise

from otbridge.model.track import Route


def _mirrored_lines(routes: Mapping[str, Route]) -> dict[str | None, bool]:
    """Whether each line is drawn mirrored, because it counts its kilometres against a line that it joins."""
    joins: dict[str | None, dict[str | None, bool]] = defaultdict(dict)
    for route in routes.values():
        for other in (routes[after] for after in route.next if routes[after].line != route.line):
            joins[route.line][other.line] = joins[other.line][route.line] = route.direction != other.direction
    mirrored: dict[str | None, bool] = {}
    for first in routes.values():
        waiting = [(first.line, False)]
        for line, is_mirrored in waiting:
            if line not in mirrored:
                mirrored[line] = is_mirrored
                waiting += [(other, is_mirrored ^ opposed) for other, opposed in joins[line].items()]
    return mirrored


def directions(routes: Mapping[str, Route]) -> dict[str, int]:
    """Each route's direction: 0 for up and 1 for down.

    Where the model does not say, successive routes have the same direction, and routes that pass the border of two
    sections in opposite order have opposite directions.
    """
    if all(route.direction for route in routes.values()):
        mirrored = _mirrored_lines(routes)
        return {key: int(route.direction == "down") ^ mirrored[route.line] for key, route in routes.items()}
    names = {route_id: [name for name, _ in route.parts(route_id)] for route_id, route in routes.items()}
    same: dict[str, set[str]] = defaultdict(set)
    over_border: dict[tuple[str, str], set[str]] = defaultdict(set)
    for route_id, route in routes.items():
        for pair in pairwise(names[route_id]):
            over_border[pair].add(route_id)
        for after in route.next:
            same[route_id].add(after)
            same[after].add(route_id)
            over_border[names[route_id][-1], names[after][0]].add(after)
    opposite: dict[str, set[str]] = defaultdict(set)
    for (first, second), users in over_border.items():
        if first != second:
            for route_id in users:
                opposite[route_id] |= over_border.get((second, first), set())

    drawn: dict[str, int] = {}
    for seed in sorted(routes, key=lambda route_id: routes[route_id].direction is None):
        waiting = deque([(seed, int(routes[seed].direction == "down"))])
        while waiting:  # a stack with the opposite routes underneath, so that one direction is finished first
            route_id, direction = waiting.pop()
            if route_id not in drawn:
                stated = routes[route_id].direction
                drawn[route_id] = direction = int(stated == "down") if stated else direction
                waiting.extendleft((other, 1 - direction) for other in sorted(opposite[route_id]) if other not in drawn)
                waiting += [(other, direction) for other in sorted(same[route_id]) if other not in drawn]
    return drawn

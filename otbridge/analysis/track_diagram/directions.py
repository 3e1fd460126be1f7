"""Which way each route is drawn."""

from collections import defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

from otbridge.model.track import Route


def _mirrored_lines(routes: Mapping[str, Route]) -> dict[str | None, bool]:
    """A line that counts its kilometres against those of the line that it joins is drawn the other way round."""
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


def directions(routes: Mapping[str, Route], successors: Iterable[Mapping[str, Sequence[str]]]) -> dict[str, int]:
    """0 for up and 1 for down. Where the model is silent, routes that follow one another run the same way, and routes
    that pass between two sections in opposite order do not."""
    if all(route.direction for route in routes.values()):
        mirrored = _mirrored_lines(routes)
        return {key: int(route.direction == "down") ^ mirrored[route.line] for key, route in routes.items()}
    names = {route_id: [name for name, _ in route.parts(route_id)] for route_id, route in routes.items()}
    same: dict[str, set[str]] = defaultdict(set)
    crossings: dict[tuple[str, str], set[str]] = defaultdict(set)
    for graph in successors:
        for route_id, onward in graph.items():
            for pair in pairwise(names[route_id]):
                crossings[pair].add(route_id)
            for after in onward:
                same[route_id].add(after)
                same[after].add(route_id)
                crossings[names[route_id][-1], names[after][0]].add(after)
    opposite: dict[str, set[str]] = defaultdict(set)
    for (first, second), users in crossings.items():
        for route_id in users if first != second else ():
            opposite[route_id] |= crossings.get((second, first), set())

    found: dict[str, int] = {}
    for seed in sorted(routes, key=lambda route_id: routes[route_id].direction is None):
        waiting = deque([(seed, int(routes[seed].direction == "down"))])
        while waiting:  # a stack with the opposite routes underneath, so that one direction is finished first
            route_id, direction = waiting.pop()
            if route_id not in found:
                stated = routes[route_id].direction
                found[route_id] = direction = int(stated == "down") if stated else direction
                waiting.extendleft((other, 1 - direction) for other in sorted(opposite[route_id]) if other not in found)
                waiting += [(other, direction) for other in sorted(same[route_id]) if other not in found]
    return found

"""Joins a course's itineraries into one graph. The first is the main path; another need only cover where it differs.

An itinerary may use a route again. So it is cut into *laps* that use no route twice, and a node of the graph is a route
with its lap. A short alternative is added to every lap in which it fits.
"""

from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from otbridge.model.paths.route_graph import Node, RouteGraphSpec
from otbridge.model.track import Route

_Onward = dict[Node, list[Node]]


def graph_of_itineraries(routes: Mapping[str, Route], itineraries: Sequence[Sequence[str]]) -> RouteGraphSpec:
    main = _in_laps(itineraries[0])
    if not main:
        return RouteGraphSpec(failure="its first itinerary has no routes")
    starts, onward = main[:1], _joined({}, main, [])
    laps = main[-1][1] + 1
    for itinerary in filter(None, itineraries[1:]):
        uses = _in_laps(itinerary)
        for lap in range(laps - uses[-1][1]):
            nodes = [(route, number + lap) for route, number in uses]
            before = [] if nodes[0] in onward else _predecessors(routes, onward, nodes[0])
            beyond = [] if nodes[-1] in onward else _successors(routes, onward, nodes[-1])
            is_start, is_end = not before and nodes[0] not in onward, not beyond and nodes[-1] not in onward
            if (is_start and lap > 0) or (is_end and nodes[-1][1] < laps - 1):
                continue
            links = [(node, nodes[0]) for node in before] + [(nodes[-1], node) for node in beyond]
            joined = _joined(onward, nodes, links)
            if not _has_cycle(joined):
                onward = joined
                if is_start:
                    starts.append(nodes[0])
            elif laps == 1:
                return RouteGraphSpec(failure=f"its itineraries contradict each other on where '{itinerary[0]}' comes")
    return RouteGraphSpec(starts, onward)


def _in_laps(itinerary: Sequence[str]) -> list[Node]:
    nodes, lap, used = [], 0, set[str]()
    for route in itinerary:
        if route in used:
            lap, used = lap + 1, set()
        used.add(route)
        nodes.append((route, lap))
    return nodes


def _predecessors(routes: Mapping[str, Route], onward: _Onward, first: Node) -> list[Node]:
    return [node for node in onward if node[1] == first[1] and first[0] in routes[node[0]].next]


def _successors(routes: Mapping[str, Route], onward: _Onward, last: Node) -> list[Node]:
    return [(route, last[1]) for route in routes[last[0]].next if (route, last[1]) in onward]


def _joined(onward: _Onward, nodes: Sequence[Node], links: Sequence[tuple[Node, Node]]) -> _Onward:
    """A copy of the graph with this chain of nodes and these further links."""
    joined = {node: list(onward.get(node, ())) for node in (*onward, *nodes)}
    for node, after in (*pairwise(nodes), *links):
        if after not in joined[node]:
            joined[node].append(after)
    return joined


def _has_cycle(onward: _Onward) -> bool:
    try:
        TopologicalSorter(onward).prepare()
    except CycleError:
        return True
    return False

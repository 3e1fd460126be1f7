"""Finds the paths of a course that names no itinerary.

Rules:
- The course takes the quickest path through its stations, on tracks that suit it.
- It changes ends only where it calls.
- It may leave that path for a parallel track, which is one on the same line and hardly longer; or for a diversion.

A node of the search is a route together with the number of calls that lie behind the route's end. So a path meets the
stations in the timetable's order, and can use a route again after a call. `_PathSearch` finds the quickest path.
`_Alternatives` then adds the parallel tracks, drops those that do not reach the last call, adds the diversions, and
ranks the choices at each fork. If there is no path, `_why_no_path` repeats the search with fewer rules, to say which
rule is the cause.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

from otbridge.model.paths.network import Network
from otbridge.model.paths.route_graph import Node, RouteGraphSpec
from otbridge.model.track import TimingPoint
from otbridge.model.trains import TimetableEntry

PARALLEL_WITHIN_M = 1000.0
_TURNING_S = 180.0  # with the braking and starting that a reversal takes
_LEAST_COST_S = 0.001  # so that routes of unknown length are not free
_DIVERSION_S = 1e7  # so that a diversion is the quickest path only where it is the only one
_SLOWER_BY_S = 120.0  # a smaller difference does not change the order in which routes are listed
_LOOK_BEYOND_S = 900.0  # a slower path to a call may arrive in the better direction for the rest


class _RouteLink(NamedTuple):
    """A step of the search to a following route."""

    to: Node
    """A route, and how many calls lie behind at its end."""
    turns: bool
    rank: tuple[bool, int]
    """Whether the route is a diversion, and how far down the timetable's lists its tracks are. Lower is better."""


class _PathSearch:
    """The search for one course's quickest path. `on_any_track` and `turns_anywhere` each lift a rule."""

    def __init__(
        self,
        network: Network,
        timetable: Sequence[TimetableEntry],
        length_m: float | None,
        top_speed_kmh: float | None,
        *,
        on_any_track: bool = False,
        turns_anywhere: bool = False,
    ) -> None:
        self._network, self._routes, self._timetable = network, network.routes, timetable
        self._length_m, self._top_speed_kmh = length_m, top_speed_kmh
        self._on_any_track, self._turns_anywhere = on_any_track, turns_anywhere
        self._links: dict[Node, list[_RouteLink]] = {}
        self.calls_reached = 1
        self.starts = self._starts()

    def _starts(self) -> list[Node]:
        origin, stations = self._timetable[0], [entry.station for entry in self._timetable[:2]]
        ranked = []
        for route in self._network.origins(origin.station):
            track = self._network.origin_track(route, origin.station)
            link = self._enter(route, 1, self._routes[route].points_beyond(stations))
            if link and (self._on_any_track or not origin.tracks or track in (None, *origin.tracks)):
                ranked.append((link.rank, _track_rank(track, origin), link.to))
        return [node for *_, node in sorted(ranked, key=lambda start: start[:2])]

    def _enter(
        self, route: str, calls_behind: int, points: Sequence[TimingPoint], turns: bool = False
    ) -> _RouteLink | None:
        """The link into a route with these timing points; None if the route has a call on an unsuitable track."""
        timetable, rank = self._timetable, 0
        for point in points:
            if calls_behind < len(timetable) and point.station == timetable[calls_behind].station:
                if not (self._on_any_track or _suits(point, timetable[calls_behind], self._length_m)):
                    return None
                rank += _track_rank(point.track, timetable[calls_behind])
                calls_behind += 1
        return _RouteLink((route, calls_behind), turns, (self._routes[route].diversion_for is not None, rank))

    def links(self, node: Node) -> list[_RouteLink]:
        if node not in self._links:
            links = () if self.is_end(node) else filter(None, self._candidates(*node))
            self._links[node] = sorted(links, key=lambda link: link.rank)
        return self._links[node]

    def _candidates(self, route_id: str, calls_behind: int) -> Iterator[_RouteLink | None]:
        route = self._routes[route_id]
        station = route.stations[-1].station if route.stations else None
        back = self._network.turns(route_id, None if self._on_any_track else self._length_m)
        if not route.for_turning or route.from_station:
            for after in route.next:
                if after not in back:
                    yield self._enter(after, calls_behind, self._routes[after].stations)
        if self._turns_anywhere or (calls_behind > 1 and station == self._timetable[calls_behind - 1].station):
            for after in back:
                points = [point for point in self._routes[after].stations if point.station != station]
                yield self._enter(after, calls_behind, points, turns=True)

    def is_end(self, node: Node) -> bool:
        return node[1] == len(self._timetable)

    def cost_s(self, node: Node) -> float:
        cost_s = self._network.running_time_s(node[0], self._top_speed_kmh) + _LEAST_COST_S
        return cost_s if self._routes[node[0]].diversion_for is None else cost_s + _DIVERSION_S

    def quickest(self, look_beyond_s: float = math.inf) -> list[Node]:
        """Dijkstra's search, from each call to the next in turn, so that it stays near the course."""
        costs = {node: self.cost_s(node) for node in self.starts}
        came_from: dict[Node, Node] = {}
        reached: dict[int, list[Node]] = defaultdict(list)
        for node in self.starts:
            reached[node[1]].append(node)
        for calls_behind in range(1, len(self._timetable)):
            waiting, enough_s = sorted((costs[node], node) for node in reached[calls_behind]), math.inf
            while waiting and waiting[0][0] <= enough_s:
                cost_s, node = heapq.heappop(waiting)
                if cost_s != costs[node]:  # a quicker path to the node was found meanwhile
                    continue
                for after, turns, _ in self.links(node):
                    total_s = cost_s + self.cost_s(after) + (_TURNING_S if turns else 0.0)
                    if total_s < costs.get(after, math.inf):
                        costs[after], came_from[after] = total_s, node
                        if after[1] == calls_behind:
                            heapq.heappush(waiting, (total_s, after))
                        else:
                            reached[after[1]].append(after)
                            enough_s = min(enough_s, total_s + look_beyond_s)
        self.calls_reached = max((calls_behind for calls_behind, nodes in reached.items() if nodes), default=1)
        path = sorted(reached[len(self._timetable)], key=costs.__getitem__)[:1]
        while path and path[-1] in came_from:
            path.append(came_from[path[-1]])
        return path[::-1]

    def turning_nodes(self, path: Sequence[Node]) -> list[Node]:
        return [
            node for node, after in pairwise(path) if any(to == after and turns for to, turns, _ in self.links(node))
        ]


class _Alternatives:
    """The quickest path, with the parallel tracks and diversions beside it."""

    def __init__(self, search: _PathSearch, network: Network, quickest: Sequence[Node]) -> None:
        self._search, self._routes = search, network.routes
        self._turns_at = {
            (self._routes[route].stations[-1].station, calls) for route, calls in search.turning_nodes(quickest)
        }
        self._tolerance_m = PARALLEL_WITHIN_M if all(self._routes[route].length for route, _ in quickest) else math.inf
        self._lines: dict[int, set[str | None]] = defaultdict(lambda: {None})
        self._next_call_m: dict[int, float] = {}
        """By the number of calls behind: where the route with the next call ends on the quickest path."""
        run_m, calls_behind = 0.0, 1
        for route, calls_after in quickest:
            run_m += self._routes[route].length
            for number in range(calls_behind, max(calls_after, calls_behind + 1)):
                self._lines[number].add(self._routes[route].line)
                self._next_call_m[number] = run_m
            calls_behind = calls_after
        self._onward: dict[Node, list[Node]] = {}

    def graph(self) -> RouteGraphSpec:
        starts = self._add_parallel_tracks()
        self._drop_dead_ends()
        starts = [node for node in starts if node in self._onward]
        for node, links in [(node, self._links(node)) for node in self._onward]:
            self._onward[node] += self._diversions(links, self._onward[node])
        starts += self._diversions(self._search.starts, starts)
        return self._best_first(starts, self._order_without_cycles())

    def _links(self, node: Node) -> list[Node]:
        """The nodes that may follow. An alternative changes ends exactly where the quickest path does."""
        points = self._routes[node[0]].stations
        turns = bool(points) and (points[-1].station, node[1]) in self._turns_at
        return [link.to for link in self._search.links(node) if link.turns == turns]

    def _is_parallel(self, node: Node, calls_behind: int, end_m: float) -> bool:
        last_gap = max(node[1] - 1, calls_behind)
        return (
            self._routes[node[0]].line in self._lines[calls_behind]
            and end_m <= self._next_call_m[last_gap] + self._tolerance_m
        )

    def _add_parallel_tracks(self) -> list[Node]:
        """Add all that can be reached on parallel tracks, and return the nodes at which the course can start."""
        routes = self._routes
        starts = [node for node in self._search.starts if self._is_parallel(node, 1, routes[node[0]].length)]
        ends_m: dict[Node, float] = {}
        waiting = sorted((routes[node[0]].length, node) for node in starts)
        while waiting:
            end_m, node = heapq.heappop(waiting)
            if node not in ends_m:
                ends_m[node] = end_m
                for after in self._links(node):
                    if self._is_parallel(after, node[1], end_m + routes[after[0]].length):
                        heapq.heappush(waiting, (end_m + routes[after[0]].length, after))
        for node, end_m in ends_m.items():
            self._onward[node] = [
                after
                for after in self._links(node)
                if after in ends_m and end_m + routes[after[0]].length <= ends_m[after] + self._tolerance_m
            ]
        return starts

    def _drop_dead_ends(self) -> None:
        before: dict[Node, list[Node]] = defaultdict(list)
        for node, onward in self._onward.items():
            for after in onward:
                before[after].append(node)
        useful, pending = set[Node](), [node for node in self._onward if self._search.is_end(node)]
        for node in pending:
            if node not in useful:
                useful.add(node)
                pending += before[node]
        self._onward = {
            node: [after for after in onward if after in useful]
            for node, onward in self._onward.items()
            if node in useful
        }

    def _diversions(self, candidates: Sequence[Node], taken: Sequence[Node]) -> list[Node]:
        stated = [node for node in candidates if self._routes[node[0]].diversion_for and node not in taken]
        return [node for node in stated if self._add_path_back(node)]

    def _add_path_back(self, first: Node) -> bool:
        """Add the quickest path from a diversion back to the known nodes. Return whether there is one."""
        waiting, seen = [(0.0, [first])], set[Node]()
        while waiting:
            cost_s, path = heapq.heappop(waiting)
            if path[-1] in self._onward or self._search.is_end(path[-1]):
                self._onward.setdefault(path[-1], [])
                self._onward |= {node: [after] for node, after in pairwise(path)}
                return True
            if path[-1] not in seen:
                seen.add(path[-1])
                for after in self._links(path[-1]):
                    heapq.heappush(waiting, (cost_s + self._search.cost_s(after), [*path, after]))
        return False

    def _order_without_cycles(self) -> list[Node]:
        """The nodes, last ones first. A ring too short to be told from a parallel track is cut where it closes."""
        while True:
            try:
                return list(TopologicalSorter(self._onward).static_order())
            except CycleError as error:
                found_at = {node: number for number, node in enumerate(self._onward)}
                after, node = min(pairwise(error.args[1]), key=lambda link: found_at[link[0]])
                self._onward[node].remove(after)
                self._drop_dead_ends()

    def _best_first(self, starts: list[Node], backwards: list[Node]) -> RouteGraphSpec:
        left_s: dict[Node, float] = {}
        ranks = {link.to: link.rank for node in backwards for link in self._search.links(node)}

        def ranked(nodes: list[Node]) -> list[Node]:
            least_s = min((left_s[node] for node in nodes), default=0.0)
            return sorted(nodes, key=lambda node: (ranks.get(node, ()), left_s[node] > least_s + _SLOWER_BY_S))

        for node in backwards:
            self._onward[node] = ranked(self._onward[node])
            left_s[node] = self._search.cost_s(node) + min((left_s[after] for after in self._onward[node]), default=0)
        return RouteGraphSpec(ranked([node for node in starts if node in left_s]), self._onward)


def graph_through_stations(
    network: Network, timetable: Sequence[TimetableEntry], length_m: float | None, top_speed_kmh: float | None
) -> RouteGraphSpec:
    if len(timetable) < 2:
        return RouteGraphSpec(failure="it needs at least two calls, or an itinerary")
    search = _PathSearch(network, timetable, length_m, top_speed_kmh)
    quickest = search.quickest(_LOOK_BEYOND_S) or search.quickest()
    if quickest:
        return _Alternatives(search, network, quickest).graph()
    number = search.calls_reached
    last, missed = timetable[number - 1].station, timetable[number].station
    why = _why_no_path(network, timetable[: number + 1], length_m)
    return RouteGraphSpec(failure=f"it cannot run from {last} (call {number}) to {missed} (call {number + 1}): {why}")


def _why_no_path(network: Network, timetable: Sequence[TimetableEntry], length_m: float | None) -> str:
    """Why the timetable's last entry cannot be reached, although all earlier entries can."""
    last, missed = timetable[-2:]
    for entry in (last, missed):
        if not network.serves(entry.station):
            return f"no route serves {entry.station}"
    if _PathSearch(network, timetable, length_m, None, on_any_track=True).quickest():
        opened = [*timetable[:-1], TimetableEntry(station=missed.station)]
        at_fault = last if not _PathSearch(network, opened, length_m, None).quickest() else missed
        if at_fault.tracks:
            return f"no route on that path uses track {' or '.join(at_fault.tracks)} at {at_fault.station}"
        return f"{at_fault.station} has no platform track on that path for a train of {length_m or 0:g} m"
    free = _PathSearch(network, [last, missed], None, None, on_any_track=True, turns_anywhere=True)
    path = free.quickest()
    if turning := free.turning_nodes(path):
        station = network.routes[turning[0][0]].stations[-1].station
        return f"it would have to change ends at {station}, so give it a call there"
    if path:
        return f"it would have to change ends at {last.station}, which needs a station track with a route back"
    return "no routes lead from the one to the other"


def _track_rank(track: str | None, entry: TimetableEntry) -> int:
    return entry.tracks.index(track) if track in entry.tracks else 0


def _suits(point: TimingPoint, entry: TimetableEntry, train_length_m: float | None) -> bool:
    if entry.tracks and point.track is not None:
        return point.track in entry.tracks
    return not entry.stops or (point.platform and point.fits(train_length_m))

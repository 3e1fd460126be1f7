"""A model's track as SUMO's edges.

Rules:
- A section is one edge for each direction in which it is used. A section of a throat is longer in some routes than in
  others, and has an edge for each length. So SUMO's signals keep apart the trains that follow one another, and
  `switches.py` keeps apart those that cross or oppose one another.
- A rail signal stands at the start of each route.
- SUMO takes a train's gradient from the heights of its head and tail. So each edge has its heights.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise, product
from typing import NamedTuple

from otbridge.model.paths.profile import Piece, origin_offset_m, route_pieces, sections_behind, starts_from_rest
from otbridge.model.paths.route_graph import RouteGraph, RouteUse
from otbridge.model.paths.section_directions import BEFORE_THE_SIGNAL, sides_of
from otbridge.model.railway import Model
from otbridge.model.two_way import Side
from otbridge.support.errors import InputError

OUTSIDE_THE_MODEL = "\0"
"""Marks the name of a section that only SUMO has, such as the track on which trains wait to enter."""

_SHORTEST_EDGE_M = 0.2  # SUMO refuses 0.1 m
_SPARE_M = 20.0


@dataclass(eq=False)
class Edge:
    """A length of track in one direction."""

    id: str
    side: Side
    length_m: float
    limit_kmh: float = 0.0
    """The highest limit that any route has on it."""
    profile: list[tuple[float, float]] = field(default_factory=list)
    """Offsets from its start, each with the height above its start."""
    onward: "dict[Edge, bool]" = field(default_factory=dict)
    """The edges that can follow, each with whether a signal stands between."""
    incoming: "dict[Edge, None]" = field(default_factory=dict)

    @property
    def section(self) -> str:
        return self.side[0]


class Passage(NamedTuple):
    """How a train takes one route use in SUMO."""

    edges: tuple[Edge, ...]
    platform: Edge | None = None
    """For a train that starts from rest before the route's signal: the edge on which the train stands."""
    start_m: float = 0.0
    """For a train that starts from rest: the offset of its head in the route. That is negative on a platform."""


class SumoNetwork:
    """The edges for all routes that the model's courses can take."""

    def __init__(self, model: Model) -> None:
        self._model = model
        train_lengths_m = {model.route_graph(course): model.length_m(course) or 0.0 for course in model.courses}
        graph_of = {use: graph for graph in train_lengths_m for use in graph.route_uses}
        self._standing_room_m = max(train_lengths_m.values()) + _SPARE_M
        self._tracks = {
            use: _section_behind(graph, use, train_m)
            for graph, train_m in train_lengths_m.items()
            for use in graph.first_route_uses
        }
        links = dict.fromkeys((use.route, after.route) for use in graph_of if not use.turn for after in use.next)
        platforms = dict.fromkeys((use.route, track) for use, track in self._tracks.items() if track)
        self._sides = sides_of(model.routes, links, platforms)
        self._edges: dict[tuple[Side, float], Edge] = {}
        self._lengths_m: dict[str, float] = {}
        self.route_edges = {route: self._add_route(route) for route in dict.fromkeys(use.route for use in graph_of)}
        for route, after in links:
            self._join_routes(route, after)
        self.passages = {use: self._add_passage(graph, use) for use, graph in graph_of.items()}
        self.edges = list(self._edges.values())
        self.has_gradients = any(height_m for edge in self.edges for _, height_m in edge.profile)
        self.switch_routes = self._switch_routes()
        """The routes that cross a joint at which tracks part or meet."""
        self.station_of = {
            edges[-1].section: point.station
            for route, edges in self.route_edges.items()
            for point in model.routes[route].stations[-1:]
            if point.track
        }
        """By the section of each station track."""
        self.station_tracks: dict[str, set[str]] = defaultdict(set)
        for section, station in self.station_of.items():
            self.station_tracks[station].add(section)
        sides = {edge.side for edge in self.edges}
        self.two_way_sections = {section for section, side in sides if (section, 1 - side) in sides}

    def _edge(self, side: Side, length_m: float) -> Edge:
        """SUMO's IDs are numbers, since a model's names may have characters that SUMO refuses."""
        length_m = round(length_m, 2)
        self._lengths_m[side[0]] = length_m
        return self._edges.setdefault((side, length_m), Edge(f"e{len(self._edges)}", side, length_m))

    def _add_route(self, route_id: str) -> tuple[Edge, ...]:
        """A section that is too short for SUMO takes what it lacks from the route's longest section."""
        route = self._model.routes[route_id]
        names, stated_m = zip(*route.parts(route_id), strict=True)
        lengths_m = [max(length_m, _SHORTEST_EDGE_M) for length_m in stated_m]
        lengths_m[lengths_m.index(max(lengths_m))] -= sum(lengths_m) - sum(stated_m)
        if min(lengths_m) < _SHORTEST_EDGE_M:
            raise InputError(f"SUMO cannot run route '{route_id}', since the route is too short for its sections.")
        edges = [self._edge((name, self._sides[route_id, n]), lengths_m[n]) for n, name in enumerate(names)]
        for edge, after in pairwise(edges):
            _join(edge, after, has_signal=False)
        pieces = route_pieces(route, None)
        of_all_types = [piece for name in (None, *route.speeds_by_type) for piece in route_pieces(route, name)]
        for edge, start_m in with_starts(edges):
            limits = (piece.limit_kmh for piece in pieces_on(of_all_types, start_m, edge.length_m))
            edge.limit_kmh = max([edge.limit_kmh, *limits])
            edge.profile = edge.profile or _profile(pieces, start_m, edge.length_m)
        return tuple(edges)

    def _join_routes(self, route_id: str, after: str) -> None:
        last, first = self.route_edges[route_id][-1], self.route_edges[after][0]
        if last.section == first.section:
            raise InputError(
                f"SUMO cannot run this model: routes '{route_id}' and '{after}' follow each other, "
                f"and both have section '{last.section}'."
            )
        _join(last, first, has_signal=True)

    def _add_passage(self, graph: RouteGraph, use: RouteUse) -> Passage:
        edges = self.route_edges[use.route]
        if not starts_from_rest(use):
            return Passage(edges)
        turn = use.before[0].turn if use.before else None
        start_m = turn.into_route_m - turn.to_signal_m if turn else origin_offset_m(graph, use)
        if start_m > 0:
            return Passage(edges, None, start_m)
        platform = self._platform(use)
        _join(platform, edges[0], has_signal=True)
        return Passage(edges, platform, start_m)

    def _platform(self, use: RouteUse) -> Edge:
        """The edge on which a train waits for this route use, at its origin or after changing ends."""
        first = self.route_edges[use.route][0]
        if use.before:
            arriving = self.route_edges[use.before[0].route][-1]
            edge = self._edge(_reversed(arriving.side), arriving.length_m)
        elif track := self._tracks[use]:
            side = (track, self._sides[use.route, BEFORE_THE_SIGNAL])
            edge = self._edge(side, self._lengths_m.get(track, self._standing_room_m))
        else:
            edge = self._edge((f"{OUTSIDE_THE_MODEL}{first.id}", 0), self._standing_room_m)
        if not edge.profile:
            _copy_track(edge, self._edges.get((_reversed(edge.side), edge.length_m)), first)
        return edge

    def _switch_routes(self) -> set[str]:
        beyond: dict[Side, set[str]] = defaultdict(set)
        for edge in self.edges:
            for after in edge.onward:
                beyond[edge.side].add(after.section)
                beyond[_reversed(after.side)].add(edge.section)

        def is_switch(edge: Edge, after: Edge) -> bool:
            return len(beyond[edge.side]) > 1 or len(beyond[_reversed(after.side)]) > 1

        return {
            route
            for route, edges in self.route_edges.items()
            if any(is_switch(*joint) for joint in (*product(edges[0].incoming, edges[:1]), *pairwise(edges)))
        }


def _section_behind(graph: RouteGraph, use: RouteUse, train_m: float) -> str | None:
    """The section on which a train waits for a first route use. None at the model's edge, or within a route."""
    if origin_offset_m(graph, use) > 0:
        return None
    if platform := graph.platform(use):
        return platform
    behind = sections_behind(graph, use, train_m)
    return graph.network.routes[behind[-1].route].parts(behind[-1].route)[behind[-1].number][0] if behind else None


def _copy_track(edge: Edge, opposite: Edge | None, ahead: Edge) -> None:
    """For an edge that lies in no route: the limit and heights of its opposite edge, or else of the edge ahead."""
    if opposite and opposite.profile:
        rise_m = opposite.profile[-1][1]
        edge.limit_kmh = opposite.limit_kmh
        edge.profile = [(edge.length_m - at_m, height_m - rise_m) for at_m, height_m in opposite.profile[::-1]]
    else:
        at_m, height_m = ahead.profile[1]
        edge.limit_kmh, edge.profile = ahead.limit_kmh, [(0.0, 0.0), (edge.length_m, edge.length_m * height_m / at_m)]


def _join(edge: Edge, after: Edge, *, has_signal: bool) -> None:
    edge.onward[after] = has_signal or edge.onward.get(after, False)
    after.incoming[edge] = None


def _reversed(side: Side) -> Side:
    return side[0], 1 - side[1]


def with_starts(edges: Sequence[Edge], first_m: float = 0.0) -> Iterator[tuple[Edge, float]]:
    """Each edge, with the position of its start."""
    return zip(edges, accumulate((edge.length_m for edge in edges), initial=first_m), strict=False)


def pieces_on(pieces: list[Piece], start_m: float, length_m: float) -> list[Piece]:
    """The pieces that overlap this length of track by more than a rounding error."""
    return [piece for piece in pieces if piece.start_m < start_m + length_m - 0.05 and piece.end_m > start_m + 0.05]


def _profile(pieces: list[Piece], start_m: float, length_m: float) -> list[tuple[float, float]]:
    profile, within = [(0.0, 0.0)], pieces_on(pieces, start_m, length_m) or pieces[-1:]
    for piece in within:
        last_m, height_m = profile[-1]
        at_m = length_m if piece is within[-1] else piece.end_m - start_m
        profile.append((at_m, height_m + (at_m - last_m) * piece.gradient / 1000))
    return profile

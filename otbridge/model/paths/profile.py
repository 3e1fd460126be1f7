"""The speed limits, gradients and sections under a train: along its routes, and behind the place where it starts.

A train that starts, or that has changed ends, stands on the track behind its first signal. Positions there are
negative. Beyond the edge of the model, the last known gradient goes on.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

from otbridge.model.paths.network import Network
from otbridge.model.paths.route_graph import RouteGraph, RouteUse
from otbridge.model.track import Route

_TOLERANCE_M = 0.01


class Piece(NamedTuple):
    """A length of track with one limit, and with one gradient in per mille."""

    start_m: float
    end_m: float
    limit_kmh: float
    gradient: float

    def shifted(self, by_m: float) -> "Piece":
        return self._replace(start_m=self.start_m + by_m, end_m=self.end_m + by_m)


class SectionBehind(NamedTuple):
    """A section under the tail of a train that starts."""

    route: str
    number: int
    """Its place among the sections of that route."""
    start_m: float
    end_m: float


def route_pieces(route: Route, speed_type: str | None) -> list[Piece]:
    """Cut the route wherever its limit or gradient changes."""
    limits, gradients = dict(route.limits(speed_type)), dict(route.gradients)
    cuts = sorted(at for at in {0.0, *limits, *gradients} if at == 0 or at < route.length)
    pieces, limit, gradient = [], math.inf, 0.0
    for start, end in pairwise([*cuts, route.length]):
        limit, gradient = limits.get(start, limit), gradients.get(start, gradient)
        pieces.append(Piece(start, end, limit, gradient))
    return pieces


def _routes_behind(network: Network, route_id: str, reach_m: float) -> Iterator[tuple[str, float]]:
    """Going backwards from the route's signal: each route within reach, and where that route starts."""
    start_m, earlier = 0.0, network.route_behind(route_id)
    while start_m > -reach_m and earlier is not None and network.routes[earlier].length:
        start_m -= network.routes[earlier].length
        yield earlier, start_m
        earlier = network.route_behind(earlier)


def pieces_behind(network: Network, route_id: str, reach_m: float, speed_type: str | None) -> list[Piece]:
    """The track before the route's signal, in running order, as far back as `reach_m` where the model has it."""
    pieces: list[Piece] = []
    for earlier, start_m in _routes_behind(network, route_id, reach_m):
        pieces[:0] = (piece.shifted(start_m) for piece in route_pieces(network.routes[earlier], speed_type))
    if not pieces and (arriving := network.route_to_buffer_stop(route_id)):
        route = network.routes[arriving]
        track_start_m = route.length - (route.stations[-1].track_length_m or route.parts(arriving)[-1][1])
        pieces = [
            Piece(track_start_m - end_m, min(track_start_m - start_m, 0.0), limit_kmh, -gradient)
            for start_m, end_m, limit_kmh, gradient in reversed(route_pieces(route, speed_type))
            if end_m > track_start_m
        ]
    return [piece for piece in pieces if piece.end_m > -reach_m]


def origin_offset_m(route_graph: RouteGraph, route_use: RouteUse) -> float:
    """Where in a first route use the train's head stands. That is 0 for a train that starts at the route's signal."""
    point = route_graph.calls[0].points.get(route_use)
    return point.offset_m if point else 0.0


def sections_behind(route_graph: RouteGraph, route_use: RouteUse, train_m: float) -> list[SectionBehind]:
    """The sections that a train covers before the signal of its first route use, from its tail on."""
    network, found = route_graph.network, list[SectionBehind]()
    if route_use.before:
        return found
    reach_m = train_m - origin_offset_m(route_graph, route_use)
    for earlier, end_m in _routes_behind(network, route_use.route, reach_m):
        for number, (_, length_m) in enumerate(network.routes[earlier].parts(earlier)):
            end_m += length_m
            if end_m > _TOLERANCE_M - reach_m:
                found.append(SectionBehind(earlier, number, end_m - length_m, end_m))
    # Rounding must not put a section's end beyond the signal.
    return sorted((each._replace(end_m=min(each.end_m, 0.0)) for each in found), key=lambda each: each.end_m)


def starts_from_rest(route_use: RouteUse) -> bool:
    """Whether a train comes to the route use from no other that lies under its tail: at its origin, or on reversal."""
    return not route_use.before or route_use.before[0].turn is not None


def path_pieces(network: Network, path: Iterable[RouteUse], train_m: float, speed_type: str | None) -> list[Piece]:
    """The track along these route uses, and under the tail. Positions count from the start of the first.

    If the train changes ends in the first route use, the pieces are those that the train meets afterwards.
    """
    pieces, start_m = list[Piece](), 0.0
    for place, route_use in enumerate(path):
        own = route_pieces(network.routes[route_use.route], speed_type)
        if starts_from_rest(route_use):
            reach_m = train_m + (route_use.before[0].length_m if route_use.before else 0.0)
            pieces, own = [], pieces_behind(network, route_use.route, reach_m, speed_type) + own
        elif place == 0:  # the train may have come by any route, so a limit there is not certain
            behind = pieces_behind(network, route_use.route, train_m, speed_type)
            own = [piece._replace(limit_kmh=math.inf) for piece in behind] + own
        pieces += (piece.shifted(start_m) for piece in own)
        start_m += route_use.length_m
    return pieces

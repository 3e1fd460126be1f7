"""The signalling of each route, and the overlaps and shared sections that follow from that.

Rules:
- A route's own keys come first, and then those of `[simulation]`. A line has given its keys to its routes.
- A distant signal that is not stated stands at the longest braking distance of the line's trains.
- An overlap lies in any one of the routes that may follow. Beyond a station track, the overlap ends early at a signal
  of the opposite direction. Otherwise two trains that wait to enter a loop would each stand in the other's overlap.
- Under moving block, trains of one direction share the *plain* sections: those with no switch and no station track.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

from otbridge.model.paths.network import Network
from otbridge.model.paths.route_graph import RouteGraph
from otbridge.model.settings import SimulationSettings
from otbridge.model.signalling.distances import approach_distance_m
from otbridge.model.signalling_keys import SignallingKind
from otbridge.model.trains import RollingStock


class Signalling(NamedTuple):
    """The signalling of one route. A figure that its kind does not use is zero."""

    kind: SignallingKind = "cab"
    distant_m: float = 0.0
    sighting_s: float = 0.0
    overlap_m: float = 0.0
    safety_margin_m: float = 0.0

    def approach_m(self, braking_m: float, speed_ms: float) -> float:
        return approach_distance_m(braking_m, speed_ms, self.distant_m, self.sighting_s)


class Overlap(NamedTuple):
    """One way in which the overlap of a route can lie."""

    route: str
    lengths_m: tuple[float, ...]
    """How much it takes of that route's first sections."""


class Slice(NamedTuple):
    """A short piece of a shared section. Its name is the same in both directions."""

    name: str
    section: str
    from_m: float
    to_m: float


class RunningTrain(NamedTuple):
    """What the signalling must allow for: a kind of train, and where that train runs."""

    route_graph: RouteGraph
    stock: RollingStock
    top_speed_kmh: float
    speed_type: str | None


class SignallingLayout:
    """`trains` is called only where the layout depends on the trains, since finding their paths is slow."""

    def __init__(self, network: Network, settings: SimulationSettings, trains: Callable[[], set[RunningTrain]]) -> None:
        self._network, self._routes, self._settings, self._find_trains = network, network.routes, settings, trains
        self._by_route: dict[str, Signalling] = {}

    @cached_property
    def _trains(self) -> set[RunningTrain]:
        return self._find_trains()

    def kind(self, route_id: str) -> SignallingKind:
        return self._routes[route_id].signalling or self._settings.signalling

    @cached_property
    def kinds(self) -> set[SignallingKind]:
        return set(map(self.kind, self._routes)) or {self._settings.signalling}

    @cached_property
    def moving_block_routes(self) -> set[str]:
        return {route_id for route_id in self._routes if self.kind(route_id) == "moving-block"}

    def of(self, route_id: str) -> Signalling:
        if route_id not in self._by_route:
            self._by_route[route_id] = self._resolved(route_id)
        return self._by_route[route_id]

    def _value(self, route_id: str, key: str) -> float:
        own = getattr(self._routes[route_id], key)
        return float(getattr(self._settings, key) or 0.0) if own is None else float(own)

    def _resolved(self, route_id: str) -> Signalling:
        kind = self.kind(route_id)
        if kind == "moving-block":
            return Signalling(kind, safety_margin_m=self._value(route_id, "safety_margin_m"))
        if kind == "cab":
            return Signalling(kind, overlap_m=self.overlap_m(route_id))
        distant_m = self._value(route_id, "distant_m") or self._longest_braking_m[self._routes[route_id].line]
        return Signalling(kind, distant_m, self._value(route_id, "sighting_s"), self.overlap_m(route_id))

    @cached_property
    def _longest_braking_m(self) -> dict[str | None, float]:
        """By line. Each train brakes from its highest speed on the line, and on the line's steepest route."""
        longest: dict[str | None, float] = defaultdict(lambda: 1.0)
        for route_graph, stock, top_speed_kmh, speed_type in self._trains:
            speeds_kmh, gradients = defaultdict[str | None, float](float), defaultdict[str | None, float](float)
            for route in map(self._routes.__getitem__, route_graph.route_ids):
                highest_kmh = max((limit for _, limit in route.limits(speed_type)), default=top_speed_kmh)
                speeds_kmh[route.line] = max(speeds_kmh[route.line], min(highest_kmh, top_speed_kmh))
                if self._settings.mass == "spread":
                    gradients[route.line] = min(gradients[route.line], route.mean_gradient)
            for line, speed_kmh in speeds_kmh.items():
                longest[line] = max(longest[line], stock.braking_distance_m(speed_kmh / 3.6, gradients[line]))
        return longest

    def overlap_m(self, route_id: str) -> float:
        return 0.0 if self.kind(route_id) == "moving-block" else self._value(route_id, "overlap_m")

    def onward(self, route_id: str) -> list[str]:
        """The routes in which the overlap of this route can lie."""
        known = (after for after in self._routes[route_id].next if after in self._routes)
        straight_on = [after for after in known if not self._network.turn(route_id, after, None)]
        return [after for after in straight_on if not self._routes[after].diversion_for] or straight_on

    def overlaps(self, route_id: str) -> list[Overlap]:
        """The ways in which the route's overlap can lie, the preferred one first. Empty if the route has no overlap."""
        if not self.overlap_m(route_id):
            return []
        return [Overlap(after, tuple(self._overlap_lengths_m(route_id, after))) for after in self.onward(route_id)]

    def overlap_sections(self, route_id: str) -> set[str]:
        """The sections of all the ways in which the route's overlap can lie."""
        return {
            name
            for overlap in self.overlaps(route_id)
            for name, _ in self._routes[overlap.route].parts(overlap.route)[: len(overlap.lengths_m)]
        }

    def _overlap_lengths_m(self, route_id: str, after: str) -> Iterator[float]:
        route, left_m = self._routes[route_id], self.overlap_m(route_id)
        is_beyond_station = any(point.track for point in route.stations)
        previous = route.parts(route_id)[-1][0]
        for section, length_m in self._routes[after].parts(after):
            if left_m <= 0 or (is_beyond_station and (section, previous) in self._network.signals):
                return
            yield min(length_m, left_m)
            left_m, previous = left_m - length_m, section

    def slices(self, route_id: str, longest_m: float) -> list[Slice]:
        """The route's shared sections, cut into equal slices, for calculations that need fixed blocks."""
        route, found, start_m = self._routes[route_id], list[Slice](), 0.0
        for section, length_m in route.parts(route_id):
            count = math.ceil(length_m / longest_m) if section in self.shared_sections else 0
            numbers = range(count, 0, -1) if route.direction == "down" else range(1, count + 1)
            for place, number in enumerate(numbers):
                from_m, to_m = start_m + length_m * place / count, start_m + length_m * (place + 1) / count
                found.append(Slice(f"{section} ({number} of {count})", section, from_m, to_m))
            start_m += length_m
        return found

    @cached_property
    def shared_sections(self) -> frozenset[str]:
        """The sections on which trains follow one another under moving block."""
        if "moving-block" not in self.kinds:
            return frozenset()
        reserved_whole = set(self._routes) - self.moving_block_routes
        for train in self._trains:  # a train that changes ends must have nobody behind it
            reserved_whole.update(route_use.route for route_use in train.route_graph.route_uses if route_use.turn)
        sections = {name for route_id in reserved_whole for name, _ in self._routes[route_id].parts(route_id)}
        return self._network.plain_sections - sections

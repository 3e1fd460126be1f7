"""A track diagram worked out from the routes alone: metres along, lanes across."""

from collections import Counter, defaultdict, deque
from itertools import count
from typing import NamedTuple

from otbridge.model.directions import directions
from otbridge.model.railway import Model
from otbridge.model.track import Route

_UNKNOWN_LENGTH_M = 1000.0


class Bar(NamedTuple):
    """The one section by which a route is drawn: its station track, or else its longest."""

    from_m: float
    to_m: float
    lane: int
    track: str | None


class Schematic:
    def __init__(self, model: Model) -> None:
        self._routes = routes = model.routes
        self.sign = {
            route: 1 - 2 * way
            for route, way in directions(routes, [{key: each.next for key, each in routes.items()}]).items()
        }
        self.bar_of = {route_id: _main_section(route_id, route)[0] for route_id, route in routes.items()}
        self._before = {after: one for one, route in reversed(routes.items()) for after in route.next}
        self._networks: list[set[str]] = []
        self.start_m = self._place_along()
        self.bars = self._stack_networks(model)
        links = {
            (self.bar_of[one], self.bar_of[other])[:: self.sign[one]] for one in routes for other in routes[one].next
        }
        for route_id, route in routes.items():  # at a terminus no route leads to those that leave
            platform = model.network.platform(route_id, route.from_station) if route.from_station else None
            if platform in self.bars and platform != self.bar_of[route_id]:
                links.add((platform, self.bar_of[route_id])[:: self.sign[route_id]])
        self.links = sorted(links)
        """Pairs of bars that join, the left one first."""
        places = defaultdict(list)
        for route_id, route in routes.items():
            bar = self.bars[self.bar_of[route_id]]
            for point in route.stations:
                at_m = self.start_m[route_id] + self.sign[route_id] * point.offset_m
                places[point.station].append(((bar.from_m + bar.to_m) / 2 if point.track_length_m else at_m, bar.lane))
        for route_id, route in routes.items():
            if (
                route.from_station
                and route_id not in self._before
                and not (route.from_track and places[route.from_station])
            ):
                places[route.from_station].append((self.start_m[route_id], self.bars[self.bar_of[route_id]].lane))
        self.stations = {
            station: (sum(at for at, _ in found) / len(found), min(lane for _, lane in found))
            for station, found in places.items()
        }
        """Where each is, and its uppermost lane."""

    def _length_m(self, route_id: str) -> float:
        return self._routes[route_id].length or _UNKNOWN_LENGTH_M

    def _place_along(self) -> dict[str, float]:
        """Routes line up where one follows another, where they share their bar, and where they meet at a station."""
        anchors: dict[tuple[str, str], list[tuple[str, float]]] = defaultdict(list)
        for route_id, route in self._routes.items():
            name, from_m, to_m = _main_section(route_id, route)
            anchors["bar", name].append((route_id, (from_m + to_m) / 2))
            for after in route.next:
                anchors["join", route_id] += [(route_id, self._length_m(route_id)), (after, 0.0)]
            for point in route.stations:
                anchors["station", point.station].append((route_id, point.offset_m - (point.track_length_m or 0) / 2))
        touching = defaultdict(list)
        for key, members in anchors.items():
            for route_id, offset_m in members:
                touching[route_id].append((key, offset_m))
        start_m: dict[str, float] = {}
        for seed in self._routes:
            waiting = deque([(seed, 0.0)])
            if seed not in start_m:
                self._networks.append(set())
            while waiting:
                route_id, at_m = waiting.pop()
                if route_id not in start_m:
                    start_m[route_id] = at_m
                    self._networks[-1].add(route_id)
                    for key, offset_m in touching[route_id]:
                        meet_m = at_m + self.sign[route_id] * offset_m
                        found = [(other, meet_m - self.sign[other] * offset) for other, offset in anchors.pop(key, ())]
                        (waiting.extendleft if key[0] == "station" else waiting.extend)(found)
        return start_m

    def _stack_networks(self, model: Model) -> dict[str, Bar]:
        """Railways that do not touch each other are drawn one below the other."""
        busiest = [path for path, _ in Counter(model.ways(course).main for course in model.courses).most_common()]
        order = {route_id: number for number, route_id in enumerate(self._routes)}
        bars: dict[str, Bar] = {}
        free_lane = 0
        for network in self._networks:
            paths = [path for path in busiest if path and path[0] in network]
            placed = self._place_across(sorted(network, key=order.__getitem__), paths)
            lanes = [bar.lane for bar in placed.values()]
            shift = free_lane - min(lanes)
            bars |= {name: bar._replace(lane=bar.lane + shift) for name, bar in placed.items()}
            free_lane = max(lanes) + shift + 2
        return bars

    def _place_across(self, routes: list[str], busiest: list[tuple[str, ...]]) -> dict[str, Bar]:
        """The through tracks first, each in one lane; then the courses' ways: up trains above, down trains below."""
        bars: dict[str, Bar] = {}
        taken: dict[int, list[tuple[float, float]]] = defaultdict(list)
        straight = sorted(
            (self._straight_on(route) for route in routes if route not in self._before), key=len, reverse=True
        )
        longest = [next((path for path in straight if self.sign[path[0]] == sign), ()) for sign in (1, -1)]
        for path in [*longest, *busiest, *((route,) for route in routes)]:
            run: list[str] = []
            lane = 0
            for route_id in [*path, None]:
                if route_id is not None and self.bar_of[route_id] not in bars:
                    run.append(route_id)
                    continue
                beside = bars[self.bar_of[route_id]].lane if route_id else lane
                if run:
                    self._place_run(
                        run, beside if run[0] == path[0] and route_id else self._lane_before(run[0], bars), bars, taken
                    )
                run, lane = [], beside
        return bars

    def _straight_on(self, route_id: str) -> tuple[str, ...]:
        path = {route_id: None}
        while (onward := self._routes[route_id].next) and (route_id := onward[0]) not in path:
            path[route_id] = None
        return tuple(path)

    def _lane_before(self, route_id: str, bars: dict[str, Bar]) -> int:
        neighbours = [self._before.get(route_id), *self._routes[route_id].next]
        return next((bars[self.bar_of[each]].lane for each in neighbours if each and self.bar_of[each] in bars), 0)

    def _place_run(
        self, run: list[str], near: int, bars: dict[str, Bar], taken: dict[int, list[tuple[float, float]]]
    ) -> None:
        spans = {}
        for route_id in run:
            name, *offsets = _main_section(route_id, self._routes[route_id])
            low, high = sorted(self.start_m[route_id] + self.sign[route_id] * offset for offset in offsets)
            spans[name] = (
                low,
                high,
                next((point.track for point in self._routes[route_id].stations if point.track_length_m), None),
            )
        low, high = min(span[0] for span in spans.values()) + 60, max(span[1] for span in spans.values()) - 60
        side = -self.sign[run[0]]
        lanes = (near + step * way for step in count() for way in (side, -side))
        lane = next(each for each in lanes if all(end <= low or start >= high for start, end in taken[each]))
        taken[lane].append((low - 60, high + 60))
        bars |= {name: Bar(start, end, lane, track) for name, (start, end, track) in spans.items()}


def _main_section(route_id: str, route: Route) -> tuple[str, float, float]:
    spans, at_m = [], 0.0
    for name, length in route.parts(route_id):
        spans.append((name, at_m, at_m := at_m + (length if route.length else _UNKNOWN_LENGTH_M)))
    track_m = next((point.offset_m for point in route.stations if point.track_length_m), None)
    on_track = [span for span in spans if track_m is not None and span[1] < track_m <= span[2] + 0.1]
    return on_track[0] if on_track else max(spans, key=lambda span: span[2] - span[1])

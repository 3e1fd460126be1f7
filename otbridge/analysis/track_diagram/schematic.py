"""A track diagram worked out from the routes alone: metres along, lanes across.

Each section is a bar. The throats of the short form are no real track, so they are drawn as links between bars.
"""

from collections import Counter, defaultdict
from itertools import pairwise
from typing import NamedTuple

from otbridge.analysis.track_diagram.chainage import Chainage
from otbridge.analysis.track_diagram.lanes import LaneSpan, Link, lanes_of
from otbridge.model.railway import Model
from otbridge.model.track import THROAT

_RAMP_M, _RAMP_SHARE = 70.0, 0.45  # a link's length for each lane, and the most that a bar gives up for it


class Bar(NamedTuple):
    """A section as it is drawn."""

    from_m: float
    to_m: float
    lane: int
    track: str | None
    """The track's name, if the section is a station track."""


class End(NamedTuple):
    """The left or the right end of a bar."""

    bar: str
    is_right: bool


class Schematic:
    """The bars, links and stations of a model's track diagram."""

    def __init__(self, model: Model) -> None:
        self._model, self._routes = model, model.routes
        self._chainage = Chainage(model.network)
        self.bars_of = {route_id: [part.name for part in parts] for route_id, parts in self._chainage.parts.items()}
        self._tracks = self._station_tracks()
        spans = self._spans()
        links = self._links(spans)
        forward = {
            (one.bar, other.bar): bend for (one, other), bend in links.items() if one.is_right and not other.is_right
        }
        lanes = lanes_of(spans, forward, self._ladders())
        self.links = sorted(links)
        """The ends of bars that join. On a triangle, two right or two left ends do."""
        self.bars = self._bars(spans, lanes, [pair for pair, bend in forward.items() if not bend])
        self.stations = self._stations()
        """Each station's position, and its uppermost lane."""

    def place(self, route_id: str, offset_m: float) -> tuple[float, int, int]:
        """Where a point of a route is drawn: metres along, the lane, and 1 if a train there faces right, else -1."""
        part = self._chainage.part_at(route_id, offset_m)
        return self._chainage.place_m(part, offset_m), self.bars[part.name].lane, self._chainage.sign(part)

    def point(self, end: End) -> tuple[float, int]:
        bar = self.bars[end.bar]
        return bar.to_m if end.is_right else bar.from_m, bar.lane

    def _station_tracks(self) -> dict[str, tuple[str, str]]:
        """The station and the track, for the sections that have one."""
        return {
            self._model.network.section_at(route_id, point): (point.station, point.track)
            for route_id, route in self._routes.items()
            for point in route.stations
            if point.track and point.track != point.station
        }

    def _spans(self) -> dict[str, LaneSpan]:
        chainage, spans = self._chainage, dict[str, LaneSpan]()
        for part in chainage.all_parts():
            route, sign = self._routes[part.route], chainage.sign(part)
            low, high = sorted(chainage.place_m(part, offset_m) for offset_m in (part.from_m, part.to_m))
            known = spans.setdefault(part.name, LaneSpan(low, high, sign, route.line))
            if known.sign != sign and not route.for_turning and not route.diversion_for:
                spans[part.name] = known._replace(sign=0)
            if part.from_m < 0:
                self._tracks.setdefault(part.name, (route.from_station or "", route.from_track or ""))
        line_at: dict[str, str | None] = {}
        for name in (name for name in spans if name in self._tracks):  # a station's tracks stay together
            spans[name] = spans[name]._replace(line=line_at.setdefault(self._tracks[name][0], spans[name].line))
        return spans

    def _links(self, spans: dict[str, LaneSpan]) -> dict[tuple[End, End], int]:
        """The links, each with the number of throat sections that it crosses. Between lines, only the straightest."""
        links: dict[tuple[End, End], int] = {}
        for one, other, _ in self._chainage.joints:
            leaves = End(one.name, self._chainage.sign(one) > 0)
            enters = End(other.name, self._chainage.sign(other) < 0)
            pair = (leaves, enters) if (leaves.is_right, leaves) > (enters.is_right, enters) else (enters, leaves)
            bend = self._throats(other.route) if other is self._chainage.parts[other.route][0] else 0
            links[pair] = min(links.get(pair, bend), bend)
        between_lines = [pair for pair in links if links[pair] and spans[pair[0].bar].line != spans[pair[1].bar].line]
        uses = Counter(end for pair in links for end in pair)
        for pair in sorted(between_lines, key=lambda pair: -links[pair]):
            if all(uses[end] > 1 for end in pair):
                uses.subtract(pair)
                del links[pair]
        return links

    def _throats(self, route_id: str) -> int:
        return sum(THROAT in name for name, _ in self._routes[route_id].sections)

    def _ladders(self) -> list[list[str]]:
        """Each station's tracks as they lie side by side, where its throats show that."""
        beside: dict[str, set[str]] = defaultdict(set)
        for route in self._routes.values():
            crossed = [name.rpartition(THROAT) for name, _ in route.sections if THROAT in name]
            for one, other in pairwise(f"{station}/{rest.partition('.')[2]}" for station, _, rest in crossed):
                beside[one].add(other)
                beside[other].add(one)
        ladders, done = [], set[str]()
        for first in (name for name in beside if len(beside[name]) == 1 and name not in done):
            ladder = [first]
            while onward := sorted(beside[ladder[-1]].difference(ladder)):
                ladder.append(onward[0])
            done.update(ladder)
            ladders.append(ladder)
        return ladders

    def _bars(self, spans: dict[str, LaneSpan], lanes: dict[str, int], touching: list[Link]) -> dict[str, Bar]:
        """The bars. Where a link changes lanes, the bars at its ends are shortened so that it can slope."""
        ends = {name: [span.from_m, span.to_m] for name, span in spans.items()}
        straight = [pair for pair in touching if lanes[pair[0]] == lanes[pair[1]]]
        goes_on = [{right for _, right in straight}, {left for left, _ in straight}]
        for pair in touching:
            lacking_m = _RAMP_M * abs(lanes[pair[0]] - lanes[pair[1]]) - (ends[pair[1]][0] - ends[pair[0]][1])
            for name, end in zip(pair, (1, 0), strict=True):
                if 0 < lacking_m < 20 * _RAMP_M and name not in goes_on[end]:
                    cut_m = min(lacking_m, _RAMP_SHARE * (spans[name].to_m - spans[name].from_m))
                    ends[name][end] = spans[name].to_m - cut_m if end else spans[name].from_m + cut_m
                    lacking_m -= cut_m
        return {
            name: Bar(round(low, 1), round(high, 1), lanes[name], self._tracks.get(name, (None, None))[1])
            for name, (low, high) in ends.items()
        }

    def _stations(self) -> dict[str, tuple[float, int]]:
        places = defaultdict(list)
        for name, (station, _) in self._tracks.items():
            if bar := self.bars.get(name):
                places[station].append(((bar.from_m + bar.to_m) / 2, bar.lane))
        with_tracks = set(places)
        for route_id, route in self._routes.items():
            points = [(route.from_station, 0.0), *((point.station, point.offset_m) for point in route.stations)]
            for halt, offset_m in points:
                if halt and halt not in with_tracks:
                    places[halt].append(self.place(route_id, offset_m)[:2])
        return {station: (spots[0][0], min(lane for _, lane in spots)) for station, spots in places.items()}

"""Derives routes from railML's tracks.

Rules:
- A route runs from a main signal, or from where the tracks begin, to the next main signal that faces the same way, or
  to where the tracks end.
- Between two signals there is the straightest route, and as many more as it takes to use every track between them.
- Sections end at signals, detectors, switches and the ends of tracks.
- Where the tracks have an open end, there is a station, so that a course can start and end there.

The number of all paths through a throat grows exponentially, so `_PathFinder` does not list them. From each start:
1. Dijkstra's search runs over the graph of `tracks.py` and stops at signals. It gives the cheapest path to each end.
   A path costs its length, with penalties for diverging and for running against a track's main direction.
2. A search backwards from the ends gives each position a next step towards some end.
3. Each step that no path uses yet gets a path: the cheapest one to the step, and from there onwards to an end.

`_RouteBuilder` then turns each path into a route, with its sections, profiles, timing points and successors.
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import count, groupby
from typing import NamedTuple

from otbridge.importers.draft import Draft, Plain, known
from otbridge.importers.parsing.xml_file import Element, children, value
from otbridge.importers.railml import profiles
from otbridge.importers.railml.distant_signals import distant_distances
from otbridge.importers.railml.speed_limits import SpeedLimits
from otbridge.importers.railml.tracks import UP, TrackMove, TrackPosition, Tracks
from otbridge.support.errors import InputError, some

MAX_STEPS = 5_000_000
"""The limit for all routes together. Only a large network with hardly any signals comes near it."""
STATIONS_AT_ENDS = "There is a station where the tracks end"
_DIVERGING_COST_M, _WRONG_DIRECTION_FACTOR = 50.0, 2.0
_STOP_WITHIN_M = 1000.0  # a train stops at the signal if its timing point is this near
_PLATFORM_WITHIN_M = 500.0


class _RouteStep(NamedTuple):
    start: TrackPosition
    move: TrackMove


_Path = list[_RouteStep]


class _PathFinder:
    def __init__(self, tracks: Tracks, source: str) -> None:
        self._tracks, self._source, self._steps = tracks, source, 0

    def cost(self, step: _RouteStep) -> float:
        cost = step.move.length_m
        if self._tracks.is_wrong_direction(step.start):
            cost *= _WRONG_DIRECTION_FACTOR
        return cost + _DIVERGING_COST_M if step.move.diverges else cost

    def _count(self, steps: int) -> None:
        self._steps += steps
        if self._steps > MAX_STEPS:
            raise InputError(f"{self._source}: its routes are past the limit of {MAX_STEPS:,} steps. Has it signals?")

    def paths_from(self, start: TrackPosition) -> list[_Path]:
        """The paths of all routes from this start, the straightest first."""
        previous, ends, steps = self._explore(start)
        onward_steps = self._steps_towards(ends, steps)
        paths = [self._path_to(end, start, previous) for end in ends]
        used = {step for path in paths for step in path}
        for step in steps:
            if step not in used and (step.move.to in ends or step.move.to in onward_steps):
                path = [*self._path_to(step.start, start, previous), step]
                while path[-1].move.to not in ends:
                    path.append(onward_steps[path[-1].move.to])
                used.update(path)
                if len({(each.start.track, each.start.pos) for each in path}) == len(path):  # no balloon loop
                    paths.append(path)
        self._count(sum(map(len, paths)))
        with_length = [path for path in paths if any(step.move.length_m for step in path)]
        return sorted(with_length, key=lambda path: sum(self.cost(step) - step.move.length_m for step in path))

    def _explore(
        self, start: TrackPosition
    ) -> tuple[dict[TrackPosition, _RouteStep | None], dict[TrackPosition, None], list[_RouteStep]]:
        """Dijkstra's search. Returns the best step to each position, the ends reached, and all the steps seen."""
        previous: dict[TrackPosition, _RouteStep | None] = {}
        ends: dict[TrackPosition, None] = {}
        steps, tie_breaker = [], count()
        queue: list[tuple[float, int, TrackPosition, _RouteStep | None, bool]] = [
            (0.0, next(tie_breaker), start, None, False)
        ]
        while queue:
            cost, _, position, step, has_moved = heapq.heappop(queue)
            if position == start and has_moved and step is not None:  # the path has gone round a ring with one signal
                ends[position] = None
                previous[position] = previous[position] or step
            if position in previous:
                continue
            previous[position], moves = step, self._tracks.moves(position)
            if not moves or (has_moved and position in self._tracks.signals):
                ends[position] = None
                continue
            for onward in (_RouteStep(position, move) for move in moves):
                steps.append(onward)
                is_away = has_moved or onward.move.length_m > 0
                heapq.heappush(queue, (cost + self.cost(onward), next(tie_breaker), onward.move.to, onward, is_away))
        self._count(len(steps))
        return previous, ends, steps

    @staticmethod
    def _path_to(
        position: TrackPosition, start: TrackPosition, previous: dict[TrackPosition, _RouteStep | None]
    ) -> _Path:
        path: _Path = []
        while (step := previous[position]) is not None:
            path.append(step)
            position = step.start
            if position == start:  # in a ring, the start has a previous step too
                break
        return path[::-1]

    @staticmethod
    def _steps_towards(ends: dict[TrackPosition, None], steps: list[_RouteStep]) -> dict[TrackPosition, _RouteStep]:
        """For each position from which an end can be reached, the next step towards it."""
        arriving = defaultdict(list)
        for step in steps:
            arriving[step.move.to].append(step)
        onward_steps: dict[TrackPosition, _RouteStep] = {}
        reached = list(ends)
        for position in reached:
            for step in arriving[position]:
                if step.start not in onward_steps and step.start not in ends:
                    onward_steps[step.start] = step
                    reached.append(step.start)
        return onward_steps


class _RouteBuilder:
    def __init__(self, tracks: Tracks, limits: SpeedLimits, draft: Draft) -> None:
        self._tracks, self._draft = tracks, draft
        self._limits, self._slopes = limits, profiles.gradients(tracks)
        self._distant_m = distant_distances(tracks, draft)
        self._outer_ends = [position for position in tracks.ends if not tracks.moves(position)]
        self._edge_stations = self._stations_at_ends()
        self._track_names = self._name_tracks()
        self._sections = self._name_sections()
        self._with_platforms = {
            station for place, station in tracks.timing_points.items() if self._has_platform(*place)
        }

    def _stations_at_ends(self) -> dict[TrackPosition, str]:
        tracks, stations, made_up = self._tracks, {}, []
        buffers = [end for end in self._outer_ends if any(True for _ in children(tracks.ends[end], "bufferstop"))]
        open_ends = [end for end in self._outer_ends if end not in buffers]
        has_enough = len(open_ends) + len(set(tracks.timing_points.values())) >= 2
        taken = {*self._draft.stations, *tracks.timing_points.values()}
        for end in open_ends if has_enough else self._outer_ends:
            station = tracks.station_of(_mark_of(tracks.ends[end]))
            if station is None:
                station = self._name_of_end(end)
                if station in taken:
                    station = f"end {len(taken)}"
                made_up.append(station)
                taken.add(station)
            stations[end] = station
        if made_up:
            self._draft.assumed.append(f"{STATIONS_AT_ENDS}: {some(made_up)}.")
        return stations

    def _name_of_end(self, position: TrackPosition) -> str:
        end = self._tracks.ends[position]
        mark = _mark_of(end)
        return self._tracks.station_of(mark) or value(mark, "name") or value(mark, "id") or value(end, "id") or "end"

    def _name_tracks(self) -> dict[tuple[int, float], str]:
        tracks = self._tracks
        uses = Counter((station, tracks.tracks[index].name) for (index, _), station in tracks.timing_points.items())
        names = {}
        for (index, pos), station in tracks.timing_points.items():
            track = tracks.tracks[index]
            names[index, pos] = track.name if uses[station, track.name] == 1 else track.id
        return names

    def _name_sections(self) -> dict[tuple[int, float], str]:
        """The section of each piece of track, by the piece's lower end."""
        names, uses = {}, Counter(track.name for track in self._tracks.tracks)
        for index, track in enumerate(self._tracks.tracks):
            number = 0
            for pos in track.places:
                if pos in track.section_ends:
                    number += 1
                names[index, pos] = f"{track.name if uses[track.name] == 1 else track.id}/{number}"
        return names

    def _has_platform(self, index: int, pos: float) -> bool:
        return any(abs(pos - each) <= _PLATFORM_WITHIN_M for each in self._tracks.platforms.get(index, ()))

    def add(self) -> None:
        tracks, finder = self._tracks, _PathFinder(self._tracks, self._draft.report.source)
        starts = list(dict.fromkeys([*(end.opposite() for end in self._outer_ends), *tracks.signals]))
        starts.sort(key=lambda start: (tracks.is_wrong_direction(start), -start.direction))
        paths = [path for start in starts for path in finder.paths_from(start)]
        named = dict(zip(self._route_ids(paths), paths, strict=True))
        starting = defaultdict(list)
        for route_id, path in named.items():
            starting[path[0].start].append(route_id)
        routes = {route_id: self._route(path) for route_id, path in named.items()}
        origins: dict[TrackPosition, Plain] = {}
        for route_id, path in named.items():
            end = path[-1].move.to
            routes[route_id]["next"] = starting.get(end) or self._successors_across_station(end, starting)
            if origin := self._origin_of_successors(routes[route_id]):
                origins.setdefault(end, origin)
        orientation = _orientation(tracks)
        for route_id, path in named.items():
            start = path[0].start
            values = routes[route_id] | origins.get(start, {})
            values |= known(from_station=self._edge_stations.get(start.opposite()))
            if orientation is not None:
                values["direction"] = "up" if orientation[start.track] == start.direction else "down"
            self._draft.add_route(route_id, values)
            self._draft.signal_names[route_id] = (self._signal(start), self._signal(path[-1].move.to))
        self._draft.report.read["routes"] += len(routes)
        types = {name for route in routes.values() for name in route.get("speeds_by_type", ())}
        self._draft.report.read["speed types"] += len(types)
        self._draft.railml_speed_types |= types
        used = {step.start.track for path in paths for step in path}
        for index in set(range(len(tracks.tracks))) - used:
            self._draft.report.leave_out("tracks that no route can use", tracks.tracks[index].id)

    def _successors_across_station(self, end: TrackPosition, starting: dict[TrackPosition, list[str]]) -> list[str]:
        """Tracks that end at the same station are taken to meet there, although the file does not say how."""
        station = self._edge_stations.get(end)
        others = [other for other, name in self._edge_stations.items() if station and name == station and other != end]
        return [route_id for other in others for route_id in starting.get(other.opposite(), ())]

    def _signal(self, position: TrackPosition) -> str:
        end = position if position in self._tracks.ends else position.opposite()
        return self._tracks.signals.get(position) or self._name_of_end(end)

    def _route_ids(self, paths: list[_Path]) -> Iterator[str]:
        seen = Counter[str]()
        for path in paths:
            name = f"{self._signal(path[0].start)[:100]}~{self._signal(path[-1].move.to)[:100]}"
            seen[name] += 1
            yield name if seen[name] == 1 else f"{name} ({seen[name]})"

    def _route(self, path: _Path) -> Plain:
        pieces, offsets, run_m = [], [], 0.0
        for start, move in path:
            if move.length_m:
                pieces.append((self._sections[start.track, min(start.pos, move.to.pos)], move.length_m))
                offsets.append((run_m, start))
                run_m += move.length_m
            if move.crossing:
                pieces.append((f"crossing {move.crossing}", 0.0))
        sections = [(name, round(sum(m for _, m in same), 3)) for name, same in groupby(pieces, lambda each: each[0])]
        slopes = [(offset_m, self._slopes.get(position, 0.0)) for offset_m, position in offsets]
        speeds = self._speeds(offsets, {})
        by_type = {name: self._speeds(offsets, limits) for name, limits in self._limits.by_type.items()}
        return known(
            sections=sections,
            speeds=speeds,
            speeds_by_type={name: limits for name, limits in by_type.items() if limits != speeds} or None,
            gradients=_changes(slopes) if self._slopes else None,
            stations=self._timing_points(path, round(sum(length for _, length in sections), 3)),
            signal=self._tracks.signals.get(path[0].start),
            distant_m=self._distant_m.get(path[0].start),
            provisional_id=True,
        )

    def _speeds(
        self, offsets: list[tuple[float, TrackPosition]], own: profiles.Profile
    ) -> list[tuple[float, float | None]]:
        """The limits along a route: a type's own, and elsewhere the ordinary limits."""
        steps = [(offset_m, own.get(position) or self._limits.ordinary.get(position)) for offset_m, position in offsets]
        return _changes([step for step in steps if step[1] is not None])

    def _timing_points(self, path: _Path, length_m: float) -> list[Plain]:
        """The stations of a route. If the route ends on a station's track, trains stop at its signal or buffer."""
        points: dict[str, Plain] = {}
        run_m, last_switch_m = 0.0, 0.0
        for number, (_, move) in enumerate([_RouteStep(path[0].start, TrackMove(path[0].start)), *path]):
            run_m, place = run_m + move.length_m, move.to[:2]
            if (move.diverges or place in self._tracks.switches) and run_m < length_m:
                last_switch_m = run_m
            station = self._tracks.timing_points.get(place)
            belongs_to_route_before = number == 0 and path[0].start in self._tracks.signals
            if station and station not in points and not belongs_to_route_before:
                points[station] = {"station": station, "offset_m": min(round(run_m, 3), length_m)}
                points[station]["track"] = self._track_names[place]
                if station in self._with_platforms and not self._has_platform(*place):
                    points[station]["platform"] = False
        edge = self._edge_stations.get(path[-1].move.to)
        if edge and edge not in points:
            return [*points.values(), {"station": edge, "offset_m": length_m}]
        if points:
            *_, last = points.values()
            if last["offset_m"] >= max(last_switch_m, length_m - _STOP_WITHIN_M):
                last["offset_m"] = length_m
                if last_switch_m:
                    last["track_length_m"] = round(length_m - last_switch_m, 3)
        return list(points.values())

    @staticmethod
    def _origin_of_successors(route: Plain) -> Plain:
        """If trains stop at the end of this route: the keys that tell its successors their station and track."""
        length_m = round(sum(length for _, length in route["sections"]), 3)
        if "stations" in route:
            point = route["stations"][-1]
            if "track" in point and point["offset_m"] >= length_m:
                return {"from_station": point["station"], "from_track": point["track"]}
        return {}


def _mark_of(end: Element) -> Element:
    """The element that says what kind of end a track has, or else the end itself."""
    return next(children(end, "openend", "macroscopicnode", "bufferstop"), end)


def _changes(steps: Sequence[tuple[float, float | None]]) -> list[tuple[float, float | None]]:
    """A profile with only the steps at which the value changes. The first step is moved to offset 0."""
    changes = {round(next(same)[0], 3): figure for figure, same in groupby(steps, lambda step: step[1])}
    return [(offset if number else 0.0, figure) for number, (offset, figure) in enumerate(changes.items())]


def _orientation(tracks: Tracks) -> dict[int, int] | None:
    """For each track, the direction that counts as up. None if a triangle or a balloon loop allows no such choice."""
    links: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for position, moves in tracks.jumps.items():
        links[position.track] += [(move.to.track, position.direction * move.to.direction) for move in moves]
    up_direction: dict[int, int] = {}
    for first in range(len(tracks.tracks)):
        if first in up_direction:
            continue
        queue = [(first, UP)]
        for index, direction in queue:
            if index not in up_direction:
                up_direction[index] = direction
                queue += [(other, direction * sign) for other, sign in links[index]]
            elif up_direction[index] != direction:
                return None
    return up_direction


def add_routes(tracks: Tracks, limits: SpeedLimits, draft: Draft) -> None:
    draft.assumed += tracks.assumed
    _RouteBuilder(tracks, limits, draft).add()

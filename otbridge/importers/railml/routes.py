"""Derives routes from railML's tracks.

Rules:
- A route runs from a main signal, or from where the tracks begin, to the next one that faces the same way, or to
  where they end.
- Between two signals there is the straightest route, and as many more as it takes to use every track between them.
- Sections end at signals, detectors, switches and the ends of tracks.
- Where the tracks have an open end, there is a station, so that a course can start and end there.
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import count, groupby
from typing import NamedTuple

from otbridge.importers.draft import Draft, Plain, known
from otbridge.importers.parsing.xml_file import children, value
from otbridge.importers.railml import profiles
from otbridge.importers.railml.tracks import UP, TrackMove, TrackPosition, Tracks
from otbridge.support.errors import InputError, some

MAX_STEPS = 5_000_000
"""Over all routes. Only a large network with hardly any signals comes near."""
_BRANCH_M, _WRONG_WAY = 50.0, 2.0  # what makes one route count for longer than another
_STOP_WITHIN_M = 1000.0  # of its timing point, a train stops at the signal
_PLATFORM_WITHIN_M = 500.0


class _RouteStep(NamedTuple):
    start: TrackPosition
    move: TrackMove


_Path = list[_RouteStep]


class _Finder:
    def __init__(self, tracks: Tracks, source: str) -> None:
        self._tracks, self._source, self._steps = tracks, source, 0

    def cost(self, step: _RouteStep) -> float:
        is_wrong_way = self._tracks.tracks[step.start.track].main_way == -step.start.way
        return step.move.length_m * (_WRONG_WAY if is_wrong_way else 1) + _BRANCH_M * step.move.diverges

    def _count(self, steps: int) -> None:
        self._steps += steps
        if self._steps > MAX_STEPS:
            raise InputError(f"{self._source}: its routes are past the limit of {MAX_STEPS:,} steps. Has it signals?")

    def paths_from(self, start: TrackPosition) -> list[_Path]:
        """The best first."""
        came_by, ends, steps = self._explore(start)
        goes_by = self._ways_to(ends, steps)
        paths = [self._back_from(end, came_by) for end in ends]
        used = {step for path in paths for step in path}
        for step in steps:
            if step not in used and (step.move.to in ends or step.move.to in goes_by):
                path = [*self._back_from(step.start, came_by), step]
                while path[-1].move.to not in ends:
                    path.append(goes_by[path[-1].move.to])
                used.update(path)
                if len({(each.start.track, each.start.pos) for each in path}) == len(path):  # no balloon loop
                    paths.append(path)
        self._count(sum(map(len, paths)))
        with_length = [path for path in paths if any(step.move.length_m for step in path)]
        return sorted(with_length, key=lambda path: sum(self.cost(step) - step.move.length_m for step in path))

    def _explore(
        self, start: TrackPosition
    ) -> tuple[dict[TrackPosition, _RouteStep | None], dict[TrackPosition, None], list[_RouteStep]]:
        came_by: dict[TrackPosition, _RouteStep | None] = {}
        ends: dict[TrackPosition, None] = {}
        steps, order = [], count()
        waiting: list[tuple[float, int, TrackPosition, _RouteStep | None, bool]] = [
            (0.0, next(order), start, None, False)
        ]
        while waiting:
            cost, _, spot, step, has_moved = heapq.heappop(waiting)
            if spot == start and has_moved and step is not None:  # round a ring with one signal
                ends[spot] = None
                came_by[spot] = came_by[spot] or step
            if spot in came_by:
                continue
            came_by[spot], moves = step, self._tracks.moves(spot)
            if not moves or (has_moved and spot in self._tracks.signals):
                ends[spot] = None
                continue
            for onward in (_RouteStep(spot, move) for move in moves):
                steps.append(onward)
                is_away = has_moved or onward.move.length_m > 0
                heapq.heappush(waiting, (cost + self.cost(onward), next(order), onward.move.to, onward, is_away))
        self._count(len(steps))
        self._start = start
        return came_by, ends, steps

    def _back_from(self, spot: TrackPosition, came_by: dict[TrackPosition, _RouteStep | None]) -> _Path:
        path: _Path = []
        while (step := came_by[spot]) is not None and not (path and spot == self._start):
            path.append(step)
            spot = step.start
        return path[::-1]

    @staticmethod
    def _ways_to(ends: dict[TrackPosition, None], steps: list[_RouteStep]) -> dict[TrackPosition, _RouteStep]:
        arriving = defaultdict(list)
        for step in steps:
            arriving[step.move.to].append(step)
        goes_by: dict[TrackPosition, _RouteStep] = {}
        reached = list(ends)
        for spot in reached:
            for step in arriving[spot]:
                if step.start not in goes_by and step.start not in ends:
                    goes_by[step.start] = step
                    reached.append(step.start)
        return goes_by


class _Builder:
    def __init__(self, tracks: Tracks, draft: Draft) -> None:
        self._tracks, self._draft = tracks, draft
        self._limits, self._slopes = profiles.speed_limits(tracks, draft.assumed), profiles.gradients(tracks)
        self._last_ends = [spot for spot in tracks.ends if not tracks.moves(spot)]
        self._edge_stations = self._stations_at_ends()
        self._track_names = self._name_tracks()
        self._sections = self._name_sections()
        self._with_platforms = {
            station for place, station in tracks.timing_points.items() if self._has_platform(*place)
        }

    def _stations_at_ends(self) -> dict[TrackPosition, str]:
        tracks, found, made_up = self._tracks, {}, []
        buffers = [spot for spot in self._last_ends if any(True for _ in children(tracks.ends[spot], "bufferstop"))]
        open_ends = [spot for spot in self._last_ends if spot not in buffers]
        has_enough = len(open_ends) + len(set(tracks.timing_points.values())) >= 2
        taken = {*self._draft.stations, *tracks.timing_points.values()}
        for spot in open_ends if has_enough else self._last_ends:
            end = tracks.ends[spot]
            mark = next(children(end, "openend", "macroscopicnode", "bufferstop"), end)
            station = tracks.station_of(mark)
            if station is None:
                station = self._name_of_end(spot) if self._name_of_end(spot) not in taken else f"end {len(taken)}"
                made_up.append(station)
                taken.add(station)
            found[spot] = station
        if made_up:
            self._draft.assumed.append(f"There is a station where the tracks end: {some(made_up)}.")
        return found

    def _name_of_end(self, spot: TrackPosition) -> str:
        end = self._tracks.ends[spot]
        mark = next(children(end, "openend", "macroscopicnode", "bufferstop"), end)
        return self._tracks.station_of(mark) or value(mark, "name") or value(mark, "id") or value(end, "id") or "end"

    def _name_tracks(self) -> dict[tuple[int, float], str]:
        tracks = self._tracks
        uses = Counter((station, tracks.tracks[index].name) for (index, _), station in tracks.timing_points.items())
        return {
            (index, pos): track.name if uses[station, track.name] == 1 else track.id
            for (index, pos), station in tracks.timing_points.items()
            for track in [tracks.tracks[index]]
        }

    def _name_sections(self) -> dict[tuple[int, float], str]:
        """By the lower end of each piece of track."""
        names, uses = {}, Counter(track.name for track in self._tracks.tracks)
        for index, track in enumerate(self._tracks.tracks):
            number = 0
            for pos in track.places:
                number += pos in track.bounds
                names[index, pos] = f"{track.name if uses[track.name] == 1 else track.id}/{number}"
        return names

    def _has_platform(self, index: int, pos: float) -> bool:
        return any(abs(pos - each) <= _PLATFORM_WITHIN_M for each in self._tracks.platforms.get(index, ()))

    def add(self) -> None:
        tracks, finder = self._tracks, _Finder(self._tracks, self._draft.account.source)
        starts = list(dict.fromkeys([*(spot.turned() for spot in self._last_ends), *tracks.signals]))
        starts.sort(key=lambda spot: (tracks.tracks[spot.track].main_way == -spot.way, -spot.way))
        paths = [path for start in starts for path in finder.paths_from(start)]
        named = dict(zip(self._route_ids(paths), paths, strict=True))
        starting = defaultdict(list)
        for route_id, path in named.items():
            starting[path[0].start].append(route_id)
        routes = {route_id: self._route(path) for route_id, path in named.items()}
        stands: dict[TrackPosition, Plain] = {}
        for route_id, path in named.items():
            routes[route_id]["next"] = starting.get(path[-1].move.to) or self._beyond_node(path[-1].move.to, starting)
            if stand := self._stand(routes[route_id]):
                stands.setdefault(path[-1].move.to, stand)
        orientation = _orientation(tracks)
        for route_id, path in named.items():
            start = path[0].start
            values = (
                routes[route_id] | stands.get(start, {}) | known(from_station=self._edge_stations.get(start.turned()))
            )
            if orientation is not None:
                values["direction"] = "up" if orientation[start.track] == start.way else "down"
            self._draft.add_route(route_id, values)
            self._draft.signal_names[route_id] = (self._signal(start), self._signal(path[-1].move.to))
        self._draft.account.read["routes"] += len(routes)
        used = {step.start.track for path in paths for step in path}
        for index in set(range(len(tracks.tracks))) - used:
            self._draft.account.leave_out("tracks that no route can use", tracks.tracks[index].id)

    def _beyond_node(self, end: TrackPosition, starting: dict[TrackPosition, list[str]]) -> list[str]:
        """Tracks that end at one station meet there, although the file does not say how."""
        station = self._edge_stations.get(end)
        others = [spot for spot, each in self._edge_stations.items() if station and each == station and spot != end]
        return [route_id for spot in others for route_id in starting.get(spot.turned(), ())]

    def _signal(self, spot: TrackPosition) -> str:
        end = spot if spot in self._tracks.ends else spot.turned()
        return self._tracks.signals.get(spot) or self._name_of_end(end)

    def _route_ids(self, paths: list[_Path]) -> Iterator[str]:
        seen = Counter[str]()
        for path in paths:
            name = f"{self._signal(path[0].start)[:100]}~{self._signal(path[-1].move.to)[:100]}"
            seen[name] += 1
            yield name if seen[name] == 1 else f"{name} ({seen[name]})"

    def _route(self, path: _Path) -> Plain:
        pieces, speeds, slopes, run_m = [], [], [], 0.0
        for start, move in path:
            if move.length_m:
                pieces.append((self._sections[start.track, min(start.pos, move.to.pos)], move.length_m))
                speeds.append((run_m, self._limits.get(start)))
                slopes.append((run_m, self._slopes.get(start, 0.0)))
                run_m += move.length_m
            if move.crossing:
                pieces.append((f"crossing {move.crossing}", 0.0))
        sections = [(name, round(sum(m for _, m in same), 3)) for name, same in groupby(pieces, lambda each: each[0])]
        return known(
            sections=sections,
            speeds=_changes([each for each in speeds if each[1] is not None]),
            gradients=_changes(slopes) if self._slopes else None,
            stations=self._timing_points(path, round(sum(length for _, length in sections), 3)),
            signal=self._tracks.signals.get(path[0].start),
            provisional_id=True,
        )

    def _timing_points(self, path: _Path, length_m: float) -> list[Plain]:
        """Where a route ends on a station's track, trains stop at its signal or buffer."""
        points: dict[str, Plain] = {}
        run_m, last_points_m = 0.0, 0.0
        for number, (_, move) in enumerate([_RouteStep(path[0].start, TrackMove(path[0].start)), *path]):
            run_m, place = run_m + move.length_m, move.to[:2]
            if (move.diverges or place in self._tracks.points) and run_m < length_m:
                last_points_m = run_m
            station = self._tracks.timing_points.get(place)
            if station and station not in points and (number or path[0].start not in self._tracks.signals):
                points[station] = {"station": station, "offset_m": min(round(run_m, 3), length_m)}
                points[station]["track"] = self._track_names[place]
                if station in self._with_platforms and not self._has_platform(*place):
                    points[station]["platform"] = False
        edge = self._edge_stations.get(path[-1].move.to)
        if edge and edge not in points:
            return [*points.values(), {"station": edge, "offset_m": length_m}]
        for last in list(points.values())[-1:]:
            if last["offset_m"] >= max(last_points_m, length_m - _STOP_WITHIN_M):
                last["offset_m"] = length_m
                last |= known(track_length_m=round(length_m - last_points_m, 3) if last_points_m else None)
        return list(points.values())

    @staticmethod
    def _stand(route: Plain) -> Plain:
        """What the routes that follow say of where they start, if a train stops at this one's end."""
        length_m = round(sum(length for _, length in route["sections"]), 3)
        for point in route.get("stations", [])[-1:]:
            if "track" in point and point["offset_m"] >= length_m:
                return {"from_station": point["station"], "from_track": point["track"]}
        return {}


def _changes(steps: list[tuple[float, float]] | list[tuple[float, float | None]]) -> list[tuple[float, float | None]]:
    found = {round(next(same)[0], 3): figure for figure, same in groupby(steps, lambda step: step[1])}
    return [(offset if number else 0.0, figure) for number, (offset, figure) in enumerate(found.items())]


def _orientation(tracks: Tracks) -> dict[int, int] | None:
    """For each track, which of its ways is up. None if there is a triangle or a balloon loop, where none would suit."""
    links: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for spot, moves in tracks.jumps.items():
        links[spot.track] += [(move.to.track, spot.way * move.to.way) for move in moves]
    found: dict[int, int] = {}
    for first in range(len(tracks.tracks)):
        waiting = [] if first in found else [(first, UP)]
        for index, way in waiting:
            if index not in found:
                found[index] = way
                waiting += [(other, way * sign) for other, sign in links[index]]
            elif found[index] != way:
                return None
    return found


def add_routes(tracks: Tracks, draft: Draft) -> None:
    draft.assumed += tracks.assumed
    _Builder(tracks, draft).add()

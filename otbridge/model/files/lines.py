"""Expands lines into routes.

- Between two stations a line is cut into equal blocks. A station's track ends at its exit signal, where trains stop.
- A throat is a ladder with one section for each track. A move claims the sections of all the tracks that it crosses,
  so parallel moves can be made together and crossing ones cannot.
- A station's up is that of its lines, except those that `junctions.py` finds to be flipped there.
- Where trains change ends, each main track of a double line also has routes against its direction. They come last, so
  that they change no other route's ID.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from otbridge.model.files.junctions import Junctions
from otbridge.model.files.short_form import Line, LineStation, ModelFile, StationLayout, StationTrack
from otbridge.model.incidents import TrackClosure
from otbridge.model.track import Route
from otbridge.model.validate import ModelError, ModelProblem
from otbridge.support.errors import suggestion

_UP, _DOWN = 1, -1
_HALT = StationLayout.model_construct()


_Signal = tuple[str, int]  # the section that it ends, and the direction in which it faces there


@dataclass
class _LineTrack:
    """One line track between two stations, in one direction."""

    line: Line
    start: LineStation
    end: LineStation
    halts: Sequence[LineStation]
    number: int
    sign: int
    diversion_for: str | None = None
    limit_kmh: float | None = None


@dataclass
class _RouteDraft:
    """A route between two signals, before its successors are known."""

    start_signal: _Signal
    end_signal: _Signal
    from_m: float
    sections: list[tuple[str, float]]
    turnout: tuple[float, float | None] = (0, None)  # how far from its start a lower limit holds, and which
    values: dict[str, Any] = field(default_factory=dict)


class _Expander:
    def __init__(self, file: ModelFile) -> None:
        self._file = file
        self._junctions = Junctions(file)
        self._lines_at = Counter(place.id for line in file.lines for place in line.stations)
        self._drafts: list[tuple[_LineTrack, _RouteDraft]] = []
        self._first_line_between: dict[tuple[str, str], str] = {}
        self._closed: dict[int, list[str]] = {}
        self._one_way: dict[tuple[str, str], set[int]] = {}

    def expand(self) -> tuple[dict[str, Route], list[TrackClosure]]:
        for index, line in enumerate(self._file.lines):
            self._check_places(index, line)
        for line in self._file.lines:
            for place in line.stations:
                if line.tracks == 2 and self._layout(place).tracks:
                    for track, sign in zip(self._main(line, place), (_UP, _DOWN), strict=True):
                        self._one_way.setdefault((place.id, track), set()).add(self._sign_at(line, place, sign))
        for line in self._file.lines:
            last = len(line.stations) - 1
            ends = [i for i, place in enumerate(line.stations) if i in (0, last) or self._layout(place).tracks]
            for low, high in pairwise(ends):
                self._add_segment(line, line.stations[low], line.stations[high], line.stations[low + 1 : high])
        return self._routes(), [self._closure(*item) for item in enumerate(self._file.closures)]

    def _layout(self, place: LineStation) -> StationLayout:
        return self._file.stations.get(place.id, _HALT)

    def _sign_at(self, line: Line, place: LineStation, sign: int) -> int:
        """The station's direction for this one of the line's."""
        return -sign if (line.id, place.id) in self._junctions.flipped else sign

    def _main(self, line: Line, place: LineStation) -> tuple[str, ...]:
        tracks = [track.id for track in self._layout(place).tracks]
        main = place.main or (("1", "2") if {"1", "2"} <= set(tracks) else tracks)[: line.tracks]
        return (main[0], main[-1])[:: _UP if place.main else self._sign_at(line, place, _UP)][: line.tracks]

    def _check_places(self, index: int, line: Line) -> None:
        for position, place in enumerate(line.stations):
            where = f"lines[{index + 1}].stations[{position + 1}]"
            tracks = [track.id for track in self._layout(place).tracks]
            for track in place.main:
                if track not in tracks:
                    raise ModelError([ModelProblem(f"{where}.main", f"station '{place.id}' has no track '{track}'")])
            if self._lines_at[place.id] > 1 and not tracks:
                raise ModelError(
                    [ModelProblem(where, f"lines meet at '{place.id}', so it needs tracks under [stations]")]
                )

    def _add_segment(self, line: Line, low: LineStation, high: LineStation, halts: Sequence[LineStation]) -> None:
        first_m, last_m = low.km * 1000 + self._layout(low).reach_m, high.km * 1000 - self._layout(high).reach_m
        if last_m - first_m < 50 or any(not first_m < halt.km * 1000 < last_m for halt in halts):
            cause = f"there is too little room for tracks, throats and halts between '{low.id}' and '{high.id}'"
            raise ModelError([ModelProblem(f"lines[{self._file.lines.index(line) + 1}].stations", cause)])
        count = max(1, round((last_m - first_m) / line.block_m))
        signals_m = [round(first_m + (last_m - first_m) * k / count, 1) for k in range(count + 1)]

        is_first_line = self._first_line_between.setdefault((low.id, high.id), line.id) == line.id
        stretch = f"{low.id}-{high.id}" if is_first_line else f"{line.id}:{low.id}-{high.id}"

        def blocks(number: int) -> list[str]:
            return [f"{stretch}/{number}.{k + 1}" for k in range(count)]

        def run(number: int, sign: int) -> _LineTrack:
            start, end = (low, high)[::sign]
            return _LineTrack(line, start, end, halts[::sign], number, sign)

        runs = [run(1, _UP), run(line.tracks, _DOWN)]
        for index, closure in enumerate(self._file.closures):
            if set(closure.between or ()) == {low.id, high.id} and 1 <= closure.track <= line.tracks:
                self._closed[index] = blocks(closure.track)
                diversion = run(3 - closure.track, _UP if closure.track == 1 else _DOWN)
                diversion.diversion_for, diversion.limit_kmh = blocks(closure.track)[0], closure.wrong_line_kmh
                if line.tracks == 2 and all(each.diversion_for != diversion.diversion_for for each in runs):
                    runs.append(diversion)
        for each in runs:
            self._add_run(each, blocks(each.number)[:: each.sign], signals_m[:: each.sign])

    def _add_run(self, run: _LineTrack, blocks: list[str], signals_m: list[float]) -> None:
        drafts = []
        for k, block in enumerate(blocks):
            section = (block, round(abs(signals_m[k + 1] - signals_m[k]), 1))
            if k == 0:
                drafts += self._exits(run, section, signals_m[0])
            else:
                drafts.append(_RouteDraft((blocks[k - 1], run.sign), (block, run.sign), signals_m[k], [section]))
        if self._layout(run.end).tracks:
            drafts += [self._entry(run, track, blocks[-1], signals_m[-1]) for track in self._tracks(run, run.end)]
        else:
            for draft in drafts:
                if draft.end_signal[0] == blocks[-1]:
                    draft.values["stations"] = [{"station": run.end.id, "offset_m": _length(draft)}]
        self._drafts += [(run, draft) for draft in drafts]

    def _tracks(self, run: _LineTrack, place: LineStation) -> list[StationTrack]:
        """Those open to this direction: the regular main track, then the others by their distance from it."""
        tracks = self._layout(place).tracks
        main = [track.id for track in tracks].index(self._main(run.line, place)[0 if run.sign == _UP else -1])
        ordered = sorted(tracks, key=lambda track: abs(tracks.index(track) - main))
        turns = place.id in self._junctions.turning_stations
        return [track for track in ordered if self._is_regular(run, place, track) or (turns and not track.direction)]

    def _is_regular(self, run: _LineTrack, place: LineStation, track: StationTrack) -> bool:
        signs = {"up": {_UP}, "down": {_DOWN}, "both": {_UP, _DOWN}}
        usual = self._one_way.get((place.id, track.id), signs["both"])
        return self._sign_at(run.line, place, run.sign) in signs.get(track.direction or "", usual)

    def _throat(
        self, run: _LineTrack, place: LineStation, track: StationTrack, side: int
    ) -> tuple[list[tuple[str, float]], float | None]:
        """The sections from the line to the track, and the speed limit over them."""
        layout = self._layout(place)
        ids = [each.id for each in layout.tracks]
        straight, target = ids.index(self._main(run.line, place)[run.number - 1]), ids.index(track.id)
        crossed = ids[min(straight, target) : max(straight, target) + 1][:: 1 if straight <= target else -1]
        length = (layout.reach_m - track.length_m / 2) / len(crossed)
        limits = [speed for speed in (track.speed_kmh, straight != target and layout.turnout_kmh) if speed]
        name = f"{place.id}/throat-{'high' if self._sign_at(run.line, place, side) == _UP else 'low'}"
        return [(f"{name}.{each}", round(length, 1)) for each in crossed], min(limits, default=None)

    def _exits(self, run: _LineTrack, block: tuple[str, float], line_m: float) -> list[_RouteDraft]:
        values = {"from_station": run.start.id, "diversion_for": run.diversion_for}
        if not self._layout(run.start).tracks:
            return [
                _RouteDraft(
                    (f"{run.start.id}/{run.number}", run.sign), (block[0], run.sign), line_m, [block], values=values
                )
            ]
        drafts = []
        for track in self._tracks(run, run.start):
            throat, limit = self._throat(run, run.start, track, run.sign)
            throat_m = sum(length for _, length in throat)
            sections = [*reversed(throat), block]
            signal = (f"{run.start.id}/{track.id}", self._sign_at(run.line, run.start, run.sign))
            own = {"from_track": track.id, "for_turning": not self._is_regular(run, run.start, track)}
            from_m = line_m - run.sign * throat_m
            drafts.append(_RouteDraft(signal, (block[0], run.sign), from_m, sections, (throat_m, limit), values | own))
        return drafts

    def _entry(self, run: _LineTrack, track: StationTrack, home: str, home_m: float) -> _RouteDraft:
        throat, limit = self._throat(run, run.end, track, -run.sign)
        name = f"{run.end.id}/{track.id}"
        exit_signal = (name, self._sign_at(run.line, run.end, run.sign))
        draft = _RouteDraft((home, run.sign), exit_signal, home_m, [*throat, (name, track.length_m)])
        draft.values["for_turning"] = not self._is_regular(run, run.end, track)
        draft.turnout = (_length(draft), limit)
        point = {"station": run.end.id, "offset_m": _length(draft), "track": track.id, "track_length_m": track.length_m}
        draft.values["stations"] = [point | {"platform": track.platform}]
        return draft

    def _routes(self) -> dict[str, Route]:
        signals: dict[_Signal, str] = {}
        starting: dict[_Signal, list[str]] = {}
        named = {}
        for run, draft in sorted(self._drafts, key=lambda each: each[1].values.get("for_turning", False)):
            signal = signals.setdefault(draft.start_signal, f"{run.line.id}-{len(signals) + 1}")
            route_id = f"{signal}-R:{draft.start_signal[0]}~{draft.end_signal[0]}"
            starting.setdefault(draft.start_signal, []).append(route_id)
            named[route_id] = (run, draft, signal)
        return {
            route_id: _route(run, draft, signal, starting.get(draft.end_signal, []))
            for route_id, (run, draft, signal) in named.items()
        }

    def _closure(self, index: int, closure: TrackClosure) -> TrackClosure:
        if closure.between is None or closure.sections:
            return closure
        if index not in self._closed:
            places = [place.id for line in self._file.lines for place in line.stations]
            hint = "".join(suggestion(name, places) for name in closure.between if name not in places)
            cause = f"no line has a track {closure.track} between neighbouring stations of these names.{hint}"
            raise ModelError([ModelProblem(f"closures[{index + 1}].between", cause)])
        return closure.model_copy(update={"sections": tuple(self._closed[index])})


def _length(draft: _RouteDraft) -> float:
    return round(sum(length for _, length in draft.sections), 1)


def _route(run: _LineTrack, draft: _RouteDraft, signal: str, onward: list[str]) -> Route:
    line, length = run.line, _length(draft)
    turnout_m, turnout_kmh = draft.turnout

    def offset(km: float) -> float:
        return round((km * 1000 - draft.from_m) * run.sign, 1)

    def along(steps: Sequence[tuple[float, float]], default: float, *cuts: float) -> list[tuple[float, float]]:
        """A line's profile as seen from this route's start, cut at its own steps and at `cuts`."""
        offsets = sorted({0.0, *(at for at in (*(offset(km) for km, _ in steps), *cuts) if 0 < at < length)})
        middles_km = [(draft.from_m + run.sign * (a + b) / 2) / 1000 for a, b in pairwise([*offsets, length])]
        values = [next((value for km, value in reversed(steps) if km <= middle), default) for middle in middles_km]
        return list(zip(offsets, values, strict=True))

    speeds = [
        (at, min(speed, run.limit_kmh or speed, turnout_kmh if turnout_kmh and at < round(turnout_m, 1) else speed))
        for at, speed in along(line.speeds, line.speed_kmh, *([round(turnout_m, 1)] if turnout_kmh else []))
    ]
    halts = [{"station": halt.id, "offset_m": offset(halt.km)} for halt in run.halts if 0 < offset(halt.km) <= length]
    return Route.model_validate(
        {
            **draft.values,
            "next": onward,
            "sections": draft.sections,
            "speeds": speeds,
            "gradients": [(at, slope * run.sign + 0.0) for at, slope in along(line.gradients, 0.0)],
            "stations": halts + draft.values.get("stations", []),
            "signal": signal,
            "direction": "up" if run.sign == _UP else "down",
            "line": line.id,
            "km": (round(draft.from_m / 1000, 4), round((draft.from_m + run.sign * length) / 1000, 4)),
        }
    )


def expand_lines(file: ModelFile) -> tuple[dict[str, Route], list[TrackClosure]]:
    """The routes of the file's lines, and its closures with their sections filled in."""
    return _Expander(file).expand()

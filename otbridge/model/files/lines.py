"""Expands the lines of the short form into routes.

A line is cut into *segments* at the stations that have tracks. For each segment, line track and direction, the expander
drafts a row of routes:

    exit signal -> throat -> block 1 | block 2 | ... | home signal -> throat -> station track -> exit signal
    '---- one exit route a track ----'  one route each  '------------- one entry route a track -------------'

A draft knows only the signals at its ends. When all drafts exist, the signals are numbered, and the `next` of a route
becomes the routes that start at the signal where it ends.

- The blocks of a segment are equally long. A station's track ends at its exit signal, where trains stop.
- A throat is a ladder with one section for each track. A route has the sections of all the tracks that it crosses,
  so parallel routes can be set together and crossing ones cannot.
- A station's up is that of its lines, except the lines that `junctions.py` finds to be flipped there.
- Where trains change ends, each main track of a double line also has routes against its direction. These routes are
  numbered last, so that they change no other route's ID.
- A closure of one track of a double line adds the other track in the opposite direction, as a diversion.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

from otbridge.model.files.junctions import Junctions
from otbridge.model.files.short_form import Line, LineStation, ModelFile, StationLayout, StationTrack
from otbridge.model.incidents import TrackClosure
from otbridge.model.signalling_keys import OwnSignalling, key_without_effect
from otbridge.model.track import THROAT, Route
from otbridge.model.validate import ModelError, ModelProblem
from otbridge.support.errors import suggestion

_UP, _DOWN = 1, -1
_HALT = StationLayout.model_construct()
_LEAST_SEGMENT_M = 50
_Signal = tuple[str, int]  # the section at whose end it stands, and the direction in which it faces there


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
    turnout: tuple[float, float | None] = (
        0,
        None,
    )  # for how many metres from the start a lower limit holds, and the limit
    values: dict[str, Any] = field(default_factory=dict)  # further keys of the route


class _Expander:
    def __init__(self, file: ModelFile) -> None:
        self._file = file
        self._junctions = Junctions(file)
        self._lines_at = Counter(place.id for line in file.lines for place in line.stations)
        self._drafts: list[tuple[_LineTrack, _RouteDraft]] = []
        self._first_line_between: dict[tuple[str, str], str] = {}
        self._closed_blocks: dict[int, list[str]] = {}  # by the closure's index
        self._main_track_signs: dict[tuple[str, str], set[int]] = {}  # of double lines, by station and track

    def expand(self) -> tuple[dict[str, Route], list[TrackClosure]]:
        for index, line in enumerate(self._file.lines):
            self._check_places(index, line)
            if unused := key_without_effect(line, [line.signalling or self._file.simulation.signalling]):
                raise ModelError([ModelProblem(f"lines[{index + 1}].{unused[0]}", unused[1])])
        for line in self._file.lines:
            for place in line.stations:
                if line.tracks == 2 and self._layout(place).tracks:
                    for track, sign in zip(self._main_tracks(line, place), (_UP, _DOWN), strict=True):
                        self._main_track_signs.setdefault((place.id, track), set()).add(
                            self._sign_at(line, place, sign)
                        )
        for line in self._file.lines:
            last = len(line.stations) - 1
            ends = [i for i, place in enumerate(line.stations) if i in (0, last) or self._layout(place).tracks]
            for low, high in pairwise(ends):
                self._add_segment(line, line.stations[low], line.stations[high], line.stations[low + 1 : high])
        return self._finished_routes(), [self._with_sections(*item) for item in enumerate(self._file.closures)]

    def _layout(self, place: LineStation) -> StationLayout:
        return self._file.stations.get(place.id, _HALT)

    def _sign_at(self, line: Line, place: LineStation, sign: int) -> int:
        """A direction of the line, as a direction of the station."""
        return -sign if (line.id, place.id) in self._junctions.flipped else sign

    def _main_tracks(self, line: Line, place: LineStation) -> tuple[str, ...]:
        """The station track into which each line track runs straight: that of the line's up first."""
        if place.main:
            return (place.main[0], place.main[-1])[: line.tracks]
        tracks = [track.id for track in self._layout(place).tracks]
        main = (["1", "2"] if {"1", "2"} <= set(tracks) else tracks)[: line.tracks]
        up, down = (main[0], main[-1])[:: self._sign_at(line, place, _UP)]
        return (up, down)[: line.tracks]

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
        if last_m - first_m < _LEAST_SEGMENT_M or any(not first_m < halt.km * 1000 < last_m for halt in halts):
            cause = f"there is too little room for tracks, throats and halts between '{low.id}' and '{high.id}'"
            raise ModelError([ModelProblem(f"lines[{self._file.lines.index(line) + 1}].stations", cause)])
        count = max(1, round((last_m - first_m) / line.block_m))
        signals_m = [round(first_m + (last_m - first_m) * k / count, 1) for k in range(count + 1)]

        is_first_line = self._first_line_between.setdefault((low.id, high.id), line.id) == line.id
        stretch = f"{low.id}-{high.id}" if is_first_line else f"{line.id}:{low.id}-{high.id}"

        def blocks(number: int) -> list[str]:
            return [f"{stretch}/{number}.{k + 1}" for k in range(count)]

        def in_direction(number: int, sign: int) -> _LineTrack:
            start, end = (low, high)[::sign]
            return _LineTrack(line, start, end, halts[::sign], number, sign)

        line_tracks = [in_direction(1, _UP), in_direction(line.tracks, _DOWN)]
        for index, closure in enumerate(self._file.closures):
            if set(closure.between or ()) == {low.id, high.id} and 1 <= closure.track <= line.tracks:
                closed = self._closed_blocks[index] = blocks(closure.track)
                if line.tracks == 2 and all(known.diversion_for != closed[0] for known in line_tracks):
                    diversion = in_direction(2, _UP) if closure.track == 1 else in_direction(1, _DOWN)
                    line_tracks.append(replace(diversion, diversion_for=closed[0], limit_kmh=closure.wrong_line_kmh))
        for line_track in line_tracks:
            sign = line_track.sign
            self._add_line_track(line_track, blocks(line_track.number)[::sign], signals_m[::sign])

    def _add_line_track(self, line_track: _LineTrack, blocks: list[str], signals_m: list[float]) -> None:
        drafts, sign = [], line_track.sign
        for k, block in enumerate(blocks):
            section = (block, round(abs(signals_m[k + 1] - signals_m[k]), 1))
            if k == 0:
                drafts += self._exit_routes(line_track, section, signals_m[0])
            else:
                drafts.append(_RouteDraft((blocks[k - 1], sign), (block, sign), signals_m[k], [section]))
        if self._layout(line_track.end).tracks:
            for track in self._open_tracks(line_track, line_track.end):
                drafts.append(self._entry_route(line_track, track, blocks[-1], signals_m[-1]))
        else:
            for draft in drafts:
                if draft.end_signal[0] == blocks[-1]:
                    draft.values["stations"] = [{"station": line_track.end.id, "offset_m": _length(draft)}]
        self._drafts += [(line_track, draft) for draft in drafts]

    def _open_tracks(self, line_track: _LineTrack, place: LineStation) -> list[StationTrack]:
        """The station tracks for this direction: the main track, then the others by their distance from it."""
        tracks = self._layout(place).tracks
        main_id = self._main_tracks(line_track.line, place)[0 if line_track.sign == _UP else -1]
        main = [track.id for track in tracks].index(main_id)
        turns = place.id in self._junctions.turning_stations
        return [
            track
            for track in sorted(tracks, key=lambda track: abs(tracks.index(track) - main))
            if self._is_regular(line_track, place, track) or (turns and not track.direction)
        ]

    def _is_regular(self, line_track: _LineTrack, place: LineStation, track: StationTrack) -> bool:
        """Whether the station track serves this direction for all trains, and not only for those that change ends."""
        signs = {"up": {_UP}, "down": {_DOWN}, "both": {_UP, _DOWN}}
        usual = self._main_track_signs.get((place.id, track.id), signs["both"])
        return self._sign_at(line_track.line, place, line_track.sign) in signs.get(track.direction or "", usual)

    def _throat(
        self, line_track: _LineTrack, place: LineStation, track: StationTrack, side: int
    ) -> tuple[list[tuple[str, float]], float | None]:
        """The sections from the line to the station track, and the speed limit over them."""
        layout = self._layout(place)
        ids = [other.id for other in layout.tracks]
        main_id = self._main_tracks(line_track.line, place)[line_track.number - 1]
        straight, target = ids.index(main_id), ids.index(track.id)
        crossed = ids[straight : target + 1] if straight <= target else ids[target : straight + 1][::-1]
        length = (layout.reach_m - track.length_m / 2) / len(crossed)
        turnout_kmh = None if straight == target else layout.turnout_kmh
        limits = [speed for speed in (track.speed_kmh, turnout_kmh) if speed]
        name = f"{place.id}{THROAT}{'high' if self._sign_at(line_track.line, place, side) == _UP else 'low'}"
        return [(f"{name}.{rung}", round(length, 1)) for rung in crossed], min(limits, default=None)

    def _exit_routes(self, line_track: _LineTrack, block: tuple[str, float], line_m: float) -> list[_RouteDraft]:
        """From each of the station's tracks into the first block, which starts at `line_m`."""
        place, sign = line_track.start, line_track.sign
        end_signal, values = (block[0], sign), {"from_station": place.id, "diversion_for": line_track.diversion_for}
        if not self._layout(place).tracks:
            return [_RouteDraft((f"{place.id}/{line_track.number}", sign), end_signal, line_m, [block], values=values)]
        drafts = []
        for track in self._open_tracks(line_track, place):
            throat, limit = self._throat(line_track, place, track, sign)
            throat_m = sum(length for _, length in throat)
            signal = (f"{place.id}/{track.id}", self._sign_at(line_track.line, place, sign))
            own = values | {"from_track": track.id, "for_turning": not self._is_regular(line_track, place, track)}
            sections = [*reversed(throat), block]
            drafts.append(_RouteDraft(signal, end_signal, line_m - sign * throat_m, sections, (throat_m, limit), own))
        return drafts

    def _entry_route(self, line_track: _LineTrack, track: StationTrack, last_block: str, home_m: float) -> _RouteDraft:
        """From the home signal to the exit signal of a station track."""
        place, sign = line_track.end, line_track.sign
        throat, limit = self._throat(line_track, place, track, -sign)
        name = f"{place.id}/{track.id}"
        exit_signal = (name, self._sign_at(line_track.line, place, sign))
        draft = _RouteDraft((last_block, sign), exit_signal, home_m, [*throat, (name, track.length_m)])
        draft.values["for_turning"] = not self._is_regular(line_track, place, track)
        draft.turnout = (_length(draft), limit)
        point = {"station": place.id, "offset_m": _length(draft), "track": track.id, "track_length_m": track.length_m}
        draft.values["stations"] = [point | {"platform": track.platform}]
        return draft

    def _finished_routes(self) -> dict[str, Route]:
        signals: dict[_Signal, str] = {}
        starting: dict[_Signal, list[str]] = {}
        named = {}
        for line_track, draft in sorted(self._drafts, key=lambda pair: pair[1].values.get("for_turning", False)):
            signal = signals.setdefault(draft.start_signal, f"{line_track.line.id}-{len(signals) + 1}")
            route_id = f"{signal}-R:{draft.start_signal[0]}~{draft.end_signal[0]}"
            starting.setdefault(draft.start_signal, []).append(route_id)
            named[route_id] = (line_track, draft, signal)
        return {
            route_id: _finished_route(line_track, draft, signal, starting.get(draft.end_signal, []))
            for route_id, (line_track, draft, signal) in named.items()
        }

    def _with_sections(self, index: int, closure: TrackClosure) -> TrackClosure:
        if closure.between is None or closure.sections:
            return closure
        if index not in self._closed_blocks:
            places = [place.id for line in self._file.lines for place in line.stations]
            hint = "".join(suggestion(name, places) for name in closure.between if name not in places)
            cause = f"no line has a track {closure.track} between neighbouring stations of these names.{hint}"
            raise ModelError([ModelProblem(f"closures[{index + 1}].between", cause)])
        return closure.model_copy(update={"sections": tuple(self._closed_blocks[index])})


def _length(draft: _RouteDraft) -> float:
    return round(sum(length for _, length in draft.sections), 1)


def _finished_route(line_track: _LineTrack, draft: _RouteDraft, signal: str, onward: list[str]) -> Route:
    line, length = line_track.line, _length(draft)
    turnout_m, turnout_kmh = draft.turnout

    def offset(km: float) -> float:
        return round((km * 1000 - draft.from_m) * line_track.sign, 1)

    def profile(steps: Sequence[tuple[float, float]], default: float, *cuts: float) -> list[tuple[float, float]]:
        """A line's profile as seen from this route's start, cut at its own steps and at `cuts`."""
        offsets = sorted({0.0, *(at for at in (*(offset(km) for km, _ in steps), *cuts) if 0 < at < length)})
        middles_km = [(draft.from_m + line_track.sign * (a + b) / 2) / 1000 for a, b in pairwise([*offsets, length])]
        values = [next((value for km, value in reversed(steps) if km <= middle), default) for middle in middles_km]
        return list(zip(offsets, values, strict=True))

    turnout_end_m = round(turnout_m, 1) if turnout_kmh else 0.0

    def speeds(own: Sequence[tuple[float, float]] = ()) -> list[tuple[float, float]]:
        """The limits, with those of a speed type in place of the line's. Turnouts limit every type."""
        ordinary = [(km, limit) for km, limit in line.speeds if not own or km < own[0][0]]
        found = []
        for at_m, speed_kmh in profile([*ordinary, *own], line.speed_kmh, turnout_end_m):
            limits = (speed_kmh, line_track.limit_kmh, turnout_kmh if at_m < turnout_end_m else None)
            found.append((at_m, min(limit for limit in limits if limit)))
        return found

    halts = [
        {"station": halt.id, "offset_m": offset(halt.km)} for halt in line_track.halts if 0 < offset(halt.km) <= length
    ]
    return Route.model_validate(
        {
            **draft.values,
            **{key: getattr(line, key) for key in line.model_fields_set & OwnSignalling.model_fields.keys()},
            "next": onward,
            "sections": draft.sections,
            "speeds": speeds(),
            "speeds_by_type": {name: speeds(own) for name, own in line.speeds_by_type.items()},
            # Adding zero turns -0.0 into 0.0.
            "gradients": [(at, slope * line_track.sign + 0.0) for at, slope in profile(line.gradients, 0.0)],
            "stations": halts + draft.values.get("stations", []),
            "signal": signal,
            "direction": "up" if line_track.sign == _UP else "down",
            "line": line.id,
            "km": (round(draft.from_m / 1000, 4), round((draft.from_m + line_track.sign * length) / 1000, 4)),
        }
    )


def expand_lines(file: ModelFile) -> tuple[dict[str, Route], list[TrackClosure]]:
    """The routes of the file's lines, and its closures with their sections filled in."""
    return _Expander(file).expand()

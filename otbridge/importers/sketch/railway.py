"""One sketch of a railway. The package's docstring lists the steps."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

from otbridge.importers.draft import Draft, Plain
from otbridge.importers.geography import DETOUR
from otbridge.importers.sketch import lines, speeds
from otbridge.importers.sketch.courses import course_tables
from otbridge.importers.sketch.distances import Distance, distances
from otbridge.importers.sketch.journeys import Journey, Link, link
from otbridge.importers.sketch.modes import MODES
from otbridge.importers.sketch.network import StationNetwork
from otbridge.importers.sketch.stations import SketchedStation, platform_uses_by_station
from otbridge.importers.sketch.stretches import SketchedStretch, find_needs, stretches_of
from otbridge.model.files.toml import model_tables
from otbridge.model.railway import Model
from otbridge.support.errors import some

_ROUNDS_FOR_FAST_LINES = 3
_DISTANCES = {
    "coordinates": f"the straight line between their coordinates, times {DETOUR:g}",
    "running times": "what the trains cover in their running times, at 80 km/h (a metro at 60, a tram at 35)",
}


@dataclass
class Additions:
    """What earlier trials have shown the sketch to lack."""

    tracks: Counter[str] = field(default_factory=Counter)
    """Extra tracks, by station."""
    double: set[Link] = field(default_factory=set)
    speed_kmh: Counter[Link] = field(default_factory=Counter)


class SketchedRailway:
    def __init__(
        self, timetable: Model, modes: dict[str, str], line_speed_kmh: float | None, additions: Additions
    ) -> None:
        self._timetable, self._modes, self._additions = timetable, modes, additions
        self.notes = Draft()
        self._fast_lines: dict[Link, list[str]] = {}
        """The direct runs on which trains overtake between stations, each with the stations that it bypasses."""
        for rounds_left in reversed(range(_ROUNDS_FOR_FAST_LINES)):
            self._lay_out()
            wanted = sorted({pair for stretch in self.stretches for pair in stretch.fast_hops})
            if not wanted or not rounds_left:
                break
            self._fast_lines |= {pair: [pair[0], *self._network.between(*pair), pair[1]] for pair in wanted}
        self._stations = self._find_stations()
        self._lines = lines.join_into_lines(self.stretches, self._stations)
        self._lay_tracks()
        self._lengthened = lines.make_room(self._network.lengths_m, self._stations)
        self._set_speeds(line_speed_kmh)

    def _lay_out(self) -> None:
        model = self._timetable
        self.journeys = [
            Journey.of(course, model, MODES[self._modes.get(course.category or "", "rail")]) for course in model.courses
        ]
        self._measured = distances(self.journeys, model)
        self._network = StationNetwork(self.journeys, self._measured, self._fast_lines)
        self.stretches = stretches_of(self._network, self.journeys)
        speeds.set_speeds(self.stretches, self.journeys, self._network.lengths_m)
        speeds.bring_arrivals_forward(self.stretches, self.journeys, self._network.lengths_m)
        for stretch in self.stretches:
            stretch.is_double = not self._additions.double.isdisjoint(stretch.links())
            find_needs(stretch, self._network, model.fixed_order_places)

    def _find_stations(self) -> dict[str, SketchedStation]:
        by_id = {journey.course.id: journey for journey in self.journeys}
        onward = {arriving: by_id[each.leaving] for arriving, each in self._timetable.turnround_after.items()}
        uses = platform_uses_by_station(self.journeys, onward)
        return {
            name: SketchedStation(list(neighbours), uses[name]) for name, neighbours in self._network.neighbours.items()
        }

    def _lay_tracks(self) -> None:
        stations, stretches = self._stations, self.stretches
        for line in reversed(self._lines):  # the longest line comes last, and so decides which way is up at a station
            names = lines.stations_of(line)
            upwards = [(name, following, 1) for name, following in pairwise(names)]
            for name, arm, direction in [*upwards, (names[-1], names[-2], -1)]:
                if stations[name].end[arm] != direction:
                    stations[name].flip()
        double = {pair for stretch in stretches if stretch.is_double for pair in stretch.links()}
        overtaking_at = {name for stretch in stretches for name in stretch.overtaking_at}
        needed = {name for each in stretches for name in (each.stations[0], each.stations[-1], *each.loops)}
        for name in needed | (self._additions.tracks.keys() - self._timetable.fixed_order_places):
            station = stations[name]
            if len(station.end) > 1 or not station.is_only_passed:  # otherwise it is the edge of the model
                double_arms = {arm for arm in station.end if link(name, arm) in double}
                station.lay_tracks(double_arms, overtakes=name in overtaking_at, spare=self._additions.tracks[name])
        for journey in self.journeys:
            for call in journey.calls:
                if not stations[call.station].tracks:
                    call.track = None

    def _set_speeds(self, line_speed_kmh: float | None) -> None:
        speeds.set_speeds(self.stretches, self.journeys, self._network.lengths_m)
        for stretch in self.stretches:
            more_kmh = max(self._additions.speed_kmh[pair] for pair in stretch.links())
            stretch.speed_kmh = line_speed_kmh or (stretch.speed_kmh + more_kmh)
        speeds.make_quickest(self._fast_lines, self.stretches, self._network.lengths_m)
        if not line_speed_kmh:
            self.notes.assumed.append("Line speeds are what the timetable needs with 7 % in reserve, rounded up.")

    def tables(self) -> Plain:
        """The sketch in the short form of a model file. Its guesses go into `notes`."""
        lengths_m = self._network.lengths_m
        tables = model_tables(self._timetable.changed(courses=(), rotations=()))
        tables["lines"] = [
            lines.line_table(n, line, self._stations, lengths_m) for n, line in enumerate(self._lines, 1)
        ]
        for name, station in self._stations.items():
            if station.tracks:
                tables["stations"][name] |= {"throat_m": station.throat_m, "tracks": station.tracks}
        measured = [self._measured[pair] for pair in lengths_m]
        _note_guesses(self.notes, tables, measured, self._lengthened, list(self._fast_lines))
        _fit_stock(tables["rolling_stock"], self.stretches, self.journeys, self.notes)
        tables["courses"] = course_tables(self.journeys, self.notes)
        tables["rotations"] = [each.model_dump(exclude_defaults=True) for each in self._timetable.rotations]
        return {key: value for key, value in tables.items() if value}


def _fit_stock(
    rolling_stock: dict[str, Plain], stretches: list[SketchedStretch], journeys: list[Journey], draft: Draft
) -> None:
    """Give rolling stock the top speed and the reversal time that the sketch needs, unless it has its own."""
    needed: dict[str, float] = {}
    for stretch in stretches:
        for name in {run.journey.course.rolling_stock or "" for run in stretch.runs}:
            needed[name] = max(needed.get(name, 0), min(stretch.speed_kmh, 600))
    for name in sorted(needed):
        if "max_speed_kmh" not in rolling_stock[name]:
            rolling_stock[name]["max_speed_kmh"] = needed[name]
            draft.assumed.append(f"Rolling stock '{name}' runs {needed[name]:g} km/h, the speed of its fastest line.")
    reversal_s: dict[str, float] = {}
    for journey in journeys:
        for call in (each for each in journey.path if each.reverses):
            name = journey.course.rolling_stock or ""
            reversal_s[name] = min(reversal_s.get(name, 60), round(call.departure - call.arrival))
    for name, seconds in reversal_s.items():
        if seconds < 60 and "reversal_s" not in rolling_stock[name]:
            rolling_stock[name]["reversal_s"] = seconds
            draft.assumed.append(f"Rolling stock '{name}' changes ends in {seconds:g} s, as its timetable needs.")


def _note_guesses(
    draft: Draft, tables: Plain, measured: list[Distance], lengthened: list[Link], fast_lines: list[Link]
) -> None:
    def named(pairs: list[Link]) -> str:
        return some([f"{one} to {other}" for one, other in pairs], 50)

    notes = ["Lines and junctions follow the trains. One that skips stations runs through them. All track is level."]
    sources = Counter(each.source for each in measured)
    notes += [f"{count} distances are {_DISTANCES[source]}." for source, count in sources.items() if source != "file"]
    if lengthened:
        notes.append(f"These are further apart than that, to make room for their tracks: {named(lengthened)}.")
    if fast_lines:
        notes.append(f"Trains that overtake others under way have a line of their own: {named(fast_lines)}.")
    for tracks, kind in (
        (2, "double, since trains meet between stations"),
        (1, "single, since trains meet only in stations"),
    ):
        listed = [
            f"{line['id']} ({line['stations'][0]['id']} to {line['stations'][-1]['id']})"
            for line in tables["lines"]
            if line["tracks"] == tracks
        ]
        if listed:
            notes.append(f"These lines are {kind}: {some(listed, 50)}.")
    counts = [f"{name} {len(station['tracks'])}" for name, station in tables["stations"].items() if "tracks" in station]
    notes.append(f"Stations have the tracks that their trains need, and the rest are halts: {some(counts, 50)}.")
    notes.append("Station tracks just fit their trains, and blocks are about a quarter of the closest headway.")
    draft.assumed[:0] = notes

"""Joins stretches into lines, and gives them kilometres."""

from itertools import accumulate, pairwise

from otbridge.importers.draft import Plain
from otbridge.importers.sketch.journeys import Link, link
from otbridge.importers.sketch.stations import SketchedStation
from otbridge.importers.sketch.stretches import SketchedStretch

_OPEN_LINE_M = 70.0  # the shortest track between the throats of two stations

Line = list[tuple[SketchedStretch, int]]
"""The stretches of a line, each with the direction (1 or -1) in which the line runs over it."""


def stations_of(line: Line) -> list[str]:
    parts = [stretch.stations[::direction] for stretch, direction in line]
    return [parts[0][0], *(station for part in parts for station in part[1:])]


def join_into_lines(stretches: list[SketchedStretch], stations: dict[str, SketchedStation]) -> list[Line]:
    """Join stretches at the stations between them, first where most trains run through. The longest line is first."""
    line_of: dict[SketchedStretch, Line] = {stretch: [(stretch, 1)] for stretch in stretches}
    arms = {(each.stations[end], each.stations[inner]): each for each in stretches for end, inner in ((0, 1), (-1, -2))}
    moves = [
        (-count, name, one, other)
        for name, station in stations.items()
        for (one, other), count in station.moves.items()
        if (name, one) in arms and (name, other) in arms and station.runs_through(one, other)
    ]
    for _, name, one, other in sorted(moves):
        first, second = line_of[arms[name, one]], line_of[arms[name, other]]
        before, after = _ending_with(first, one, name), _ending_with(second, other, name)
        if before and after and first[0][0].is_double == second[0][0].is_double:
            joined = before + _reversed(after)
            names = stations_of(joined)
            if len(set(names)) == len(names):  # a line must not form a ring
                line_of |= {stretch: joined for stretch, _ in joined}
    lines = {id(line): line for line in line_of.values()}.values()
    return sorted(lines, key=lambda line: -len(stations_of(line)))


def _reversed(line: Line) -> Line:
    return [(stretch, -direction) for stretch, direction in reversed(line)]


def _ending_with(line: Line, *last: str) -> Line | None:
    return next((each for each in (line, _reversed(line)) if tuple(stations_of(each)[-2:]) == last), None)


def make_room(lengths_m: dict[Link, float], stations: dict[str, SketchedStation]) -> list[Link]:
    """Lengthen the links that are too short for their stations' tracks. Returns those links."""
    least_m = {pair: stations[pair[0]].reach_m + stations[pair[1]].reach_m + _OPEN_LINE_M for pair in lengths_m}
    short = [pair for pair in lengths_m if lengths_m[pair] < least_m[pair]]
    lengths_m |= {pair: least_m[pair] for pair in short}
    return short


def line_table(number: int, line: Line, stations: dict[str, SketchedStation], lengths_m: dict[Link, float]) -> Plain:
    names = stations_of(line)
    track_count = 2 if line[0][0].is_double else 1
    run_m = accumulate((lengths_m[link(*pair)] for pair in pairwise(names)), initial=0.0)
    km = {name: round(metres / 1000, 3) for name, metres in zip(names, run_m, strict=True)}
    entries = []
    for index, name in enumerate(names):
        station, entry = stations[name], {"id": name, "km": km[name]}
        arm, direction = (names[index + 1], 1) if index + 1 < len(names) else (names[index - 1], -1)
        orientation = station.end[arm] * direction
        if station.tracks:
            main = station.main(arm)[::orientation][:track_count]
            arms_on_this_line = 2 if 0 < index < len(names) - 1 else 1
            if len(station.end) > arms_on_this_line:  # a junction
                entry |= {"main": main, "flipped": orientation < 0}
            elif main != ["1", "2"][: len(main)]:
                entry["main"] = main
        entries.append(entry)
    speeds = [(km[stretch.stations[::direction][0]], stretch.speed_kmh) for stretch, direction in line]
    changes = [step for before, step in pairwise(speeds) if step[1] != before[1]]
    table: Plain = {
        "id": f"L{number}",
        "tracks": track_count,
        "speed_kmh": speeds[0][1],
        "block_m": min(stretch.block_m(sum(map(lengths_m.__getitem__, stretch.links()))) for stretch, _ in line),
    }
    if changes:
        table["speeds"] = changes
    return table | {"stations": entries}

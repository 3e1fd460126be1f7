"""OpenTrack's plot files of one course: a header in comments, and two columns. A `.tsvP` file has more."""

import re
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from otbridge.importers.opentrack.results.run import ResultCall, Sample, TrainResult
from otbridge.importers.parsing.cells import parse_number
from otbridge.importers.parsing.workbook import Sheet
from otbridge.model.railway import Model
from otbridge.model.service_day import after
from otbridge.model.trains import Course
from otbridge.support.clock import LONGEST_S, parse_time
from otbridge.support.errors import InputError

_TITLE = re.compile(r"^\W*([^:\n]*?) of Course\s*:\s*(.*?)[\s\",;]*$", re.MULTILINE | re.IGNORECASE)
_START = re.compile(r"\bTime:\s*(\d\d?:[0-5]\d:[0-5]\d)")
_KWH_IN = {"mj": 1 / 3.6, "kwh": 1.0, "kj": 1 / 3600}
_METRES_IN = {"km": 1000.0, "m": 1.0}
_KMH_IN = {"km/h": 1.0, "m/s": 3.6, "mph": 1.609344}
_RUN_COLUMNS = 9
_AT_THE_STATION_M, _AT_THE_STATION_SHARE = 300.0, 0.03


class Plot(NamedTuple):
    course: str
    shows: str
    result: TrainResult


def _unit(text: str, axis: str) -> str | None:
    found = re.search(rf"^\W*{axis}-Legend\s*:[^\[\n]*\[([^\]\n]*)\]", text[:8000], re.MULTILINE | re.IGNORECASE)
    return found[1].strip().lower() if found else None


def is_plot(text: str) -> bool:
    return _unit(text, "x") is not None or _is_whole_run(text)


def _is_whole_run(text: str) -> bool:
    """A `.tsvP` file names its course as a plot does, but has no legends."""
    title = _TITLE.search(text[:8000])
    return title is not None and title[0].lstrip("\"' \n\ufeff").startswith("//") and _unit(text, "x") is None


def _read_whole_run(sheet: Sheet, course: str) -> Plot:
    """Columns 1 to 3 are seconds, km and km/h, and column 9 is MJ so far. The others are not known."""
    rows = _rows(sheet, _RUN_COLUMNS, exactly=False)
    by_time = {time: row for (time, _), row in zip(_on_their_days(sheet, [row[:2] for row in rows]), rows, strict=True)}
    steps_m = (1000 * abs(later[1] - earlier[1]) for earlier, later in pairwise(by_time.values()))
    runs_m = accumulate(steps_m, initial=0.0)
    samples = [Sample(time, run_m, abs(row[2])) for (time, row), run_m in zip(by_time.items(), runs_m, strict=True)]
    return Plot(course, "speed", TrainResult(samples=samples, energy_kwh=round(rows[-1][8] * _KWH_IN["mj"], 3)))


def read_plot(sheet: Sheet) -> Plot:
    """`shows` is speed, distance or energy. Of another plot, it is what its title says, and the result is empty."""
    title, start = _TITLE.search(sheet.text[:8000]), _START.search(sheet.text[:8000])
    if title is None or not title[2]:
        raise InputError(f"{sheet.source}: is a plot file whose header names no course.")
    if _is_whole_run(sheet.text):
        return _read_whole_run(sheet, title[2])
    x, y = _unit(sheet.text, "x") or "", _unit(sheet.text, "y") or ""
    points = [(first, second) for first, second in _rows(sheet, 2, exactly=True)]
    result = TrainResult(start=parse_time(start[1]) if start else 0.0)
    if y == "s":
        x, y, points = y, x, [(time, figure) for figure, time in points]
    if y in _KWH_IN and not re.search("out|recup|regen", title[1], re.IGNORECASE):
        result.energy_kwh = round(points[-1][1] * _KWH_IN[y], 3)
        return Plot(title[2], "energy", result)
    if x == "s" and (y in _KMH_IN or y in _METRES_IN):
        points = list(dict(_on_their_days(sheet, points)).items())
        result.samples = _from_speeds(points, _KMH_IN[y]) if y in _KMH_IN else _from_distances(points, _METRES_IN[y])
        return Plot(title[2], "speed" if y in _KMH_IN else "distance", result)
    return Plot(title[2], title[1], result)


def _rows(sheet: Sheet, columns: int, *, exactly: bool) -> list[list[float]]:
    """The figures in the first columns."""
    rows = []
    for number, line in enumerate(sheet.text.split("\n"), 1):
        line = line.strip(" \t,;\ufeff")
        if line and not line.lstrip("\"'").startswith(("//", "sep=")):
            cells = re.split(r'\s*[;\t]\s*|"\s*,\s*"?|,\s*"|,? +', line.strip('"'))
            cells = [cell.strip('"') for cell in (cells if len(cells) > 1 else line.split(","))]
            try:
                if len(cells) < columns or (exactly and len(cells) > columns):
                    raise ValueError(f"it does not have {'two' if exactly else f'at least {columns}'} figures")
                rows.append([parse_number(cell, "," if "," in cell else ".") for cell in cells[:columns]])
            except ValueError as error:
                raise InputError(f"{sheet.source}, line {number}: {error}.") from None
    if not rows:
        raise InputError(f"{sheet.source}: has a header, but no figures.")
    return rows


def _on_their_days(sheet: Sheet, points: Sequence[Sequence[float]]) -> Iterator[tuple[float, float]]:
    latest = 0.0
    for time, figure in points:
        if not 0 <= time <= LONGEST_S or after(time, latest) < latest:
            raise InputError(f"{sheet.source}: the time {time:g} s is out of order, or not a time of the run.")
        latest = after(time, latest)
        yield latest, figure


def _from_speeds(points: list[tuple[float, float]], kmh_in_unit: float) -> list[Sample]:
    """Rows are left out at a stand, so a train that stood is put back at rest one step before it moves."""
    step_s = min((later - earlier for (earlier, _), (later, _) in pairwise(points)), default=1.0)
    samples = [Sample(points[0][0], 0.0, abs(points[0][1]) * kmh_in_unit)]
    for time, figure in points[1:]:
        if samples[-1].speed_kmh == 0 and figure and time - samples[-1].time > 1.5 * step_s:
            samples.append(samples[-1]._replace(time=time - step_s))
        last, speed_kmh = samples[-1], abs(figure) * kmh_in_unit
        samples.append(Sample(time, last.run_m + (last.speed_kmh + speed_kmh) / 7.2 * (time - last.time), speed_kmh))
    return samples


def _from_distances(points: list[tuple[float, float]], metres_in_unit: float) -> list[Sample]:
    samples = [Sample(points[0][0], 0.0, 0.0)]
    for (earlier, before), (time, figure) in pairwise(points):
        step_m = abs(figure - before) * metres_in_unit
        samples.append(Sample(time, samples[-1].run_m + step_m, round(3.6 * step_m / (time - earlier), 1)))
    return samples


def calls_from_stands(samples: list[Sample], model: Model, course: Course) -> list[ResultCall]:
    """The course's stops, each with the stand at its distance. Without routes, the stands go by their order."""
    stands = _stands(samples)
    route_graph, main = model.route_graph(course), set(model.route_graph(course).main_route_uses)
    places_m = [
        next(
            (route_use.nominal_m + point.offset_m for route_use, point in waypoint.points.items() if route_use in main),
            0.0,
        )
        for waypoint in route_graph.calls
    ]
    stops = [(entry, places_m[n] - places_m[0]) for n, entry in enumerate(course.timetable) if n and entry.stops]
    origin, moves = course.timetable[0], next((n for n, each in enumerate(samples) if each.speed_kmh), 1)
    calls = [ResultCall(origin.station, None, origin.departure, None, samples[max(moves - 1, 0)].time)]
    if not main and len(stands) != len(stops):
        return []
    error_m = 0.0
    for number, (entry, place_m) in enumerate(stops):
        slack_m = _AT_THE_STATION_M + _AT_THE_STATION_SHARE * (place_m - (stops[number - 1][1] if number else 0))
        near = [each for each in stands if abs(each[0] - place_m - error_m) <= slack_m] if main else stands[:1]
        stand = min(near, key=lambda each: abs(each[0] - place_m - error_m), default=None)
        if stand is not None:
            stands, error_m = stands[stands.index(stand) + 1 :], stand[0] - place_m
        arrival, departure = stand[1:] if stand else (None, None)
        calls.append(ResultCall(entry.station, entry.arrival, entry.departure, arrival, departure, stops=True))
    return calls


def _stands(samples: list[Sample]) -> list[tuple[float, float, float | None]]:
    """After the start: how far the train has run, when it arrives, and when it leaves."""
    stands: list[tuple[float, float, float | None]] = []
    for before, now in pairwise(samples):
        if before.speed_kmh and not now.speed_kmh:
            stands.append((now.run_m, now.time, None))
        elif now.speed_kmh and not before.speed_kmh and stands:
            stands[-1] = (*stands[-1][:2], before.time)
    return stands

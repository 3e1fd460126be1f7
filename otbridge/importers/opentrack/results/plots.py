"""OpenTrack's plot files of one course: a header in comments, and two columns. A `.tsvP` file has more."""

import re
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from otbridge.importers.opentrack.results.run import ResultCall, Sample, TrainResult
from otbridge.importers.parsing.cells import is_ambiguous, parse_number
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
_HEADER_CHARS = 8000
_TSVP_COLUMNS = 9
_AT_THE_STATION_M, _AT_THE_STATION_SHARE = 300.0, 0.03


class Plot(NamedTuple):
    course: str
    shows: str
    """Speed, distance or energy. For any other plot this is its title, and the result is empty."""
    result: TrainResult


class _Standstill(NamedTuple):
    run_m: float
    arrival: float
    departure: float | None


def _unit(text: str, axis: str) -> str | None:
    legend = re.search(
        rf"^\W*{axis}-Legend\s*:[^\[\n]*\[([^\]\n]*)\]", text[:_HEADER_CHARS], re.MULTILINE | re.IGNORECASE
    )
    return legend[1].strip().lower() if legend else None


def is_plot(text: str) -> bool:
    return _unit(text, "x") is not None or _is_tsvp(text)


def _is_tsvp(text: str) -> bool:
    """A `.tsvP` file names its course as a plot does, but has no legends."""
    title = _TITLE.search(text[:_HEADER_CHARS])
    return title is not None and title[0].lstrip("\"' \n\ufeff").startswith("//") and _unit(text, "x") is None


def _read_tsvp(sheet: Sheet, course: str) -> Plot:
    """Columns 1 to 3 are seconds, km and km/h, and column 9 is MJ so far. The others are not known."""
    rows = _rows(sheet, _TSVP_COLUMNS, exactly=False)
    by_time = {
        time: row for (time, _), row in zip(_with_rising_times(sheet, [row[:2] for row in rows]), rows, strict=True)
    }
    steps_m = (1000 * abs(later[1] - earlier[1]) for earlier, later in pairwise(by_time.values()))
    runs_m = accumulate(steps_m, initial=0.0)
    samples = [Sample(time, run_m, abs(row[2])) for (time, row), run_m in zip(by_time.items(), runs_m, strict=True)]
    return Plot(course, "speed", TrainResult(samples=samples, energy_kwh=round(rows[-1][8] * _KWH_IN["mj"], 3)))


def read_plot(sheet: Sheet) -> Plot:
    title, start = _TITLE.search(sheet.text[:_HEADER_CHARS]), _START.search(sheet.text[:_HEADER_CHARS])
    if title is None or not title[2]:
        raise InputError(f"{sheet.source}: is a plot file whose header names no course.")
    if _is_tsvp(sheet.text):
        return _read_tsvp(sheet, title[2])
    x, y = _unit(sheet.text, "x") or "", _unit(sheet.text, "y") or ""
    points = [(first, second) for first, second in _rows(sheet, 2, exactly=True)]
    result = TrainResult(start=parse_time(start[1]) if start else 0.0)
    if y == "s":
        x, y, points = y, x, [(time, figure) for figure, time in points]
    if y in _KWH_IN and not re.search("out|recup|regen", title[1], re.IGNORECASE):
        result.energy_kwh = round(points[-1][1] * _KWH_IN[y], 3)
        return Plot(title[2], "energy", result)
    if x == "s" and (y in _KMH_IN or y in _METRES_IN):
        points = list(dict(_with_rising_times(sheet, points)).items())
        if y in _KMH_IN:
            result.samples = _from_speeds(points, _KMH_IN[y])
            return Plot(title[2], "speed", result)
        result.samples = _from_distances(points, _METRES_IN[y])
        return Plot(title[2], "distance", result)
    return Plot(title[2], title[1], result)


def _cells_by_line(sheet: Sheet) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(sheet.text.split("\n"), 1):
        line = line.strip(" \t,;\ufeff")
        if line and not line.lstrip("\"'").startswith(("//", "sep=")):
            cells = re.split(r'\s*[;\t]\s*|"\s*,\s*"?|,\s*"|,? +', line.strip('"'))
            if len(cells) == 1:
                cells = line.split(",")
            yield number, [cell.strip('"') for cell in cells]


def _decimal_mark(sheet: Sheet) -> str:
    """The mark of the first figure in which it cannot separate thousands. OpenTrack itself writes a point."""
    for _, cells in _cells_by_line(sheet):
        for cell in cells:
            decimals = re.search(r"([.,])\d+$", cell)
            if decimals and not is_ambiguous(cell):
                return decimals[1]
    return "."


def _rows(sheet: Sheet, columns: int, *, exactly: bool) -> list[list[float]]:
    """The figures in the first columns."""
    rows, decimal_mark = [], _decimal_mark(sheet)
    for number, cells in _cells_by_line(sheet):
        try:
            if len(cells) < columns or (exactly and len(cells) > columns):
                raise ValueError(f"it does not have {'two' if exactly else f'at least {columns}'} figures")
            rows.append([parse_number(cell, decimal_mark) for cell in cells[:columns]])
        except ValueError as error:
            raise InputError(f"{sheet.source}, line {number}: {error}.") from None
    if not rows:
        raise InputError(f"{sheet.source}: has a header, but no figures.")
    return rows


def _with_rising_times(sheet: Sheet, points: Sequence[Sequence[float]]) -> Iterator[tuple[float, float]]:
    """The points, with the times after midnight moved to the next day."""
    latest = 0.0
    for time, figure in points:
        if not 0 <= time <= LONGEST_S or after(time, latest) < latest:
            raise InputError(f"{sheet.source}: the time {time:g} s is out of order, or not a time of the run.")
        latest = after(time, latest)
        yield latest, figure


def _from_speeds(points: list[tuple[float, float]], kmh_in_unit: float) -> list[Sample]:
    """OpenTrack writes no rows while a train stands, so a sample at rest is added one step before the train moves."""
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


def calls_from_standstills(samples: list[Sample], model: Model, course: Course) -> list[ResultCall]:
    """The course's stops, each with the times of the standstill at its distance from the origin.

    If the model has no routes for the course, stops and standstills are paired in their order.
    """
    standstills = _standstills(samples)
    route_graph = model.route_graph(course)
    main = set(route_graph.main_route_uses)
    places_m = []
    for waypoint in route_graph.calls:
        on_main_path = (use.nominal_m + point.offset_m for use, point in waypoint.points.items() if use in main)
        places_m.append(next(on_main_path, 0.0))
    stops = [(entry, places_m[n] - places_m[0]) for n, entry in enumerate(course.timetable) if n and entry.stops]
    if not main and len(standstills) != len(stops):
        return []
    origin = course.timetable[0]
    first_moving = next((n for n, sample in enumerate(samples) if sample.speed_kmh), 1)
    calls = [ResultCall(origin.station, None, origin.departure, None, samples[max(first_moving - 1, 0)].time)]
    drift_m = previous_m = 0.0  # the drift is the plot's distance minus the model's, at the last stop found
    for entry, place_m in stops:
        tolerance_m = _AT_THE_STATION_M + _AT_THE_STATION_SHARE * (place_m - previous_m)
        previous_m = place_m
        if main:
            near = [each for each in standstills if abs(each.run_m - place_m - drift_m) <= tolerance_m]
        else:
            near = standstills[:1]
        arrival = departure = None
        if near:
            nearest = min(near, key=lambda each: abs(each.run_m - place_m - drift_m))
            standstills = standstills[standstills.index(nearest) + 1 :]
            drift_m, arrival, departure = nearest.run_m - place_m, nearest.arrival, nearest.departure
        calls.append(ResultCall(entry.station, entry.arrival, entry.departure, arrival, departure, stops=True))
    return calls


def _standstills(samples: list[Sample]) -> list[_Standstill]:
    """The standstills after the train's first departure."""
    standstills: list[_Standstill] = []
    for before, now in pairwise(samples):
        if before.speed_kmh and not now.speed_kmh:
            standstills.append(_Standstill(now.run_m, now.time, None))
        elif now.speed_kmh and not before.speed_kmh and standstills:
            standstills[-1] = standstills[-1]._replace(departure=before.time)
    return standstills

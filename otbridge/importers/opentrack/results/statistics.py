"""OT_TimetableStatistics.txt and OT_Timetable.txt: one row a call, with six pairs of clock time and seconds."""

import re
from collections.abc import Iterator
from itertools import islice

from otbridge.importers.draft import Draft, known
from otbridge.importers.opentrack.results.run import ResultCall, ResultRun, TrainResult
from otbridge.importers.parsing.cells import parse_number
from otbridge.importers.parsing.csv_table import records
from otbridge.importers.parsing.workbook import Sheet
from otbridge.model.service_day import after
from otbridge.support.clock import DAY_S, LONGEST_S, parse_time
from otbridge.support.errors import InputError

_CLOCK = r"(?:\d{1,3}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AP]M)?|HH:MM:SS|XX:XX:XX)"
_IS_CLOCK = re.compile(_CLOCK, re.IGNORECASE)
_FOUR_PAIRS = re.compile(
    rf'([\t;,|])(?:[" ]*{_CLOCK}[" ]*\1(?:"[^"\n:]*"|(?:(?!\1)[^\n:]){{0,20}})\1){{4}}', re.IGNORECASE
)
_START_CHARS = 8000
_HEADER_ROWS = 12


def is_statistics(text: str) -> bool:
    """Whether a row has four clock times, each followed by its seconds. A user's own table has no such seconds."""
    match = _FOUR_PAIRS.search(text[:_START_CHARS])
    if match is None:
        return False
    (_, cells), *_ = records(Sheet("", match[0][1:]), match[1])
    pairs = zip(cells[::2], cells[1::2], strict=False)
    return all(_could_be_seconds_of(clock, seconds) for clock, seconds in pairs if clock[:1].isdigit())


def _could_be_seconds_of(clock: str, seconds: str) -> bool:
    if not re.fullmatch(r"\d[\d.,]*", seconds):
        return False
    hour = int(clock.partition(":")[0]) % 12  # the clock may have AM and PM
    return float(re.split("[.,]", seconds)[0]) >= 3600 * hour


def read_statistics(sheet: Sheet) -> list[ResultRun]:
    match = _FOUR_PAIRS.search(sheet.text[:_START_CHARS])
    runs: dict[tuple[str, ...], ResultRun] = {}
    first: int | None = None  # the first column of times; before it are the run's columns, the course and the station
    for line, cells in _rows(sheet, match[1] if match else "\t"):
        if first is None:
            first = next((place for place, cell in enumerate(cells) if place > 1 and _IS_CLOCK.fullmatch(cell)), None)
        if first is None or (len(cells) > first and cells[first].lower().startswith(("[", "arr", "plan"))):
            continue
        try:
            if len(cells) < first + 8 or not all(cells[first - 2 : first]):
                raise ValueError("it needs a course, a station and four times, each with its seconds")
            run = runs.setdefault(tuple(cells[: first - 2]), ResultRun())
            train = run.trains.setdefault(cells[first - 2], TrainResult())
            train.calls.append(_call(cells[first - 1], cells[first:], train.calls))
        except ValueError as error:
            raise InputError(f"{sheet.source}, line {line}: {error}.") from None
    if not runs:
        raise InputError(f"{sheet.source}: has no row with a course, a station and times.")
    return list(runs.values())


def _rows(sheet: Sheet, separator: str) -> Iterator[tuple[int, list[str]]]:
    """The rows without comments and headers. Files that were joined end to end repeat their header."""
    rows = [(line, cells) for line, cells in records(sheet, separator) if not cells[0].startswith("//")]
    headers = [cells for _, cells in islice(rows, _HEADER_ROWS) if not any(map(_IS_CLOCK.fullmatch, cells))]
    data_from = next((line for line, cells in rows if any(map(_IS_CLOCK.fullmatch, cells))), 0)
    headers = headers[: sum(line < data_from for line, _ in islice(rows, _HEADER_ROWS))]
    return ((line, cells) for line, cells in rows if cells not in headers)


def _call(station: str, cells: list[str], before: list[ResultCall]) -> ResultCall:
    latest = next((time for call in reversed(before) for time in call[1:5] if isinstance(time, float)), None)
    times = []
    for clock, seconds in zip(cells[0:8:2], cells[1:8:2], strict=True):
        time = _time(clock, seconds, latest)
        times.append(time)
        if time is not None:
            latest = time
    planned_track = cells[12] if len(cells) > 12 else ""
    track = planned_track.removesuffix(".0") if planned_track.strip("-") else None
    is_outside = all(clock.upper() == "HH:MM:SS" for clock in cells[4:8:2])  # XX:XX:XX means that it was never reached
    return ResultCall(station, times[0], times[1], times[2], times[3], track=track, is_outside=is_outside)


def _time(clock: str, seconds: str, latest: float | None) -> float | None:
    """The time of one pair. The seconds are used if they agree with the clock, since they include days and
    fractions.
    """
    if clock.upper() in ("HH:MM:SS", "XX:XX:XX", ""):
        return None
    if not _IS_CLOCK.fullmatch(clock):
        raise ValueError(f"{clock[:40]!r} is not a time")
    time = parse_time(clock)
    try:
        exact = parse_number(seconds)
    except ValueError:
        exact = time
    resolution_s = 60 if clock.count(":") == 1 else 1
    if time - 1 <= exact <= LONGEST_S and (exact - time + 1) % DAY_S <= resolution_s + 1:
        time = max(exact, 0.0)
    return time if latest is None else after(time, latest)


def add_planned_times(sheet: Sheet, draft: Draft) -> None:
    first, *others = read_statistics(sheet)
    for course_id, train in first.trains.items():
        entries = [
            known(
                station=call.station,
                arrival=call.planned_arrival,
                departure=call.planned_departure,
                stop=None if not call.is_reached or place == 0 else call.arrival not in (None, call.departure),
                tracks=[call.track] if call.track else None,
            )
            for place, call in enumerate(train.calls)
        ]
        draft.add_timetable(sheet.source, course_id, entries)
    draft.assumed.append("The statistics do not say which calls are stops, so they are those at which trains stood.")
    reached = sum(call.is_reached for run in (first, *others) for each in run.trains.values() for call in each.calls)
    draft.report.leave_out("calls' actual times, which `otbridge replay` and `calibrate` read", count=reached)

"""A timetable with one row a call: typed by a person, or OpenTrack's timetable as text."""

import datetime
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from otbridge.importers.draft import Draft, Plain, known
from otbridge.importers.parsing.csv_table import Columns, Row
from otbridge.importers.spellings import Spellings
from otbridge.model.service_day import after
from otbridge.support.clock import DAY_S
from otbridge.support.errors import some

TRAIN_COLUMN = {"train": "train_id course course_id train_number vlak zug"}
STATION_COLUMN = {"station": "station_id station_sign stanice bahnhof"}
TRACK_COLUMN = {"track": "track_name platform kolej gleis"}
COLUMNS: Columns = {
    **TRAIN_COLUMN,
    **STATION_COLUMN,
    **TRACK_COLUMN,
    "arrival": "arrival_time arr arr_time prijezd ankunft",
    "departure": "departure_time dep dep_time odjezd abfahrt",
    "arrival_day": "arr_time_day_offset",
    "departure_day": "dep_time_day_offset",
    "date": "datum",
    "dwell_s": "dwell min_dwell wait_time",
    "stop": "stops stop_flag stop_at_station",
    "sequence": "seq stop_sequence station_index",
    "km": "distance_km kilometre",
}


class _CallRow(NamedTuple):
    row: Row
    entry: Plain

    @property
    def times(self) -> list[float]:
        return [self.entry[key] for key in ("arrival", "departure") if key in self.entry]


def split_list(text: str | None) -> list[str]:
    return [part.strip() for part in (text or "").split("|") if part.strip()]


def read_timetable_rows(
    rows: list[Row], draft: Draft, spellings: Spellings, first_day: datetime.date | None, date: datetime.date | None
) -> None:
    """A row with no train belongs to the train above, as with merged cells."""
    journeys: dict[str, list[_CallRow]] = {}
    train = None
    for row in rows:
        train = row.needed("train", row.text("train") or train)
        journeys.setdefault(spellings.of("train", train), []).append(_CallRow(row, _entry(row, spellings)))
    reordered = []
    for train, calls in journeys.items():
        ordered = _in_running_order(calls, is_dated=first_day is not None)
        if ordered != calls and calls[0].row.text("sequence") is None:
            reordered.append(train)
        daily_journeys = _split_by_day(ordered) if first_day else [ordered]
        for journey in daily_journeys:
            if first_day and date and not _move_to_day(journey, (date - first_day).days):
                draft.report.leave_out(f"trains that do not run on {date}", train)
                continue
            _count_km_from_origin(journey)
            draft.add_timetable(
                f"line {journey[0].row.line}", draft.free_course_id(train), [call.entry for call in journey]
            )
    draft.note_shared_numbers()
    if reordered:
        draft.assumed.append(f"These trains run in the order of their times, not of their rows: {some(reordered)}.")


def _entry(row: Row, spellings: Spellings) -> Plain:
    def time(column: str) -> float | None:
        seconds = row.time(column)
        return None if seconds is None else seconds + DAY_S * (row.number(f"{column}_day", least=0) or 0)

    return known(
        station=spellings.of("station", row.name("station")),
        arrival=time("arrival"),
        departure=time("departure"),
        dwell_s=row.number("dwell_s", least=0),
        stop=row.flag("stop"),
        tracks=split_list(row.text("track")),
        km=row.number("km"),
    )


def _in_running_order(calls: list[_CallRow], *, is_dated: bool) -> list[_CallRow]:
    """One train's rows in running order: by their column `sequence`, or as they are, or else by their times."""
    sequence = [call.row.number("sequence") for call in calls]
    if None not in sequence and len(set(sequence)) == len(sequence):
        return sorted(calls, key=lambda call: call.row.number("sequence") or 0)
    times = [time for call in calls for time in call.times]
    if not is_dated:
        for index in range(1, len(times)):
            times[index] = after(times[index], times[index - 1])
    is_forward = times == sorted(times)
    duration_s = times[-1] - times[0] if times else 0
    is_in_order = is_forward and (duration_s <= DAY_S / 2 or _has_origin_and_terminus(calls))
    if untimed := [call for call in calls if not call.times]:
        if is_in_order or _has_origin_and_terminus(calls):
            return calls
        cause = "has no time, and the train's rows are not in running order; sort them, or add a column 'sequence'"
        raise untimed[0].row.problem("station", cause)
    by_time = _by_time(calls, is_dated=is_dated)
    if is_forward and _has_origin_and_terminus(calls) and (duration_s <= DAY_S / 2 or _has_no_long_gap(times)):
        return calls
    if _has_origin_and_terminus(by_time):
        return by_time
    # If the first and last rows are right, then the rows are in order and a time is mistyped.
    return calls if is_in_order or _has_origin_and_terminus(calls) else by_time


def _has_origin_and_terminus(calls: list[_CallRow]) -> bool:
    """Whether the first row has no arrival and the last row has no departure."""
    return "arrival" not in calls[0].entry and "departure" not in calls[-1].entry


def _has_no_long_gap(times: list[float]) -> bool:
    """Tells a long journey from unsorted rows, which only seem long because their times jump by most of a day."""
    return all(later - earlier <= DAY_S / 2 for earlier, later in pairwise(times))


def _by_time(calls: list[_CallRow], *, is_dated: bool) -> list[_CallRow]:
    """Sort the rows by time. Without dates, the journey is taken to start after the longest gap on a 24-hour clock."""
    ordered = sorted(calls, key=lambda call: (call.times[0], "arrival" in call.entry, "departure" not in call.entry))
    starts = [call.times[0] for call in ordered]
    gaps = [starts[0] + DAY_S - starts[-1], *(later - earlier for earlier, later in pairwise(starts))]
    first = 0 if is_dated or starts[-1] >= DAY_S else gaps.index(max(gaps))
    return ordered[first:] + ordered[:first]


def _split_by_day(calls: list[_CallRow]) -> Iterator[list[_CallRow]]:
    """In a table with dates, one train number may have a journey on each day."""
    journey, latest = list[_CallRow](), None
    for call in calls:
        if latest is not None and call.times and call.times[0] - latest > DAY_S / 2:
            yield journey
            journey = []
        journey.append(call)
        if call.times:
            latest = call.times[-1]
    yield journey


def _move_to_day(journey: list[_CallRow], day: int) -> bool:
    """If the journey starts on this day, move its times to day 0 and return True."""
    start = next((call.times[0] for call in journey if call.times), -1)
    if start // DAY_S != day:
        return False
    for call in journey:
        call.entry.update({key: call.entry[key] - day * DAY_S for key in ("arrival", "departure") if key in call.entry})
    return True


def _count_km_from_origin(journey: list[_CallRow]) -> None:
    """Turn `km` into the distance from the origin. A table may give the line's kilometres, which fall for down
    trains.
    """
    entries = [call.entry for call in journey if "km" in call.entry]
    if not entries:
        return
    run_km, before = 0.0, entries[0]["km"]
    for entry in entries:
        run_km, before = run_km + abs(entry["km"] - before), entry["km"]
        entry["km"] = round(run_km, 4)

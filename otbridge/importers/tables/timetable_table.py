"""A timetable with one row a call: typed by a person, or OpenTrack's timetable as text."""

import datetime
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from otbridge.importers.draft import Draft, Plain, known
from otbridge.importers.parsing.csv_table import Columns, Row
from otbridge.importers.parsing.spellings import Spellings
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


def listed(text: str | None) -> list[str]:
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
        reordered += [train] * (ordered != calls and calls[0].row.text("sequence") is None)
        for run in _runs(ordered) if first_day else [ordered]:
            if first_day and date and not _move_to_day(run, (date - first_day).days):
                draft.account.leave_out(f"trains that do not run on {date}", train)
                continue
            _count_from_origin(run)
            draft.add_timetable(f"line {run[0].row.line}", draft.free_course_id(train), [call.entry for call in run])
    draft.note_shared_numbers()
    if reordered:
        draft.assumed.append(f"These trains run in the order of their times, not of their rows: {some(reordered)}.")


def _entry(row: Row, spellings: Spellings) -> Plain:
    def time(column: str) -> float | None:
        found = row.time(column)
        return None if found is None else found + DAY_S * (row.number(f"{column}_day", least=0) or 0)

    return known(
        station=spellings.of("station", row.name("station")),
        arrival=time("arrival"),
        departure=time("departure"),
        dwell_s=row.number("dwell_s", least=0),
        stop=row.flag("stop"),
        tracks=listed(row.text("track")),
        km=row.number("km"),
    )


def _in_running_order(calls: list[_CallRow], *, is_dated: bool) -> list[_CallRow]:
    places = [call.row.number("sequence") for call in calls]
    if None not in places and len(set(places)) == len(places):
        return sorted(calls, key=lambda call: call.row.number("sequence") or 0)
    times = [time for call in calls for time in call.times]
    for number in range(1, len(times)):
        times[number] = times[number] if is_dated else after(times[number], times[number - 1])
    is_forward, lasts_s = times == sorted(times), times[-1] - times[0] if times else 0
    is_in_order = is_forward and (lasts_s <= DAY_S / 2 or _has_its_ends(calls))
    if untimed := [call for call in calls if not call.times]:
        if is_in_order or _has_its_ends(calls):
            return calls
        cause = "has no time, and the train's rows are not in running order; sort them, or add a column 'sequence'"
        raise untimed[0].row.problem("station", cause)
    by_time = _by_time(calls, is_dated=is_dated)
    if is_forward and _has_its_ends(calls) and (lasts_s <= DAY_S / 2 or _is_steady(times)):
        return calls
    if _has_its_ends(by_time):
        return by_time
    return calls if is_in_order or _has_its_ends(calls) else by_time  # with its ends in place, a time is mistyped


def _has_its_ends(calls: list[_CallRow]) -> bool:
    return "arrival" not in calls[0].entry and "departure" not in calls[-1].entry


def _is_steady(times: list[float]) -> bool:
    """Of a long journey. Rows out of order only seem one, by a leap of most of a day."""
    return all(later - earlier <= DAY_S / 2 for earlier, later in pairwise(times))


def _by_time(calls: list[_CallRow], *, is_dated: bool) -> list[_CallRow]:
    """On the clock's circle, a journey starts after the longest gap."""
    ordered = sorted(calls, key=lambda call: (call.times[0], "arrival" in call.entry, "departure" not in call.entry))
    starts = [call.times[0] for call in ordered]
    gaps = [starts[0] + DAY_S - starts[-1], *(later - earlier for earlier, later in pairwise(starts))]
    first = 0 if is_dated or starts[-1] >= DAY_S else gaps.index(max(gaps))
    return ordered[first:] + ordered[:first]


def _runs(calls: list[_CallRow]) -> Iterator[list[_CallRow]]:
    """With dates, one number may stand for a run on each day."""
    run, latest = list[_CallRow](), None
    for call in calls:
        if latest is not None and call.times and call.times[0] - latest > DAY_S / 2:
            yield run
            run = []
        run.append(call)
        latest = call.times[-1] if call.times else latest
    yield run


def _move_to_day(run: list[_CallRow], day: int) -> bool:
    """Says whether the run starts on that day, which then becomes the first."""
    if next((call.times[0] for call in run if call.times), -1) // DAY_S != day:
        return False
    for call in run:
        call.entry.update({key: call.entry[key] - day * DAY_S for key in ("arrival", "departure") if key in call.entry})
    return True


def _count_from_origin(run: list[_CallRow]) -> None:
    """A table may give the line's kilometres, which fall for down trains."""
    entries = [call.entry for call in run if "km" in call.entry]
    run_km, before = 0.0, entries[0]["km"] if entries else 0.0
    for entry in entries:
        run_km, before = run_km + abs(entry["km"] - before), entry["km"]
        entry["km"] = round(run_km, 4)

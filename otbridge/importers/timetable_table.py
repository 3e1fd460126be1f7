"""A timetable with one row a call: typed by a person, or OpenTrack's timetable as text."""

import datetime
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from otbridge.importers.account import some
from otbridge.importers.csv_table import Columns, Row
from otbridge.importers.draft import Draft, Plain, known
from otbridge.importers.spellings import Spellings
from otbridge.model.days import after
from otbridge.support.clock import DAY_S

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


class _Call(NamedTuple):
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
    journeys: dict[str, list[_Call]] = {}
    train = None
    for row in rows:
        train = row.needed("train", row.text("train") or train)
        journeys.setdefault(spellings.of("train", train), []).append(_Call(row, _entry(row, spellings)))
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


def _in_running_order(calls: list[_Call], *, is_dated: bool) -> list[_Call]:
    places = [call.row.number("sequence") for call in calls]
    if None not in places and len(set(places)) == len(places):
        return sorted(calls, key=lambda call: call.row.number("sequence") or 0)
    times = [time for call in calls for time in call.times]
    for number in range(1, len(times)):
        times[number] = times[number] if is_dated else after(times[number], times[number - 1])
    has_its_ends = "arrival" not in calls[0].entry and "departure" not in calls[-1].entry
    is_in_order = times == sorted(times) and (has_its_ends or not times or times[-1] - times[0] <= DAY_S / 2)
    untimed = [call for call in calls if not call.times]
    if untimed and not (is_in_order or has_its_ends):
        cause = "has no time, and the train's rows are not in running order; sort them, or add a column 'sequence'"
        raise untimed[0].row.problem("station", cause)
    if untimed or (is_in_order and (has_its_ends or len(set(times)) == len(times))):
        return calls
    by_time = _by_time(calls, is_dated=is_dated)
    keeps_its_ends = by_time[0] is calls[0] and by_time[-1] is calls[-1]
    return calls if has_its_ends and not (keeps_its_ends or is_dated) else by_time  # or else a time is mistyped


def _by_time(calls: list[_Call], *, is_dated: bool) -> list[_Call]:
    """On the clock's circle, a journey starts after the longest gap."""
    ordered = sorted(calls, key=lambda call: (call.times[0], "arrival" in call.entry, "departure" not in call.entry))
    starts = [call.times[0] for call in ordered]
    gaps = [starts[0] + DAY_S - starts[-1], *(later - earlier for earlier, later in pairwise(starts))]
    first = 0 if is_dated or starts[-1] >= DAY_S else gaps.index(max(gaps))
    return ordered[first:] + ordered[:first]


def _runs(calls: list[_Call]) -> Iterator[list[_Call]]:
    """With dates, one number may stand for a run on each day."""
    run, latest = list[_Call](), None
    for call in calls:
        if latest is not None and call.times and call.times[0] - latest > DAY_S / 2:
            yield run
            run = []
        run.append(call)
        latest = call.times[-1] if call.times else latest
    yield run


def _move_to_day(run: list[_Call], day: int) -> bool:
    """Says whether the run starts on that day, which then becomes the first."""
    if next((call.times[0] for call in run if call.times), -1) // DAY_S != day:
        return False
    for call in run:
        call.entry.update({key: call.entry[key] - day * DAY_S for key in ("arrival", "departure") if key in call.entry})
    return True


def _count_from_origin(run: list[_Call]) -> None:
    """A table may give the line's kilometres, which fall for down trains."""
    entries = [call.entry for call in run if "km" in call.entry]
    run_km, before = 0.0, entries[0]["km"] if entries else 0.0
    for entry in entries:
        run_km, before = run_km + abs(entry["km"] - before), entry["km"]
        entry["km"] = round(run_km, 4)

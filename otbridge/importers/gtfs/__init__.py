"""GTFS feeds: the rail, metro and tram trips of one day."""

import datetime
import math
from collections import Counter, defaultdict
from collections.abc import Collection
from itertools import pairwise
from pathlib import Path
from statistics import median

from otbridge.importers.draft import Draft, Plain, known
from otbridge.importers.geography import crow_km
from otbridge.importers.gtfs.feed import open_feed
from otbridge.importers.gtfs.stations import GtfsStop, add_stations, read_stops
from otbridge.importers.gtfs.trips import GtfsTrip, read_frequencies, read_stop_times, read_trips
from otbridge.support.clock import format_time

_KM_IN = {"metres": 0.001, "kilometres": 1.0, "miles": 1.609344, "feet": 0.0003048}
_USUAL_DETOUR = 1.1  # of the track, against the straight line


def read_gtfs(path: Path, draft: Draft, date: datetime.date | None, code_page: str) -> None:
    with open_feed(path, code_page) as feed:
        trips, stops = read_trips(feed, draft, date), read_stops(feed)
        read_stop_times(feed, trips, stops, draft)
        read_frequencies(feed, trips)
    draft.account.leave_out_kinds("files that otbridge does not use", Counter(feed.unused))
    if feed.is_in_code_page:
        draft.assumed.append(f"Names that are not UTF-8 are in {code_page}. If they look wrong, set --code-page.")
    used = dict.fromkeys((each.stop, trip.mode) for trip in trips.values() for each in trip.stop_times)
    stations, km_in_unit = add_stations(stops, used, draft), _km_in_unit(trips.values(), stops, draft)
    numbers = Counter(trip.number for trip in trips.values())
    blocks: dict[str, list[tuple[float, str]]] = defaultdict(list)
    for trip in trips.values():
        entries = _entries(trip, stops, stations, km_in_unit)
        first = entries[0].get("departure", 0.0)
        name = trip.number if trip.number and numbers[trip.number] == 1 else trip.id
        draft.modes.setdefault(trip.category, trip.mode)
        for start in trip.starts or [first]:
            course_id = draft.free_course_id(f"{name} {format_time(start)}" if trip.starts else name)
            shifted = [_later(entry, start - first) for entry in entries] if trip.starts else entries
            draft.add_timetable(f"trip {trip.id}", course_id, shifted, category=trip.category)
            if trip.block and not trip.starts:
                blocks[trip.block].append((start, course_id))
    draft.note_shared_numbers()
    draft.turnrounds += [(one, other) for block in blocks.values() for (_, one), (_, other) in pairwise(sorted(block))]
    draft.account.read["turnrounds"] += len(draft.turnrounds)


def _km_in_unit(trips: Collection[GtfsTrip], stops: dict[str, GtfsStop], draft: Draft) -> float | None:
    """GTFS leaves the unit of its distances open. The coordinates show it."""
    ratios = []
    for trip in trips:
        for one, other in pairwise(trip.stop_times[:4]):
            here, there = stops[one.stop].position, stops[other.stop].position
            if here and there and one.distance is not None and (other.distance or 0) > one.distance:
                ratios.append(_USUAL_DETOUR * crow_km(here, there) / ((other.distance or 0) - one.distance))
    misfits = {unit: abs(math.log(median(ratios) / km)) for unit, km in _KM_IN.items() if ratios and median(ratios)}
    unit = min(misfits, key=misfits.__getitem__, default=None)
    if unit is not None and misfits[unit] < 0.4:
        draft.assumed.append(f"The feed's distances are in {unit}, going by its coordinates.")
        return _KM_IN[unit]
    count = sum(each.distance is not None for trip in trips for each in trip.stop_times)
    draft.account.leave_out("distances whose unit the coordinates do not show", count=count)
    return None


def _entries(
    trip: GtfsTrip, stops: dict[str, GtfsStop], stations: dict[tuple[str, str], str], km_in_unit: float | None
) -> list[Plain]:
    distances = [each.distance for each in trip.stop_times if each.distance is not None]
    is_measured = len(distances) == len(trip.stop_times) and distances == sorted(distances) and distances[-1] > 0
    entries: list[Plain] = []
    for each in trip.stop_times:
        entry = known(
            station=stations[each.stop, trip.mode],
            arrival=each.departure if each.arrival is None else each.arrival,
            departure=each.arrival if each.departure is None else each.departure,
            tracks=[stops[each.stop].platform] if stops[each.stop].platform else None,
        )
        if km_in_unit and is_measured:
            entry["km"] = round(((each.distance or 0) - distances[0]) * km_in_unit, 3)
        if not each.stops and entry.get("arrival") == entry.get("departure"):
            entry["stop"] = False
        elif "arrival" not in entry:
            entry["stop"] = True
        if entries and entries[-1]["station"] == entry["station"]:  # from one platform to another
            entry = entry | entries.pop() | known(departure=entry.get("departure"))
        entries.append(entry)
    if entries[0].get("arrival") == entries[0].get("departure"):
        entries[0].pop("arrival", None)
    if len(entries) > 1 and entries[-1].get("stop") is not False:
        entries[-1].pop("departure", None)
    return entries


def _later(entry: Plain, seconds: float) -> Plain:
    return entry | {key: entry[key] + seconds for key in ("arrival", "departure") if key in entry}

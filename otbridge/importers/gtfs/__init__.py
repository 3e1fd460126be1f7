"""GTFS feeds: the rail, metro and tram trips of one day."""

import datetime
import math
from collections import Counter, defaultdict
from collections.abc import Collection
from itertools import pairwise
from pathlib import Path
from statistics import median

from otbridge.importers.draft import Draft, Plain, known
from otbridge.importers.geography import DETOUR, great_circle_km
from otbridge.importers.gtfs.feed import open_feed
from otbridge.importers.gtfs.stations import GtfsStop, add_stations, read_stops
from otbridge.importers.gtfs.trips import GtfsTrip, read_frequencies, read_stop_times, read_trips
from otbridge.support.clock import format_time

_KM_IN = {"metres": 0.001, "kilometres": 1.0, "miles": 1.609344, "feet": 0.0003048}
_MOST_MISFIT = 0.4  # the logarithm of the factor by which distances and coordinates may disagree


def read_gtfs(path: Path, draft: Draft, date: datetime.date | None, code_page: str) -> None:
    with open_feed(path, code_page) as feed:
        trips, stops = read_trips(feed, draft, date), read_stops(feed)
        read_stop_times(feed, trips, stops, draft)
        read_frequencies(feed, trips)
    draft.report.leave_out_kinds("files that otbridge does not use", Counter(feed.unused))
    if feed.is_in_code_page:
        draft.assumed.append(f"Names that are not UTF-8 are in {code_page}. If they look wrong, set --code-page.")
    used = dict.fromkeys((stop_time.stop, trip.mode) for trip in trips.values() for stop_time in trip.stop_times)
    stations = add_stations(stops, used, draft)
    km_in_unit = _km_in_unit(trips.values(), stops, draft)
    numbers = Counter(trip.number for trip in trips.values())
    blocks: dict[str, list[tuple[float, str]]] = defaultdict(list)
    for trip in trips.values():
        entries = _entries(trip, stops, stations, km_in_unit)
        first = entries[0].get("departure", 0.0)
        name = trip.number if trip.number and numbers[trip.number] == 1 else trip.id
        draft.modes.setdefault(trip.category, trip.mode)
        for start in trip.starts or [first]:
            course_id = draft.free_course_id(f"{name} {format_time(start)}" if trip.starts else name)
            shifted = [_shifted(entry, start - first) for entry in entries] if trip.starts else entries
            draft.add_timetable(f"trip {trip.id}", course_id, shifted, category=trip.category)
            if trip.block and not trip.starts:
                blocks[trip.block].append((start, course_id))
    draft.note_shared_numbers()
    for block in blocks.values():
        draft.turnrounds += pairwise(course_id for _, course_id in sorted(block))
    draft.report.read["turnrounds"] += len(draft.turnrounds)


def _km_in_unit(trips: Collection[GtfsTrip], stops: dict[str, GtfsStop], draft: Draft) -> float | None:
    """The kilometres in one unit of the feed's distances. GTFS does not fix the unit, but the coordinates show it."""
    ratios = []
    for trip in trips:
        for one, other in pairwise(trip.stop_times[:4]):
            here, there = stops[one.stop].position, stops[other.stop].position
            start, end = one.distance, other.distance or 0
            if here and there and start is not None and end > start:
                ratios.append(DETOUR * great_circle_km(here, there) / (end - start))
    ratio = median(ratios) if ratios else 0
    misfits = {unit: abs(math.log(ratio / km)) for unit, km in _KM_IN.items() if ratio}
    unit = min(misfits, key=misfits.__getitem__, default=None)
    if unit is not None and misfits[unit] < _MOST_MISFIT:
        draft.assumed.append(f"The feed's distances are in {unit}, going by its coordinates.")
        return _KM_IN[unit]
    count = sum(stop_time.distance is not None for trip in trips for stop_time in trip.stop_times)
    draft.report.leave_out("distances whose unit the coordinates do not show", count=count)
    return None


def _entries(
    trip: GtfsTrip, stops: dict[str, GtfsStop], stations: dict[tuple[str, str], str], km_in_unit: float | None
) -> list[Plain]:
    distances = [stop_time.distance for stop_time in trip.stop_times if stop_time.distance is not None]
    is_measured = len(distances) == len(trip.stop_times) and distances == sorted(distances) and distances[-1] > 0
    entries: list[Plain] = []
    for stop_time in trip.stop_times:
        entry = known(
            station=stations[stop_time.stop, trip.mode],
            arrival=stop_time.departure if stop_time.arrival is None else stop_time.arrival,
            departure=stop_time.arrival if stop_time.departure is None else stop_time.departure,
            tracks=[stops[stop_time.stop].platform] if stops[stop_time.stop].platform else None,
        )
        if km_in_unit and is_measured:
            entry["km"] = round(((stop_time.distance or 0) - distances[0]) * km_in_unit, 3)
        if not stop_time.stops and entry.get("arrival") == entry.get("departure"):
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


def _shifted(entry: Plain, seconds: float) -> Plain:
    return entry | {key: entry[key] + seconds for key in ("arrival", "departure") if key in entry}

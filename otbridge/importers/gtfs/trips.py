"""A feed's trains that run on the chosen day, with their stop times. Other trips are only counted."""

import datetime
import math
from collections import Counter
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from otbridge.importers.draft import Draft
from otbridge.importers.gtfs.calendar import ServiceCalendar
from otbridge.importers.gtfs.feed import Feed
from otbridge.importers.gtfs.stations import GtfsStop
from otbridge.importers.parsing.cells import parse_number
from otbridge.model.files.toml import MAX_CALLS, MAX_COURSES
from otbridge.support.clock import parse_time
from otbridge.support.errors import InputError

_MODES = {0: "tram", 1: "metro", 2: "rail", 5: "tram", 12: "metro"}
_MODES_BY_HUNDREDS = {1: "rail", 3: "rail", 4: "metro", 5: "metro", 6: "metro", 9: "tram"}


class StopTime(NamedTuple):
    sequence: float
    stop: str
    arrival: float | None
    departure: float | None
    distance: float | None
    stops: bool


@dataclass(slots=True)
class GtfsTrip:
    id: str
    number: str
    category: str
    mode: str
    service: str
    block: str
    stop_times: list[StopTime] = field(default_factory=list)
    starts: list[float] = field(default_factory=list)
    """The start times, if the trip runs at intervals."""


@lru_cache(maxsize=2**17)
def _clock_s(text: str) -> float | None:
    text = text.strip()
    if text and ":" not in text:
        raise ValueError(f"{text[:40]!r} is not a time such as 06:05:00")
    return parse_time(text) if text else None


def _rail_routes(feed: Feed, draft: Draft) -> dict[str, tuple[str, str] | None]:
    """The category and mode of each GTFS route. None for a route that is not rail, metro or tram."""
    routes: dict[str, tuple[str, str] | None] = {}
    names = ["route_short_name", "route_long_name"]
    for route_id, kind, short_name, long_name in feed.rows("routes", ["route_id", "route_type"], names):
        try:
            number = int(parse_number(kind))
        except ValueError as error:
            raise feed.problem(f"route_type: {error}") from None
        mode = _MODES.get(number) or _MODES_BY_HUNDREDS.get(number // 100)
        routes[route_id] = (short_name or long_name or route_id, mode) if mode else None
        if mode:
            draft.report.read["routes"] += 1
    if not any(routes.values()):
        raise InputError(f"{feed.path}: none of its {len(routes)} routes is rail, metro or tram.")
    return routes


def read_trips(feed: Feed, draft: Draft, date: datetime.date | None) -> dict[str, GtfsTrip]:
    routes, trips = _rail_routes(feed, draft), dict[str, GtfsTrip]()
    columns = ["trip_id", "route_id", "service_id"], ["trip_short_name", "block_id"]
    for trip_id, route_id, service, number, block in feed.rows("trips", *columns):
        if trip_id in trips:
            raise feed.problem(f"two trips have the ID '{trip_id}'")
        if route := routes.get(route_id):
            trips[trip_id] = GtfsTrip(trip_id, number, *route, service, block)
        elif route_id in routes:
            draft.report.leave_out("trips of buses, ferries and the like")
        else:
            draft.report.leave_out("trips whose route is not in routes.txt", trip_id)
    calendar = ServiceCalendar(feed, Counter(trip.service for trip in trips.values()))
    day = date or calendar.busiest()
    running = calendar.running(day or datetime.date.min)
    if calendar.first is None:
        draft.assumed.append("The feed has no calendar for its trains, so all run on one day.")
    elif date is None:
        draft.assumed.append(f"The day is {day:%A} {day}, the first with most trains. Choose one with --date.")
    if trips and not running:
        raise InputError(f"{feed.path}: no train runs on {day}. The feed covers {calendar.first} to {calendar.last}.")
    kept = {trip_id: trip for trip_id, trip in trips.items() if trip.service in running}
    draft.report.leave_out(f"trips that do not run on {day}", count=len(trips) - len(kept))
    return kept


def read_stop_times(feed: Feed, trips: dict[str, GtfsTrip], stops: dict[str, GtfsStop], draft: Draft) -> None:
    needed = ["trip_id", "stop_id", "stop_sequence", "arrival_time", "departure_time"]
    optional = ["shape_dist_traveled", "pickup_type", "drop_off_type"]
    kept, last_id, trip = 0, None, None
    for row in feed.raw_rows("stop_times", needed, optional):
        if row[0] != last_id:  # a trip's rows mostly follow one another
            last_id, trip = row[0], trips.get(feed.text(row[0]))
        if trip is None:
            continue
        _, stop, sequence, arrival, departure, distance, pickup, drop_off = row
        if (stop := feed.text(stop)) not in stops:
            raise feed.problem(f"there is no stop '{stop[:40]}' in stops.txt")
        kept += 1
        if kept > MAX_CALLS:
            raise feed.problem(f"the day's trains have more than the limit of {MAX_CALLS:,} stop times")
        try:
            times = _clock_s(arrival), _clock_s(departure)
            travelled = parse_number(distance) if distance.strip() else None
            is_stop = (pickup, drop_off) != ("1", "1")  # 1 means that nobody may board, or alight
            trip.stop_times.append(StopTime(parse_number(sequence), stop, *times, travelled, is_stop))
        except ValueError as error:
            raise feed.problem(error) from None
    for trip in list(trips.values()):
        trip.stop_times.sort(key=lambda each: each.sequence)
        if len(trip.stop_times) < 2:
            del trips[trip.id]
            draft.report.leave_out("trips with fewer than two stops", trip.id)


def read_frequencies(feed: Feed, trips: dict[str, GtfsTrip]) -> None:
    count = len(trips)
    columns = ["trip_id", "start_time", "end_time", "headway_secs"]
    for trip_id, first, last, headway in feed.rows("frequencies", columns):
        if trip_id in trips:
            try:
                start, end, step = _clock_s(first) or 0, _clock_s(last) or 0, parse_number(headway)
            except ValueError as error:
                raise feed.problem(error) from None
            if step < 1:
                raise feed.problem("headway_secs must be at least 1")
            runs = max(math.ceil((end - start) / step), 0)
            count += runs
            if count > MAX_COURSES:
                raise feed.problem(f"with these intervals the day has more than the limit of {MAX_COURSES:,} trains")
            trips[trip_id].starts += [start + number * step for number in range(runs)]
    calls = sum(len(trip.stop_times) * max(len(trip.starts), 1) for trip in trips.values())
    if calls > MAX_CALLS or count > MAX_COURSES:
        raise InputError(
            f"{feed.path}: the day is past the limit of {MAX_COURSES:,} trains or {MAX_CALLS:,} stop times."
        )

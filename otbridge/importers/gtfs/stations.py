"""Merges a feed's platforms into stations."""

import re
from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

from otbridge.importers.draft import Draft, known
from otbridge.importers.geography import Position, great_circle_km
from otbridge.importers.gtfs.feed import Feed
from otbridge.importers.parsing.cells import parse_number
from otbridge.importers.spellings import normalised

_SAME_STATION_KM = 0.5
_PLATFORM = re.compile(
    r"[\s,(\[-]+((north|south|east|west|in|out)bound|[nsew]b|(platform|track|gleis|steig|voie|quai|spoor|kolej|binario"
    r"|v[ií]a)\.? ?\w{1,3})( platform)?[)\]]?$",
    re.IGNORECASE,
)


class GtfsStop(NamedTuple):
    name: str
    position: Position | None
    parent: str
    platform: str


def read_stops(feed: Feed) -> dict[str, GtfsStop]:
    stops = {}
    columns = ["stop_name", "stop_lat", "stop_lon", "parent_station", "platform_code"]
    for stop_id, name, latitude, longitude, parent, platform in feed.rows("stops", ["stop_id"], columns):
        if not stop_id:
            raise feed.problem("stop_id is empty")
        try:
            position = (parse_number(latitude), parse_number(longitude)) if latitude and longitude else None
        except ValueError as error:
            raise feed.problem(error) from None
        is_on_earth = position and position != (0, 0) and abs(position[0]) <= 90 and abs(position[1]) <= 180
        stops[stop_id] = GtfsStop(name, position if is_on_earth else None, parent, platform.removesuffix(".0"))
    return stops


def add_stations(
    stops: dict[str, GtfsStop], used: Collection[tuple[str, str]], draft: Draft
) -> dict[tuple[str, str], str]:
    """The station of each stop and mode. A tram and a train that share a station do not share its tracks."""
    by_name: dict[tuple[str, str], list[str]] = defaultdict(list)
    modes_at: dict[str, list[str]] = defaultdict(list)
    stations, merged = {}, set()
    for stop_id, mode in used:
        top = _outermost(stop_id, stops)
        name = _PLATFORM.sub("", stops[top].name)
        namesakes = by_name[normalised(name), mode] if name and top == stop_id else []
        first = next((each for each in namesakes if _are_near(stops[each], stops[top])), top)
        if first == top:
            namesakes.append(top)
        else:
            merged.add(top)
        if mode not in modes_at[first]:
            modes_at[first].append(mode)
        station = stations[stop_id, mode] = first if modes_at[first][0] == mode else f"{first} ({mode})"
        draft.stations.setdefault(station, known(name=name, position=stops[top].position or stops[stop_id].position))
    draft.report.read["stations"] += len(draft.stations)
    if merged:
        draft.assumed.append(f"{len(merged)} stops are platforms of a station of their name within 500 m.")
    return stations


def _outermost(stop_id: str, stops: dict[str, GtfsStop]) -> str:
    """The top of a stop's hierarchy: a boarding area belongs to a platform, and a platform to a station."""
    for _ in ("boarding area", "platform"):
        stop_id = stops[stop_id].parent if stops[stop_id].parent in stops else stop_id
    return stop_id


def _are_near(one: GtfsStop, other: GtfsStop) -> bool:
    return (
        one.position is None
        or other.position is None
        or great_circle_km(one.position, other.position) <= _SAME_STATION_KM
    )

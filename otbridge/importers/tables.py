"""Tables of routes, trains or timetable rows."""

from collections.abc import Callable
from pathlib import Path

from otbridge.importers.csv_table import Columns, Row, Table
from otbridge.importers.draft import Draft, Plain, known
from otbridge.support.errors import InputError

_TRAIN = {"train": "train_id course course_id train_number vlak zug"}
_STATION = {"station": "station_id stanice bahnhof"}
_TRACK = {"track": "kolej gleis"}
_ROUTES: Columns = {
    "route": "route_id id",
    "length_m": "length",
    "length_km": "",
    "next": "next_route next_routes successor successors",
    "speed_kmh": "speed max_speed_kmh",
    "gradient": "gradient_per_mille",
    **_STATION,
    "offset_m": "offset",
    **_TRACK,
    "track_length_m": "track_length",
    "from_station": "",
}
_TRAINS: Columns = {
    **_TRAIN,
    "category": "druh",
    "max_speed_kmh": "max_speed top_speed top_speed_kmh speed speed_kmh vmax",
    "length_m": "length",
    "mass_t": "mass weight_t",
    "power_kw": "power",
    "max_effort_kn": "",
    "rolling_stock": "formation",
    "itinerary": "itineraries",
}
_TIMETABLE: Columns = {
    **_TRAIN,
    **_STATION,
    "arrival": "arrival_time arr prijezd ankunft",
    "departure": "departure_time dep odjezd abfahrt",
    "dwell_s": "dwell min_dwell wait_time",
    "stop": "stops stop_flag",
    **_TRACK,
}
_SMALLEST = 0.001


def _listed(text: str | None) -> list[str]:
    return [part.strip() for part in (text or "").split("|") if part.strip()]


def _read_routes(path: Path, rows: list[Row], draft: Draft) -> None:
    """A route with several stations or successors may take several rows."""
    lengths: dict[str, float] = {}
    names = {row.name("route") for row in rows}
    for row in rows:
        route_id, kilometres = row.name("route"), row.number("length_km", least=_SMALLEST)
        length_m = (
            row.number("length_m", least=_SMALLEST)
            or (kilometres and round(1000 * kilometres, 3))
            or lengths.get(route_id)
        )
        if length_m and lengths.setdefault(route_id, length_m) != length_m:
            raise row.problem("length_m", f"an earlier row gives {lengths[route_id]:g}")
        offset_m = row.number("offset_m", least=0)
        if offset_m and length_m and offset_m > length_m:
            raise row.problem("offset_m", "lies beyond the route's end")
        point = known(
            station=row.text("station"),
            offset_m=length_m or 0.0 if offset_m is None else offset_m,
            track=row.text("track"),
            track_length_m=row.number("track_length_m", least=_SMALLEST),
        )
        speed_kmh, gradient, onward = (
            row.number("speed_kmh", least=1),
            row.number("gradient"),
            _listed(row.text("next")),
        )
        for after in set(onward) - names - draft.routes.keys():
            draft.warnings.warn(str(row.problem("next", f"route '{after}' has no row of its own")))
        values = known(
            length_m=length_m,
            next=onward,
            speeds=speed_kmh and [(0, speed_kmh)],
            gradients=None if gradient is None else [(0, gradient)],
            stations=[point] if "station" in point else None,
            from_station=row.text("from_station"),
        )
        draft.add_route(route_id, values)


def _read_trains(path: Path, rows: list[Row], draft: Draft) -> None:
    seen = set()
    for row in rows:
        train = row.name("train")
        if train in seen:
            raise row.problem("train", "comes twice")
        seen.add(train)
        stock = known(
            **{key: row.number(key, least=_SMALLEST) for key in ("length_m", "mass_t", "power_kw", "max_effort_kn")}
        )
        top_kmh, name = row.number("max_speed_kmh", least=1), row.text("rolling_stock") or (train if stock else None)
        if name is not None:
            mine = draft.rolling_stock.setdefault(name, {})
            mine.update(stock | mine)
        values = {
            "category": row.text("category"),
            "max_speed_kmh": top_kmh,
            "itineraries": _listed(row.text("itinerary")),
        }
        draft.add_course(train, rolling_stock=name, **values)


def _read_timetable(path: Path, rows: list[Row], draft: Draft) -> None:
    """A row with no train belongs to the train above, as with merged cells."""
    journeys: dict[str, tuple[int, list[Plain]]] = {}
    train = None
    for row in rows:
        train = row.needed("train", row.text("train") or train)
        entry = known(
            station=row.name("station"),
            arrival=row.time("arrival"),
            departure=row.time("departure"),
            dwell_s=row.number("dwell_s", least=0),
            stop=row.flag("stop"),
            tracks=_listed(row.text("track")),
        )
        journeys.setdefault(train, (row.line, []))[1].append(entry)
    for train, (line, entries) in journeys.items():
        draft.add_timetable(f"{path}, line {line}", train, entries)


_KINDS: list[tuple[str, Columns, list[str], Callable[[Path, list[Row], Draft], None]]] = [
    ("timetable table", _TIMETABLE, ["train", "station"], _read_timetable),
    ("train table", _TRAINS, ["train"], _read_trains),
    ("route table", _ROUTES, ["route"], _read_routes),
]


def read_table(path: Path, text: str, draft: Draft) -> str:
    """Returns the kind of table that its header shows it to be."""
    for kind, columns, required, read in _KINDS:
        table = Table(path, text, columns, required)
        if not table.missing and len(set(table.columns) - {None}) > 1:
            rows = table.rows()
            if not rows:
                raise InputError(f"{path}: has a header, but no rows.")
            read(path, rows, draft)
            return kind
    raise InputError(
        f"{path}: is no export or table that otbridge knows. "
        "A table needs the columns train and station (a timetable), "
        "train and max_speed_kmh (trains), or route and length_m (routes)."
    )

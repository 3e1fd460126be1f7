"""Tables of routes, trains or timetable rows."""

import datetime
import re

from otbridge.importers.draft import Draft, known
from otbridge.importers.parsing.csv_table import Columns, Row, Table
from otbridge.importers.parsing.workbook import Sheet
from otbridge.importers.spellings import Spellings
from otbridge.importers.tables import timetable_table
from otbridge.importers.tables.timetable_table import STATION_COLUMN, TRACK_COLUMN, TRAIN_COLUMN, split_list
from otbridge.support.errors import InputError

_ROUTES: Columns = {
    "route": "route_id id",
    "length_m": "length",
    "length_km": "",
    "next": "next_route next_routes successor successors",
    "speed_kmh": "speed max_speed_kmh",
    "gradient": "gradient_per_mille",
    **STATION_COLUMN,
    "offset_m": "offset",
    **TRACK_COLUMN,
    "track_length_m": "track_length",
    "from_station": "",
}
_TRAINS: Columns = {
    **TRAIN_COLUMN,
    "category": "druh",
    "max_speed_kmh": "max_speed top_speed top_speed_kmh speed speed_kmh vmax",
    "length_m": "length",
    "mass_t": "mass weight_t",
    "power_kw": "power",
    "max_effort_kn": "",
    "rolling_stock": "formation",
    "itinerary": "itineraries",
}
_KINDS: list[tuple[str, Columns, list[str]]] = [
    ("timetable table", timetable_table.COLUMNS, ["train", "station"]),
    ("train table", _TRAINS, ["train"]),
    ("route table", _ROUTES, ["route"]),
]
_CONNECTIONS = re.compile(r"^\W*//\s*Connections:.*", re.MULTILINE | re.DOTALL | re.IGNORECASE)
_SMALLEST = 0.001
NO_TABLE = (
    "is no export or table that otbridge knows. A table needs the columns train and station (a timetable), "
    "train and max_speed_kmh (trains), or route and length_m (routes)"
)


def read_table(sheet: Sheet, draft: Draft, spellings: Spellings, date: datetime.date | None) -> str | None:
    """Read a sheet into the draft. Returns the kind of table, or None if the header fits no known kind."""
    if connections := _CONNECTIONS.search(sheet.text):
        sheet = sheet._replace(text=sheet.text[: connections.start()])
        lines = [line for line in connections[0].split("\n") if re.match(r"""["'\s]*\w""", line)]
        draft.report.leave_out("connections, which the policy `connections` takes as parameters", count=len(lines))
    for kind, columns, required in _KINDS:
        table = Table(sheet, columns, required, draft.report)
        if not table.missing and len(set(table.columns) - {None}) > 1:
            rows = table.rows()
            if not rows:
                raise InputError(f"{sheet.source}: has a header, but no rows.")
            if kind == "timetable table":
                timetable_table.read_timetable_rows(rows, draft, spellings, table.times.first_day, date)
            elif kind == "train table":
                _read_trains(rows, draft, spellings)
            else:
                _read_routes(rows, draft, spellings)
            return kind
    return None


def _named(row: Row, column: str, spellings: Spellings, kind: str | None = None) -> str | None:
    text = row.text(column)
    return text and spellings.of(kind or column, text)


def _read_routes(rows: list[Row], draft: Draft, spellings: Spellings) -> None:
    """A route with several stations or successors may take several rows, which must agree on the rest."""
    figures: dict[tuple[str, str], float] = {}

    def agreed(row: Row, route_id: str, column: str, figure: float | None) -> float | None:
        if figure is not None and figures.setdefault((route_id, column), figure) != figure:
            raise row.problem(column, f"an earlier row with this route ID gives {figures[route_id, column]:g}")
        return figures.get((route_id, column))

    names = [spellings.of("route", row.name("route")) for row in rows]
    for row, route_id in zip(rows, names, strict=True):
        kilometres = row.number("length_km", least=_SMALLEST)
        length_m = row.number("length_m", least=_SMALLEST)
        if length_m is None and kilometres is not None:
            length_m = round(1000 * kilometres, 3)
        length_m, offset_m = agreed(row, route_id, "length_m", length_m), row.number("offset_m", least=0)
        if offset_m and length_m and offset_m > length_m:
            raise row.problem("offset_m", "lies beyond the route's end")
        point = known(
            station=_named(row, "station", spellings),
            offset_m=(length_m or 0.0) if offset_m is None else offset_m,
            track=row.text("track"),
            track_length_m=row.number("track_length_m", least=_SMALLEST),
        )
        speed_kmh = agreed(row, route_id, "speed_kmh", row.number("speed_kmh", least=1))
        gradient = agreed(row, route_id, "gradient", row.number("gradient"))
        values = known(
            length_m=length_m,
            next=[spellings.of("route", each) for each in split_list(row.text("next"))],
            speeds=None if speed_kmh is None else [(0, speed_kmh)],
            gradients=None if gradient is None else [(0, gradient)],
            stations=[point] if "station" in point else None,
            from_station=_named(row, "from_station", spellings, "station"),
        )
        draft.add_route(route_id, values)
    draft.report.read["routes"] += len(set(names))


def _read_trains(rows: list[Row], draft: Draft, spellings: Spellings) -> None:
    for row in rows:
        train = spellings.of("train", row.name("train"))
        if train in draft.courses:
            raise row.problem("train", "comes twice")
        stock = known(
            **{key: row.number(key, least=_SMALLEST) for key in ("length_m", "mass_t", "power_kw", "max_effort_kn")}
        )
        name = _named(row, "rolling_stock", spellings)
        if name is None and stock:
            name = train
        if name is not None:
            existing = draft.rolling_stock.setdefault(name, {})
            if any(existing.get(key, figure) != figure for key, figure in stock.items()):  # this train has its own load
                name, stock = train, existing | stock
            draft.rolling_stock.setdefault(name, {}).update(stock)
        draft.add_course(
            train,
            rolling_stock=name,
            category=_named(row, "category", spellings),
            max_speed_kmh=row.number("max_speed_kmh", least=1),
            itineraries=split_list(row.text("itinerary")),
        )
    draft.report.read["trains"] += len(rows)

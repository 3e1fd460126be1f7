"""Tables of rows, and the kernel's rows for those parts of a model that refer to no other rows."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from otbridge.model.delays import RandomDelay
from otbridge.model.paths.profile import Piece
from otbridge.model.paths.route_graph import RouteGraph
from otbridge.model.trains import TimetableEntry
from otbridge.simulator.kernel.records import NEVER

Rows = list[dict[str, Any]]
_USUAL_RUN_S = 300.0


class Names(dict[str, int]):
    """Row numbers by name, and names by row number in `listed`."""

    def __init__(self, names: Iterable[str]) -> None:
        self.listed = list(dict.fromkeys(names))
        super().__init__((name, number) for number, name in enumerate(self.listed))


class Tables:
    """The rows of the arrays while a model is compiled."""

    def __init__(self) -> None:
        self.rows: dict[str, Rows] = defaultdict(list)
        self.lists: list[int] = []

    def span(self, name: str, array: str, entries: Rows) -> dict[str, int]:
        """Append rows to an array, and return the two fields that bound them."""
        first = len(self.rows[array])
        self.rows[array] += entries
        return {f"first_{name}": first, f"end_{name}": first + len(entries)}

    def list_of(self, name: str, items: Iterable[int]) -> dict[str, int]:
        """Append numbers to `lists`, and return the two fields that bound them."""
        first = len(self.lists)
        self.lists += items
        return {f"first_{name}": first, f"end_{name}": len(self.lists)}


def given(value: float | None, otherwise: float) -> float:
    return otherwise if value is None else value


def call_rows(timetable: Sequence[TimetableEntry], route_graph: RouteGraph, reversal_s: float, *, stays: bool) -> Rows:
    """One row for each waypoint. `stays` says that the vehicle works another course afterwards.

    A waypoint that the timetable leaves out makes no events. It has a row so that addTimetableEntry can fill it.
    """
    rows, runs_s = [], _planned_runs_s(timetable)
    run_s = runs_s[0]
    for waypoint in route_graph.waypoints:
        entry = TimetableEntry(station=waypoint.station) if waypoint.entry is None else timetable[waypoint.entry]
        is_first, turns = waypoint.entry == 0, waypoint.turns
        stops = turns or (entry.stops and not is_first)
        is_last = waypoint.entry == len(timetable) - 1
        runs_on = not stays and timetable[-1].departure is not None and waypoint is not route_graph.waypoints[-1]
        rows.append(
            {
                "station": waypoint.station,
                "listed": waypoint.entry is not None,
                "stops": stops,
                "terminal": stops and is_last and not runs_on,
                "leaves_early": not (entry.use_departure_time or is_first),
                "turns": turns,
                "turn_s": reversal_s if turns else 0.0,
                "run_s": run_s,
                "arrival": given(entry.arrival, math.nan),
                "departure": given(entry.time_out if is_first else entry.departure, math.nan),
                "dwell_s": entry.dwell_s or 0.0,
                "nominal_m": next(
                    (route_use.nominal_m + point.offset_m for route_use, point in waypoint.points.items()), 0.0
                ),
            }
        )
        if waypoint.entry is not None:
            run_s = runs_s[waypoint.entry]
    return rows


def _planned_runs_s(timetable: Sequence[TimetableEntry]) -> list[float]:
    """For each entry, the time from the last planned departure up to it to the first planned arrival after it."""
    runs_s, last_timed = [_USUAL_RUN_S] * len(timetable), 0
    for place, entry in enumerate(timetable):
        if entry.time_in is not None:
            run_s = entry.time_in - (timetable[last_timed].time_out or 0)
            runs_s[last_timed:place] = [run_s] * (place - last_timed)
            last_timed = place
    return runs_s


def piece_rows(pieces: Sequence[Piece]) -> Rows:
    """With heights that count from position 0, where the route starts. A last row marks the end of the route."""
    rows, height_m, area_m2 = [], 0.0, 0.0
    end = Piece(pieces[-1].end_m, pieces[-1].end_m, NEVER, 0.0)
    for start_m, end_m, limit_kmh, gradient in (*pieces, end):
        row = {"start_m": start_m, "end_m": end_m, "limit_ms": limit_kmh / 3.6, "gradient": gradient / 1000}
        rows.append(row | {"height_m": height_m, "area_m2": area_m2})
        rise_m = row["gradient"] * (end_m - start_m)
        area_m2 += (height_m + rise_m / 2) * (end_m - start_m)
        height_m += rise_m
    at_signal = next(row.copy() for row in rows if row["start_m"] >= 0)
    for row in rows:
        row["area_m2"] -= at_signal["area_m2"] + at_signal["height_m"] * row["start_m"]
        row["height_m"] -= at_signal["height_m"]
    return rows


def delay_rule(prefix: str, rule: RandomDelay | None) -> dict[str, float]:
    values = (rule.probability, rule.mean_s, rule.cap_s) if rule else (0, 0, 0)
    return dict(zip((f"{prefix}_chance", f"{prefix}_mean_s", f"{prefix}_cap_s"), values, strict=True))

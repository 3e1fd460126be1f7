"""The kernel's rows for those parts of a model that refer to no other rows."""

import math
from collections.abc import Sequence
from typing import Any

from otbridge.model.delays import RandomDelay
from otbridge.model.paths.route_graph import RouteGraph
from otbridge.model.track import Route
from otbridge.model.trains import TimetableEntry
from otbridge.simulator.kernel.records import NEVER

Rows = list[dict[str, Any]]
_USUAL_RUN_S = 300.0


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


def piece_rows(route: Route) -> Rows:
    """Cut the route wherever its limit or gradient changes."""
    speeds, gradients = dict(route.speeds), dict(route.gradients)
    cuts = sorted(at for at in {0.0, *speeds, *gradients} if at == 0 or at < route.length)
    pieces, limit, gradient = [], NEVER, 0.0
    for start, end in zip(cuts, [*cuts[1:], route.length], strict=True):
        limit, gradient = speeds.get(start, limit), gradients.get(start, gradient)
        pieces.append({"end_m": end, "limit_ms": limit / 3.6, "gradient": gradient / 1000})
    return pieces


def delay_rule(prefix: str, rule: RandomDelay | None) -> dict[str, float]:
    values = (rule.probability, rule.mean_s, rule.cap_s) if rule else (0, 0, 0)
    return dict(zip((f"{prefix}_chance", f"{prefix}_mean_s", f"{prefix}_cap_s"), values, strict=True))

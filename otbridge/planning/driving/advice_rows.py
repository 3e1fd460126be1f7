"""A speed profile as advice for a driver: where to pull, hold, coast and brake."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from otbridge.planning.driving.course import Leg
from otbridge.planning.driving.kernel.records import COAST
from otbridge.planning.driving.profile import SpeedProfile

_STEADY_MS = 1e-4
_BRAKING_SHARE = 0.5  # of the train's braking rate; no gradient slows it so much


def actions(run: Leg, profile: SpeedProfile) -> list[tuple[str, int, int]]:
    """Each action of the driver, with the numbers of its first and its last point in the profile."""
    speeds, regimes = profile.points["speed_ms"], profile.points["regime"][1:]
    rates = np.diff(speeds**2) / 2 / np.diff(profile.positions_m)
    starts_m, braking = run.driving.steps["start_m"], run.driving.steps["braking"]
    full_rates = braking[np.searchsorted(starts_m, profile.positions_m[:-1], "right") - 1]
    cases = [rates < -_BRAKING_SHARE * full_rates, abs(np.diff(speeds)) < _STEADY_MS, regimes == COAST]
    names = np.select(cases, ["brake", "hold", "coast"], "power").tolist()
    for number in range(1, len(names) - 1):  # the step in which braking begins belongs to the action before it
        braking_begins = names[number + 1] == "brake" and names[number] != "brake" and rates[number] < 0
        if braking_begins and names[number - 1] != "brake":
            names[number] = names[number - 1]
    spans, first = [], 0
    for name, steps in groupby(names):
        last = first + len(list(steps))
        spans.append((name, first, last))
        first = last
    return spans


def advice_rows(run: Leg, profile: SpeedProfile) -> Iterator[dict[str, Any]]:
    for action, first, last in actions(run, profile):
        start, end = profile.points[first], profile.points[last]
        stretch = run.trip.stretch(float(start["position_m"]), float(end["position_m"]))
        yield {
            "from": run.origin,
            "to": run.trip.station,
            "action": action,
            "position_m": round(start["position_m"]),
            "time_s": round(start["time_s"]),
            "speed_kmh": round(3.6 * float(start["speed_ms"]), 1),
            "end_speed_kmh": round(3.6 * float(end["speed_ms"]), 1),
            "route": stretch.start_route,
            "route_offset_m": stretch.start_offset_m,
            "end_route": stretch.end_route,
            "end_route_offset_m": stretch.end_offset_m,
        }

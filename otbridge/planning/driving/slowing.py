"""Small adjustments to a run's phases that make the run slower."""

from collections.abc import Callable, Iterator

import numpy as np

from otbridge.planning.driving.kernel.records import COAST, HOLD, PHASE, POWER
from otbridge.planning.driving.profile import SpeedProfile
from otbridge.support.jit.records import Record, Records

Adjustment = Callable[[Records, float], Records]
"""Takes the phases, and a share from 0 to 1 of the largest possible adjustment. Returns the adjusted phases."""


def adjustments_for(profile: SpeedProfile, driver: Record) -> Iterator[Adjustment]:
    """The adjustments of the longest phases come first."""
    phases = profile.phase_rows
    for number in np.argsort(-np.diff(phases["start_m"], append=profile.end_m)).tolist():
        if phases["regime"][number] == HOLD:
            yield _hold_lower_speed(profile, number, float(driver["floor_ms"]))
        elif phases["regime"][number] == COAST and number:
            yield _coast_sooner(number)
    if driver["may_coast"] and phases["regime"][-1] == POWER:
        yield _add_last_coast(profile.end_m)


def _coast_sooner(number: int) -> Adjustment:
    def adjust(phases: Records, share: float) -> Records:
        starts_m = phases["start_m"]
        starts_m[number] -= share * (starts_m[number] - starts_m[number - 1])
        return phases

    return adjust


def _hold_lower_speed(profile: SpeedProfile, number: int, floor_ms: float) -> Adjustment:
    starts_m, points = profile.phase_rows["start_m"], profile.points
    before = points[(points["position_m"] >= starts_m[max(number - 1, 0)]) & (points["position_m"] <= starts_m[number])]

    def adjust(phases: Records, share: float) -> Records:
        phases["speed_ms"][number] -= share * max(phases["speed_ms"][number] - floor_ms, 0.0) / 4
        is_slower = before["speed_ms"] <= phases["speed_ms"][number]
        if is_slower.any():  # the phase begins earlier, so that the train does not speed up only to brake
            phases["start_m"][number] = max(before["position_m"][is_slower][-1], phases["start_m"][max(number - 1, 0)])
        return phases

    return adjust


def _add_last_coast(end_m: float) -> Adjustment:
    def adjust(phases: Records, share: float) -> Records:
        start_m = end_m - share * (end_m - phases["start_m"][-1])
        return np.array([*phases.tolist(), (start_m, 0.0, COAST)], PHASE)

    return adjust

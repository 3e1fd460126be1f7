"""Cuts a stretch into steps, each with one limit and one gradient."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from otbridge.planning.driving.kernel.records import STEP
from otbridge.support.jit.records import Records, rows

Changes = Sequence[tuple[float, float]]
"""Positions in metres, rising, each with the value that holds from there on. The first value also holds before."""

_LONGEST_STEP_M = 50.0
_FEWEST_STEPS = 80
_SLOW_STEPS_M = (2.0, 6.0, 12.0, 20.0, 32.0)  # cuts near either end, where the train is slow
_SHORTEST_STEP_M = 0.5


def _value_at(changes: Changes, positions_m: Records) -> Records:
    starts_m, values = np.array(changes, float).T
    return np.asarray(values[np.maximum(np.searchsorted(starts_m, positions_m, side="right") - 1, 0)])


def _cuts(length_m: float, fixed_m: list[float]) -> Records:
    """The positions between the steps, including both ends. They include `fixed_m`, unless a step gets too short."""
    longest_m, cuts = min(_LONGEST_STEP_M, length_m / _FEWEST_STEPS), [0.0]
    near_the_ends = [at for slow_m in _SLOW_STEPS_M for at in (slow_m, length_m - slow_m)]
    for at in sorted(at for at in (*fixed_m, *near_the_ends) if at < length_m - _SHORTEST_STEP_M):
        if at > cuts[-1] + _SHORTEST_STEP_M:
            cuts += np.linspace(cuts[-1], at, int((at - cuts[-1]) / longest_m) + 2)[1:].tolist()
    return np.array([*cuts, *np.linspace(cuts[-1], length_m, int((length_m - cuts[-1]) / longest_m) + 2)[1:]])


def _limits_under_the_train(speeds_kmh: Changes, cuts_m: Records, train_m: float) -> Records:
    limits = np.full(len(cuts_m) - 1, np.inf)
    starts_m = [-np.inf, *(at for at, _ in speeds_kmh[1:]), np.inf]
    for number, (_, limit_kmh) in enumerate(speeds_kmh):
        first = max(int(np.searchsorted(cuts_m, starts_m[number] + 1e-6)) - 1, 0)
        end = int(np.searchsorted(cuts_m, starts_m[number + 1] + train_m - 1e-6))
        np.minimum(limits[first:end], limit_kmh / 3.6, out=limits[first:end])
    return limits


def _mean_gradients(gradients: Changes, cuts_m: Records) -> Records:
    places_m = np.union1d(cuts_m, [at for at, _ in gradients if 0 < at < cuts_m[-1]])
    heights_m = np.cumsum([0.0, *(np.diff(places_m) * _value_at(gradients, places_m[:-1]) / 1000)])
    return np.asarray(np.diff(np.interp(cuts_m, places_m, heights_m)) / np.diff(cuts_m))


def steps_of(
    length_m: float, speeds_kmh: Changes, gradients: Changes, train_m: float, braking_ms2: float, *, stops: bool
) -> Records:
    """A limit holds until the tail has left it. The gradient is the one under the head."""
    limit_changes_m = [at + train_m if new > old else at for (_, old), (at, new) in pairwise(speeds_kmh) if new != old]
    cuts_m = _cuts(length_m, limit_changes_m)
    limits = _limits_under_the_train(speeds_kmh, cuts_m, train_m)
    at_cuts = np.minimum([limits[0], *limits], [*limits, 0.0 if stops else limits[-1]])
    # Along a braking curve v² + 2 b s stays the same, so the lowest such sum ahead gives the ceiling.
    lowest_ahead = np.minimum.accumulate((at_cuts**2 + 2 * braking_ms2 * cuts_m)[::-1])[::-1]
    ceilings = np.sqrt(np.maximum(lowest_ahead - 2 * braking_ms2 * cuts_m, 0.0))
    ceilings = np.where(ceilings > at_cuts - 1e-6, at_cuts, ceilings)
    slopes = np.append(_mean_gradients(gradients, cuts_m), 0.0)
    return rows(STEP, len(cuts_m), start_m=cuts_m, gradient=slopes, limit_ms=[*limits, 0.0], ceiling_ms=ceilings)

"""Cuts a stretch into steps, each with one limit and one gradient."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from otbridge.model.dynamics import LEAST_BRAKING_MS2, Mass, slope_deceleration_ms2
from otbridge.model.trains import RollingStock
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


def _mean_heights_m(gradients: Changes, heads_m: Records, spread_over_m: float) -> Records:
    """The height of the train's centre of mass, for each position of its head."""
    first_m = heads_m[0] - spread_over_m
    changes_m = [at for at, _ in gradients if first_m < at < heads_m[-1]]
    places_m = np.unique(np.concatenate([heads_m - spread_over_m, heads_m, changes_m]))
    lengths_m = np.diff(places_m)
    heights_m = np.cumsum([0.0, *(lengths_m * _value_at(gradients, places_m[:-1]) / 1000)])
    if not spread_over_m:
        return np.asarray(np.interp(heads_m, places_m, heights_m))
    areas_m2 = np.cumsum([0.0, *(lengths_m * (heights_m[:-1] + heights_m[1:]) / 2)])
    under_train_m2 = np.interp(heads_m, places_m, areas_m2) - np.interp(heads_m - spread_over_m, places_m, areas_m2)
    return np.asarray(under_train_m2 / spread_over_m)


def _braking_curves(at_cuts: Records, cuts_m: Records, slopes: Records, stock: RollingStock) -> tuple[Records, Records]:
    """The highest speed at each cut from which all limits ahead can be met, and the deceleration in each step."""
    lengths_m = np.diff(cuts_m)
    if stock.braking_kmh_ms2:
        ceilings, rates = at_cuts.copy(), np.zeros(len(lengths_m))
        for step in reversed(range(len(lengths_m))):
            rates[step] = stock.deceleration_ms2(ceilings[step + 1], 1000 * slopes[step])
            ceilings[step] = min(at_cuts[step], math.sqrt(ceilings[step + 1] ** 2 + 2 * rates[step] * lengths_m[step]))
        return ceilings, rates
    slope_rates = slopes * slope_deceleration_ms2(1.0, stock.rotating_mass_factor)
    rates = np.maximum(stock.braking_ms2 + slope_rates, LEAST_BRAKING_MS2)
    # Along a braking curve v² + 2 ∫b ds stays the same, so the lowest such sum ahead gives the ceiling.
    braked = 2 * np.cumsum([0.0, *(rates * lengths_m)])
    lowest_ahead = np.minimum.accumulate((at_cuts**2 + braked)[::-1])[::-1]
    ceilings = np.sqrt(np.maximum(lowest_ahead - braked, 0.0))
    return np.where(ceilings > at_cuts - 1e-6, at_cuts, ceilings), rates


def steps_of(
    length_m: float, speeds_kmh: Changes, gradients: Changes, stock: RollingStock, mass: Mass, *, stops: bool
) -> Records:
    """A limit holds until the tail has left it. Gradients act as in the simulator."""
    train_m = stock.length_m or 0.0
    limit_changes_m = [at + train_m if new > old else at for (_, old), (at, new) in pairwise(speeds_kmh) if new != old]
    cuts_m = _cuts(length_m, limit_changes_m)
    limits = _limits_under_the_train(speeds_kmh, cuts_m, train_m)
    at_cuts = np.minimum([limits[0], *limits], [*limits, 0.0 if stops else limits[-1]])
    slopes = np.diff(_mean_heights_m(gradients, cuts_m, train_m if mass == "spread" else 0.0)) / np.diff(cuts_m)
    ceilings, rates = _braking_curves(at_cuts, cuts_m, slopes if mass == "spread" else 0 * slopes, stock)
    columns = {"gradient": [*slopes, 0.0], "limit_ms": [*limits, 0.0], "braking": [*rates, 0.0]}
    return rows(STEP, len(cuts_m), start_m=cuts_m, ceiling_ms=ceilings, **columns)

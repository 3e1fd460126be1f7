"""Searches for the run that takes a given time."""

import math
from collections.abc import Callable
from typing import TypeVar

from otbridge.planning.driving.profile import SpeedProfile

TOLERANCE_S = 0.1
_NEAR_S = 0.4  # `slowing.py` uses up the rest
_LEAST_PRICE, _MOST_PRICE = 10.0, 1e10  # joules for a second
_CLOSE_PRICES = 1.04
_MOST_TRIES = 14

_Plan = TypeVar("_Plan")


def bracket_price(
    plan_at: Callable[[float], _Plan], time_of: Callable[[_Plan], float], time_s: float, price: float
) -> tuple[_Plan | None, _Plan | None]:
    """Plans at two close prices: one that is quick enough, and one that is not.

    The first is None if no price is high enough, and the second is None if no price is low enough. If a quick enough
    plan is near the time, that plan is returned twice. The search begins at `price`.
    """
    quick = slow = None
    high, low, factor = math.inf, 0.0, 1.25
    while high > _CLOSE_PRICES * low and high > _LEAST_PRICE and low < _MOST_PRICE:
        plan = plan_at(price)
        if time_s - _NEAR_S <= time_of(plan) <= time_s:
            return plan, plan
        if time_of(plan) > time_s:
            slow, low = plan, price
        else:
            quick, high = plan, price
        if quick and slow:
            price = math.sqrt(high * low)
        elif quick:
            price /= factor
        else:
            price *= factor
        factor *= factor
    return quick, slow


def slowest_within(run_at: Callable[[float], SpeedProfile], quick: SpeedProfile, time_s: float) -> SpeedProfile:
    """The run at the largest share from 0 to 1 that takes at most this long. `quick` is the run at the share 0."""
    best, low, high, slowest = quick, 0.0, 1.0, run_at(1.0)
    if slowest.time_s <= time_s:
        return slowest
    late_s = slowest.time_s - time_s
    for _ in range(_MOST_TRIES):
        early_s = time_s - best.time_s
        if early_s < TOLERANCE_S:
            break
        # Linear interpolation, kept away from the ends so that the interval always shrinks.
        share = low + (high - low) * min(max(early_s / (early_s + late_s), 0.15), 0.85)
        tried = run_at(share)
        if tried.time_s <= time_s:
            best, low = tried, share
        else:
            high, late_s = share, tried.time_s - time_s
    return best

"""Searches for the run that takes a given time."""

import math
from collections.abc import Callable
from typing import TypeVar

from otbridge.planning.driving.profile import SpeedProfile

TOLERANCE_S = 0.1
_NEAR_S = 0.4  # the rest is left to tuning
_LEAST_PRICE, _MOST_PRICE = 10.0, 1e10  # joules for a second
_CLOSE_PRICES = 1.04
_MOST_TRIES = 14

_Plan = TypeVar("_Plan")


def bracket_price(
    at: Callable[[float], _Plan], time_of: Callable[[_Plan], float], time_s: float, price: float
) -> tuple[_Plan | None, _Plan | None]:
    """Plans at two close prices: one that is quick enough, and one that is not.

    The first is None if no price is high enough. The second is None if none is low enough, and is the first if that is
    near the time.
    """
    quick = slow = None
    dear, cheap, factor = math.inf, 0.0, 1.25
    while dear > _CLOSE_PRICES * cheap and dear > _LEAST_PRICE and cheap < _MOST_PRICE:
        plan = at(price)
        if time_s - _NEAR_S <= time_of(plan) <= time_s:
            return plan, plan
        if time_of(plan) > time_s:
            slow, cheap = plan, price
        else:
            quick, dear = plan, price
        price = math.sqrt(dear * cheap) if quick and slow else price / factor if quick else price * factor
        factor *= factor
    return quick, slow


def stretched_to(changed: Callable[[float], SpeedProfile], unchanged: SpeedProfile, time_s: float) -> SpeedProfile:
    """The run at the largest share from 0 to 1 that is still quick enough."""
    best, low, high, slowest = unchanged, 0.0, 1.0, changed(1.0)
    if slowest.time_s <= time_s:
        return slowest
    late_s = slowest.time_s - time_s
    for _ in range(_MOST_TRIES):
        early_s = time_s - best.time_s
        if early_s < TOLERANCE_S:
            break
        share = low + (high - low) * min(max(early_s / (early_s + late_s), 0.15), 0.85)
        tried = changed(share)
        if tried.time_s <= time_s:
            best, low = tried, share
        else:
            high, late_s = share, tried.time_s - time_s
    return best

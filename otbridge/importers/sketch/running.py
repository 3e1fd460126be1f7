"""Rough formulas of running time, good enough to estimate distances and speeds.

A train accelerates and brakes evenly. Each stop then costs the train's speed times a constant, the *stop loss*, in s
per m/s.
"""

import math

from otbridge.model.trains import RollingStock

_TYPICAL_KMH = 70


def loss_per_stop(stock: RollingStock) -> float:
    acceleration_ms2 = max(stock.acceleration_ms2(min(_TYPICAL_KMH, 0.6 * (stock.max_speed_kmh or math.inf))), 0.05)
    return (1 / acceleration_ms2 + 1 / stock.braking_ms2) / 2


def running_time_s(length_m: float, speed_ms: float, stop_loss: float) -> float:
    if length_m >= speed_ms**2 * stop_loss:
        return length_m / speed_ms + speed_ms * stop_loss
    return 2 * math.sqrt(length_m * stop_loss)


def distance_m(time_s: float, speed_ms: float, stop_loss: float) -> float:
    """How far a train gets in this time, if its top speed is `speed_ms`."""
    if time_s >= 2 * speed_ms * stop_loss:
        return speed_ms * (time_s - speed_ms * stop_loss)
    return max(time_s, 0) ** 2 / (4 * stop_loss) if stop_loss else 0.0


def needed_speed_ms(length_m: float, time_s: float, stop_loss: float) -> float:
    """The top speed that covers the length in this time. If none does, the highest speed that the train reaches."""
    if not stop_loss:
        return length_m / max(time_s, 1)
    if time_s <= 0 or time_s**2 < 4 * stop_loss * length_m:
        return math.sqrt(length_m / stop_loss)
    return (time_s - math.sqrt(time_s**2 - 4 * stop_loss * length_m)) / (2 * stop_loss)

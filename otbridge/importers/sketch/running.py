"""A rough picture of a run, good enough to tell distance from time and speed from both.

A train accelerates and brakes evenly. Each stop then costs its speed times a constant, the *loss*, in s per m/s.
"""

import math

from otbridge.model.trains import RollingStock

_TYPICAL_KMH = 70


def loss_per_stop(stock: RollingStock) -> float:
    acceleration_ms2 = max(stock.acceleration_ms2(min(_TYPICAL_KMH, 0.6 * (stock.max_speed_kmh or math.inf))), 0.05)
    return (1 / acceleration_ms2 + 1 / stock.braking_ms2) / 2


def running_time_s(length_m: float, speed_ms: float, loss: float) -> float:
    if length_m >= speed_ms**2 * loss:
        return length_m / speed_ms + speed_ms * loss
    return 2 * math.sqrt(length_m * loss)


def distance_m(time_s: float, speed_ms: float, loss: float) -> float:
    """How far a train comes that may run so fast."""
    if time_s >= 2 * speed_ms * loss:
        return speed_ms * (time_s - speed_ms * loss)
    return max(time_s, 0) ** 2 / (4 * loss) if loss else 0.0


def needed_speed_ms(length_m: float, time_s: float, loss: float) -> float:
    """Where no speed would do, the highest that the train reaches."""
    if not loss:
        return length_m / max(time_s, 1)
    if time_s <= 0 or time_s**2 < 4 * loss * length_m:
        return math.sqrt(length_m / loss)
    return (time_s - math.sqrt(time_s**2 - 4 * loss * length_m)) / (2 * loss)

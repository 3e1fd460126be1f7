"""Braking curves. The deceleration is the rolling stock's at each speed, plus that of the mean gradient to the target.

That is exact for one deceleration at all speeds, and nearly so for several. To follow such a curve in time steps, a
train may need a little more than its deceleration at that moment. Its `brake_reserve` allows for that.
"""

import math

from otbridge.model.dynamics import LEAST_BRAKING_MS2
from otbridge.model.dynamics_compiled import braking_distance, speed_on_braking_curve
from otbridge.simulator.kernel.gradients import braking_gradient
from otbridge.simulator.kernel.records import World
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import Record


@compiled
def _slope_rate(world: World, train: Record, target_m: float) -> float:
    return float(braking_gradient(world, train, target_m) * train.spec.braking_per_gradient)


@compiled
def _rate(world: World, band: int, slope_rate: float, most_rate: float) -> float:
    return float(min(max(world.brakes[band].rate + slope_rate, LEAST_BRAKING_MS2), most_rate))


@compiled
def _band_above(world: World, train: Record, speed: float) -> int:
    band: int = train.spec.first_brake
    while world.brakes[band].below_ms <= speed:
        band += 1
    return band


@compiled
def full_braking(world: World, train: Record, step_s: float) -> float:
    """The train's deceleration at its present place, in m/s²: the highest at the speeds of this time step."""
    slope_rate, band = _slope_rate(world, train, train.position_m), _band_above(world, train, train.speed_ms)
    rate = _rate(world, band, slope_rate, math.inf)
    while band > train.spec.first_brake:
        band -= 1
        with_lower_band = max(rate, _rate(world, band, slope_rate, math.inf))
        if train.speed_ms - with_lower_band * step_s >= world.brakes[band].below_ms:
            break
        rate = with_lower_band
    return rate


@compiled
def longest_braking_m(train: Record, speed: float) -> float:
    """No braking curve of the train begins further than this from its target. This is quick to work out."""
    return braking_distance(speed, min(train.spec.weakest_braking, train.commands.requested_braking))


@compiled
def braking_m(world: World, train: Record, target_m: float, most_rate: float) -> float:
    """The distance in which the train can stop, on gradients like those before the target."""
    slope_rate, band, low, distance_m = _slope_rate(world, train, target_m), train.spec.first_brake, 0.0, 0.0
    while low < train.speed_ms:
        high, rate = min(world.brakes[band].below_ms, train.speed_ms), _rate(world, band, slope_rate, most_rate)
        distance_m += braking_distance(high, rate) - braking_distance(low, rate)
        band, low = band + 1, high
    return distance_m


@compiled
def speed_on_curve(world: World, train: Record, target_m: float, target_speed: float, step_s: float) -> float:
    """The highest speed one step later from which the train can still meet the target.

    Assumed: a requested deceleration that is gentler than the stock's shapes every braking curve.
    """
    slope_rate, band = _slope_rate(world, train, target_m), _band_above(world, train, target_speed)
    left_m, low = target_m - train.position_m, target_speed
    while True:  # backwards from the target, through the ranges of speed
        high, rate = world.brakes[band].below_ms, _rate(world, band, slope_rate, train.commands.requested_braking)
        speed = speed_on_braking_curve(train.speed_ms, left_m, low, rate, step_s)
        if speed <= high:
            return speed
        left_m -= braking_distance(high, rate) - braking_distance(low, rate)
        band, low = band + 1, high

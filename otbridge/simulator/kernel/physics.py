"""Train dynamics, one formula a function, in SI units. The train is a point mass at its head.

Resistance has the Davis form; braking is a constant deceleration, as in TrainRuns.jl.
"""

import math

from otbridge.model.dynamics import GRAVITY_MS2, braking_distance_m
from otbridge.support.compiling.jit import inlined
from otbridge.support.compiling.records import Record, Records

braking_distance = inlined(braking_distance_m)


@inlined
def tractive_effort(efforts: Records, stock: Record, speed: float) -> float:
    """Newtons, interpolated in a table with one entry for each km/h."""
    at = min(speed * 3.6, stock.end_effort - stock.first_effort - 2.0)
    low = stock.first_effort + int(at)
    effort: float = efforts[low] + (efforts[low + 1] - efforts[low]) * (at - int(at))
    return effort


@inlined
def resistance(stock: Record, speed: float, gradient: float) -> float:
    """Newtons against the motion: a + b v + c v², and the pull of the slope."""
    force: float = stock.drag_a + (stock.drag_b + stock.drag_c * speed) * speed + stock.mass_kg * GRAVITY_MS2 * gradient
    return force


@inlined
def speed_after(efforts: Records, stock: Record, speed: float, gradient: float, throttle: float, step: float) -> float:
    """The speed one step later with this share of the full effort, by the midpoint rule."""
    per_newton = step / stock.inertia_kg
    force = throttle * tractive_effort(efforts, stock, speed) - resistance(stock, speed, gradient)
    middle = max(speed + force * per_newton / 2, 0.0)
    force = throttle * tractive_effort(efforts, stock, middle) - resistance(stock, middle, gradient)
    after: float = speed + force * per_newton
    return after


@inlined
def speed_on_braking_curve(speed: float, distance: float, target_speed: float, braking: float, step: float) -> float:
    """The highest speed one step later from which the target can still be met.

    Solves v1² = target² + 2 b (distance - (speed + v1) step / 2) for v1.
    """
    half = braking * step / 2
    square = half * half + target_speed * target_speed + 2 * braking * distance - braking * speed * step
    return max(math.sqrt(max(square, 0.0)) - half, target_speed)


@inlined
def traction_work(stock: Record, speed: float, new_speed: float, gradient: float, distance: float) -> float:
    """Joules at the wheel: the gain in kinetic energy and the work against resistance. Braking gives nothing back."""
    kinetic = stock.inertia_kg * (new_speed * new_speed - speed * speed) / 2
    work: float = kinetic + resistance(stock, (speed + new_speed) / 2, gradient) * distance
    return max(work, 0.0)

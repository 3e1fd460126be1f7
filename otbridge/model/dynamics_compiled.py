"""Train dynamics for compiled code, one formula a function, in SI units.

Resistance has the Davis form, as in TrainRuns.jl. The caller gives the gradient that acts on the train.
"""

import math
from pathlib import Path

from otbridge.model.dynamics import GRAVITY_MS2, braking_distance_m, net_work_j, performance_factor
from otbridge.model.signalling import distances
from otbridge.model.trains import RollingStock
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import Record, Records, record_type

SOURCES = (Path(__file__), Path(__file__).with_name("dynamics.py"), Path(distances.__file__))
"""Machine code that uses these formulas is out of date when one of these files changes."""

STOCK = record_type(
    length_m=float,  # of the whole train
    mass_kg=float,  # on which the slope pulls
    inertia_kg=float,  # the mass, with that of the rotating parts
    per_inertia=float,  # its inverse, since a division is slow
    top_ms=float,  # the lower of the stock's and the course's top speed
    max_acceleration=float,  # m/s²
    drag_a=float,  # N
    drag_b=float,  # N for each m/s
    drag_c=float,  # N for each (m/s)²
    efficiency=float,  # of traction, from the supply to the wheel
    recovery=float,  # the share of the braking work that comes back
    first_effort=int,  # its tractive effort in N at each whole km/h, in `efforts`
    end_effort=int,
)

braking_distance, net_work = compiled(braking_distance_m), compiled(net_work_j)
performance_at = compiled(performance_factor)
approach_distance, request_distance = compiled(distances.approach_distance_m), compiled(distances.request_distance_m)


def stock_row(stock: RollingStock, top_speed_kmh: float, efforts: list[float]) -> dict[str, float]:
    """Its tractive effort is appended to `efforts`."""
    mass_kg, first_effort = 1000 * (stock.mass_t or 0), len(efforts)
    efforts += [stock.effort_n(speed_kmh) for speed_kmh in range(math.ceil(top_speed_kmh) + 3)]
    return {
        "length_m": stock.length_m or 0,
        "mass_kg": mass_kg,
        "inertia_kg": mass_kg * stock.rotating_mass_factor,
        "per_inertia": 1 / (mass_kg * stock.rotating_mass_factor),
        "top_ms": top_speed_kmh / 3.6,
        "max_acceleration": stock.max_acceleration_ms2 or math.inf,
        "drag_a": stock.resistance.a,
        "drag_b": stock.resistance.b * 3.6,
        "drag_c": stock.resistance.c * 3.6**2,
        "efficiency": stock.efficiency,
        "recovery": stock.braking_recovery,
        "first_effort": first_effort,
        "end_effort": len(efforts),
    }


@compiled
def tractive_effort(efforts: Records, stock: Record, speed: float) -> float:
    """Newtons, interpolated in a table with one entry for each km/h."""
    at = min(speed * 3.6, stock.end_effort - stock.first_effort - 2.0)
    low = stock.first_effort + int(at)
    effort: float = efforts[low] + (efforts[low + 1] - efforts[low]) * (at - int(at))
    return effort


@compiled
def resistance(stock: Record, speed: float, gradient: float) -> float:
    """Newtons against the motion: a + b v + c v², and the pull of the slope."""
    force: float = stock.drag_a + (stock.drag_b + stock.drag_c * speed) * speed + stock.mass_kg * GRAVITY_MS2 * gradient
    return force


@compiled
def acceleration(efforts: Records, stock: Record, speed: float, gradient: float, throttle: float) -> float:
    """With this share of the full effort."""
    force = throttle * tractive_effort(efforts, stock, speed) - resistance(stock, speed, gradient)
    return float(force * stock.per_inertia)


@compiled
def speed_after(efforts: Records, stock: Record, speed: float, gradient: float, throttle: float, step: float) -> float:
    """The speed one step later with this share of the full effort, by the midpoint rule."""
    middle = max(speed + acceleration(efforts, stock, speed, gradient, throttle) * step / 2, 0.0)
    return speed + acceleration(efforts, stock, middle, gradient, throttle) * step


@compiled
def speed_beyond(efforts: Records, stock: Record, speed: float, gradient: float, throttle: float, way: float) -> float:
    """The same so many metres on, within the train's greatest acceleration. It is 0 if the train stalls."""
    rate = min(acceleration(efforts, stock, speed, gradient, throttle), stock.max_acceleration)
    middle = math.sqrt(max(speed * speed + rate * way, 0.0))
    rate = min(acceleration(efforts, stock, middle, gradient, throttle), stock.max_acceleration)
    return math.sqrt(max(speed * speed + 2 * rate * way, 0.0))


@compiled
def speed_on_braking_curve(speed: float, distance: float, target_speed: float, braking: float, step: float) -> float:
    """The highest speed one step later from which the target can still be met.

    Solves v1² = target² + 2 b (distance - (speed + v1) step / 2) for v1.
    """
    half = braking * step / 2
    square = half * half + target_speed * target_speed + 2 * braking * distance - braking * speed * step
    return max(math.sqrt(max(square, 0.0)) - half, target_speed)


@compiled
def wheel_work(stock: Record, speed: float, new_speed: float, gradient: float, distance: float) -> float:
    """Joules at the wheel: the gain in kinetic energy and the work against resistance. Braking counts below 0."""
    kinetic = stock.inertia_kg * (new_speed * new_speed - speed * speed) / 2
    work: float = kinetic + resistance(stock, (speed + new_speed) / 2, gradient) * distance
    return work

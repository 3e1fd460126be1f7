"""Formulas that the picture, the policies and the compiled kernel share, in SI units."""

from typing import Literal

GRAVITY_MS2 = 9.80665
LEAST_BRAKING_MS2 = 0.05
"""No train brakes less than this, however steep the fall. `check` names a train that would."""

CRAWL_MS = 10 / 3.6
"""Assumed: a coasting train with no floor pulls again at this speed."""
DELAYED_FROM_S = 30.0
"""Assumed: a driver does not try to make up less."""

Mass = Literal["spread", "point"]


def braking_distance_m(speed_ms: float, braking_ms2: float) -> float:
    """To a stand, at a constant deceleration."""
    return speed_ms * speed_ms / (2 * braking_ms2)


def slope_deceleration_ms2(gradient: float, rotating_mass_factor: float) -> float:
    """What a gradient, as the rise for each metre, adds to a train's deceleration. A fall gives a negative value."""
    return GRAVITY_MS2 * gradient / rotating_mass_factor


def net_work_j(wheel_j: float, efficiency: float, recovery: float) -> float:
    """What the supply gives for this work at the wheel; for braking, which is below zero, what it gets back."""
    return wheel_j / efficiency if wheel_j > 0 else wheel_j * recovery


def performance_factor(on_time: float, delayed: float, delay_s: float, run_s: float) -> float:
    """Assumed: the factor scales both the tractive effort and every permitted speed.

    A late train moves towards its other factor only so far as makes up its delay within the planned running time
    `run_s`. So a train that leaves later never arrives earlier.
    """
    late_s = delay_s - DELAYED_FROM_S
    if late_s <= 0:
        return on_time
    most_change = on_time * late_s / (run_s - late_s) if late_s < run_s else 1.0
    return min(max(delayed, on_time - most_change), on_time + most_change)

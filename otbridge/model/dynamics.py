"""Formulas that the picture, the policies and the compiled kernel share, in SI units."""

from typing import Literal

GRAVITY_MS2 = 9.80665
LEAST_BRAKING_MS2 = 0.05
"""No train brakes less than this, however steep the fall. `check` names a train that would."""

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

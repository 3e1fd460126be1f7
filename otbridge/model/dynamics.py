"""Formulas that the picture, the policies and the compiled kernel share, in SI units."""

GRAVITY_MS2 = 9.80665


def braking_distance_m(speed_ms: float, braking_ms2: float) -> float:
    """To a stand, at a constant deceleration."""
    return speed_ms * speed_ms / (2 * braking_ms2)


def net_work_j(wheel_j: float, efficiency: float, recovery: float) -> float:
    """What the supply gives for this work at the wheel; for braking, which is below zero, what it gets back."""
    return wheel_j / efficiency if wheel_j > 0 else wheel_j * recovery

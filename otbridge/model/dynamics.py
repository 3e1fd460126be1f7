"""Formulas that the picture, the policies and the compiled kernel share, in SI units."""

GRAVITY_MS2 = 9.80665


def braking_distance_m(speed_ms: float, braking_ms2: float) -> float:
    """To a stand, at a constant deceleration."""
    return speed_ms * speed_ms / (2 * braking_ms2)

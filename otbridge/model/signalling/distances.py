"""When a train needs its next route, and when the train asks for that route. The kernel compiles these formulas."""

SIGNAL_SIGHT_M = 300.0
"""Assumed: a driver who stands this near to a signal sees the signal, and does not leave a stop against it."""


def approach_distance_m(braking_m: float, speed_ms: float, distant_m: float, sighting_s: float) -> float:
    """How far before a signal the train is when that signal must be clear, if the train is not to be hindered.

    Without lineside signals, `distant_m` and `sighting_s` are zero.
    """
    return max(braking_m, distant_m + speed_ms * sighting_s)


def request_distance_m(approach_m: float, speed_ms: float, lead_s: float) -> float:
    """How far before a signal a train asks for the route. `lead_s` is `route_setting_s` plus `route_request_s`."""
    return approach_m + speed_ms * lead_s + SIGNAL_SIGHT_M

"""Distances on the globe."""

import math

Position = tuple[float, float]
"""Latitude and longitude."""
DETOUR = 1.1
"""The usual length of a track, divided by the straight line between its ends."""
_EARTH_RADIUS_KM = 6371.0


def great_circle_km(one: Position, other: Position) -> float:
    """The shortest distance over the Earth's surface, by the haversine formula."""
    (north, east), (other_north, other_east) = map(math.radians, one), map(math.radians, other)
    haversine = math.sin((other_north - north) / 2) ** 2
    haversine += math.cos(north) * math.cos(other_north) * math.sin((other_east - east) / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * math.asin(math.sqrt(min(haversine, 1)))

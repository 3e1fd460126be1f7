"""Distances on the globe."""

import math

Position = tuple[float, float]
"""Latitude and longitude."""
_EARTH_RADIUS_KM = 6371.0


def crow_km(one: Position, other: Position) -> float:
    """By the haversine formula."""
    (north, east), (other_north, other_east) = map(math.radians, one), map(math.radians, other)
    share = math.sin((other_north - north) / 2) ** 2
    share += math.cos(north) * math.cos(other_north) * math.sin((other_east - east) / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * math.asin(math.sqrt(min(share, 1)))

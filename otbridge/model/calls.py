"""Naming one of a course's calls. A course may call at a station any number of times."""

import re
from collections.abc import Container
from typing import NamedTuple

_NUMBERED = re.compile(r"(.+?)\s*#\s*([1-9]\d{0,3})")


class Call(NamedTuple):
    """`Call("B", 2)` is the second entry for B in a train's timetable. As text, it is written `B#2`."""

    station: str
    """The station's ID."""
    number: int = 1
    """Which of the train's calls at the station is meant, counted from 1."""

    def __str__(self) -> str:
        return self.station if self.number == 1 else f"{self.station}#{self.number}"


At = str | Call
"""A particular call, or a station's name. A name means the train's next call there, or its last if none is left."""


def parse_call(at: At, stations: Container[object]) -> At:
    """Turn `B#2` into a call, unless a station has exactly that name."""
    if isinstance(at, str) and "#" in at and at not in stations and (match := _NUMBERED.fullmatch(at)):
        return Call(match[1], int(match[2]))
    return at


def station_of(at: At, stations: Container[object]) -> str:
    named = parse_call(at, stations)
    return named if isinstance(named, str) else named.station

"""The infrastructure: routes from signal to signal, over sections, past stations."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from otbridge.model.schema import Name, Names, NotNegative, Positive, Schema
from otbridge.model.signalling_keys import OwnSignalling

Direction = Literal["up", "down"]
"""Up is towards higher kilometres."""
Limits = tuple[tuple[NotNegative, Positive], ...]
THROAT = "/throat-"
"""Marks the name of a throat's section in the short form. Such a section is no real track."""


class Station(Schema):
    """A station, or any other place at which trains are timed."""

    name: str = ""
    """Its full name, for pictures."""
    position: tuple[Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-180, le=180)]] | None = None
    """Latitude and longitude."""
    order_changeable: bool = True
    """Whether trains can overtake or cross there. They cannot at a block signal, even one with two tracks."""


class TimingPoint(Schema):
    """Where a train's head stops at a station, or is timed as it passes."""

    station: Name
    """The station's ID."""
    offset_m: NotNegative
    """From the route's start to where the head stops, or is timed."""
    track: Name | None = None
    """The station track that the route leads to."""
    track_length_m: Positive | None = None
    """The usable length of that track."""
    platform: bool = True
    """Whether trains may make a booked stop there."""

    def fits(self, train_length_m: float | None) -> bool:
        """Whether the train stands clear on this track. An unknown length is taken to fit."""
        return self.track_length_m is None or train_length_m is None or train_length_m <= self.track_length_m


class Route(OwnSignalling):
    """The track from one signal to the next. Routes that share a section exclude each other."""

    length_m: Positive | None = None
    """From its signal to the next. It may be left out if `sections` are given."""
    next: Names = ()
    """The routes that may follow it, the preferred one first."""
    sections: tuple[tuple[Name, NotNegative], ...] = ()
    """Each pair is a section's name and length. Routes that share a section exclude each other."""
    speeds: Limits = ()
    """Each pair is an offset in metres, and the limit from there on."""
    speeds_by_type: dict[Name, Limits] = Field(default_factory=dict)
    """Limits in the same form that replace `speeds` for the trains of a speed type."""
    gradients: tuple[tuple[NotNegative, float], ...] = ()
    """Each pair is an offset in metres, and the gradient from there on."""
    stations: tuple[TimingPoint, ...] = ()
    """The stations that lie in it, by rising offset."""
    from_station: Name | None = None
    """The station that it leaves, if it starts in one."""
    from_track: Name | None = None
    """The station track from which it starts."""
    signal: Name | None = None
    """The ID of the signal at its start."""
    direction: Direction | None = None
    """Which way it runs along its line."""
    line: Name | None = None
    """The line on which it lies, for pictures and for places that are given by kilometre."""
    km: tuple[float, float] | None = None
    """Where on that line it starts and ends."""
    diversion_for: Name | None = None
    """The section whose closure opens this route. At other times no train takes the route."""
    for_turning: bool = False
    """Whether it serves only trains that start, end or change ends at its station."""
    provisional_id: bool = False
    """Whether otbridge invented the route's ID, so that OpenTrack may use another ID."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        total = sum(length for _, length in self.sections)
        if self.sections and (total <= 0 or abs(total - (self.length_m or total)) > 1):
            raise ValueError(f"its sections add up to {total:g} m, which is not its length")
        profiles = {f"speeds_by_type.{name}": limits for name, limits in self.speeds_by_type.items()}
        for key, profile in {"speeds": self.speeds, "gradients": self.gradients, **profiles}.items():
            offsets = [offset for offset, _ in profile]
            if offsets and (offsets[0] != 0 or any(a >= b for a, b in pairwise(offsets))):
                raise ValueError(f"the offsets in '{key}' must start at 0 and rise")
        offsets = [point.offset_m for point in self.stations]
        if offsets != sorted(offsets) or (self.length and offsets and offsets[-1] > self.length + 0.01):
            raise ValueError("the offsets in 'stations' must rise, and lie within the route")
        return self

    @cached_property
    def length(self) -> float:
        """The length in metres; 0 where a partial model does not say."""
        return sum(length for _, length in self.sections) or self.length_m or 0.0

    def signal_id(self, route_id: str) -> str:
        """The ID of the signal at its start. OpenTrack's route IDs begin with that."""
        return self.signal or route_id.partition("-R:")[0]

    def limits(self, speed_type: str | None) -> Limits:
        """The speed limits for trains of this type."""
        return self.speeds_by_type.get(speed_type or "") or self.speeds

    @cached_property
    def mean_gradient(self) -> float:
        """In per mille."""
        within = [(at, gradient) for at, gradient in self.gradients if at < self.length]
        spans = pairwise([*within, (self.length, 0.0)])
        return sum(gradient * (end - at) for (at, gradient), (end, _) in spans) / (self.length or 1.0)

    def timing_point(self, station: str) -> TimingPoint | None:
        for point in self.stations:
            if point.station == station:
                return point
        return None

    def points_beyond(self, stations: Sequence[str]) -> tuple[TimingPoint, ...]:
        """The timing points that a course with these stations reaches after its origin, if it starts by this route."""
        here = [point.station for point in self.stations]
        if not stations or stations[0] not in here:
            return self.stations
        origin = stations[0]
        returns_to_origin = self.from_station == origin and origin in stations[1:2]
        return self.stations if returns_to_origin else self.stations[here.index(origin) + 1 :]

    def parts(self, route_id: str) -> tuple[tuple[str, float], ...]:
        """The sections with their lengths. A route that lists none is one section, named like the route."""
        return self.sections or ((route_id, self.length),)

    def sections_stood_on(self, route_id: str, train_length_m: float) -> set[str]:
        """The sections under a train that stands at the route's end."""
        sections, covered_m = set(), 0.0
        for name, length_m in reversed(self.parts(route_id)):
            if covered_m < train_length_m:
                sections.add(name)
            covered_m += length_m
        return sections

"""The short form that people write: lines as lists of stations, and courses that repeat."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from otbridge.model.days import after
from otbridge.model.railway import Model
from otbridge.model.table import Clock, Name, Names, Positive, Table
from otbridge.model.track import Station
from otbridge.model.trains import Course


class Track(Table):
    id: Name
    length_m: Positive = 600
    speed_kmh: Positive | None = None
    direction: Literal["up", "down", "both"] | None = None
    platform: bool = True


class StationLayout(Station):
    """Tracks are listed as they lie side by side. A station with none is a halt, or the edge of the model."""

    tracks: tuple[Track, ...] = ()
    throat_m: Positive = 250
    turnout_kmh: Positive = 60

    @model_validator(mode="after")
    def _tracks_differ(self) -> Self:
        if len({track.id for track in self.tracks}) < len(self.tracks):
            raise ValueError("two of its tracks have the same id")
        return self

    @property
    def reach_m(self) -> float:
        """From its middle to its home signals."""
        return max(track.length_m for track in self.tracks) / 2 + self.throat_m if self.tracks else 0.0


class Place(Table):
    """A station on a line. `main` names the tracks that the line's tracks run straight into: up, then down."""

    id: Name
    km: float
    main: Names = ()
    flipped: bool | None = None
    """Whether this line's up is the station's down. Default: whichever makes fewer trains change ends."""


class Line(Table):
    id: Name
    tracks: Literal[1, 2] = 2
    speed_kmh: Positive
    block_m: Annotated[float, Field(ge=100)] = 1500
    speeds: tuple[tuple[float, Positive], ...] = ()
    gradients: tuple[tuple[float, float], ...] = ()
    stations: Annotated[tuple[Place, ...], Field(min_length=2)]

    @model_validator(mode="after")
    def _kilometres_rise(self) -> Self:
        listed = {
            "stations": [place.km for place in self.stations],
            "speeds": [km for km, _ in self.speeds],
            "gradients": [km for km, _ in self.gradients],
        }
        for key, kilometres in listed.items():
            if any(a >= b for a, b in pairwise(kilometres)):
                raise ValueError(f"the kilometres in '{key}' must rise")
        if (self.stations[-1].km - self.stations[0].km) * 1000 / self.block_m > 20_000:
            raise ValueError("it has more than the limit of 20,000 blocks; are its kilometres given in metres?")
        return self


class RepeatingCourse(Course):
    """`repeats` gives further IDs for the same journey, each with its first departure."""

    repeats: dict[Name, Clock] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _has_a_start(self) -> Self:
        if self.repeats and self.start is None:
            raise ValueError("a course with 'repeats' needs a departure at its first station")
        return self

    def expanded(self) -> list[Course]:
        first = Course.model_validate({key: getattr(self, key) for key in self.model_fields_set - {"repeats"}})
        courses, start = [first], self.start or 0.0
        for other, time in self.repeats.items():
            start = after(time, start)
            courses.append(first.shifted(other, start - (self.start or 0)))
        return courses


class ModelFile(Model):
    """What a TOML file may hold: a model, with the short forms beside or in place of the explicit ones."""

    stations: dict[Name, StationLayout] = Field(default_factory=dict)  # type: ignore[assignment]
    lines: tuple[Line, ...] = ()
    courses: tuple[RepeatingCourse, ...] = ()

"""The short form that people write: lines as lists of stations, and courses that repeat."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from otbridge.model.railway import Model
from otbridge.model.schema import Clock, Name, Names, Positive, Schema
from otbridge.model.service_day import after
from otbridge.model.signalling_keys import OwnSignalling
from otbridge.model.track import Station
from otbridge.model.trains import Course

_MAX_BLOCKS = 20_000


class StationTrack(Schema):
    """One track of a station."""

    id: Name
    """Its name within the station."""
    length_m: Positive = 600
    """Its usable length. A longer train does not stand clear on it."""
    speed_kmh: Positive | None = None
    """The limit on it. Default: the line's on a main track, and `turnout_kmh` on another."""
    direction: Literal["up", "down", "both"] | None = None
    """Which way trains may use it. Default: a main track of a double line one way, and others both."""
    platform: bool = True
    """Whether trains may make a booked stop on it."""


class StationLayout(Station):
    """A station with its tracks. A station with no tracks is a halt, or the edge of the model."""

    tracks: tuple[StationTrack, ...] = ()
    """Its tracks, as they lie side by side. With none, it is a halt or the edge of the model."""
    throat_m: Positive = 250
    """From a home signal to the start of the tracks."""
    turnout_kmh: Positive = 60
    """The limit for a train that leaves the main track."""

    @model_validator(mode="after")
    def _tracks_differ(self) -> Self:
        if len({track.id for track in self.tracks}) < len(self.tracks):
            raise ValueError("two of its tracks have the same id")
        return self

    @property
    def reach_m(self) -> float:
        """The distance from the station's middle to its home signals."""
        return max(track.length_m for track in self.tracks) / 2 + self.throat_m if self.tracks else 0.0


class LineStation(Schema):
    """A station on a line. `main` names the tracks that the line's tracks run straight into: up, then down."""

    id: Name
    """The station's ID."""
    km: float
    """Where its middle lies on this line."""
    main: Names = ()
    """The tracks that the line runs straight into: up, then down. Default: 1 and 2, or else the first two."""
    flipped: bool | None = None
    """Whether this line's up is the station's down. Default: whichever makes fewer trains change ends."""


class Line(OwnSignalling):
    """A single or double line, given as a list of stations. It expands to routes."""

    id: Name
    """The line's name. The IDs of its routes begin with it."""
    tracks: Literal[1, 2] = 2
    """Single or double track."""
    speed_kmh: Positive
    """The limit, wherever `speeds` gives no other."""
    block_m: Annotated[float, Field(ge=100)] = 1500
    """The usual distance between signals. Each stretch between stations is cut into equal blocks."""
    speeds: tuple[tuple[float, Positive], ...] = ()
    """Each pair is a kilometre, and the limit from there on."""
    speeds_by_type: dict[Name, tuple[tuple[float, Positive], ...]] = Field(default_factory=dict)
    """Limits in the same form for each speed type. Before their first kilometre, the ordinary limits hold."""
    gradients: tuple[tuple[float, float], ...] = ()
    """Each pair is a kilometre, and the gradient from there on."""
    stations: Annotated[tuple[LineStation, ...], Field(min_length=2)]
    """Its stations and halts, by rising kilometres."""

    @model_validator(mode="after")
    def _kilometres_rise(self) -> Self:
        listed = {
            "stations": [place.km for place in self.stations],
            "speeds": [km for km, _ in self.speeds],
            "gradients": [km for km, _ in self.gradients],
            **{f"speeds_by_type.{name}": [km for km, _ in limits] for name, limits in self.speeds_by_type.items()},
        }
        for key, kilometres in listed.items():
            if any(a >= b for a, b in pairwise(kilometres)):
                raise ValueError(f"the kilometres in '{key}' must rise")
        if (self.stations[-1].km - self.stations[0].km) * 1000 / self.block_m > _MAX_BLOCKS:
            raise ValueError(
                f"it has more than the limit of {_MAX_BLOCKS:,} blocks; are its kilometres given in metres?"
            )
        return self


class RepeatingCourse(Course):
    """A course that may stand for several courses with the same journey."""

    repeats: dict[Name, Clock] = Field(default_factory=dict)
    """Further IDs for the same journey, each with its first departure."""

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
    """Lines in short form, which expand to routes."""
    courses: tuple[RepeatingCourse, ...] = ()

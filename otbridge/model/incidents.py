"""Things that go wrong at a set time or place in a simulated run."""

from typing import Self

from pydantic import model_validator

from otbridge.model.schema import Clock, Duration, Name, Names, NotNegative, Positive, Schema
from otbridge.model.service_day import window_end


class _Window(Schema):
    """The period in which an incident is in force."""

    start: Clock | None = None
    """When it begins. Default: before the run."""
    end: Clock | None = None
    """When it ends. Default: never."""

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> Self:
        window_end(self.start, self.end)
        return self


class TrackClosure(_Window):
    """Sections that no train may enter. On a line, `between` and `track` name them, and open the other track."""

    sections: Names = ()
    """The sections that no train may enter."""
    between: tuple[Name, Name] | None = None
    """In place of `sections`: two neighbouring stations of a double line. The other track is then used both ways."""
    track: int = 1
    """Which of the two line tracks is closed."""
    wrong_line_kmh: Positive | None = None
    """The limit for trains that use the other track against its direction."""


class SlowOrder(_Window):
    """A limit over whole routes, or between two kilometres of a line."""

    speed_kmh: Positive
    """The limit."""
    routes: Names = ()
    """The routes to which the limit applies."""
    km: tuple[float, float] | None = None
    """In place of `routes`: the kilometres between which the limit applies."""
    line: Name | None = None
    """The line that those kilometres are on, if there are several."""


class UnplannedStop(Schema):
    """A train stands on the line for a while, at a kilometre or at an offset in a route."""

    train: Name
    """The course's ID."""
    duration_s: Duration
    """How long the train stands."""
    km: float | None = None
    """Where the train stands, as a kilometre."""
    line: Name | None = None
    """The line that this kilometre is on, if there are several."""
    route: Name | None = None
    """In place of `km`: the route in which the train stands."""
    offset_m: NotNegative = 0
    """The distance from that route's start."""

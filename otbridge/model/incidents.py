"""Things that go wrong at a set time or place in a simulated run."""

from typing import Self

from pydantic import model_validator

from otbridge.model.days import window_end
from otbridge.model.table import Clock, Duration, Name, Names, NotNegative, Positive, Table


class _Window(Table):
    start: Clock | None = None
    end: Clock | None = None

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> Self:
        window_end(self.start, self.end)
        return self


class Closure(_Window):
    """Sections that no train may enter. On a line, `between` and `track` name them, and open the other track."""

    sections: Names = ()
    between: tuple[Name, Name] | None = None
    track: int = 1
    wrong_line_kmh: Positive | None = None


class SlowOrder(_Window):
    """A limit over whole routes, or between two kilometres of a line."""

    speed_kmh: Positive
    routes: Names = ()
    km: tuple[float, float] | None = None
    line: Name | None = None


class Halt(Table):
    """A train stands on the line for a while, at a kilometre or at an offset in a route."""

    train: Name
    duration_s: Duration
    km: float | None = None
    line: Name | None = None
    route: Name | None = None
    offset_m: NotNegative = 0

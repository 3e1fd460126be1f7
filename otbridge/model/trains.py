"""Rolling stock, categories and courses."""

from functools import cached_property
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from otbridge.model.calls import At, Call, parse_call
from otbridge.model.days import after
from otbridge.model.delays import RandomDelay
from otbridge.model.dynamics import GRAVITY_MS2
from otbridge.model.table import Clock, Duration, Name, Names, NotNegative, Positive, Table
from otbridge.support.clock import format_time


class Resistance(Table):
    """Running resistance in newtons: a + b v + c v², with v in km/h."""

    a: NotNegative
    b: NotNegative = 0
    c: NotNegative = 0


class RollingStock(Table):
    """A whole train. Policies need little more than its length and top speed; the simulator needs mass and effort."""

    length_m: Positive | None = None
    max_speed_kmh: Annotated[float, Field(gt=0, le=600)] | None = None
    mass_t: Positive | None = None
    rotating_mass_factor: Annotated[float, Field(ge=1)] = 1.06
    braking_ms2: Positive = 0.5
    reversal_s: Duration = 60
    max_acceleration_ms2: Positive | None = None
    resistance_n: Resistance | None = None
    max_effort_kn: Positive | None = None
    power_kw: Positive | None = None
    tractive_effort_kmh_n: tuple[tuple[NotNegative, NotNegative], ...] = ()
    efficiency: Annotated[float, Field(ge=0.05, le=1)] = 1.0
    braking_recovery: Annotated[float, Field(ge=0, le=1)] = 0.0

    @field_validator("tractive_effort_kmh_n")
    @classmethod
    def _speeds_rise(cls, curve: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
        if any(low[0] >= high[0] for low, high in pairwise(curve)):
            raise ValueError("the speeds must rise")
        return curve

    def lacks(self) -> list[str]:
        """The keys without which it cannot be simulated."""
        missing = [key for key in ("length_m", "max_speed_kmh", "mass_t") if getattr(self, key) is None]
        if not self.tractive_effort_kmh_n and not (self.max_effort_kn and self.power_kw):
            missing.append("tractive_effort_kmh_n (or max_effort_kn and power_kw)")
        return missing

    @cached_property
    def resistance(self) -> Resistance:
        """As given, or a passenger train's usual figures: 1.8 per mille of its weight, and drag by length."""
        weight_kn = (self.mass_t or 0) * GRAVITY_MS2
        return self.resistance_n or Resistance(
            a=1.8 * weight_kn, b=0.01 * weight_kn, c=0.3 + (self.length_m or 0) / 400
        )

    def acceleration_ms2(self, speed_kmh: float, gradient: float = 0, throttle: float = 1) -> float:
        """With this share of the full effort, on this gradient in per mille."""
        drag, mass_t = self.resistance, self.mass_t or 1
        force = throttle * self.effort_n(speed_kmh) - drag.a - (drag.b + drag.c * speed_kmh) * speed_kmh
        acceleration = (force - mass_t * GRAVITY_MS2 * gradient) / (1000 * mass_t * self.rotating_mass_factor)
        return min(acceleration, self.max_acceleration_ms2 or acceleration)

    def effort_n(self, speed_kmh: float) -> float:
        curve = self.tractive_effort_kmh_n
        if not curve:
            return 1000 * min(self.max_effort_kn or 0, (self.power_kw or 0) * 3.6 / max(speed_kmh, 0.1))
        for (low, at_low), (high, at_high) in pairwise(curve):
            if speed_kmh <= high:
                return at_low + (at_high - at_low) * max(speed_kmh - low, 0) / (high - low)
        return curve[-1][1]


TrafficKind = Literal["long-distance", "regional", "freight"]


class Category(Table):
    weight: NotNegative = 1.0
    traffic: TrafficKind | None = None
    stopping: bool = False
    entry_delay: RandomDelay | None = None
    dwell_delay: RandomDelay | None = None


class TimetableEntry(Table):
    """One station of a course. A passing time goes under `departure`."""

    station: Name
    arrival: Clock | None = None
    departure: Clock | None = None
    dwell_s: Duration | None = None
    stop: bool | None = None
    tracks: Names = ()
    km: NotNegative | None = None
    """How far the course has run, if its source says so. Routes, where there are any, count for more."""

    @cached_property
    def stops(self) -> bool:
        """As `stop` says; without it, an entry with an arrival or a dwell is a stop."""
        return self.stop if self.stop is not None else self.arrival is not None or bool(self.dwell_s)

    @cached_property
    def time_in(self) -> float | None:
        return self.departure if self.arrival is None else self.arrival

    @cached_property
    def time_out(self) -> float | None:
        return self.arrival if self.departure is None else self.departure

    def as_stop(self) -> "TimetableEntry":
        kept = {key: getattr(self, key) for key in self.model_fields_set}
        return self if self.stops else TimetableEntry.model_validate({**kept, "stop": True})

    def retimed(self, arrival: float | None, departure: float | None) -> "TimetableEntry":
        kept = {key: getattr(self, key) for key in self.model_fields_set}
        return TimetableEntry.model_validate({**kept, "arrival": arrival, "departure": departure})


class Course(Table):
    """One train's journey. Its ID is the train ID on the wire."""

    id: Name
    category: Name | None = None
    service: Name | None = None
    rolling_stock: Name | None = None
    max_speed_kmh: Positive | None = None
    itineraries: Names = ()
    timetable: tuple[TimetableEntry, ...] = ()
    entry_speed_kmh: NotNegative = 0
    appears_before_s: Duration = 0
    entry_delay_s: Duration = 0
    performance: Annotated[float, Field(gt=0, le=1)] = 1.0
    performance_delayed: Annotated[float, Field(gt=0, le=1)] | None = None
    tracked: bool = True

    @field_validator("timetable")
    @classmethod
    def _runs_forward(cls, timetable: tuple[TimetableEntry, ...]) -> tuple[TimetableEntry, ...]:
        latest = 0.0
        entries = []
        for entry in timetable:
            times = []
            for time in (entry.arrival, entry.departure):
                if time is not None:
                    time = after(time, latest)
                    if time < latest:
                        raise ValueError(f"{format_time(time)} at {entry.station} is before {format_time(latest)}")
                    latest = time
                times.append(time)
            entries.append(entry if times == [entry.arrival, entry.departure] else entry.retimed(*times))
        return tuple(entries)

    @model_validator(mode="after")
    def _is_not_too_long(self) -> Self:
        if len(self.timetable) > 2000:
            raise ValueError("its timetable is longer than the limit of 2000 entries")
        return self

    @property
    def start(self) -> float | None:
        return self.timetable[0].time_out if self.timetable else None

    @property
    def appears(self) -> float | None:
        """When the train is created if it is on time."""
        return None if self.start is None else self.start - max(self.appears_before_s, self.timetable[0].dwell_s or 0)

    @property
    def lacks_times(self) -> bool:
        return any(entry.time_in is None or (entry.stops and entry.arrival is None) for entry in self.timetable[1:])

    @cached_property
    def places(self) -> dict[str, list[int]]:
        """Each station's places in the timetable."""
        found: dict[str, list[int]] = {}
        for place, entry in enumerate(self.timetable):
            found.setdefault(entry.station, []).append(place)
        return found

    def place(self, at: At, calls_left: int = 0) -> int | None:
        """Where a call is in the timetable, for a train that has left so many."""
        at = parse_call(at, self.places)
        if isinstance(at, Call):
            places = self.places.get(at.station, [])
            return places[at.number - 1] if 0 < at.number <= len(places) else None
        for place in self.places.get(at, ()):
            if place >= calls_left:
                return place
        return self.places[at][-1] if at in self.places else None

    def call(self, place: int) -> Call:
        station = self.timetable[place].station
        return Call(station, self.places[station].index(place) + 1)

    def entry(self, station: At) -> TimetableEntry | None:
        """For a name, the first entry."""
        index = self.place(station)
        return None if index is None else self.timetable[index]

    def changed(self, **changes: object) -> "Course":
        return Course.model_validate({key: getattr(self, key) for key in self.model_fields_set} | changes)

    def shifted(self, course_id: str, seconds: float) -> "Course":
        """The same journey under another ID, so much later."""

        def later(time: float | None) -> float | None:
            return None if time is None else time + seconds

        timetable = [entry.retimed(later(entry.arrival), later(entry.departure)) for entry in self.timetable]
        return self.changed(id=course_id, timetable=timetable)

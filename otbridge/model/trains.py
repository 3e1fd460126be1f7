"""Rolling stock, categories and courses."""

import math
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from otbridge.model.calls import At, Call, parse_call
from otbridge.model.delays import RandomDelay
from otbridge.model.dynamics import GRAVITY_MS2, LEAST_BRAKING_MS2, braking_distance_m, slope_deceleration_ms2
from otbridge.model.schema import Clock, Duration, Name, Names, NotNegative, Positive, Schema
from otbridge.model.service_day import after
from otbridge.support.clock import format_time

_MAX_ENTRIES = 2000


class Resistance(Schema):
    """Running resistance in newtons: a + b v + c v², with v in km/h."""

    a: NotNegative
    """The part that does not depend on the speed."""
    b: NotNegative = 0
    """The part that grows with the speed."""
    c: NotNegative = 0
    """The part that grows with the square of the speed."""


class RollingStock(Schema):
    """A whole train. Policies need little more than its length and top speed; the simulator needs mass and effort."""

    length_m: Positive | None = None
    """The length of the whole train."""
    max_speed_kmh: Annotated[float, Field(gt=0, le=600)] | None = None
    """Its top speed."""
    mass_t: Positive | None = None
    """The mass, including the load."""
    rotating_mass_factor: Annotated[float, Field(ge=1)] = 1.06
    """How much its wheels and motors add to the mass that must be accelerated."""
    braking_ms2: Positive = 0.5
    """Its deceleration when it brakes on level track."""
    braking_kmh_ms2: tuple[tuple[NotNegative, Positive], ...] = ()
    """Each pair is a speed, and the deceleration above that speed. Below the first speed, `braking_ms2` holds."""
    speed_type: Name | None = None
    """The kind of train whose speed limits hold for it, such as `tilting`. Default: the ordinary limits."""
    reversal_s: Duration = 60
    """The least time to change ends."""
    max_acceleration_ms2: Positive | None = None
    """It never accelerates faster, for example for the comfort of standing passengers."""
    resistance_n: Resistance | None = None
    """Its running resistance, a + bv + cv² with v in km/h. Default: a passenger train's, by mass and length."""
    max_effort_kn: Positive | None = None
    """The tractive effort at low speed. With `power_kw`, it takes the place of a curve."""
    power_kw: Positive | None = None
    """The power at the wheel, which limits the effort at high speed."""
    tractive_effort_kmh_n: tuple[tuple[NotNegative, NotNegative], ...] = ()
    """The effort curve. Each pair is a speed and the effort there."""
    efficiency: Annotated[float, Field(ge=0.05, le=1)] = 1.0
    """The share of the supply's energy that reaches the wheel."""
    braking_recovery: Annotated[float, Field(ge=0, le=1)] = 0.0
    """The share of the braking work at the wheel that goes back to the supply."""

    @field_validator("tractive_effort_kmh_n", "braking_kmh_ms2")
    @classmethod
    def _speeds_rise(cls, curve: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
        if any(low[0] >= high[0] for low, high in pairwise(curve)):
            raise ValueError("the speeds must rise")
        return curve

    def lacks(self) -> list[str]:
        """The missing keys that the simulator needs."""
        missing = [key for key in ("length_m", "max_speed_kmh", "mass_t") if getattr(self, key) is None]
        if not self.tractive_effort_kmh_n and not (self.max_effort_kn and self.power_kw):
            missing.append("tractive_effort_kmh_n (or max_effort_kn and power_kw)")
        return missing

    @cached_property
    def resistance(self) -> Resistance:
        """The given resistance, or a passenger train's usual one: 1.8 per mille of its weight, and drag by length."""
        weight_kn = (self.mass_t or 0) * GRAVITY_MS2
        return self.resistance_n or Resistance(
            a=1.8 * weight_kn, b=0.01 * weight_kn, c=0.3 + (self.length_m or 0) / 400
        )

    def acceleration_ms2(self, speed_kmh: float, gradient: float = 0, throttle: float = 1) -> float:
        """The acceleration with `throttle` as the share of the full effort, on a gradient in per mille."""
        drag, mass_t = self.resistance, self.mass_t or 1
        force = throttle * self.effort_n(speed_kmh) - drag.a - (drag.b + drag.c * speed_kmh) * speed_kmh
        acceleration = (force - mass_t * GRAVITY_MS2 * gradient) / (1000 * mass_t * self.rotating_mass_factor)
        return min(acceleration, self.max_acceleration_ms2 or acceleration)

    @cached_property
    def braking_bands(self) -> tuple[tuple[float, float, float], ...]:
        """Ranges of speed in m/s, from zero to infinity, each with its deceleration on level track."""
        rates = {0.0: self.braking_ms2} | {speed_kmh / 3.6: rate for speed_kmh, rate in self.braking_kmh_ms2}
        return tuple((low, high, rates[low]) for low, high in pairwise([*rates, math.inf]))

    def deceleration_ms2(self, speed_ms: float, gradient: float = 0) -> float:
        """When it brakes from just above this speed, on a gradient in per mille."""
        on_the_level = next(rate for _, high, rate in self.braking_bands if speed_ms < high)
        return max(on_the_level + slope_deceleration_ms2(gradient / 1000, self.rotating_mass_factor), LEAST_BRAKING_MS2)

    def braking_distance_m(self, speed_ms: float, gradient: float = 0) -> float:
        """To a stand, on a gradient in per mille."""
        if not (gradient or self.braking_kmh_ms2):
            return braking_distance_m(speed_ms, self.braking_ms2)
        distance_m = 0.0
        for low, high, _ in self.braking_bands:
            if low < speed_ms:
                rate = self.deceleration_ms2(low, gradient)
                distance_m += braking_distance_m(min(speed_ms, high), rate) - braking_distance_m(low, rate)
        return distance_m

    def resistance_at_rest_n(self, gradient: float) -> float:
        """The effort that it needs to start on a gradient in per mille."""
        return self.resistance.a + (self.mass_t or 0) * GRAVITY_MS2 * gradient

    def effort_n(self, speed_kmh: float) -> float:
        curve = self.tractive_effort_kmh_n
        if not curve:
            return 1000 * min(self.max_effort_kn or 0, (self.power_kw or 0) * 3.6 / max(speed_kmh, 0.1))
        for (low, at_low), (high, at_high) in pairwise(curve):
            if speed_kmh <= high:
                return at_low + (at_high - at_low) * max(speed_kmh - low, 0) / (high - low)
        return curve[-1][1]


TrafficKind = Literal["long-distance", "regional", "freight"]


class Category(Schema):
    """A kind of train, with its weight in the metrics and its random delays."""

    weight: NotNegative = 1.0
    """How much a minute of its trains' delay counts in weighted metrics."""
    traffic: TrafficKind | None = None
    """The limits by which it is graded. Czech category names imply it."""
    stopping: bool = False
    """Whether its trains are stopping trains, which `overtake` holds more readily."""
    entry_delay: RandomDelay | None = None
    """How late its trains start: a random delay, or the name of a distribution."""
    dwell_delay: RandomDelay | None = None
    """How much longer each stop of its trains takes, in the same form."""


class TimetableEntry(Schema):
    """One station of a course. A passing time goes under `departure`."""

    station: Name
    """The station's ID."""
    arrival: Clock | None = None
    """The planned arrival. An entry that has one is a stop."""
    departure: Clock | None = None
    """The planned departure, or the passing time."""
    dwell_s: Duration | None = None
    """The least time that the stop takes. An entry that has one is a stop."""
    stop: bool | None = None
    """Whether the train stops, where the other keys would say otherwise or nothing."""
    use_departure_time: bool = True
    """Whether the train waits for its planned departure. If not, it leaves after its dwell. Its origin always waits."""
    tracks: Names = ()
    """The tracks that it may use here, the preferred one first. Default: all."""
    km: NotNegative | None = None
    """How far the course has run, if its source says so. Where there are routes, their lengths are used."""

    @cached_property
    def stops(self) -> bool:
        """Whether the train stops. If `stop` is not given, an entry with an arrival or a dwell is a stop."""
        return self.stop if self.stop is not None else self.arrival is not None or bool(self.dwell_s)

    @cached_property
    def time_in(self) -> float | None:
        return self.departure if self.arrival is None else self.arrival

    @cached_property
    def time_out(self) -> float | None:
        return self.arrival if self.departure is None else self.departure

    @property
    def earliest_departure(self) -> float | None:
        """The planned departure, if the train waits for it."""
        return self.departure if self.use_departure_time else None

    def as_stop(self) -> "TimetableEntry":
        kept = {key: getattr(self, key) for key in self.model_fields_set}
        return self if self.stops else TimetableEntry.model_validate({**kept, "stop": True})

    def retimed(self, arrival: float | None, departure: float | None) -> "TimetableEntry":
        kept = {key: getattr(self, key) for key in self.model_fields_set}
        return TimetableEntry.model_validate({**kept, "arrival": arrival, "departure": departure})


class Course(Schema):
    """One train's journey. Its ID is the train ID on the wire."""

    id: Name
    """The train's ID on the wire."""
    category: Name | None = None
    """One of the model's categories."""
    service: Name | None = None
    """The line that it serves, such as S1. Comparisons give figures for each."""
    rolling_stock: Name | None = None
    """One of the model's rolling stock."""
    max_speed_kmh: Positive | None = None
    """A top speed for this course, if that is lower than its rolling stock's."""
    speed_type: Name | None = None
    """The kind of train whose speed limits hold for this course. Default: its rolling stock's."""
    itineraries: Names = ()
    """The itineraries that it may use, the main one first. With none, it takes the quickest path."""
    timetable: tuple[TimetableEntry, ...] = ()
    """Its stations in running order."""
    entry_speed_kmh: NotNegative = 0
    """Its speed as it enters the model. With 0, it starts from a stand."""
    appears_before_s: Duration = 0
    """How long before its first departure the train is created."""
    entry_delay_s: Duration = 0
    """It starts this late in every run. Policies are not shown that."""
    performance: Annotated[float, Field(gt=0, le=1)] = 1.0
    """The share of its effort and of every limit that it uses."""
    performance_delayed: Annotated[float, Field(gt=0, le=1)] | None = None
    """The performance while the train is late. Default: `performance`."""
    tracked: bool = True
    """Whether it counts in the metrics. Warm-up trains do not."""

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
        if len(self.timetable) > _MAX_ENTRIES:
            raise ValueError(f"its timetable is longer than the limit of {_MAX_ENTRIES} entries")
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
        """Each station's *places*: the indexes of its entries in the timetable."""
        places: dict[str, list[int]] = {}
        for place, entry in enumerate(self.timetable):
            places.setdefault(entry.station, []).append(place)
        return places

    @cached_property
    def only_places(self) -> dict[At, int]:
        """The place of each station that is listed only once, by name and by call. This makes most lookups quick."""
        once = {station: places[0] for station, places in self.places.items() if len(places) == 1}
        return {at: place for station, place in once.items() for at in (station, Call(station))}

    @cached_property
    def calls(self) -> tuple[Call, ...]:
        stations = (entry.station for entry in self.timetable)
        return tuple(Call(station, self.places[station].index(place) + 1) for place, station in enumerate(stations))

    def place(self, at: At, calls_left: int = 0) -> int | None:
        """The index of a call in the timetable, for a train that has already left `calls_left` calls."""
        if (only := self.only_places.get(at)) is not None:
            return only
        at = parse_call(at, self.places)
        if isinstance(at, Call):
            places = self.places.get(at.station, [])
            return places[at.number - 1] if 0 < at.number <= len(places) else None
        for place in self.places.get(at, ()):
            if place >= calls_left:
                return place
        return self.places[at][-1] if at in self.places else None

    def call(self, place: int) -> Call:
        return self.calls[place]

    def entry(self, station: At) -> TimetableEntry | None:
        """The timetable's entry for a call. A station's name means the first call there."""
        index = self.place(station)
        return None if index is None else self.timetable[index]

    def changed(self, **changes: object) -> "Course":
        return Course.model_validate({key: getattr(self, key) for key in self.model_fields_set} | changes)

    def shifted(self, course_id: str, seconds: float) -> "Course":
        """The same journey under another ID, later by `seconds`."""

        def later(time: float | None) -> float | None:
            return None if time is None else time + seconds

        timetable = [entry.retimed(later(entry.arrival), later(entry.departure)) for entry in self.timetable]
        return self.changed(id=course_id, timetable=timetable)

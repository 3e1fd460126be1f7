"""Courses as a sketch sees them: at every station on their way, with a time for each."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

from otbridge.importers.sketch.modes import Mode
from otbridge.importers.sketch.running import loss_per_stop
from otbridge.model.railway import Model
from otbridge.model.trains import Course, TimetableEntry

Link = tuple[str, str]
"""Two neighbouring stations, in alphabetical order."""


def link(one: str, other: str) -> Link:
    return (one, other) if one < other else (other, one)


@dataclass(slots=True)
class JourneyCall:
    """A journey at one station. Where the timetable has no times, they are spread by distance."""

    station: str
    entry: TimetableEntry | None
    stops: bool = False
    arrival: float = 0.0
    departure: float = 0.0
    is_timed: bool = False
    least_dwell_s: float = 0.0
    turns: bool = False
    booked_from: float | None = None
    """On a single line, a train needs its track here from when it leaves the loop before."""
    track: str | None = None


@dataclass(eq=False)
class Journey:
    course: Course
    mode: Mode
    length_m: float
    top_speed_kmh: float
    loss: float
    calls: list[JourneyCall]
    path: list[JourneyCall] = field(default_factory=list)
    """The calls, and the stations between them."""

    @classmethod
    def of(cls, course: Course, model: Model, mode: Mode) -> "Journey":
        stock, last = model.rolling_stock[course.rolling_stock or ""], len(course.timetable) - 1
        calls = [_call(entry, mode, is_end=place in (0, last)) for place, entry in enumerate(course.timetable)]
        calls[0].stops = True
        top_speed_kmh = model.top_speed_kmh(course) or float("inf")
        return cls(course, mode, stock.length_m or mode.train_m, top_speed_kmh, loss_per_stop(stock), calls, calls)

    def hops(self, halts: list[JourneyCall], at_least_s: float = 0) -> Iterator[list[JourneyCall]]:
        """Pieces from one timed call to a later one. A short remainder joins the piece before it."""
        timed = [place for place, halt in enumerate(halts) if halt.is_timed]
        cuts = timed[:1]
        for place in timed[1:]:
            is_long = halts[place].arrival - halts[cuts[-1]].departure >= at_least_s
            leaves_enough = halts[timed[-1]].arrival - halts[place].departure >= at_least_s
            if place == timed[-1] or not at_least_s or (is_long and leaves_enough):
                cuts.append(place)
        return (halts[first : last + 1] for first, last in pairwise(cuts))

    def running(self, hop: list[JourneyCall]) -> tuple[float, float]:
        """The time for which the train moves in this hop, and the loss of its stops."""
        standing_s = sum(max(halt.departure - halt.arrival, halt.least_dwell_s) for halt in hop[1:-1])
        stops = sum(halt.stops for halt in hop[1:-1]) + (hop[0].stops + hop[-1].stops) / 2
        return hop[-1].arrival - hop[0].departure - standing_s, stops * self.loss

    def spread_times(self, lengths_m: dict[Link, float]) -> None:
        def steps_m(halts: list[JourneyCall]) -> list[float]:
            return [lengths_m[link(one.station, other.station)] for one, other in pairwise(halts)]

        for halt in self.path:
            halt.arrival, halt.departure = (halt.arrival, halt.departure) if halt.is_timed else (0.0, 0.0)
        for hop in self.hops(self.path):
            steps = steps_m(hop)
            pace = max(self.running(hop)[0], 0) / sum(steps)
            for (before, halt), step_m in zip(pairwise(hop[:-1]), steps, strict=False):
                halt.arrival = min(before.departure + step_m * pace, hop[-1].arrival)
                halt.departure = min(halt.arrival + halt.least_dwell_s, hop[-1].arrival)
        timed = [place for place, halt in enumerate(self.path) if halt.is_timed]
        pace = 1.3 * 3.6 / self.mode.speed_kmh
        for later, halt in pairwise(self.path[timed[0] :: -1]):
            halt.arrival = halt.departure = max(later.arrival - steps_m([halt, later])[0] * pace - 30, 0)
        for before, halt in pairwise(self.path[timed[-1] :]):
            halt.arrival = halt.departure = before.departure + steps_m([before, halt])[0] * pace


def _call(entry: TimetableEntry, mode: Mode, *, is_end: bool) -> JourneyCall:
    usual_s = 0 if is_end else mode.dwell_s
    least_s = (usual_s if entry.dwell_s is None else entry.dwell_s) * entry.stops
    halt = JourneyCall(entry.station, entry, entry.stops, least_dwell_s=least_s, track=next(iter(entry.tracks), None))
    if entry.time_in is not None and entry.time_out is not None:
        halt.is_timed, halt.departure = True, entry.time_out
        halt.arrival = entry.time_in if entry.departure is None else min(entry.time_in, entry.time_out - least_s)
    return halt

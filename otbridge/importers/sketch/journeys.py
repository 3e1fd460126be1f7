"""Courses as a sketch sees them: with every station on their way, and a time at each."""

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
    """None at a station that the timetable does not list."""
    stops: bool = False
    arrival: float = 0.0
    departure: float = 0.0
    is_timed: bool = False
    least_dwell_s: float = 0.0
    reverses: bool = False
    needs_track_from: float | None = None
    """On a single line, a train needs its track here from the time when it leaves the previous loop."""
    track: str | None = None

    @property
    def is_listed(self) -> bool:
        """Whether the sketch's timetable has an entry for this call."""
        return self.entry is not None or self.reverses


def links_of(calls: list[JourneyCall]) -> list[Link]:
    return [link(one.station, other.station) for one, other in pairwise(calls)]


@dataclass(eq=False)
class Journey:
    course: Course
    mode: Mode
    length_m: float
    top_speed_kmh: float
    stop_loss: float
    """See `running.py`."""
    calls: list[JourneyCall]
    path: list[JourneyCall] = field(default_factory=list)
    """The calls, and the stations between them."""

    @classmethod
    def of(cls, course: Course, model: Model, mode: Mode) -> "Journey":
        stock, last = model.rolling_stock[course.rolling_stock or ""], len(course.timetable) - 1
        calls = [_call(entry, mode, is_end=index in (0, last)) for index, entry in enumerate(course.timetable)]
        calls[0].stops = True
        top_speed_kmh = model.top_speed_kmh(course) or float("inf")
        return cls(course, mode, stock.length_m or mode.train_m, top_speed_kmh, loss_per_stop(stock), calls, calls)

    def hops(self, calls: list[JourneyCall], at_least_s: float = 0) -> Iterator[list[JourneyCall]]:
        """Cut calls into *hops*, each from one timed call to a later one. A short last hop joins the one before it."""
        timed = [index for index, call in enumerate(calls) if call.is_timed]
        cuts = timed[:1]
        for index in timed[1:]:
            is_long = calls[index].arrival - calls[cuts[-1]].departure >= at_least_s
            leaves_enough = calls[timed[-1]].arrival - calls[index].departure >= at_least_s
            if index == timed[-1] or not at_least_s or (is_long and leaves_enough):
                cuts.append(index)
        return (calls[first : last + 1] for first, last in pairwise(cuts))

    def running(self, hop: list[JourneyCall]) -> tuple[float, float]:
        """The time for which the train moves in this hop, and the loss of its stops."""
        standing_s = sum(max(call.departure - call.arrival, call.least_dwell_s) for call in hop[1:-1])
        # A stop at an end of the hop counts half, since it only brakes or only accelerates within the hop.
        stops = sum(call.stops for call in hop[1:-1]) + (hop[0].stops + hop[-1].stops) / 2
        return hop[-1].arrival - hop[0].departure - standing_s, stops * self.stop_loss

    def spread_times(self, lengths_m: dict[Link, float]) -> None:
        """Give the calls that have no time one, by their distances."""

        def steps_m(calls: list[JourneyCall]) -> list[float]:
            return [lengths_m[pair] for pair in links_of(calls)]

        for call in self.path:
            if not call.is_timed:
                call.arrival = call.departure = 0.0
        for hop in self.hops(self.path):
            steps = steps_m(hop)
            pace = max(self.running(hop)[0], 0) / sum(steps)
            for (before, call), step_m in zip(pairwise(hop[:-1]), steps, strict=False):
                call.arrival = min(before.departure + step_m * pace, hop[-1].arrival)
                call.departure = min(call.arrival + call.least_dwell_s, hop[-1].arrival)
        timed = [index for index, call in enumerate(self.path) if call.is_timed]
        pace = 1.3 * 3.6 / self.mode.speed_kmh  # in s/m, before the first timed call and after the last
        for later, call in pairwise(self.path[timed[0] :: -1]):
            call.arrival = call.departure = max(later.arrival - steps_m([call, later])[0] * pace - 30, 0)
        for before, call in pairwise(self.path[timed[-1] :]):
            call.arrival = call.departure = before.departure + steps_m([before, call])[0] * pace


def _call(entry: TimetableEntry, mode: Mode, *, is_end: bool) -> JourneyCall:
    usual_s = 0 if is_end else mode.dwell_s
    least_s = usual_s if entry.dwell_s is None else entry.dwell_s
    if not entry.stops:
        least_s = 0
    call = JourneyCall(entry.station, entry, entry.stops, least_dwell_s=least_s, track=next(iter(entry.tracks), None))
    if entry.time_in is not None and entry.time_out is not None:
        call.is_timed, call.departure = True, entry.time_out
        call.arrival = entry.time_in if entry.departure is None else min(entry.time_in, entry.time_out - least_s)
    return call

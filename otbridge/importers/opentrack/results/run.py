"""A run as OpenTrack's result files show it, and the events that it would have sent."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from otbridge.otd import events
from otbridge.otd.message import Event


class ResultCall(NamedTuple):
    station: str
    planned_arrival: float | None
    planned_departure: float | None
    arrival: float | None
    departure: float | None
    stops: bool | None = None
    track: str | None = None
    is_outside: bool = False
    """Whether the file shows that the run did not include the station at all."""

    @property
    def is_reached(self) -> bool:
        return self.arrival is not None or self.departure is not None

    @property
    def is_planned(self) -> bool:
        return self.planned_arrival is not None or self.planned_departure is not None


class Sample(NamedTuple):
    """One row of a plot. `run_m` is the distance from the start."""

    time: float
    run_m: float
    speed_kmh: float


@dataclass
class TrainResult:
    calls: list[ResultCall] = field(default_factory=list)
    samples: list[Sample] = field(default_factory=list)
    energy_kwh: float | None = None
    start: float = 0.0
    """The time to use for a train that has no calls and no samples."""

    def calls_in_the_area(self) -> list[ResultCall]:
        """The calls without those that lie before or beyond the modelled area."""
        reached = [index for index, call in enumerate(self.calls) if call.is_reached]
        if not reached:
            return self.calls
        ends_outside = all(call.is_outside for call in self.calls[reached[-1] + 1 :])
        return self.calls[reached[0] : reached[-1] + 1 if ends_outside else None]


@dataclass
class ResultRun:
    trains: dict[str, TrainResult] = field(default_factory=dict)

    def events(self) -> Iterator[Event]:
        journeys = {name: list(_events_of_train(name, train)) for name, train in self.trains.items()}
        happened = [pair for journey in journeys.values() for pair in journey]
        end = max((time for time, _ in happened), default=0.0)
        for name, train in self.trains.items():
            if train.calls and not journeys[name]:  # the train never left, but it was created if it was due
                due = train.calls[0].planned_departure
                if due is not None and (due <= end or not happened):
                    happened.append((due, events.TrainCreated(train_id=name, time=due)))
        happened.sort(key=lambda pair: pair[0])
        yield events.SimStarted(time=happened[0][0] if happened else 0.0)
        yield from (event for _, event in happened)
        yield events.SimStopped(time=(happened[-1][0] if happened else 0.0) + 1)


def _events_of_train(name: str, train: TrainResult) -> Iterator[tuple[float, Event]]:
    calls = train.calls_in_the_area()
    timed = list(_timetable_events(name, calls))
    delay_s, delays = 0.0, [(time, event.delay) for time, event in reversed(timed)]
    reports: list[tuple[float, Event]] = []
    for before, now in zip([*train.samples[:1], *train.samples], train.samples, strict=False):
        while delays and delays[-1][0] <= now.time:
            delay_s = delays.pop()[1]
        report = events.TrainPositionReport(
            train_id=name,
            route_id="",
            route_offset=round(now.run_m, 1),
            time=now.time,
            delay=delay_s,
            speed=now.speed_kmh,
            acceleration=round((now.speed_kmh - before.speed_kmh) / 3.6 / max(now.time - before.time, 0.01), 3),
        )
        reports.append((now.time, report))
    times = [time for time, _ in (*timed, *reports)]
    if not times and not train.calls:
        times = [train.start]
    if times:
        yield min(times), events.TrainCreated(train_id=name, time=min(times))
        yield from timed
        yield from reports
        last_call = next((call for call in reversed(calls) if call.is_planned or call.is_reached), None)
        if last_call is None or last_call.is_reached:
            yield max(times), events.TrainDeleted(train_id=name, time=max(times))


_TimetableEvent = events.TrainArrival | events.TrainDeparture | events.TrainPass


def _timetable_events(name: str, calls: list[ResultCall]) -> Iterator[tuple[float, _TimetableEvent]]:
    """Where no time is planned, the train keeps the delay that it had."""
    delay_s = 0.0
    for index, call in enumerate(calls):
        stood = call.arrival is not None and call.arrival != call.departure
        has_stopped = stood or (call.stops is True and call.arrival is not None)
        steps: list[tuple[type[_TimetableEvent], float | None, float | None]] = []
        if has_stopped and index > 0:
            steps.append((events.TrainArrival, call.arrival, call.planned_arrival))
        if index == 0 or (has_stopped and index < len(calls) - 1):
            steps.append((events.TrainDeparture, call.departure, call.planned_departure))
        elif not has_stopped:
            planned = call.planned_arrival if call.planned_departure is None else call.planned_departure
            steps.append((events.TrainPass, call.departure, planned))
        for kind, time, planned in steps:
            if time is not None:
                if planned is not None:
                    delay_s = round(time - planned, 3)
                yield time, kind(train_id=name, station_id=call.station, time=time, delay=delay_s)

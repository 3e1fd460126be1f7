"""Which trains connect, where, and on what terms."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from otbridge import Call, Course, InputError, Model, Parameters
from otbridge.planning import waiting

Minutes = Annotated[float, Field(ge=0)]
WaitMinutes = Minutes | Literal["unlimited"]


class Pair(Parameters):
    station: str
    train: str
    feeder: str


class Override(Parameters):
    station: str
    train: str
    feeder: str | None = None
    wait_min: WaitMinutes


class Transfer(Parameters):
    normal_min: Minutes
    short_min: Minutes | None = None


class ConnectionParameters(Parameters):
    rule: Literal["written", "sliding", "headway", "never"] = Field(
        "written",
        description="The rulebook; the thesis program's sliding window; by the next service; or only measure.",
    )
    pairs: tuple[Pair, ...] | None = Field(None, description="The connections. Default: found from the timetable.")
    include: tuple[Pair, ...] = Field((), description="Connections to add to those found.")
    exclude: tuple[Pair, ...] = Field((), description="Connections to leave out.")
    longest_gap_min: Minutes = Field(60, description="The longest planned change that counts as a connection.")
    wait_min: dict[str, WaitMinutes] = Field(
        {}, description="Waiting times by category. Built in: R, Sp, Os 5; others 0."
    )
    overrides: tuple[Override, ...] = Field(
        (), description='Waiting times for one train at one station; may be "unlimited".'
    )
    cap_min: Minutes = Field(25, description="The safety cap on an unlimited wait.")
    transfer_min: Minutes = Field(3, description="The transfer time where `transfers` gives none.")
    transfers: dict[str, Transfer] = Field(
        {}, description="By station. The short time needs both trains on their booked tracks."
    )
    entry_signal: bool = Field(
        True, description="Also wait for a feeder that is inside the entry signal at the deadline."
    )
    entry_signal_s: float = Field(45, ge=0, description="The time from the entry signal to the stop, for forecasts.")
    headway_steps_min: tuple[tuple[Minutes, Minutes], ...] = Field(
        ((31, 10), (120, 15)), description="headway: from so many minutes until the next service on, wait so many."
    )


class Stop(NamedTuple):
    """A course's arrival or departure at one of its calls."""

    time: float
    course: Course
    call: Call


class Connection(NamedTuple):
    station: str
    train: Course
    feeder: Course
    arrival: float
    departure: float
    wait_s: float
    transfer: Transfer
    call: Call
    feeder_call: Call


class ConnectionTable:
    def __init__(self, model: Model, params: ConnectionParameters) -> None:
        self._model, self._params = model, params
        self._leaving: dict[str, list[Stop]] = defaultdict(list)
        self._arriving: dict[str, list[Stop]] = defaultdict(list)
        for course in model.courses:
            for place, entry in enumerate(model.timetable(course)):
                starts_here = place == 0 and course.entry_speed_kmh == 0
                if (entry.stops or starts_here) and entry.time_out is not None and place + 1 < len(course.timetable):
                    self._leaving[entry.station].append(Stop(entry.time_out, course, course.call(place)))
                if entry.stops and entry.time_in is not None and place > 0:
                    self._arriving[entry.station].append(Stop(entry.time_in, course, course.call(place)))
        listed: list[Pair | Override] = [*(params.pairs or ()), *params.include, *params.exclude, *params.overrides]
        for named in listed:
            model.require(train=named.train, station=named.station)
            model.require(train=named.feeder)
        for station in params.transfers:
            model.require(station=station)

        found = list(self._found()) if params.pairs is None else [self._named(pair) for pair in params.pairs]
        found += [self._named(pair) for pair in params.include]
        distinct = {(each.train.id, each.call, each.feeder.id): each for each in found}.values()
        kept = [each for each in distinct if not any(_names(pair, each) for pair in params.exclude)]
        self.connections = sorted(kept, key=lambda each: each.departure)
        if params.rule == "headway":  # one station for each pair of trains: the first
            self.awaited = list({(each.train.id, each.feeder.id): each for each in reversed(self.connections)}.values())
        else:
            self.awaited = [] if params.rule == "never" else self.connections

    def _transfer(self, station: str) -> Transfer:
        return self._params.transfers.get(station) or Transfer(normal_min=self._params.transfer_min)

    def _found(self) -> Iterator[Connection]:
        """Changes of a fitting length, except from a feeder whose whole way the train runs itself."""
        for station, departures in self._leaving.items():
            transfer = self._transfer(station)
            shortest_s = 60 * (transfer.normal_min if transfer.short_min is None else transfer.short_min)
            for leaving in departures:
                for arriving in self._arriving[station]:
                    fits = waiting.is_connection(
                        arriving.time, leaving.time, shortest_s, 60 * self._params.longest_gap_min
                    )
                    if fits and not self._stations_on_way(arriving.course) <= self._stations_on_way(leaving.course):
                        yield self._connection(leaving, arriving)

    def _stations_on_way(self, course: Course) -> set[str]:
        return set(self._model.route_graph(course).waypoints_at)

    def _named(self, pair: Pair) -> Connection:
        """Of the feeder's calls at the station, the last that is planned to be in time; else its first."""
        call = self._model.course_by_id[pair.train].entry(pair.station)
        station = call.station if call else pair.station
        departures = [
            each for each in self._leaving[station] if _is_at(each.course, each.call, pair.train, pair.station)
        ]
        arrivals = [each for each in self._arriving[station] if each.course.id == pair.feeder]
        if not arrivals or not departures:
            raise InputError(
                f"{pair.feeder} must arrive and {pair.train} leave at {pair.station}, "
                "each with a stop and a planned time."
            )
        leaving = next((each for each in departures if each.time >= arrivals[0].time), departures[0])
        in_time = [each for each in arrivals if each.time <= leaving.time]
        return self._connection(leaving, in_time[-1] if in_time else arrivals[0])

    def _connection(self, leaving: Stop, arriving: Stop) -> Connection:
        station, wait_s = leaving.call.station, self._wait_s(leaving, arriving.course.id)
        return Connection(
            station=station,
            train=leaving.course,
            feeder=arriving.course,
            arrival=arriving.time,
            departure=leaving.time,
            wait_s=60 * self._params.cap_min if wait_s == waiting.UNLIMITED else wait_s,
            transfer=self._transfer(station),
            call=leaving.call,
            feeder_call=arriving.call,
        )

    def _wait_s(self, leaving: Stop, feeder: str) -> float:
        """By the override for the pair, else by that for the train, else by the rule."""
        departure, train, call = leaving
        overrides = {
            each.feeder: each.wait_min
            for each in self._params.overrides
            if _is_at(train, call, each.train, each.station)
        }
        minutes = overrides.get(feeder, overrides.get(None))
        if minutes is None and self._params.rule == "headway":
            later = [each.time - departure for each in self.services_like(train, call) if each.time > departure]
            return waiting.wait_by_headway(min(later, default=None), self._params.headway_steps_min)
        if minutes is None:
            by_number = waiting.category_of_number(int(train.id)) if train.id.isdecimal() else train.id.split()[0]
            category = train.category or by_number or ""
            minutes = self._params.wait_min.get(category, waiting.WAIT_MIN_BY_CATEGORY.get(category, 0))
        return waiting.UNLIMITED if minutes == "unlimited" else 60 * minutes

    def services_like(self, train: Course, call: Call) -> list[Stop]:
        """The other departures from the station that serve the train's next stop."""
        onward = train.timetable[(train.place(call) or 0) + 1 :]
        goal = next((entry for entry in onward if entry.stops), onward[-1]).station
        others = [each for each in self._leaving[call.station] if (each.course.id, each.call) != (train.id, call)]
        return [each for each in others if _serves(each, goal)]


def _serves(leaving: Stop, goal: str) -> bool:
    timetable = leaving.course.timetable
    onward = timetable[(leaving.course.place(leaving.call) or 0) + 1 :]
    return any(entry.station == goal and (entry.stops or entry is timetable[-1]) for entry in onward)


def _is_at(course: Course, call: Call, train: str, station: str) -> bool:
    """In a parameter, a station's name stands for all the train's calls there."""
    return course.id == train and station in (call.station, f"{call.station}#{call.number}")


def _names(pair: Pair, connection: Connection) -> bool:
    return pair.feeder == connection.feeder.id and _is_at(connection.train, connection.call, pair.train, pair.station)

"""Which trains connect, where, and on what terms."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from otbridge import Course, InputError, Model, Parameters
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


class Connection(NamedTuple):
    station: str
    train: Course
    feeder: Course
    arrival: float
    departure: float
    wait_s: float
    transfer: Transfer


class ConnectionTable:
    def __init__(self, model: Model, params: ConnectionParameters) -> None:
        self._model, self._params = model, params
        self._leaving: dict[str, list[tuple[float, Course]]] = defaultdict(list)
        self._arriving: dict[str, list[tuple[float, Course]]] = defaultdict(list)
        for course in model.courses:
            for place, entry in enumerate(course.timetable):
                starts_here = place == 0 and course.entry_speed_kmh == 0
                if (entry.stops or starts_here) and entry.time_out is not None and place + 1 < len(course.timetable):
                    self._leaving[entry.station].append((entry.time_out, course))
                if entry.stops and entry.time_in is not None and place > 0:
                    self._arriving[entry.station].append((entry.time_in, course))
        listed: list[Pair | Override] = [*(params.pairs or ()), *params.include, *params.exclude, *params.overrides]
        for named in listed:
            model.require(train=named.train, station=named.station)
            model.require(train=named.feeder)
        for station in params.transfers:
            model.require(station=station)

        found = self._found() if params.pairs is None else params.pairs
        pairs = [pair for pair in dict.fromkeys([*found, *params.include]) if pair not in params.exclude]
        self.connections = sorted((self._connection(pair) for pair in pairs), key=lambda each: each.departure)
        if params.rule == "headway":  # one station for each pair of trains: the first
            self.awaited = list({(each.train.id, each.feeder.id): each for each in reversed(self.connections)}.values())
        else:
            self.awaited = [] if params.rule == "never" else self.connections

    def _transfer(self, station: str) -> Transfer:
        return self._params.transfers.get(station) or Transfer(normal_min=self._params.transfer_min)

    def _found(self) -> Iterator[Pair]:
        """Changes of a fitting length, except from a feeder whose whole way the train runs itself."""
        for station, departures in self._leaving.items():
            transfer = self._transfer(station)
            shortest_s = 60 * (transfer.normal_min if transfer.short_min is None else transfer.short_min)
            for departure, train in departures:
                for arrival, feeder in self._arriving[station]:
                    fits = waiting.is_connection(arrival, departure, shortest_s, 60 * self._params.longest_gap_min)
                    if fits and not self._stations_on_way(feeder) <= self._stations_on_way(train):
                        yield Pair(station=station, train=train.id, feeder=feeder.id)

    def _stations_on_way(self, course: Course) -> set[str]:
        return {*course.order, *self._model.ways(course).at}

    def _connection(self, pair: Pair) -> Connection:
        arrival = next((time for time, course in self._arriving[pair.station] if course.id == pair.feeder), None)
        departure = next((time for time, course in self._leaving[pair.station] if course.id == pair.train), None)
        if arrival is None or departure is None:
            raise InputError(
                f"{pair.feeder} must arrive and {pair.train} leave at {pair.station}, "
                "each with a stop and a planned time."
            )
        train, feeder = self._model.course_by_id[pair.train], self._model.course_by_id[pair.feeder]
        wait_s = self._wait_s(pair, train, departure)
        wait_s = 60 * self._params.cap_min if wait_s == waiting.UNLIMITED else wait_s
        return Connection(pair.station, train, feeder, arrival, departure, wait_s, self._transfer(pair.station))

    def _wait_s(self, pair: Pair, train: Course, departure: float) -> float:
        """By the override for the pair, else by that for the train, else by the rule."""
        overrides = {
            each.feeder: each.wait_min
            for each in self._params.overrides
            if (each.station, each.train) == (pair.station, pair.train)
        }
        minutes = overrides.get(pair.feeder, overrides.get(None))
        if minutes is None and self._params.rule == "headway":
            later = [time - departure for time, _ in self.services_like(train, pair.station) if time > departure]
            return waiting.wait_by_headway(min(later, default=None), self._params.headway_steps_min)
        if minutes is None:
            by_number = waiting.category_of_number(int(train.id)) if train.id.isdecimal() else train.id.split()[0]
            category = train.category or by_number or ""
            minutes = self._params.wait_min.get(category, waiting.WAIT_MIN_BY_CATEGORY.get(category, 0))
        return waiting.UNLIMITED if minutes == "unlimited" else 60 * minutes

    def services_like(self, train: Course, station: str) -> list[tuple[float, Course]]:
        """The other departures from the station that serve the train's next stop."""
        onward = train.timetable[train.order[station] + 1 :]
        goal = next((entry for entry in onward if entry.stops), onward[-1]).station
        return [
            (time, course)
            for time, course in self._leaving[station]
            if course is not train and course.order.get(goal, -1) > course.order[station]
            and (course.timetable[course.order[goal]].stops or course.timetable[-1].station == goal)
        ]  # fmt: skip

"""Which trains connect at which stations, and how long each train may wait."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from otbridge import Call, Course, InputError, Model, Parameters
from otbridge.planning import waiting

Minutes = Annotated[float, Field(ge=0)]
WaitMinutes = Minutes | Literal["unlimited"]


class Pair(Parameters):
    """A connection that the user names: passengers change from the feeder to the train."""

    station: str
    train: str
    feeder: str


class Override(Parameters):
    """The waiting time of one train at one station, for one feeder or for all."""

    station: str
    train: str
    feeder: str | None = None
    wait_min: WaitMinutes


class Transfer(Parameters):
    """The time that passengers need to change trains at one station."""

    normal_min: Minutes
    short_min: Minutes | None = None


def shortest_transfer_s(transfer: Transfer) -> float:
    return 60 * (transfer.normal_min if transfer.short_min is None else transfer.short_min)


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
    """A planned change from a feeder, with its `arrival`, to a train, with its `departure`."""

    station: str
    train: Course
    feeder: Course
    arrival: float
    departure: float
    wait_s: float
    """The longest time that the train waits for this feeder."""
    transfer: Transfer
    call: Call
    feeder_call: Call


class ConnectionTable:
    """A model's `connections` in order of departure. `awaited` has those for which a train may be held."""

    def __init__(self, model: Model, params: ConnectionParameters) -> None:
        self._model, self._params = model, params
        self._departures: dict[str, list[Stop]] = defaultdict(list)
        self._arrivals: dict[str, list[Stop]] = defaultdict(list)
        for course in model.courses:
            self._add_stops(course)
        self._check_names()
        self.connections = sorted(self._select_connections(), key=lambda connection: connection.departure)
        self.awaited = self._select_awaited()

    def _add_stops(self, course: Course) -> None:
        for place, entry in enumerate(self._model.timetable(course)):
            starts_here = place == 0 and course.entry_speed_kmh == 0
            if (entry.stops or starts_here) and entry.time_out is not None and place + 1 < len(course.timetable):
                self._departures[entry.station].append(Stop(entry.time_out, course, course.call(place)))
            if entry.stops and entry.time_in is not None and place > 0:
                self._arrivals[entry.station].append(Stop(entry.time_in, course, course.call(place)))

    def _check_names(self) -> None:
        model, params = self._model, self._params
        pairs: list[Pair | Override] = [*(params.pairs or ()), *params.include, *params.exclude, *params.overrides]
        for pair in pairs:
            model.require(train=pair.train, station=pair.station)
            model.require(train=pair.feeder)
        for station in params.transfers:
            model.require(station=station)

    def _select_connections(self) -> Iterator[Connection]:
        params = self._params
        if params.pairs is None:
            connections = list(self._connections_in_timetable())
        else:
            connections = [self._connection_named_by(pair) for pair in params.pairs]
        connections += [self._connection_named_by(pair) for pair in params.include]
        distinct = {
            (connection.train.id, connection.call, connection.feeder.id): connection for connection in connections
        }
        for connection in distinct.values():
            if not any(_is_named_by(connection, pair) for pair in params.exclude):
                yield connection

    def _select_awaited(self) -> list[Connection]:
        if self._params.rule == "never":
            return []
        if self._params.rule == "headway":  # a train waits for a feeder only at the first station where they connect
            first = {
                (connection.train.id, connection.feeder.id): connection for connection in reversed(self.connections)
            }
            return list(first.values())
        return self.connections

    def _transfer(self, station: str) -> Transfer:
        return self._params.transfers.get(station) or Transfer(normal_min=self._params.transfer_min)

    def _connections_in_timetable(self) -> Iterator[Connection]:
        """All planned changes of a suitable length. A train needs no feeder whose whole way it runs itself."""
        longest_s = 60 * self._params.longest_gap_min
        for station, departures in self._departures.items():
            shortest_s = shortest_transfer_s(self._transfer(station))
            for departure in departures:
                for arrival in self._arrivals[station]:
                    fits = waiting.is_connection(arrival.time, departure.time, shortest_s, longest_s)
                    if fits and not self._stations_of(arrival.course).issubset(self._stations_of(departure.course)):
                        yield self._connection(departure, arrival)

    def _stations_of(self, course: Course) -> set[str]:
        return set(self._model.route_graph(course).waypoints_at)

    def _connection_named_by(self, pair: Pair) -> Connection:
        """If the feeder calls at the station more than once, this takes its last call in time, or else its first."""
        entry = self._model.course_by_id[pair.train].entry(pair.station)
        station = entry.station if entry else pair.station  # without a call's number, as in B#2
        departures = [stop for stop in self._departures[station] if _is_call_named_by(stop.course, stop.call, pair)]
        arrivals = [stop for stop in self._arrivals[station] if stop.course.id == pair.feeder]
        if not arrivals or not departures:
            raise InputError(
                f"{pair.feeder} must arrive and {pair.train} leave at {pair.station}, "
                "each with a stop and a planned time."
            )
        departure = next((stop for stop in departures if stop.time >= arrivals[0].time), departures[0])
        in_time = [stop for stop in arrivals if stop.time <= departure.time]
        return self._connection(departure, in_time[-1] if in_time else arrivals[0])

    def _connection(self, departure: Stop, arrival: Stop) -> Connection:
        station, wait_s = departure.call.station, self._wait_s(departure, arrival.course.id)
        return Connection(
            station=station,
            train=departure.course,
            feeder=arrival.course,
            arrival=arrival.time,
            departure=departure.time,
            wait_s=60 * self._params.cap_min if wait_s == waiting.UNLIMITED else wait_s,
            transfer=self._transfer(station),
            call=departure.call,
            feeder_call=arrival.call,
        )

    def _wait_s(self, departure: Stop, feeder_id: str) -> float:
        """The waiting time. An override for this feeder comes first, then one for all feeders, and then the rule."""
        time, train, call = departure
        overrides = {
            override.feeder: override.wait_min
            for override in self._params.overrides
            if _is_call_named_by(train, call, override)
        }
        minutes = overrides.get(feeder_id, overrides.get(None))
        if minutes is None and self._params.rule == "headway":
            gaps_s = [other.time - time for other in self.services_like(train, call) if other.time > time]
            return waiting.wait_by_headway(min(gaps_s, default=None), self._params.headway_steps_min)
        if minutes is None:
            category = _category_of(train)
            minutes = self._params.wait_min.get(category, waiting.WAIT_MIN_BY_CATEGORY.get(category, 0))
        return waiting.UNLIMITED if minutes == "unlimited" else 60 * minutes

    def services_like(self, train: Course, call: Call) -> list[Stop]:
        """The other departures from the station that serve the train's next stop."""
        onward = train.timetable[(train.place(call) or 0) + 1 :]
        next_stop = next((entry for entry in onward if entry.stops), onward[-1])
        others = [stop for stop in self._departures[call.station] if (stop.course.id, stop.call) != (train.id, call)]
        return [stop for stop in others if _serves(stop, next_stop.station)]


def _category_of(course: Course) -> str:
    """The course's category. If the model gives none, the course's number or the first word of its ID tells it."""
    if course.category:
        return course.category
    if course.id.isdecimal():
        return waiting.category_of_number(int(course.id)) or ""
    return course.id.split()[0]


def _serves(departure: Stop, station: str) -> bool:
    """Whether the course stops or ends at the station after this departure."""
    timetable = departure.course.timetable
    onward = timetable[(departure.course.place(departure.call) or 0) + 1 :]
    return any(entry.station == station and (entry.stops or entry is timetable[-1]) for entry in onward)


def _is_call_named_by(course: Course, call: Call, pair: Pair | Override) -> bool:
    """In a parameter, a station's name stands for all the train's calls there, and B#2 for its second call at B."""
    return course.id == pair.train and pair.station in (call.station, f"{call.station}#{call.number}")


def _is_named_by(connection: Connection, pair: Pair) -> bool:
    return pair.feeder == connection.feeder.id and _is_call_named_by(connection.train, connection.call, pair)

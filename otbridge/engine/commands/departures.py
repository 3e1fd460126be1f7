"""Turns a train's holds into commands.

Rules:
- The wait flag is set only for the stop where the train is held, since it would keep the train at every other one.
- A train gets its departure command when all its holds have ended. The flag is cleared once the train has left.
- A held train must not reserve its exit, or it blocks the very train that it waits for. Where route commands work,
  `routing.py` sees to that. Otherwise the stop is lengthened a few minutes at a time. Assumed: OpenTrack asks for the
  exit only shortly before the stop is over.
- Every change to the timetable is undone, because it may outlast the run. So only what the model knows is changed: the
  dwell, or else the departure time. Where the train does not wait for its departure time, it is always the dwell.
- Assumed: in a command, a station means the train's next call there. So a hold for a later call is not sent until then.
"""

from collections.abc import Iterator, Sequence

from otbridge.engine.capabilities import Capabilities
from otbridge.engine.intents import Hold
from otbridge.engine.state.train import Train
from otbridge.model.calls import Call
from otbridge.otd import commands as otd
from otbridge.otd.message import Command

_EXIT_FREED_S = 30.0
"""A timed hold frees the exit this long before it ends, so that the route is set in time."""
_NOW, _NOT_YET = 0.0, float("inf")
_A_DAY_S = 86400

_Lengthening = otd.SetDwellTime | otd.SetDepartureTime


def blocked_exits(holds: Sequence[Hold], now: float, capabilities: Capabilities) -> list[Call]:
    """The calls at which the train must not reserve its exit route yet."""
    lead_s = _EXIT_FREED_S if capabilities.trains_wait else 0.0
    return list(dict.fromkeys(hold.call for hold in holds if hold.until is None or hold.until > now + lead_s))


def _minutes_beyond(seconds: float) -> float:
    """Two to three minutes more, in whole minutes, so that a new command is needed only once a minute."""
    return (seconds // 60 + 3) * 60


class Departures:
    """What has been sent for one train's holds."""

    def __init__(self, train: Train, capabilities: Capabilities) -> None:
        self._train, self._capabilities = train, capabilities
        self._waits = False
        self._permit: tuple[str | None, float] = (None, _NOT_YET)
        """The station and the time of the last departure command."""
        self._added_stops: list[str] = []
        self._lengthened: dict[str, _Lengthening] = {}

    @property
    def settled(self) -> bool:
        return not (self._waits or self._added_stops or self._lengthened)

    def update(self, holds: Sequence[Hold], longer_stops: Sequence[Call], now: float) -> Iterator[Command]:
        train = self._train
        holds = [hold for hold in holds if hold.call == train.call(hold.station)]
        held_at = list(dict.fromkeys(hold.station for hold in holds))
        keeps_its_stop = train.station is not None and not self._comes_back()
        yield from self._update_stops(held_at, keep=train.station if keeps_its_stop else None)
        blocked = [*blocked_exits(holds, now, self._capabilities), *longer_stops]
        lengthened = [call.station for call in blocked] if self._capabilities.lengthens_dwell else []
        yield from self._update_lengths(lengthened, now)
        yield from self._update_wait(holds, held_at, now)

    def undoing(self, now: float) -> Iterator[Command]:
        """The commands that undo everything now, for a bridge that will not be there when the train has left."""
        train = self._train
        yield from filter(None, map(self._as_booked, self._lengthened.values()))
        if self._waits and train.deleted is None:
            if train.station is not None and self._given_permit() > now:
                yield otd.SetDepartureCommand(train_id=train.id)
            yield otd.SetWaitForDepartureCommand(train_id=train.id, flag=False)
        yield from map(self._stop_as_booked, self._added_stops)

    def _comes_back(self) -> bool:
        """Whether the train calls again where it stands. After the departure, the station's name would mean that
        call.
        """
        station, number = self._train.call(self._train.station or "")
        return self._train.entry(Call(station, number + 1)) is not None

    def _stop_as_booked(self, station: str) -> Command:
        entry = self._train.entry(station)
        return otd.SetStop(train_id=self._train.id, station_id=station, stop_flag=bool(entry and entry.stops))

    def _update_stops(self, held_at: list[str], keep: str | None) -> Iterator[Command]:
        train = self._train
        for station in held_at:
            entry = train.entry(station)
            if station not in self._added_stops and station != train.station and not (entry and entry.stops):
                if entry is not None:
                    yield otd.SetStop(train_id=train.id, station_id=station, stop_flag=True)
                elif train.timetable:
                    yield otd.AddTimetableEntry(train_id=train.id, station_id=station, stop_flag=True)
                else:
                    continue  # without a timetable, we could not tell whether to take the stop away again
                self._added_stops.append(station)
        for station in [each for each in self._added_stops if each not in held_at and each != keep]:
            self._added_stops.remove(station)
            yield self._stop_as_booked(station)

    def _update_lengths(self, stations: list[str], now: float) -> Iterator[Command]:
        for station in stations:
            wanted, sent = self._lengthening(station, now), self._lengthened.get(station)
            if wanted is not None and (sent is None or (type(sent), sent.time) != wanted):
                command, time = wanted
                self._lengthened[station] = command(train_id=self._train.id, station_id=station, time=time)
                yield self._lengthened[station]
        for station in [each for each in self._lengthened if each not in stations]:
            if as_booked := self._as_booked(self._lengthened.pop(station)):
                yield as_booked

    def _lengthening(self, station: str, now: float) -> tuple[type[_Lengthening], float] | None:
        train, entry = self._train, self._train.entry(station)
        if entry is None:
            return None
        is_origin = train.place(station) == 0
        if entry.dwell_s is not None or not (is_origin or (entry.stops and entry.use_departure_time)):
            stood_s = now - train.stood_since() if train.station == station else 0.0
            dwell_s = max(_minutes_beyond(stood_s), entry.dwell_s or 0.0)
            return otd.SetDwellTime, dwell_s
        departure = _minutes_beyond(now)
        if entry.departure is None or departure <= entry.departure:
            return None
        return otd.SetDepartureTime, departure

    def _as_booked(self, lengthening: _Lengthening) -> _Lengthening | None:
        entry = self._train.entry(lengthening.station_id)
        assert entry is not None
        if isinstance(lengthening, otd.SetDepartureTime) and entry.departure is None:
            return None  # the train has left, and the name now means a later call
        booked = entry.dwell_s if isinstance(lengthening, otd.SetDwellTime) else entry.departure
        return lengthening.model_copy(update={"time": float(booked or 0)})  # a pass has no dwell

    def _update_wait(self, holds: Sequence[Hold], held_at: list[str], now: float) -> Iterator[Command]:
        train = self._train
        if train.station is None:
            self._permit = (None, _NOT_YET)
            upcoming = train.next_stop_call()
            stops_earlier = upcoming is not None and not any(self._is_no_later(each, upcoming) for each in held_at)
            yield from self._set_wait(bool(held_at) and not stops_earlier)
            return
        if train.station in held_at:
            yield from self._set_wait(True)
        if self._waits:
            ends = [_NOT_YET if hold.until is None else hold.until for hold in holds if hold.station == train.station]
            yield from self._set_permit(max(ends, default=_NOW), now)

    def _is_no_later(self, station: str, other: Call) -> bool:
        place, other_place = self._train.place(station), self._train.place(other)
        return place is None or other_place is None or place <= other_place

    def _set_wait(self, waits: bool) -> Iterator[Command]:
        if waits != self._waits:
            self._waits = waits
            yield otd.SetWaitForDepartureCommand(train_id=self._train.id, flag=waits)

    def _given_permit(self) -> float:
        return self._permit[1] if self._permit[0] == self._train.station else _NOT_YET

    def _set_permit(self, time: float, now: float) -> Iterator[Command]:
        train, given = self._train, self._given_permit()
        if time > now and not self._capabilities.permits_ahead:
            time = _NOT_YET
        may_leave_already = time == _NOW and given <= now
        if time == given or may_leave_already:
            return
        self._permit = (train.station, time)
        # No command takes a permit back. Assumed: a later departure command replaces the earlier one.
        yield otd.SetDepartureCommand(train_id=train.id, time=None if time == _NOW else min(time, now + _A_DAY_S))
        if time == _NOW and given < _NOT_YET:  # in case that assumption is wrong
            yield from self._set_wait(False)

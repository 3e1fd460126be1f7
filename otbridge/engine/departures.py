"""Turns a train's holds into commands.

Rules:
- The wait flag is set only for the stop where the train is held, since it would keep the train at every other one.
- A train leaves when its last hold goes, by a departure command; the flag is cleared once it has left.
- A held train must not reserve its exit, or it blocks the very train that it waits for. Where route commands work,
  `routing.py` sees to that. In the automatic mode the dwell is lengthened a few minutes at a time instead. Assumed:
  OpenTrack asks for the exit only shortly before the dwell is over.
- Every change to the timetable is undone, because it may outlast the run.
"""

from collections.abc import Iterator, Sequence

from otbridge.engine.intents import Hold
from otbridge.engine.train import Train
from otbridge.otd import commands as otd
from otbridge.otd.message import Command

ROUTE_LEAD_S = 30.0
"""A timed hold frees the exit this long before it ends, so that the route is set in time."""
_NOW, _NOT_YET = 0.0, float("inf")
_A_DAY_S = 86400


def blocked_exits(holds: Sequence[Hold], now: float) -> list[str]:
    return list(dict.fromkeys(hold.station for hold in holds if hold.until is None or hold.until > now + ROUTE_LEAD_S))


class Departures:
    """What has been sent for one train's holds."""

    def __init__(self, train: Train, *, lengthens_dwell: bool) -> None:
        self._train = train
        self._lengthens_dwell = lengthens_dwell
        self._waits = False
        self._permit: tuple[str | None, float] = (None, _NOT_YET)
        self._added_stops: list[str] = []
        self._dwells: dict[str, float] = {}

    @property
    def settled(self) -> bool:
        return not (self._waits or self._added_stops or self._dwells)

    def update(self, holds: Sequence[Hold], now: float) -> Iterator[Command]:
        held_at = list(dict.fromkeys(hold.station for hold in holds))
        yield from self._update_stops(held_at, keep=self._train.station)
        yield from self._update_dwells(blocked_exits(holds, now) if self._lengthens_dwell else [], now)
        yield from self._update_wait(holds, held_at, now)

    def undo(self, now: float) -> Iterator[Command]:
        """Leave nothing behind, for the bridge will not be there when the train has left."""
        yield from self._update_dwells([], now)
        if self._train.deleted is None:
            yield from self._update_wait([], [], now)
            yield from self._set_wait(False)
        yield from self._update_stops([], keep=None)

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
            yield otd.SetStop(train_id=train.id, station_id=station, stop_flag=False)

    def _update_dwells(self, stations: list[str], now: float) -> Iterator[Command]:
        train = self._train
        for station in stations:
            entry, is_there = train.entry(station), train.station == station
            if entry is not None and (is_there or entry.dwell_s is not None or not entry.stops):
                stood_s = now - train.stood_since() if is_there else 0.0
                dwell_s = max((stood_s // 60 + 3) * 60, entry.dwell_s or 0.0)
                if self._dwells.get(station) != dwell_s:
                    self._dwells[station] = dwell_s
                    yield otd.SetDwellTime(train_id=train.id, station_id=station, time=dwell_s)
        for station in [each for each in self._dwells if each not in stations]:
            del self._dwells[station]
            yield otd.SetDwellTime(train_id=train.id, station_id=station, time=self._booked_dwell_s(station))

    def _booked_dwell_s(self, station: str) -> float:
        entry = self._train.entry(station)
        if entry is None or entry.dwell_s is not None:
            return (entry and entry.dwell_s) or 0.0
        return min((entry.time_out or 0.0) - (entry.time_in or 0.0), 30.0)  # not known, so a usual minimum

    def _update_wait(self, holds: Sequence[Hold], held_at: list[str], now: float) -> Iterator[Command]:
        train = self._train
        if train.station is None:
            self._permit = (None, _NOT_YET)
            upcoming = train.next_stop()
            stops_earlier = upcoming is not None and not any(
                self._is_no_later(each, upcoming.station) for each in held_at
            )
            yield from self._set_wait(bool(held_at) and not stops_earlier)
            return
        if train.station in held_at:
            yield from self._set_wait(True)
        if self._waits:
            ends = [_NOT_YET if hold.until is None else hold.until for hold in holds if hold.station == train.station]
            yield from self._set_permit(max(ends, default=_NOW), now)

    def _is_no_later(self, station: str, other: str) -> bool:
        order = self._train.course.order if self._train.course else {}
        return order.get(station, -1) <= order[other]

    def _set_wait(self, waits: bool) -> Iterator[Command]:
        if waits != self._waits:
            self._waits = waits
            yield otd.SetWaitForDepartureCommand(train_id=self._train.id, flag=waits)

    def _set_permit(self, time: float, now: float) -> Iterator[Command]:
        train = self._train
        given = self._permit[1] if self._permit[0] == train.station else _NOT_YET
        if time != given and not (time == _NOW and given <= now):
            self._permit = (train.station, time)
            # No command takes a permit back. Assumed: a later one replaces it.
            yield otd.SetDepartureCommand(train_id=train.id, time=None if time == _NOW else min(time, now + _A_DAY_S))

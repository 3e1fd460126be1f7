"""The commands that OpenTrack has got in this run, from any sender. The checks and route inference rely on them."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import Train
from otbridge.model.calls import Call
from otbridge.model.settings import RouteMode
from otbridge.otd import commands as otd
from otbridge.otd.message import Command

TrainCall = tuple[Train, Call]

_MAY_KEEP_IT_STANDING = (otd.SetMovementAuthority, otd.SetConnection, otd.SetEngineSwitch, otd.SetTerminalStation)


class TimedValue(NamedTuple):
    since: float
    value: float


class SentRestriction(NamedTuple):
    since: float
    command: otd.SetPositionSpeed | otd.SetPositionCoasting


@dataclass
class DeparturePermit:
    """The departure commands that a train has had since it last left a stop."""

    since: float
    time: float
    first_time: float


@dataclass
class LongerDwell:
    since: float
    lengths_s: list[float] = field(default_factory=list)
    """Every dwell that was sent, oldest first."""
    undone: float | None = None
    """When the dwell was set back."""


class SentCommands:
    """A command that restricts a train counts once it is sure to have arrived. One that frees it counts at once."""

    def __init__(self, traffic: Traffic) -> None:
        self._traffic = traffic
        self.waits: dict[Train, float] = {}
        """Since when each train has to wait for a departure command."""
        self.permits: dict[Train, DeparturePermit] = {}
        self.dwells: dict[TrainCall, LongerDwell] = {}
        self.departures: dict[TrainCall, TimedValue] = {}
        """Planned departures that have been changed."""
        self.permitted: defaultdict[str, dict[str, float]] = defaultdict(dict)
        """By train ID: when each route was first allowed or asked for."""
        self._requested: defaultdict[str, set[str]] = defaultdict(set)
        self.barred: dict[Train, dict[str, float]] = {}
        """When each route was disallowed or cancelled, for as long as it is."""
        self.caps: dict[Train, TimedValue] = {}
        self.has_set_speeds = False
        self.engines_off: dict[Train, float] = {}
        self.stretches: list[SentRestriction] = []
        self.reports: dict[Train, TimedValue] = {}
        """The interval of each train's position reports."""
        self._has_raw_restriction: set[Train] = set()

    @property
    def affect_stops(self) -> bool:
        return bool(self.waits or self.permits or self.dwells or self.departures)

    @property
    def affect_driving(self) -> bool:
        return bool(self.caps or self.stretches or self.engines_off)

    def note(self, command: Command, travel_s: float) -> None:
        """`travel_s` is the most simulated time that can pass until the command arrives."""
        now, train_id = self._traffic.time, getattr(command, "train_id", None)
        self.has_set_speeds |= isinstance(command, otd.SetPositionSpeed | otd.SetRequestedSpeed)
        if isinstance(command, otd.SetPositionSpeed | otd.SetPositionCoasting):
            self.stretches.append(SentRestriction(now + travel_s, command))
        elif isinstance(command, otd.SetRouteAllowed | otd.SetRouteReserve):
            self.permitted[command.train_id].setdefault(command.route_id, now)
            if isinstance(command, otd.SetRouteReserve):
                self._requested[command.train_id].add(command.route_id)
        if train := self._traffic.trains.get(train_id or ""):
            self._note_for_train(train, command, now, now + travel_s)

    def _note_for_train(self, train: Train, command: Command, now: float, arrives: float) -> None:
        match command:
            case otd.SetRouteAllowed() | otd.SetRouteReserve():
                self.barred.get(train, {}).pop(command.route_id, None)
            case otd.SetRouteDisallowed() | otd.CancelRoute():
                since = max(arrives, getattr(command, "time", None) or 0)
                self.barred.setdefault(train, {}).setdefault(command.route_id, since)
            case otd.SetSendPositionReports(flag=True, time=float(interval_s)):
                self.reports.setdefault(train, TimedValue(arrives, interval_s))
            case otd.SetSendPositionReports():
                self.reports.pop(train, None)
            case otd.SetWaitForDepartureCommand(flag=True):
                self.waits.setdefault(train, arrives)
            case otd.SetWaitForDepartureCommand():
                self.waits.pop(train, None)
            case otd.SetDepartureCommand():
                time, older = max(command.time or now, now), self.permits.get(train)
                self.permits[train] = DeparturePermit(arrives, time, older.first_time if older else time)
            case otd.SetDwellTime():
                self._note_dwell((train, train.call(command.station_id)), command.time, now, arrives)
            case otd.SetDepartureTime():
                self._note_departure((train, train.call(command.station_id)), command.time, arrives)
            case otd.SetRequestedSpeed():
                self.caps[train] = TimedValue(max(arrives, command.time or 0), command.speed)
            case otd.ResetRequestedSpeed():
                self.caps.pop(train, None)
            case otd.SetEngineSwitch(switch_on_off_flag=False):
                self.engines_off[train] = max(arrives, command.time or 0)
            case otd.SetEngineSwitch():
                self.engines_off.pop(train, None)
        if isinstance(command, _MAY_KEEP_IT_STANDING):
            self._has_raw_restriction.add(train)

    def _note_dwell(self, train_call: TrainCall, dwell_s: float, now: float, arrives: float) -> None:
        train, call = train_call
        entry, known = train.entry(call), self.dwells.get(train_call)
        booked_s = entry.dwell_s if entry else None
        if dwell_s > (booked_s or 0):
            if known is None or known.undone is not None:
                known = self.dwells[train_call] = LongerDwell(arrives)
            known.lengths_s.append(dwell_s)
        elif known is not None and known.undone is None:
            known.undone = now

    def _note_departure(self, train_call: TrainCall, time: float, arrives: float) -> None:
        train, call = train_call
        entry, known = train.entry(call), self.departures.pop(train_call, None)
        if entry is None or time != entry.departure:
            self.departures[train_call] = TimedValue(known.since if known else arrives, time)

    def forget(self, train: Train) -> None:
        """Forget a train that is gone."""
        for by_train in (self.waits, self.permits, self.barred, self.caps, self.engines_off, self.reports):
            by_train.pop(train, None)
        for by_call in (self.dwells, self.departures):
            for owner, call in list(by_call):
                if owner is train:
                    del by_call[owner, call]
        self.permitted.pop(train.id, None)
        self._requested.pop(train.id, None)
        self._has_raw_restriction.discard(train)

    def forget_stop(self, train_id: str, station: str) -> None:
        """Forget the changes to a stop, since their commands have had no effect."""
        for by_call in (self.dwells, self.departures):
            for train, call in list(by_call):
                if train.id == train_id and call.station == station:
                    del by_call[train, call]

    def lengthened_since(self, train: Train) -> float | None:
        """Since when the stop at which the train stands is to last longer than booked."""
        train_call = (train, train.call(train.station or ""))
        dwell, departure = self.dwells.get(train_call), self.departures.get(train_call)
        if dwell is not None and dwell.undone is None:
            return dwell.since
        return departure.since if departure is not None and departure.value > train.ready_time() else None

    def ready_time(self, train: Train) -> float:
        """When the train could leave the stop where it stands, going by its timetable as commands have changed it."""
        train_call, ready = (train, train.call(train.station or "")), train.ready_time()
        if (dwell := self.dwells.get(train_call)) is not None:
            dwell_ends = train.stood_since() + dwell.lengths_s[-1] if dwell.undone is None else dwell.undone
            ready = max(ready, dwell_ends)
        if (departure := self.departures.get(train_call)) is not None:
            ready = max(ready, departure.value)
        return ready

    def free_to_go_since(self, train: Train) -> float | None:
        """Since when nothing but its route can be keeping a standing train. None while a command may be."""
        if train in self._has_raw_restriction or (train in self.caps and self.caps[train].value == 0):
            return None
        if train.station is None:
            start = train.course.start if train.course else None
            return max(train.last_moved, start or 0.0)
        if train not in self.waits:
            return self.ready_time(train)
        permit = self.permits.get(train)
        return None if permit is None else max(permit.time, self.ready_time(train))

    def should_have_moved(self, train: Train, for_s: float = 0.0) -> bool:
        """Whether the train stands, although its timetable and the commands have let it go for at least so long."""
        since = self.free_to_go_since(train) if train.stands else None
        return since is not None and self._traffic.time - since >= for_s

    def forget_ended_restrictions(self) -> None:
        now, trains = self._traffic.time, self._traffic.trains

        def is_current(command: otd.SetPositionSpeed | otd.SetPositionCoasting) -> bool:
            is_over = command.end_time is not None and command.end_time <= now
            return not is_over and (command.train_id is None or command.train_id in trains)

        self.stretches = [restriction for restriction in self.stretches if is_current(restriction.command)]

    def may_take(self, train: Train, route: str, mode: RouteMode) -> bool:
        if mode is RouteMode.AUTOMATIC:
            return True
        given = self._requested if mode is RouteMode.RESERVED else self.permitted
        return route in given.get(train.id, ()) and route not in self.barred.get(train, ())

"""Finds out cheaply whether a longer dwell or a bar keeps an exit route free, where no `routeReserved` shows that.

A train that passes its exit signal at once when its dwell is set back, or its bar is lifted, has had no route to set.
So the train had its exit route already. The departure event shows nothing, since it may come before the signal clears.

This is checked after every longer dwell and every barred exit. A failed overtaking costs minutes, so one ordinary stop
is also used as a trial, until the train's departure time. If the assumption holds, the trial costs the train the time
to set its route, and at most one tick.
"""

from abc import ABC, abstractmethod

from otbridge.engine import assumptions
from otbridge.engine.commands.sent_commands import LongerDwell, TrainCall
from otbridge.engine.conformance.context import CheckContext
from otbridge.engine.conformance.route_mode import barred_route_was_taken
from otbridge.engine.intents import LongerStop
from otbridge.engine.state.route_queries import is_free, next_to_enter
from otbridge.engine.state.train import Train, Visit
from otbridge.model.calls import Call
from otbridge.model.settings import RouteMode

BRIDGE = "otbridge"
"""Stands in the decisions in place of a policy's name."""
_BEFORE_THE_REQUEST_S = 25.0  # on top of the time to set the route
_NEAR_THE_SIGNAL_M = 100.0
_LEAST_SETTING_STEPS = 3
_MOST_TRIALS = 3
_ROUNDING_S = 0.05
_SO_IT_HAD_THE_ROUTE = (
    "so the train had its exit route. (If OpenTrack sets a route in no time, set `route_setting_s = 0` in the model.)"
)


class _ExitTrial(ABC):
    _assumption: assumptions.Assumption
    _reason: str

    def __init__(self, context: CheckContext, *, is_wanted: bool) -> None:
        self._context, self._traffic = context, context.traffic
        settings = context.traffic.model.simulation
        self._setting_s = settings.route_setting_s
        self._trials_left = _MOST_TRIALS if is_wanted else 0
        self._trial: tuple[Train, LongerStop] | None = None
        self._tried: TrainCall | None = None
        self._freed_at: dict[TrainCall, float] = {}
        """For trains that have departed but not passed their exit signal: when the exit was made free."""

    @abstractmethod
    def _is_in_use(self) -> bool:
        """Whether exits are kept free in this way now."""

    @abstractmethod
    def _note_departures(self) -> None: ...

    @abstractmethod
    def _refute(self, train: Train, call: Call) -> None:
        """The train had its exit route before that was made free."""

    @abstractmethod
    def _call_to_try(self, train: Train) -> Call | None: ...

    def _setting_shows(self) -> bool:
        return self._traffic.route_setting_s >= _LEAST_SETTING_STEPS * self._traffic.model.simulation.step_s

    def check(self) -> None:
        can_tell = self._traffic.infers_reservations and self._setting_shows() and self._is_in_use()
        if can_tell:
            self._note_departures()
            self._judge_exits()
        is_open = can_tell and self._is_in_use() and self._context.assumption_log.is_open(self._assumption)
        if self._trial is not None:
            self._end_the_trial(*self._trial, is_open=is_open)
        elif is_open and self._trials_left and not (self._context.sent.dwells or self._freed_at):
            self._begin_a_trial()

    def _begin_a_trial(self) -> None:
        intents = self._context.intents
        for train in self._traffic.trains.values():
            if train.id not in intents.by_train and (call := self._call_to_try(train)):
                now = self._traffic.time
                stop = LongerStop(policy=BRIDGE, train=train.id, reason=self._reason, since=now, **call._asdict())
                self._trial = (train, intents.state(stop))
                self._trials_left -= 1
                return

    def _end_the_trial(self, train: Train, stop: LongerStop, *, is_open: bool) -> None:
        traffic = self._traffic
        is_ready = train.stands_at(stop.call) and traffic.time >= train.ready_time()
        if is_open and stop.active and not is_ready and not train.has_left(stop.call):
            return
        is_alone = len(self._context.intents.by_train.get(train.id, ())) == 1
        is_conclusive = is_alone and any(is_free(traffic, train, route) for route in next_to_enter(train))
        self._trial = None
        self._tried = (train, stop.call) if is_conclusive else None
        self._context.intents.withdraw(stop, traffic.time, "the trial is over")

    def _judge_exits(self) -> None:
        for (train, call), freed_at in list(self._freed_at.items()):
            visit = train.visit(call)
            has_passed_the_signal = visit is not None and train.route != visit.route
            if has_passed_the_signal or train.deleted is not None:
                del self._freed_at[train, call]
            if not has_passed_the_signal or train.route_entered is None:
                continue
            if train.route_entered - freed_at < self._setting_s - _ROUNDING_S:
                self._refute(train, call)
            elif (train, call) == self._tried:
                self._trials_left = 0

    def _stops_at_its_signal(self, route_id: str | None, station: str) -> bool:
        """Further back, a train may start before its signal clears."""
        route = self._traffic.model.routes.get(route_id or "")
        point = route.timing_point(station) if route else None
        return route is not None and point is not None and route.length - point.offset_m <= _NEAR_THE_SIGNAL_M


class DwellTrial(_ExitTrial):
    _assumption = assumptions.DWELL_KEEPS_EXIT
    _reason = "to find out whether a longer dwell keeps a train from taking its exit route"

    def _is_in_use(self) -> bool:
        return self._context.capabilities.lengthens_dwell

    def _call_to_try(self, train: Train) -> Call | None:
        entry = train.entry(train.station) if train.station and train.visits else None
        if entry is None or entry.dwell_s is None:
            return None
        is_in_time = self._traffic.time <= train.ready_time() - self._setting_s - _BEFORE_THE_REQUEST_S
        if is_in_time and next_to_enter(train) and self._stops_at_its_signal(train.route, entry.station):
            return train.call(entry.station)
        return None

    def _note_departures(self) -> None:
        for train_call, dwell in self._context.sent.dwells.items():
            self._note_dwell(train_call, dwell)

    def _note_dwell(self, train_call: TrainCall, dwell: LongerDwell) -> None:
        train, call = train_call
        visit, entry = train.visit(call), train.entry(call)
        if visit is None or visit.arrival is None or visit.departure is None or entry is None or not entry.stops:
            return
        ready = max(entry.earliest_departure or 0.0, visit.arrival + (entry.dwell_s or 0.0))
        was_in_time = dwell.since <= ready - self._setting_s - _BEFORE_THE_REQUEST_S
        if not was_in_time or not self._stops_at_its_signal(visit.route, call.station):
            return
        if dwell.undone is None or visit.departure < dwell.undone:
            seen = f"{train.id} left {call}, although its dwell there had been lengthened."
            self._context.refute(self._assumption, seen, train.id, station=call.station)
        else:
            self._freed_at[train_call] = dwell.undone

    def _refute(self, train: Train, call: Call) -> None:
        seen = f"{train.id} left {call} as soon as its longer dwell was set back, {_SO_IT_HAD_THE_ROUTE}"
        self._context.refute(self._assumption, seen, train.id, station=call.station)


class BarTrial(_ExitTrial):
    """Only a bar from before the arrival counts, since an OpenTrack may reserve the exit as soon as a train stops."""

    _assumption = assumptions.BARS_HOLD
    _reason = "to find out whether a bar keeps a train from taking its exit route"

    def __init__(self, context: CheckContext, *, is_wanted: bool) -> None:
        super().__init__(context, is_wanted=is_wanted)
        self._last_barred_at: dict[TrainCall, float] = {}
        """For trains at a stop: the last tick at which all their exit routes were barred."""

    def _is_in_use(self) -> bool:
        capabilities = self._context.capabilities
        return capabilities.bars_routes and capabilities.route_mode is RouteMode.ALLOWED

    def _call_to_try(self, train: Train) -> Call | None:
        call = None if train.stands else train.next_stop_call()
        if call is None or not train.exits(call) or train.has_its_exit(call):
            return None
        return call if self._stops_at_its_signal(train.route_at(call), call.station) else None

    def _note_departures(self) -> None:
        for (train, call), barred_at in list(self._last_barred_at.items()):
            visit = train.visit(call)
            if visit is None or visit.departure is not None or train.deleted is not None:
                del self._last_barred_at[train, call]
            if visit is not None and visit.departure is not None:
                self._freed_at[train, call] = barred_at
        for train in self._context.sent.barred:
            if train.station is not None and train.visits and self._is_barred_since_before(train, train.visits[-1]):
                self._last_barred_at[train, train.visits[-1].call] = self._traffic.time

    def _is_barred_since_before(self, train: Train, stop: Visit) -> bool:
        entry, exits = train.entry(stop.call), next_to_enter(train)
        if stop.arrival is None or entry is None or not entry.stops or not exits:
            return False
        barred = self._context.sent.barred[train]
        was_in_time = all(route in barred and barred[route] < stop.arrival for route in exits)
        is_long_enough = train.ready_time() - stop.arrival >= self._setting_s + _BEFORE_THE_REQUEST_S
        return was_in_time and is_long_enough and self._stops_at_its_signal(stop.route, stop.station)

    def _refute(self, train: Train, call: Call) -> None:
        seen = f"{train.id} left {call} as soon as the bar on its exit was lifted, {_SO_IT_HAD_THE_ROUTE}"
        barred_route_was_taken(self._context, train, seen)

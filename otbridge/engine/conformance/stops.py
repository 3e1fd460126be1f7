"""Checks that a held train stays at its stop, and leaves when a command lets it go."""

from otbridge.engine import assumptions
from otbridge.engine.commands.sent_commands import LongerDwell, TrainCall
from otbridge.engine.conformance.context import CheckContext
from otbridge.engine.state.route_queries import is_free, next_to_enter
from otbridge.engine.state.train import Train, Visit
from otbridge.support.clock import format_time

_ROUNDING_S = 1.5
_CLEARLY_S = 10.0
_IDLE_S = 35.0  # longer than it takes to ask for a route and set it


class StopCheck:
    def __init__(self, context: CheckContext) -> None:
        self._context, self._sent, self._assumption_log = context, context.sent, context.assumption_log
        self._exact_s = max(_ROUNDING_S, context.traffic.model.simulation.step_s)
        self._judged: dict[Train, Visit] = {}
        self._ready: dict[Train, float] = {}
        """For standing trains: when they could have left but for a departure command."""
        self._free_since: dict[TrainCall, float] = {}
        """Since when the exit has been free without a break."""
        self._idle: set[TrainCall] = set()

    def check(self) -> None:
        sent = self._sent
        for train in {**sent.waits, **sent.permits}:
            self._check_wait(train)
        for train_call, dwell in list(sent.dwells.items()):
            self._check_dwell(train_call, dwell)
        for train_call in list(sent.departures):
            self._check_delay(train_call)

    def _check_wait(self, train: Train) -> None:
        sent = self._sent
        left = next((visit for visit in reversed(train.visits[-2:]) if visit.departure is not None), None)
        if left is not None and left is not self._judged.get(train):
            self._judged[train] = left
            self._judge_departure(train, left)
        may_show_something = train in sent.permits or self._assumption_log.is_open(assumptions.TRAINS_WAIT)
        if train.station is not None and may_show_something:
            self._ready[train] = sent.ready_time(train)
            if self._stays_although_it_could_go(train):
                self._assumption_log.confirm(assumptions.TRAINS_WAIT)

    def _stays_although_it_could_go(self, train: Train) -> bool:
        traffic, permit = self._context.traffic, self._sent.permits.get(train)
        is_told = train in self._sent.waits and (permit is None or permit.time > traffic.time)
        has_its_exit = not train.reserved_at.keys().isdisjoint(next_to_enter(train))
        return is_told and has_its_exit and traffic.time > self._ready[train] + _CLEARLY_S

    def _judge_departure(self, train: Train, visit: Visit) -> None:
        left, permit = visit.departure or 0.0, self._sent.permits.get(train)
        told_at, ready = self._sent.waits.get(train), self._ready.pop(train, None)
        if permit is not None and left >= permit.first_time - self._exact_s:
            del self._sent.permits[train]
        # An earlier bridge may have left a departure command with a train that stood here before we came.
        if told_at is None or left <= told_at or (visit.arrival is None and not train.was_created):
            return
        seen = f"{train.id} left {visit.station} at {format_time(left)}"
        if permit is None or left < min(permit.first_time, permit.time) - self._exact_s:
            seen += ", though it was told to wait."
            self._context.refute(assumptions.TRAINS_WAIT, seen, train.id, station=visit.station)
        elif left < permit.time - self._exact_s:
            if left > permit.since:
                seen += ", before the time of its newer departure command."
                self._assumption_log.refute(assumptions.NEWER_COMMAND, seen, train.id, visit.station)
        elif left < permit.first_time - self._exact_s:
            self._assumption_log.confirm(assumptions.NEWER_COMMAND)
        elif abs(left - permit.first_time) <= self._exact_s and left > permit.time + _IDLE_S:
            seen += ", by a departure command that had been replaced."
            self._assumption_log.doubt(assumptions.NEWER_COMMAND, seen, train.id, visit.station)
        elif left <= permit.time + self._exact_s and ready is not None and ready < permit.time - _CLEARLY_S:
            self._assumption_log.confirm(assumptions.TRAINS_WAIT)
            if permit.first_time < permit.time - _CLEARLY_S:
                self._assumption_log.confirm(assumptions.NEWER_COMMAND)
        self._sent.permits.pop(train, None)

    def _check_dwell(self, train_call: TrainCall, dwell: LongerDwell) -> None:
        (train, station), traffic = train_call, self._context.traffic
        if dwell.undone is None:
            return
        if train.stands_at(station):
            if not self._assumption_log.is_open(assumptions.DWELL_UNDONE):
                return
            since = self._sent.free_to_go_since(train)
            if since is None or not self._has_a_free_exit(train):
                self._free_since.pop(train_call, None)
            elif traffic.time - max(since, self._free_since.setdefault(train_call, traffic.time)) >= _IDLE_S:
                self._idle.add(train_call)
            return
        self._free_since.pop(train_call, None)
        del self._sent.dwells[train_call]
        visit, was_idle = train.visit(station), train_call in self._idle
        self._idle.discard(train_call)
        if visit is None or visit.arrival is None or visit.departure is None or dwell.undone < visit.arrival:
            return
        stood_s = visit.departure - visit.arrival
        if stood_s < min(dwell.lengths_s) - _CLEARLY_S and dwell.since < visit.arrival:
            self._assumption_log.confirm(assumptions.DWELL_UNDONE)
        elif was_idle and any(abs(stood_s - length_s) <= self._exact_s for length_s in dwell.lengths_s):
            seen = f"{train.id} stood at {station} for {stood_s:g} s, though that dwell had been set back."
            self._assumption_log.doubt(assumptions.DWELL_UNDONE, seen, train.id, station.station)

    def _has_a_free_exit(self, train: Train) -> bool:
        return any(is_free(self._context.traffic, train, route) for route in next_to_enter(train))

    def _check_delay(self, train_call: TrainCall) -> None:
        train, station = train_call
        if not train.has_left(station):
            return
        changed, visit, entry = self._sent.departures.pop(train_call), train.visit(station), train.entry(station)
        if visit is None or visit.departure is None or visit.delay_s is None or visit.departure <= changed.since:
            return
        planned = visit.departure - visit.delay_s
        if abs(planned - changed.value) <= self._exact_s:
            self._assumption_log.confirm(assumptions.DELAY_FOLLOWS_PLAN)
        elif entry is not None and entry.departure is not None and abs(planned - entry.departure) <= self._exact_s:
            seen = f"The delay of {train.id} at {station} was reported against its old departure time."
            self._context.refute(assumptions.DELAY_FOLLOWS_PLAN, seen, train.id, station=station.station)

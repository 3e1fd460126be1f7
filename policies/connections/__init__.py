"""Holds trains for late feeders, after Honzák (2010).

A *feeder* is a train from which passengers change to another train. `table.py` lists these connections. Shortly before
a train could leave, a rule from `planning.waiting` decides at each tick which of its feeders the train waits for.
"""

import math
from collections import defaultdict
from statistics import fmean

from otbridge import Call, Control, Group, Intent, Model, Part, Policy, Traffic, Train, Visit, format_time
from otbridge.planning import waiting

from .table import Connection, ConnectionParameters, ConnectionTable, shortest_transfer_s

_DECIDE_AHEAD_S = 60.0  # before the departure, and so before OpenTrack asks for the exit route


class Connections(Policy):
    """Holds a train for its late feeders as long as the waiting times allow, and measures what passengers get."""

    name = "connections"
    needs_groups = (Group.TRAIN, Group.TIMETABLE, Group.ROUTE)
    needs_model = (Part.TIMES,)
    Params = ConnectionParameters

    def prepare(self, model: Model) -> None:
        self._model, self._table = model, ConnectionTable(model, self.params)
        self._awaited_at: dict[tuple[str, Call], list[Connection]] = defaultdict(list)
        for connection in self._table.awaited:
            self._awaited_at[connection.train.id, connection.call].append(connection)

    def _follow_planned_times(self, traffic: Traffic) -> None:
        """The picture has a new model whenever OpenTrack shows other planned times."""
        if traffic.model is not self._model:
            self.prepare(traffic.model)

    def watches(self, train: Train) -> bool:
        return train.course is not None  # a report shows a feeder's delay long before its next station does

    def on_start(self, traffic: Traffic, control: Control) -> None:
        self._holds: dict[Intent, Connection] = {}
        """The holds of the last tick."""
        if not self._table.connections:
            control.warn("the timetable has no connections. Name some under `pairs`.")

    def on_tick(self, traffic: Traffic, control: Control) -> None:
        self._follow_planned_times(traffic)
        holds: dict[Intent, Connection] = {}
        for train in traffic.trains.values():
            awaited = self._awaited_at.get((train.id, train.call(train.station))) if train.station else None
            if awaited and traffic.time >= train.ready_time() - _DECIDE_AHEAD_S:
                holds |= self._hold_for_feeders(train, awaited, traffic, control)
        control.reconcile(holds, among=self._holds, reason=lambda hold: _why_released(self._holds[hold], traffic))
        self._holds = holds

    def _hold_for_feeders(
        self, train: Train, connections: list[Connection], traffic: Traffic, control: Control
    ) -> dict[Intent, Connection]:
        """Hold the train for each awaited feeder that has not arrived, and until the passengers have changed."""
        station = connections[0].station
        by_feeder = {connection.feeder.id: connection for connection in connections}
        holds, arrived = {}, []
        for feeder in self._feeders_to_wait_for(train, connections, traffic):
            if _has_feeder_arrived(by_feeder[feeder.train], traffic):
                arrived.append(feeder)
            else:
                reason = f"its feeder {feeder.train} is expected at {format_time(feeder.arrival)}"
                hold = control.hold(train, station, waits_for=feeder.train, reason=reason)
                holds[hold] = by_feeder[feeder.train]
        if arrived:
            last = max(arrived, key=lambda feeder: feeder.arrival + feeder.transfer_s)
            minutes = last.transfer_s / 60
            reason = f"passengers from {last.train}, in at {format_time(last.arrival)}, need {minutes:g} min"
            hold = control.hold(train, station, until=last.arrival + last.transfer_s, reason=reason)
            holds[hold] = by_feeder[last.train]
        return holds

    def _feeders_to_wait_for(
        self, train: Train, connections: list[Connection], traffic: Traffic
    ) -> list[waiting.Feeder]:
        feeders = [feeder for connection in connections if (feeder := self._forecast_feeder(connection, traffic))]
        if self.params.rule == "sliding":
            return waiting.by_sliding_window(train.ready_time(), feeders).feeders
        return waiting.by_written_rule(connections[0].departure, train.ready_time(), feeders).feeders

    def _forecast_feeder(self, connection: Connection, traffic: Traffic) -> waiting.Feeder | None:
        """The feeder with its real or expected times. None if it is not to come, or has gone without calling there."""
        course, call, now = connection.feeder, connection.feeder_call, traffic.time
        train = traffic.train(course.id)
        visit = train.visit(call) if train else None
        if train and visit is None and (train.deleted is not None or train.has_left(call)):
            return None
        arrival = traffic.expected(course, call)
        if arrival is None:
            return None
        if visit is not None:
            at_entry_signal = arrival if visit.route_entered is None else visit.route_entered
        else:
            arrival = max(arrival, now + 1)
            if train and train.route is not None and train.route == train.route_at(call):  # it is past the signal
                at_entry_signal = train.route_entered or now
            else:
                at_entry_signal = max(arrival - self.params.entry_signal_s, now + 1)
        return waiting.Feeder(
            train=course.id,
            arrival=arrival,
            wait_s=connection.wait_s,
            transfer_s=_transfer_s(connection, traffic),
            at_entry_signal=at_entry_signal if self.params.entry_signal else math.inf,
            is_late=arrival > connection.arrival,
        )

    def metrics(self, traffic: Traffic) -> dict[str, float | None]:
        self._follow_planned_times(traffic)
        kept, broken, waits_s = 0, 0, []
        for connection in self._table.connections:
            feeder_visit = _visit(connection.feeder.id, connection.feeder_call, traffic)
            visit = _visit(connection.train.id, connection.call, traffic)
            if feeder_visit is None or feeder_visit.reached is None or visit is None or visit.left is None:
                continue
            ready_to_board = feeder_visit.reached + _transfer_s(connection, traffic)
            if visit.left >= ready_to_board:
                kept += 1
                continue
            broken += 1
            next_departure = self._next_service(connection, ready_to_board, traffic)
            if next_departure is not None:
                waits_s.append(next_departure - feeder_visit.reached)
        gained_s = [
            train.delay_s - max(train.entry_delay_s or 0, 0)
            for train in traffic.all_trains
            if not train.was_held_up_on_the_line
        ]
        return {
            "connections_kept": kept,
            "connections_broken": broken,
            "connections_stranded": broken - len(waits_s),
            "wait_for_next_service_min": round(fmean(waits_s) / 60, 2) if waits_s else 0.0,
            "knock_on_delay_min": round(sum(max(seconds, 0) for seconds in gained_s) / 60, 2),
        }

    def _next_service(self, connection: Connection, ready_to_board: float, traffic: Traffic) -> float | None:
        """The first departure, real or else planned, that passengers can take after they have missed the connection."""
        departures = []
        for planned, course, call in self._table.services_like(connection.train, connection.call):
            visit = _visit(course.id, call, traffic)
            departures.append(visit.left if visit and visit.left else planned)
        return min((time for time in departures if time >= ready_to_board), default=None)


def _has_feeder_arrived(connection: Connection, traffic: Traffic) -> bool:
    feeder = traffic.train(connection.feeder.id)
    return feeder is not None and feeder.has_reached(connection.feeder_call)


def _why_released(connection: Connection, traffic: Traffic) -> str:
    if _has_feeder_arrived(connection, traffic):
        return f"{connection.feeder.id} has arrived"
    return f"{connection.feeder.id} is too late for {connection.train.id}"


def _visit(train_id: str, call: Call, traffic: Traffic) -> Visit | None:
    train = traffic.train(train_id)
    return train.visit(call) if train else None


def _transfer_s(connection: Connection, traffic: Traffic) -> float:
    """The time that passengers need. The short time applies unless a train is known to be off its planned track."""
    for course, call in ((connection.train, connection.call), (connection.feeder, connection.feeder_call)):
        train = traffic.train(course.id)
        if train and _is_off_its_planned_track(train, call):
            return 60 * connection.transfer.normal_min
    return shortest_transfer_s(connection.transfer)


def _is_off_its_planned_track(train: Train, call: Call) -> bool:
    visit = train.visit(call)
    route = visit.route if visit and visit.route else train.route_at(call)
    return train.route_graph is not None and route in train.route_graph.next and route not in train.route_graph.main

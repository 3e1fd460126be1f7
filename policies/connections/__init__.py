"""Holds trains for late feeders, after Honzák (2010)."""

import math
from collections import defaultdict
from statistics import fmean

from otbridge import Call, Control, Group, Intent, Model, Part, Policy, Traffic, Train, format_time
from otbridge.planning import waiting

from .table import Connection, ConnectionParameters, ConnectionTable

_DECIDE_AHEAD_S = 60.0  # before the departure, and so before OpenTrack asks for the exit route


class Connections(Policy):
    """Holds a train for its late feeders as long as the waiting times allow, and measures what passengers get."""

    name = "connections"
    needs_groups = (Group.TRAIN, Group.TIMETABLE, Group.ROUTE)
    needs_model = (Part.TIMES,)
    Params = ConnectionParameters

    def prepare(self, model: Model) -> None:
        self._model, self._table = model, ConnectionTable(model, self.params)
        self._at: dict[tuple[str, Call], list[Connection]] = defaultdict(list)
        for connection in self._table.awaited:
            self._at[connection.train.id, connection.call].append(connection)

    def _follow_planned_times(self, traffic: Traffic) -> None:
        """The picture has a new model whenever OpenTrack shows other planned times."""
        if traffic.model is not self._model:
            self.prepare(traffic.model)

    def watches(self, train: Train) -> bool:
        return train.course is not None  # a report shows a feeder's delay long before its next station does

    def on_start(self, traffic: Traffic, control: Control) -> None:
        self._holds: dict[Intent, tuple[Connection, Train]] = {}
        if not self._table.connections:
            control.warn("the timetable has no connections. Name some under `pairs`.")

    def on_tick(self, traffic: Traffic, control: Control) -> None:
        self._follow_planned_times(traffic)
        holds: dict[Intent, tuple[Connection, Train]] = {}
        for train in traffic.trains.values():
            awaited = self._at.get((train.id, train.call(train.station))) if train.station else None
            if awaited and traffic.time >= train.ready_time() - _DECIDE_AHEAD_S:
                holds |= self._decide(train, awaited, traffic, control)
        control.reconcile(holds, reason=lambda hold: _why_released(*self._holds[hold], traffic))
        self._holds = holds

    def _decide(
        self, train: Train, connections: list[Connection], traffic: Traffic, control: Control
    ) -> dict[Intent, tuple[Connection, Train]]:
        by_feeder = {each.feeder.id: each for each in connections}
        feeders = [feeder for each in connections if (feeder := self._feeder(each, traffic))]
        if self.params.rule == "sliding":
            decision = waiting.by_sliding_window(train.ready_time(), feeders)
        else:
            decision = waiting.by_written_rule(connections[0].departure, train.ready_time(), feeders)
        station, holds = connections[0].station, {}
        arrived = [
            each
            for each in decision.feeders
            if (known := traffic.train(each.train)) and known.has_reached(by_feeder[each.train].feeder_call)
        ]
        for feeder in decision.feeders:
            if feeder not in arrived:
                reason = f"its feeder {feeder.train} is expected at {format_time(feeder.arrival)}"
                holds[control.hold(train, station, waits_for=feeder.train, reason=reason)] = (
                    by_feeder[feeder.train],
                    train,
                )
        if arrived:
            last = max(arrived, key=lambda each: each.arrival + each.transfer_s)
            reason = (
                f"passengers from {last.train}, in at {format_time(last.arrival)}, need {last.transfer_s / 60:g} min"
            )
            holds[control.hold(train, station, until=last.arrival + last.transfer_s, reason=reason)] = (
                by_feeder[last.train],
                train,
            )
        return holds

    def _feeder(self, connection: Connection, traffic: Traffic) -> waiting.Feeder | None:
        """None if it is not to come, or has gone without a call there."""
        course, station, now = connection.feeder, connection.feeder_call, traffic.time
        train = traffic.train(course.id)
        if train and train.visit(station) is None and (train.deleted is not None or train.has_left(station)):
            return None
        arrival = traffic.expected(course, station)
        if arrival is None:
            return None
        visit = train.visit(station) if train else None
        if visit is not None:
            inside = arrival if visit.route_entered is None else visit.route_entered
        elif train and train.route is not None and train.route == train.route_at(station):
            arrival, inside = max(arrival, now + 1), train.route_entered or now
        else:
            arrival, inside = max(arrival, now + 1), max(arrival - self.params.entry_signal_s, now + 1)
        return waiting.Feeder(
            train=course.id,
            arrival=arrival,
            wait_s=connection.wait_s,
            transfer_s=_transfer_s(connection, traffic),
            at_entry_signal=inside if self.params.entry_signal else math.inf,
            is_late=arrival > connection.arrival,
        )

    def metrics(self, traffic: Traffic) -> dict[str, float | None]:
        self._follow_planned_times(traffic)
        kept, broken, waits_s = 0, 0, []
        for each in self._table.connections:
            arrival, departure = (
                _time(traffic, each.feeder.id, each.feeder_call, "reached"),
                _time(traffic, each.train.id, each.call, "left"),
            )
            if arrival is None or departure is None:
                continue
            changed = arrival + _transfer_s(each, traffic)
            if departure >= changed:
                kept += 1
                continue
            broken += 1
            others = (
                _time(traffic, course.id, call, "left") or planned
                for planned, course, call in self._table.services_like(each.train, each.call)
            )
            waits_s += [time - arrival for time in sorted(others) if time >= changed][:1]
        gained_s = [
            train.delay_s - max(train.entry_delay_s or 0, 0)
            for train in traffic.all_trains
            if not train.was_held_up_on_the_line
        ]
        return {
            "connections_kept": kept,
            "connections_broken": broken,
            "connections_stranded": broken - len(waits_s),
            "wait_for_next_service_min": round(fmean(waits_s or [0]) / 60, 2),
            "knock_on_delay_min": round(sum(max(seconds, 0) for seconds in gained_s) / 60, 2),
        }


def _why_released(connection: Connection, train: Train, traffic: Traffic) -> str:
    feeder = traffic.train(connection.feeder.id)
    if feeder is not None and feeder.has_reached(connection.feeder_call):
        return f"{feeder.id} has arrived"
    return f"{connection.feeder.id} is too late for {train.id}"


def _time(traffic: Traffic, train_id: str, station: Call, which: str) -> float | None:
    train = traffic.train(train_id)
    visit = train.visit(station) if train else None
    return getattr(visit, which) if visit else None


def _transfer_s(connection: Connection, traffic: Traffic) -> float:
    """The short time holds unless a train is known to be off its booked track."""
    transfer = connection.transfer
    for course, station in ((connection.train, connection.call), (connection.feeder, connection.feeder_call)):
        train = traffic.train(course.id)
        visit = train.visit(station) if train else None
        route = (visit and visit.route) or (train and train.route_at(station))
        if train and train.route_graph and route in train.route_graph.next and route not in train.route_graph.main:
            return 60 * transfer.normal_min
    return 60 * (transfer.normal_min if transfer.short_min is None else transfer.short_min)

"""Departure commands by rule, after Štěpánek (2019), section 4.2.2.

At each tick the policy works out what the rules make each train wait for. It states those holds and withdraws the rest.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple, Self

from pydantic import Field, model_validator

from otbridge import (
    Call,
    Clock,
    Control,
    Group,
    InputError,
    Intent,
    Model,
    Parameters,
    Policy,
    Traffic,
    Train,
    Visit,
    format_time,
)


class Rule(Parameters):
    """Which trains are held at one station, and what they wait for."""

    station: str | None = Field(None, description="Where the rule holds trains; B#2 for their second call at B only.")
    train: str | None = Field(None, description="The train that it holds. Default: all that stop there.")
    until: Clock | None = Field(None, description="Hold until this time.")
    after_arrival_of: str | None = Field(None, description="Hold until this train has arrived or passed.")
    after_departure_of: str | None = Field(None, description="Hold until this train has left or passed.")
    gap_s: float = Field(0, ge=0, description="How long to wait on after that train.")
    headway_s: float | None = Field(
        None, gt=0, description="The least time after the last train that left the same way."
    )
    max_wait_s: float = Field(
        1500, gt=0, description="The longest wait for another train, beyond the train's own departure."
    )

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        conditions = (self.until, self.after_arrival_of, self.after_departure_of, self.headway_s)
        has_condition = any(condition is not None for condition in conditions)
        if has_condition != (self.station is not None):
            raise ValueError(
                "a rule needs a station, and one of until, after_arrival_of, after_departure_of, headway_s"
            )
        return self


class DepartParameters(Rule):
    rules: tuple[Rule, ...] = Field((), description="Further rules, each with the keys above.")


class _DepartureWait(NamedTuple):
    """One reason for a hold. A train waits either until a time, or for another train."""

    reason: str
    until: float | None = None
    waits_for: str | None = None


class Depart(Policy):
    """Holds trains at stations until a time, until another train has come or gone, or to keep a headway."""

    name = "depart"
    needs_groups = (Group.TRAIN, Group.TIMETABLE)
    Params = DepartParameters

    def prepare(self, model: Model) -> None:
        self._rules = [rule for rule in (self.params, *self.params.rules) if rule.station]
        if not self._rules:
            raise InputError('it needs a rule, as in "depart:train=Os 5002,station=PCE,until=06:15".')
        for rule in self._rules:
            for train in (rule.train, rule.after_arrival_of, rule.after_departure_of):
                model.require(train=train, station=rule.station)

    def on_start(self, traffic: Traffic, control: Control) -> None:
        self._holds: list[Intent] = []
        self._departures: dict[str, list[tuple[Train, Visit]]] = defaultdict(list)
        """For each station, the trains that have left it, oldest first."""
        self._visits_noted: dict[Train, int] = {}
        """How many of each train's visits have been searched for departures."""
        self._awaited_calls: dict[tuple[Train, Call, str], Call] = {}
        self._trains_of_last_tick: set[Train] = set()

    def on_tick(self, traffic: Traffic, control: Control) -> None:
        self._note_departures(traffic)
        waits: dict[tuple[Train, str, str | None], _DepartureWait] = {}
        for rule in self._rules:
            station = rule.station or ""
            queue = _queue_at(station, rule, traffic)
            for position, train in enumerate(queue):
                for wait in self._waits(rule, train, queue[:position], traffic):
                    key = (train, station, wait.waits_for)
                    if key not in waits or (wait.until or 0) > (waits[key].until or 0):  # the latest time wins
                        waits[key] = wait
            self._warn_if_missed(rule, traffic, control)
        self._trains_of_last_tick = set(traffic.trains.values())
        holds = [
            control.hold(train, station, reason=wait.reason, until=wait.until, waits_for=wait.waits_for)
            for (train, station, _), wait in waits.items()
        ]
        control.reconcile(holds, among=self._holds, reason="what it waited for has come, or is given up")
        self._holds = holds

    def _note_departures(self, traffic: Traffic) -> None:
        """Note the departures since the last tick, also those of trains that have been deleted since then."""
        departures = []
        for train in dict.fromkeys([*self._visits_noted, *traffic.trains.values()]):
            noted = self._visits_noted.pop(train, 0)
            departures += [(train, visit) for visit in train.visits[noted:] if visit.left is not None]
            if train.deleted is None:
                is_visiting = train.visits and train.visits[-1].left is None
                self._visits_noted[train] = len(train.visits) - 1 if is_visiting else len(train.visits)
        for train, visit in sorted(departures, key=lambda departure: departure[1].left or 0):
            self._departures[visit.station].append((train, visit))

    def _waits(self, rule: Rule, train: Train, ahead: list[Train], traffic: Traffic) -> list[_DepartureWait]:
        """All that the rule makes the train wait for. `ahead` has the trains before it in the station's queue."""
        station = rule.station or ""
        waits = []
        if rule.until is not None:
            waits.append(_DepartureWait(f"it is to leave at {format_time(rule.until)}", until=rule.until))
        waits.extend(self._waits_for_named_trains(rule, train, station, traffic))
        if rule.headway_s is not None and (wait := self._headway_wait(train, station, rule.headway_s, ahead)):
            waits.append(wait)
        if train.stands_at(station) and traffic.time >= train.ready_time() + rule.max_wait_s:
            return [wait for wait in waits if wait.waits_for is None]
        return waits

    def _waits_for_named_trains(
        self, rule: Rule, train: Train, station: str, traffic: Traffic
    ) -> Iterator[_DepartureWait]:
        for other_id, verb in ((rule.after_arrival_of, "arrived"), (rule.after_departure_of, "left")):
            if other_id is None:
                continue
            awaited_call = self._awaited_call(train, train.call(station), other_id, traffic)
            time = _time_when(other_id, verb, awaited_call, traffic)
            if time is not None:
                yield _DepartureWait(f"{other_id} {verb} at {format_time(time)}", until=time + rule.gap_s)
            elif other_id != train.id and _is_still_to_come(other_id, verb, awaited_call, traffic):
                yield _DepartureWait(f"{other_id} has not {verb} yet", waits_for=other_id)

    def _awaited_call(self, train: Train, call: Call, other_id: str, traffic: Traffic) -> Call:
        """The call of the other train that was its next at the station when `train` began to wait for it."""
        other = traffic.train(other_id)
        next_call = other.call(call.station) if other else Call(call.station)
        return self._awaited_calls.setdefault((train, call, other_id), next_call)

    def _headway_wait(self, train: Train, station: str, headway_s: float, ahead: list[Train]) -> _DepartureWait | None:
        """The wait for the previous train in the same direction: first for its departure, then for the headway."""
        if not train.stands_at(station):
            return None
        call = train.call(station)
        for other in reversed(ahead):
            if other.stands_at(station) and _leave_the_same_way(other, other.call(station), train, call):
                return _DepartureWait(f"{other.id} is to leave first", waits_for=other.id)
        for other, visit in reversed(self._departures[call.station]):
            until = (visit.left or 0) + headway_s
            if until <= train.ready_time():
                break
            if _leave_the_same_way(other, visit.call, train, call):
                return _DepartureWait(f"{other.id} left at {format_time(visit.left)}", until=until)
        return None

    def _warn_if_missed(self, rule: Rule, traffic: Traffic, control: Control) -> None:
        train = traffic.trains.get(rule.train or "")
        if train and train not in self._trains_of_last_tick and train.has_left(rule.station or ""):
            control.warn(
                f"{train.id} left {rule.station} as it appeared, too early to be held. "
                "Let it appear earlier (appears_before_s)."
            )


def _queue_at(station: str, rule: Rule, traffic: Traffic) -> list[Train]:
    """The trains that the rule applies to: those at the station in order of arrival, and then the others."""
    trains = [train for train in traffic.trains.values() if _rule_applies(rule, train, station)]
    return sorted(trains, key=lambda train: train.stood_since() if train.stands_at(station) else math.inf)


def _rule_applies(rule: Rule, train: Train, station: str) -> bool:
    """A train that the rule names is stopped for it. Other trains are held only where they stop anyway."""
    if rule.train not in (None, train.id) or train.has_left(station):
        return False
    if train.timetable and train.place(station) in (None, len(train.timetable) - 1):  # it does not depart from there
        return False
    return rule.train is not None or train.stands_at(station) or train.next_stop_call() == train.call(station)


def _time_when(train_id: str, verb: str, call: Call, traffic: Traffic) -> float | None:
    """When the train "arrived" at the call or "left" it, if the events have shown that."""
    train = traffic.train(train_id)
    visit = train.visit(call) if train else None
    if visit is None:
        return None
    return visit.reached if verb == "arrived" else visit.left


def _is_still_to_come(train_id: str, verb: str, call: Call, traffic: Traffic) -> bool:
    """Whether an arrival or departure that no event has shown may still happen.

    The engine handles a train that never appears: a hold that waits for such a train is inactive.
    """
    train = traffic.train(train_id)
    if train is not None:
        has_happened = train.has_reached(call) if verb == "arrived" else train.has_left(call)
        return train.deleted is None and not has_happened
    course = traffic.model.course_by_id.get(train_id)
    entry = course.entry(call) if course else None
    if entry is None or entry.time_out is None:
        return True
    return entry.time_out >= traffic.start_time  # otherwise it was there before the bridge joined the run


def _leave_the_same_way(train: Train, call: Call, other: Train, other_call: Call) -> bool:
    """Judged by the next stations in the timetables. Without a timetable, by the stations that the trains came from."""
    onward, other_onward = _stations_onward(train, call), _stations_onward(other, other_call)
    if not onward or not other_onward:
        return _previous_station(train, call) == _previous_station(other, other_call)
    # On a ring both directions lead to all stations, so the trains must reach the same shared station first.
    first_shared = next((station for station in onward if station in other_onward), None)
    other_first_shared = next((station for station in other_onward if station in onward), None)
    return first_shared is not None and first_shared == other_first_shared


def _stations_onward(train: Train, call: Call) -> list[str]:
    """The stations after the call, until the train comes back to the station of the call."""
    place = train.place(call)
    later_entries = train.timetable[(place or 0) + 1 :]
    return list(takewhile(lambda station: station != call.station, (entry.station for entry in later_entries)))


def _previous_station(train: Train, call: Call) -> str | None:
    earlier_visits = list(takewhile(lambda visit: visit.call != call, train.visits))
    return earlier_visits[-1].station if earlier_visits else None

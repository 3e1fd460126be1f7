"""Departure commands by rule, after Štěpánek (2019), section 4.2.2."""

from collections import defaultdict
from itertools import takewhile
from typing import NamedTuple, Self

from pydantic import Field, model_validator

from otbridge import (
    Call,
    Clock,
    Control,
    Group,
    InputError,
    Model,
    Parameters,
    Policy,
    Traffic,
    Train,
    Visit,
    format_time,
)


class Rule(Parameters):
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
    def _is_whole(self) -> Self:
        conditions = (self.until, self.after_arrival_of, self.after_departure_of, self.headway_s)
        if (self.station is None) != all(condition is None for condition in conditions):
            raise ValueError(
                "a rule needs a station, and one of until, after_arrival_of, after_departure_of, headway_s"
            )
        return self


class DepartParameters(Rule):
    rules: tuple[Rule, ...] = Field((), description="Further rules, each with the keys above.")


class _DepartureWait(NamedTuple):
    reason: str
    until: float | None = None
    other: str | None = None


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
        self._departed: dict[str, list[tuple[Train, Visit]]] = defaultdict(list)
        self._visits_noted: dict[Train, int] = {}
        self._awaited_calls: dict[tuple[Train, Call, str], Call] = {}
        self._seen_before: set[Train] = set()

    def on_tick(self, traffic: Traffic, control: Control) -> None:
        self._note_departures(traffic)
        waits: dict[tuple[Train, str, str | None], _DepartureWait] = {}
        for rule in self._rules:
            station = rule.station or ""
            queue = sorted(
                (train for train in traffic.trains.values() if _is_due(train, station, rule)),
                key=lambda train: _turn(train, station),
            )
            for place, train in enumerate(queue):
                for wait in self._waits(rule, train, queue[:place], traffic):
                    key = (train, station, wait.other)
                    waits[key] = max(waits.get(key, wait), wait, key=lambda each: each.until or 0)
            self._warn_if_missed(rule, traffic, control)
        self._seen_before = set(traffic.trains.values())
        holds = [
            control.hold(train, station, reason=wait.reason, until=wait.until, waits_for=wait.other)
            for (train, station, _), wait in waits.items()
        ]
        control.reconcile(holds, reason="what it waited for has come, or is given up")

    def _note_departures(self, traffic: Traffic) -> None:
        new = []
        for train in dict.fromkeys([*self._visits_noted, *traffic.trains.values()]):
            left = [visit for visit in train.visits[self._visits_noted.pop(train, 0) :] if visit.left is not None]
            new += [(train, visit) for visit in left]
            if train.deleted is None:
                self._visits_noted[train] = len(train.visits) - (bool(train.visits) and train.visits[-1].left is None)
        for train, visit in sorted(new, key=lambda each: each[1].left or 0):
            self._departed[visit.station].append((train, visit))

    def _awaited_call(self, train: Train, call: Call, other: str, traffic: Traffic) -> Call:
        """The other train's next call at the station, as it was when this one began to wait for it."""
        known = traffic.train(other)
        upcoming = known.call(call.station) if known else Call(call.station)
        return self._awaited_calls.setdefault((train, call, other), upcoming)

    def _waits(self, rule: Rule, train: Train, before: list[Train], traffic: Traffic) -> list[_DepartureWait]:
        station, waits = rule.station or "", []
        if rule.until is not None:
            waits.append(_DepartureWait(f"it is to leave at {format_time(rule.until)}", rule.until))
        for other, verb in ((rule.after_arrival_of, "arrived"), (rule.after_departure_of, "left")):
            if other is None:
                continue
            known, its_call = traffic.train(other), self._awaited_call(train, train.call(station), other, traffic)
            visit = known.visit(its_call) if known else None
            time = (visit.reached if verb == "arrived" else visit.left) if visit else None
            if time is not None:
                waits.append(_DepartureWait(f"{other} {verb} at {format_time(time)}", time + rule.gap_s))
            elif other != train.id and _is_still_to_come(other, its_call, verb, traffic):
                waits.append(_DepartureWait(f"{other} has not {verb} yet", other=other))
        if rule.headway_s is not None:
            waits += self._headway_waits(train, station, rule.headway_s, before)
        gives_up = train.stands_at(station) and traffic.time >= train.ready_time() + rule.max_wait_s
        return [wait for wait in waits if wait.until is not None or not gives_up]

    def _headway_waits(self, train: Train, station: str, headway_s: float, before: list[Train]) -> list[_DepartureWait]:
        if not train.stands_at(station):
            return []
        call = train.call(station)
        for ahead in reversed(before):
            if ahead.stands_at(station) and _same_way(ahead, ahead.call(station), train, call):
                return [_DepartureWait(f"{ahead.id} is to leave first", other=ahead.id)]
        for last, visit in reversed(self._departed[call.station]):
            until = (visit.left or 0) + headway_s
            if until <= train.ready_time():
                break
            if _same_way(last, visit.call, train, call):
                return [_DepartureWait(f"{last.id} left at {format_time(visit.left)}", until)]
        return []

    def _warn_if_missed(self, rule: Rule, traffic: Traffic, control: Control) -> None:
        train = traffic.trains.get(rule.train or "")
        if train and train not in self._seen_before and train.has_left(rule.station or ""):
            control.warn(
                f"{train.id} left {rule.station} as it appeared, too early to be held. "
                "Let it appear earlier (appears_before_s)."
            )


def _is_still_to_come(train_id: str, station: Call, verb: str, traffic: Traffic) -> bool:
    """For a train whose arrival or departure we have not seen. A hold for a train that does not come is inactive."""
    train = traffic.train(train_id)
    if train is not None:
        has_been = train.has_reached(station) if verb == "arrived" else train.has_left(station)
        return train.deleted is None and not has_been
    course = traffic.model.course_by_id.get(train_id)
    entry = course.entry(station) if course else None
    was_before_the_bridge_came = (
        entry is not None and entry.time_out is not None and entry.time_out < traffic.start_time
    )
    return not was_before_the_bridge_came


def _is_due(train: Train, station: str, rule: Rule) -> bool:
    """A named train is stopped for the rule; the others are held only where they stop anyway."""
    if rule.train not in (None, train.id) or train.has_left(station):
        return False
    if train.timetable and train.place(station) in (None, len(train.timetable) - 1):
        return False
    return rule.train is not None or train.stands_at(station) or train.next_stop_call() == train.call(station)


def _turn(train: Train, station: str) -> float:
    return train.stood_since() if train.stands_at(station) else float("inf")


def _same_way(one: Train, its_call: Call, other: Train, call: Call) -> bool:
    """By the stations that follow in the timetable; without one, by the station that each came from."""
    onward = _stations_onward(one, its_call), _stations_onward(other, call)
    if all(onward):
        shared = [[station for station in mine if station in theirs] for mine, theirs in (onward, onward[::-1])]
        return bool(shared[0]) and shared[0][0] == shared[1][0]  # on a ring, both ways lead to all stations
    return _came_from(one, its_call) == _came_from(other, call)


def _stations_onward(train: Train, call: Call) -> list[str]:
    """Up to where it comes back."""
    place = train.place(call)
    later = (entry.station for entry in train.timetable[1 if place is None else place + 1 :])
    return list(takewhile(lambda station: station != call.station, later))


def _came_from(train: Train, call: Call) -> str | None:
    earlier = list(takewhile(lambda visit: visit.call != call, train.visits))
    return earlier[-1].station if earlier else None

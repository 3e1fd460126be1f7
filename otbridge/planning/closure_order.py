"""The order of trains through a one-track closure, by Křížan (2024). Times are minutes.

An order is timed twice: first with plain running times, then with a restart surcharge for each train that the first
pass hindered. Both passes depend only on the trains before, so they are made together, train by train.

The search is branch and bound. It drops the beginning of an order if that already costs too much, or if another
beginning with the same trains *dominates* it, which means that the other is neither later nor more expensive.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from otbridge.planning.closure_rules import PASSENGER, ClosureRules, Stage

_EPSILON = 1e-9
_COST_PER_SWAP = 1e-7  # of equal orders, the one nearest to the order of arrival wins


@dataclass(frozen=True)
class ClosureTrain:
    """A train that has to go through a closure. Its times of day are minutes since midnight."""

    id: str
    """The train's name."""
    train_class: str
    """One of the method's classes, such as Os or Pn."""
    direction: int
    """1 or 2."""
    entry: float
    """The earliest time at which it can enter the closure, including its delay."""
    run_min: float
    """Its running time through the closure."""
    restart_min: float = 0.0
    """What it loses if it has to stop before the closure."""
    delay_min: float = 0.0
    """The delay with which it arrives."""
    stops: bool = False
    """Whether it has a planned stop at the entry station."""
    not_before: float = -math.inf
    """In a live run, the current time: a train that has been waiting cannot leave in the past."""
    approach_entry: float | None = None
    """When it can enter the section before the closure, if that is ordered too."""
    approach_run_min: float | None = None
    """Its running time over that section."""
    approach_stops: bool | None = None
    """Default: passenger trains stop where the approach begins, and others do not."""
    exit_run_min: float | None = None
    """Its running time over the section after the closure, if that is ordered too."""
    exit_dwell_min: float = 0.0
    """Its dwell before that section."""


class Slot(NamedTuple):
    """One train's times and cost on one stage. `sequencing_min` is what the train loses by waiting for others."""

    train: ClosureTrain
    departure: float
    arrival: float
    sequencing_min: float
    restart_min: float
    delay_min: float
    multiplier: float
    cost: float


class Plan(NamedTuple):
    """An order of trains through a closure, with their times."""

    slots: list[Slot]
    """Each slot has a `train` with its `departure`, `arrival`, `delay_min` and `cost`."""
    runner_up: list[Slot] | None = None
    """The next best order."""

    @property
    def order(self) -> list[str]:
        """The trains' IDs."""
        return [slot.train.id for slot in self.slots]

    @property
    def score(self) -> float:
        """The sum of the trains' costs."""
        return sum(slot.cost for slot in self.slots)


_TrackState = tuple[int, float, float, float, float]
"""The last train's direction; then, for each pass, when the next may follow it, and its arrival."""
_EMPTY_TRACK: _TrackState = (0, -math.inf, -math.inf, -math.inf, -math.inf)


class Sequencer:
    """Times, scores and orders trains on one stage: the approach, the closure or the exit."""

    def __init__(self, rules: ClosureRules, stage: Stage) -> None:
        self._rules, self._stage = rules, stage
        self._weights = {name: rules.weight(name) for name in rules.ranks}
        self._own_delay_only = rules.own_delay_only if stage is rules.closure else ()

    def cost(self, train_class: str, direction: int, delay_min: float, own_delay_min: float) -> tuple[float, float]:
        """The multiplier, and the cost. Delay with which a freight express arrives does not raise its multiplier."""
        multiplier = 1.0
        if thresholds := self._stage.thresholds_min.get(train_class):
            judged = (own_delay_min if train_class in self._own_delay_only else delay_min) + _EPSILON
            if judged >= 2 * thresholds[direction - 1]:
                multiplier = self._rules.multipliers[1]
            elif judged >= thresholds[direction - 1]:
                multiplier = self._rules.multipliers[0]
        cost = delay_min * self._weights[train_class] * multiplier if delay_min > 0 else 0.0
        return multiplier, cost

    def _time_one_pass(
        self, train: ClosureTrain, run: float, direction: int, may_follow: float, arrived: float
    ) -> tuple[float, float, float]:
        """The train's departure, when the next may follow it, and its arrival.

        `direction`, `may_follow` and `arrived` describe the train before it.
        """
        stage, side = self._stage, train.direction - 1
        if direction == train.direction:
            departure = max(train.entry, train.not_before, may_follow)
            arrival = max(departure + run, arrived + stage.arrive_min[side])
        else:
            departure = max(train.entry, train.not_before, arrived + stage.cross_min)
            arrival = max(departure + run, arrived + stage.follow_min[side])
        gap = run + self._rules.block_follow_min if self._rules.absolute_block else stage.follow_min[side]
        return departure, departure + gap, arrival

    def _append(self, track: _TrackState, train: ClosureTrain) -> tuple[_TrackState, Slot]:
        unhindered = train.entry + train.run_min
        _, first_follow, first_arrival = self._time_one_pass(train, train.run_min, *track[:3])
        restart = train.restart_min if first_arrival > unhindered + _EPSILON and not train.stops else 0.0
        departure, follow, arrival = self._time_one_pass(train, train.run_min + restart, track[0], track[3], track[4])
        lost = arrival - unhindered
        multiplier, cost = self.cost(train.train_class, train.direction, train.delay_min + lost, lost)
        slot = Slot(train, departure, arrival, lost - restart, restart, train.delay_min + lost, multiplier, cost)
        return (train.direction, first_follow, first_arrival, follow, arrival), slot

    def _time_order(self, order: Sequence[ClosureTrain]) -> tuple[_TrackState, list[Slot]]:
        track, slots = _EMPTY_TRACK, []
        for train in order:
            track, slot = self._append(track, train)
            slots.append(slot)
        return track, slots

    def timed(self, order: Sequence[ClosureTrain]) -> Plan:
        """The times and costs of exactly this order."""
        return Plan(self._time_order(order)[1])

    def best(self, queue: Sequence[ClosureTrain], fixed: Sequence[ClosureTrain] = ()) -> Plan:
        """The cheapest order after the `fixed` trains. `queue` is in order of arrival.

        A queue that is longer than the rules' window is ordered with a sliding window, one train at a time.
        """
        order, waiting = list(fixed), list(queue)
        while True:
            window = waiting[: self._rules.window]
            is_last = len(window) == len(waiting)
            orders = self._search(self._time_order(order)[0], window, keep=2 if is_last else 1)
            if is_last:
                endings = ([window[place] for place in places] for places in orders)
                best, *others = (self._time_order(order + ending)[1] for ending in endings)
                return Plan(best, others[0] if others else None)
            order.append(waiting.pop(orders[0][0]))

    def _has_a_track(self, trains: Sequence[ClosureTrain], place: int, remaining: Sequence[int]) -> bool:
        """Trains that came earlier and still wait fill the station's tracks, and those behind them wait outside."""
        if self._rules.tracks is None or self._stage is not self._rules.closure:
            return True
        direction = trains[place].direction
        waiting_ahead = [other for other in remaining if other < place and trains[other].direction == direction]
        return len(waiting_ahead) < self._rules.tracks[direction - 1]

    def _going_later_never_helps(self, trains: Sequence[ClosureTrain]) -> bool:
        """False only if two changes of direction take less time than following does."""
        shortest = min((train.run_min for train in trains), default=0)
        detour = 2 * self._stage.cross_min + shortest
        follow = self._rules.block_follow_min if self._rules.absolute_block else max(self._stage.follow_min) - shortest
        return follow <= detour and max(self._stage.arrive_min) <= detour + shortest

    def _search(self, start: _TrackState, trains: Sequence[ClosureTrain], keep: int) -> list[tuple[int, ...]]:
        """The `keep` cheapest orders, as places in `trains`."""
        best: list[tuple[float, tuple[int, ...]]] = []
        reached: dict[tuple[tuple[int, ...], int], list[tuple[float, ...]]] = defaultdict(list)
        can_bound = self._going_later_never_helps(trains)

        def extend(track: _TrackState, cost: float, order: tuple[int, ...], remaining: tuple[int, ...]) -> None:
            if not remaining:
                best[:] = sorted([*best, (cost, order)])[:keep]
                return
            steps = [self._append(track, trains[place]) for place in remaining]
            least = cost
            if can_bound:  # no train can cost less than it would if it went next
                least += sum(slot.cost for _, slot in steps)
            for rank in sorted(range(len(remaining)), key=lambda rank: steps[rank][1].arrival):
                if len(best) == keep and least + _COST_PER_SWAP * rank >= best[-1][0]:
                    continue
                if not self._has_a_track(trains, remaining[rank], remaining):
                    continue
                (after, slot), rest = steps[rank], remaining[:rank] + remaining[rank + 1 :]
                direction, follow_1, arrival_1, follow_2, arrival_2 = after
                total, rivals = cost + slot.cost + _COST_PER_SWAP * rank, reached[rest, direction]
                dominating = [
                    other_cost
                    for other_cost, other_follow_1, other_arrival_1, other_follow_2, other_arrival_2 in rivals
                    if other_cost <= total
                    and other_arrival_2 <= arrival_2
                    and other_follow_2 <= follow_2
                    and other_arrival_1 <= arrival_1
                    and other_follow_1 <= follow_1
                ]
                if len(dominating) < keep:
                    rivals.append((total, *after[1:]))
                    extend(after, total, (*order, remaining[rank]), rest)

        extend(start, 0.0, (), tuple(range(len(trains))))
        return [order for _, order in best]


class Stages(NamedTuple):
    """The result of `sequence`. The slots of the approach and the exit are by train ID."""

    approach: dict[str, Slot]
    closure: Plan
    exit: dict[str, Slot]


def sequence(trains: Sequence[ClosureTrain], rules: ClosureRules, *, keep_order: bool = False) -> Stages:
    """Orders the approach, the closure and the exit in turn. A train with no data for a stage skips that stage.

    Each stage starts from the times that the stage before it gives.
    """
    coming = [
        replace(train, entry=train.approach_entry, run_min=train.approach_run_min, stops=_stops_before(train))
        for train in trains
        if train.approach_entry is not None and train.approach_run_min is not None
    ]
    approach = _sequence_each_direction(Sequencer(rules, rules.approach), coming)
    lost = {name: slot.sequencing_min + slot.restart_min for name, slot in approach.items()}
    queue = [
        replace(train, entry=train.entry + lost.get(train.id, 0), delay_min=train.delay_min + lost.get(train.id, 0))
        for train in trains
    ]
    sequencer = Sequencer(rules, rules.closure)
    plan = sequencer.timed(queue) if keep_order else sequencer.best(sorted(queue, key=lambda train: train.entry))
    going = [
        replace(
            train,
            entry=slot.arrival + train.exit_dwell_min,
            run_min=train.exit_run_min,
            delay_min=slot.delay_min,
            stops=train.exit_dwell_min > 0,
        )
        for slot in plan.slots
        if (train := slot.train).exit_run_min is not None
    ]
    return Stages(approach, plan, _sequence_each_direction(Sequencer(rules, rules.exit), going))


def _stops_before(train: ClosureTrain) -> bool:
    return train.train_class in PASSENGER if train.approach_stops is None else train.approach_stops


def _sequence_each_direction(sequencer: Sequencer, trains: Sequence[ClosureTrain]) -> dict[str, Slot]:
    slots: dict[str, Slot] = {}
    for direction in (1, 2):
        queue = sorted((train for train in trains if train.direction == direction), key=lambda train: train.entry)
        slots |= {slot.train.id: slot for slot in sequencer.best(queue).slots}
    return slots

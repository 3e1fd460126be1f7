"""The order of trains through a one-track closure, by Křížan (2024). Times are minutes.

An order is timed twice: first with plain running times, then with a restart surcharge for each train that the first
pass hindered. Both passes depend only on the trains before, so they are made together, train by train, and a search
can drop a beginning that is dear already, or that leaves the same trains behind later and dearer than another does.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from otbridge.planning.closure_rules import PASSENGER, ClosureRules, Stage

_EPSILON = 1e-9
_PER_SWAP = 1e-7  # of equal orders, the one nearest to the order of arrival wins


@dataclass(frozen=True)
class ClosureTrain:
    """A train that has to go through a closure. Its times of day are minutes since midnight."""

    id: str
    """Its name."""
    train_class: str
    """One of the method's classes, such as Os or Pn."""
    direction: int
    """1 or 2."""
    entry: float
    """The earliest, with its delay."""
    run_min: float
    """Its running time through the closure."""
    restart_min: float = 0.0
    """What it loses if it has to stop before the closure."""
    delay_min: float = 0.0
    """The delay that it brings along."""
    stops: bool = False
    """Whether it has a planned stop at the entry station."""
    not_before: float = -math.inf
    """In a live run, the present: a train that has been waiting cannot leave in the past."""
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
    """Each has a `train` with its `departure`, `arrival`, `delay_min` and `cost`."""
    runner_up: list[Slot] | None = None
    """The next best order."""

    @property
    def order(self) -> list[str]:
        """The trains' IDs."""
        return [slot.train.id for slot in self.slots]

    @property
    def score(self) -> float:
        """The sum of their costs."""
        return sum(slot.cost for slot in self.slots)


_Track = tuple[int, float, float, float, float]
"""The last train's direction; then, for each pass, when the next may follow it, and its arrival."""
_EMPTY: _Track = (0, -math.inf, -math.inf, -math.inf, -math.inf)


class Sequencer:
    """Times, scores and orders trains on one stage."""

    def __init__(self, rules: ClosureRules, stage: Stage) -> None:
        self._rules, self._stage = rules, stage
        self._weights = {name: rules.weight(name) for name in rules.ranks}
        self._own_delay_only = rules.own_delay_only if stage is rules.closure else ()

    def cost(self, train_class: str, direction: int, delay_min: float, own_delay_min: float) -> tuple[float, float]:
        """The multiplier, and the cost. A freight express is not escalated for delay that it brought along."""
        multiplier = 1.0
        if thresholds := self._stage.thresholds_min.get(train_class):
            judged = (own_delay_min if train_class in self._own_delay_only else delay_min) + _EPSILON
            if judged >= thresholds[direction - 1]:
                multiplier = self._rules.multipliers[judged >= 2 * thresholds[direction - 1]]
        return multiplier, delay_min * self._weights[train_class] * multiplier if delay_min > 0 else 0.0

    def _pass(
        self, train: ClosureTrain, run: float, direction: int, may_follow: float, arrived: float
    ) -> tuple[float, float, float]:
        """The train's departure, when the next may follow it, and its arrival."""
        stage, side = self._stage, train.direction - 1
        if direction == train.direction:
            departure = max(train.entry, train.not_before, may_follow)
            arrival = max(departure + run, arrived + stage.arrive_min[side])
        else:
            departure = max(train.entry, train.not_before, arrived + stage.cross_min)
            arrival = max(departure + run, arrived + stage.follow_min[side])
        gap = run + self._rules.block_follow_min if self._rules.absolute_block else stage.follow_min[side]
        return departure, departure + gap, arrival

    def _next(self, track: _Track, train: ClosureTrain) -> tuple[_Track, Slot]:
        unhindered = train.entry + train.run_min
        _, first_follow, first_arrival = self._pass(train, train.run_min, *track[:3])
        restart = train.restart_min if first_arrival > unhindered + _EPSILON and not train.stops else 0.0
        departure, follow, arrival = self._pass(train, train.run_min + restart, track[0], track[3], track[4])
        lost = arrival - unhindered
        multiplier, cost = self.cost(train.train_class, train.direction, train.delay_min + lost, lost)
        slot = Slot(train, departure, arrival, lost - restart, restart, train.delay_min + lost, multiplier, cost)
        return (train.direction, first_follow, first_arrival, follow, arrival), slot

    def _timed(self, order: Sequence[ClosureTrain]) -> tuple[_Track, list[Slot]]:
        track, slots = _EMPTY, []
        for train in order:
            track, slot = self._next(track, train)
            slots.append(slot)
        return track, slots

    def timed(self, order: Sequence[ClosureTrain]) -> Plan:
        """The times and costs of this very order."""
        return Plan(self._timed(order)[1])

    def best(self, queue: Sequence[ClosureTrain], fixed: Sequence[ClosureTrain] = ()) -> Plan:
        """The cheapest order after the `fixed` trains. `queue` is in order of arrival; beyond the window, it slides."""
        order, waiting = list(fixed), list(queue)
        while True:
            window = waiting[: self._rules.window]
            is_last = len(window) == len(waiting)
            found = self._search(self._timed(order)[0], window, keep=2 if is_last else 1)
            if is_last:
                best, *others = (self._timed(order + [window[place] for place in each])[1] for each in found)
                return Plan(best, others[0] if others else None)
            order.append(waiting.pop(found[0][0]))

    def _has_a_track(self, trains: Sequence[ClosureTrain], place: int, left: Sequence[int]) -> bool:
        """Trains that came earlier and still wait fill the station's tracks, and those behind them wait outside."""
        if self._rules.tracks is None or self._stage is not self._rules.closure:
            return True
        direction = trains[place].direction
        return (
            sum(trains[other].direction == direction for other in left if other < place)
            < self._rules.tracks[direction - 1]
        )

    def _going_later_never_helps(self, trains: Sequence[ClosureTrain]) -> bool:
        """False only if two changes of direction take less time than following does."""
        shortest = min((train.run_min for train in trains), default=0)
        detour = 2 * self._stage.cross_min + shortest
        follow = self._rules.block_follow_min if self._rules.absolute_block else max(self._stage.follow_min) - shortest
        return follow <= detour and max(self._stage.arrive_min) <= detour + shortest

    def _search(self, start: _Track, trains: Sequence[ClosureTrain], keep: int) -> list[tuple[int, ...]]:
        """The `keep` cheapest orders, as places in `trains`."""
        best: list[tuple[float, tuple[int, ...]]] = []
        reached: dict[tuple[tuple[int, ...], int], list[tuple[float, ...]]] = defaultdict(list)
        can_bound = self._going_later_never_helps(trains)

        def extend(track: _Track, cost: float, order: tuple[int, ...], left: tuple[int, ...]) -> None:
            if not left:
                best[:] = sorted([*best, (cost, order)])[:keep]
                return
            steps = [self._next(track, trains[place]) for place in left]
            # No train can cost less than it would if it went next.
            least = cost + sum(slot.cost for _, slot in steps) * can_bound
            for rank in sorted(range(len(left)), key=lambda rank: steps[rank][1].arrival):
                if len(best) == keep and least + _PER_SWAP * rank >= best[-1][0]:
                    continue
                if not self._has_a_track(trains, left[rank], left):
                    continue
                (after, slot), rest = steps[rank], left[:rank] + left[rank + 1 :]
                direction, follow_1, arrival_1, follow_2, arrival_2 = after
                total, rivals = cost + slot.cost + _PER_SWAP * rank, reached[rest, direction]
                beaten_by = [
                    1
                    for c, a, b, d, e in rivals
                    if c <= total and e <= arrival_2 and d <= follow_2 and b <= arrival_1 and a <= follow_1
                ]
                if len(beaten_by) < keep:
                    rivals.append((total, *after[1:]))
                    extend(after, total, (*order, left[rank]), rest)

        extend(start, 0.0, (), tuple(range(len(trains))))
        return [order for _, order in best]


class Stages(NamedTuple):
    approach: dict[str, Slot]
    closure: Plan
    exit: dict[str, Slot]


def sequence(trains: Sequence[ClosureTrain], rules: ClosureRules, *, keep_order: bool = False) -> Stages:
    """Approach, closure and exit in turn, each handing its times on. A train with no data for a stage skips it."""
    coming = [
        replace(train, entry=train.approach_entry, run_min=train.approach_run_min, stops=_stops_before(train))
        for train in trains
        if train.approach_entry is not None and train.approach_run_min is not None
    ]
    approach = _one_way(Sequencer(rules, rules.approach), coming)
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
    return Stages(approach, plan, _one_way(Sequencer(rules, rules.exit), going))


def _stops_before(train: ClosureTrain) -> bool:
    return train.train_class in PASSENGER if train.approach_stops is None else train.approach_stops


def _one_way(sequencer: Sequencer, trains: Sequence[ClosureTrain]) -> dict[str, Slot]:
    queues = (
        sorted((train for train in trains if train.direction == way), key=lambda train: train.entry) for way in (1, 2)
    )
    return {slot.train.id: slot for queue in queues for slot in sequencer.best(queue).slots}

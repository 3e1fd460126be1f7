"""One search for a problem's best schedule. Its kernel runs without Python's lock, so each thread may have one."""

import math
from collections.abc import Callable

import numpy as np

from otbridge.planning.scheduling.displib import Solution, SolutionEvent
from otbridge.planning.scheduling.kernel import entry
from otbridge.planning.scheduling.kernel.records import NEVER, STEP_BITS, UNPLACED, Schedule
from otbridge.planning.scheduling.tables import with_more_labels
from otbridge.support.jit.records import NONE, Records, copy_of

NO_STARTS = np.zeros(0, np.int32)
_MOST_LABELS = 2_000_000
_CALM_ATTEMPTS = 30


class Search:
    def __init__(self, schedule: Schedule, seed: tuple[int, ...]) -> None:
        self._schedule = Schedule(*map(copy_of, schedule))
        self._random, self.state = np.random.default_rng(seed), self._schedule.search[0]
        self.state["random"], self.state["best_cost"] = self._random.integers(2**62), math.inf
        self.trains = self._schedule.trains

    def twin(self, seed: tuple[int, ...]) -> "Search":
        return Search(self._schedule, seed)

    @property
    def best_cost(self) -> float:
        return float(self.state["best_cost"])

    @property
    def least_cost(self) -> float:
        return float(self.state["least_cost"])

    def load_kernel(self) -> None:
        """The first time, this compiles it."""
        self._perform(entry.ANNEAL)

    def _perform(self, task: int, numbers: Records = NO_STARTS, temperature: float = 0.0, work: int = 0) -> int:
        return int(entry.perform(self._schedule, task, numbers, temperature, work))

    def _makes_more_room(self) -> bool:
        """If an insertion has run out of it."""
        needs_more = self.state["ran_out"] and len(self._schedule.labels) < _MOST_LABELS
        self._schedule, self.state["ran_out"] = (
            with_more_labels(self._schedule) if needs_more else self._schedule,
            False,
        )
        return bool(needs_more)

    def find_least_costs(self) -> int | None:
        """Returns a train for which no way is found even when it is alone."""
        while (train := self._perform(entry.FIND_LEAST_COSTS)) != NONE and self._makes_more_room():
            pass
        return None if train == NONE else train

    def build(self, starts: Records, may_go_on: Callable[[], bool], shuffle: float = 0.0) -> bool:
        """A whole schedule, which keeps the paths and the order of these starts if it can.

        Trains that stand go in first. One that finds no way goes in earlier at the next attempt.
        """
        self._perform(entry.ADOPT, starts)
        self.state["best_cost"] = math.inf
        state, order, attempt = self.state, self._first_order(shuffle), 0
        usual_cost = state["usual_time"] * state["usual_rate"]
        while True:
            is_wild = attempt >= _CALM_ATTEMPTS and attempt % 2
            state["most_push"] = NEVER if is_wild or attempt % 5 == 4 else 4 * state["usual_time"]
            state["push_price"], state["stander_price"] = 1.5, usual_cost * (2, 70, 0)[attempt % 3]
            state["noise"], state["chaos"] = usual_cost * (attempt >= _CALM_ATTEMPTS), 30 * usual_cost * is_wild
            place = self._perform(entry.COMPLETE, np.array(order, np.int32))
            if place == NONE:
                state["best_cost"], state["best_is_present"] = state["cost"], True
                return True
            if not may_go_on():
                return False
            attempt += 1
            if attempt == 3 and len(starts):
                self._perform(entry.ADOPT, NO_STARTS)
            if not self._makes_more_room():
                order.insert(int(self._random.integers(max(place, 1))), order.pop(place))

    def _first_order(self, shuffle: float) -> list[int]:
        operations, successors = self._schedule.operations, self._schedule.successors
        entries = operations[self.trains["entry"]]
        onward = [successors[each["first_successor"] : each["end_successor"]] for each in entries]
        ready = [operations["earliest"][each].min() if len(each) else NEVER for each in onward]
        times = np.maximum(ready, entries["earliest"] + entries["duration"]).astype(float)
        times += shuffle * self.state["usual_time"] * self._random.normal(size=len(times))
        return list(np.lexsort((times, ~self.trains["stands"])).tolist())

    def anneal(self, heat: float, work: int) -> None:
        """`heat` is the temperature, as a share of what the average train loses to others."""
        state = self.state
        losses = np.sort(self.trains["cost"] - self.trains["least_cost"])
        usual_loss = np.minimum(losses, losses[-1 - len(losses) // 25]).mean()  # a few hopeless trains do not count
        self._perform(
            entry.ANNEAL, NO_STARTS, heat * max(usual_loss, 0.15 * state["usual_time"] * state["usual_rate"]), work
        )

    def best_keys(self) -> Records:
        return (self._schedule.operations["key"] if self.state["best_is_present"] else self._schedule.best_keys).copy()

    def starts_of(self, solution: Solution) -> Records:
        """The operations that its events start, without the trains whose paths are not whole."""
        operations, successors, trains = self._schedule.operations, self._schedule.successors.tolist(), self.trains
        entries, exits = trains["entry"].tolist(), trains["exit"].tolist()
        firsts, ends = operations["first_successor"].tolist(), operations["end_successor"].tolist()
        starts, last, broken = [], dict[int, int](), set[int]()
        for event in (each for each in solution["events"] if each["train"] < len(entries)):
            train, number = event["train"], entries[event["train"]] + event["operation"]
            allowed = successors[firsts[last[train]] : ends[last[train]]] if train in last else [entries[train]]
            if number in allowed:
                last[train] = number
                starts.append((train, number))
            else:
                broken.add(train)
        return np.array(
            [number for train, number in starts if last[train] == exits[train] and train not in broken], np.int32
        )

    def solution(self, keys: Records, cost: float) -> Solution:
        starts = in_order(keys)
        trains = self._schedule.operations["train"][starts]
        columns = (
            (keys[starts] >> STEP_BITS).tolist(),
            trains.tolist(),
            (starts - self.trains["entry"][trains]).tolist(),
        )
        events = [
            SolutionEvent(time=time, train=train, operation=number)
            for time, train, number in zip(*columns, strict=True)
        ]
        return Solution(objective_value=round(cost), events=events)


def in_order(keys: Records) -> Records:
    """The operations that are placed."""
    order = np.argsort(keys, kind="stable").astype(np.int32)
    return order[np.count_nonzero(keys == UNPLACED) :]

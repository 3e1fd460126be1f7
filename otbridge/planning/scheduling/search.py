"""One search for a problem's best schedule. The kernel releases Python's lock, so each thread can run one search."""

import math
from collections.abc import Callable

import numpy as np

from otbridge.planning.scheduling.displib import Solution, SolutionEvent
from otbridge.planning.scheduling.kernel import entry
from otbridge.planning.scheduling.kernel.records import NEVER, STEP_BITS, UNPLACED, Schedule
from otbridge.planning.scheduling.tables import with_more_labels
from otbridge.support.jit.records import NONE, Records, copy_of

NO_STARTS = np.zeros(0, np.int32)
_MAX_LABELS = 2_000_000
_ATTEMPTS_WITH_STARTS = 3
_ATTEMPTS_WITHOUT_NOISE = 30


class ScheduleSearch:
    """Has its own copy of a schedule, which it builds and improves."""

    def __init__(self, schedule: Schedule, seed: tuple[int, ...]) -> None:
        self._schedule = Schedule(*map(copy_of, schedule))
        self._state, self._trains = self._schedule.search[0], self._schedule.trains
        self._random = np.random.default_rng(seed)
        self._state["random"], self._state["best_cost"] = self._random.integers(2**62), math.inf

    def copy(self, seed: tuple[int, ...]) -> "ScheduleSearch":
        return ScheduleSearch(self._schedule, seed)

    @property
    def best_cost(self) -> float:
        return float(self._state["best_cost"])

    @property
    def least_cost(self) -> float:
        return float(self._state["least_cost"])

    @property
    def work(self) -> int:
        return int(self._state["work"])

    def load_kernel(self) -> None:
        """The first time, this compiles the kernel."""
        self._perform(entry.ANNEAL)

    def _perform(self, task: int, numbers: Records = NO_STARTS, temperature: float = 0.0, work: int = 0) -> int:
        return int(entry.perform(self._schedule, task, numbers, temperature, work))

    def _grow_if_out_of_rows(self) -> bool:
        """Returns whether the arrays for labels have grown, so that a failed insertion is worth another attempt."""
        grows = bool(self._state["is_out_of_rows"]) and len(self._schedule.labels) < _MAX_LABELS
        self._state["is_out_of_rows"] = False
        if grows:
            self._schedule = with_more_labels(self._schedule)
        return grows

    def find_least_costs(self) -> bool:
        """Returns False if some train finds no path even when it is alone."""
        while self._perform(entry.FIND_LEAST_COSTS) != NONE:
            if not self._grow_if_out_of_rows():
                return False
        return True

    def build(self, starts: Records, may_go_on: Callable[[], bool], shuffle: float = 0.0) -> bool:
        """Builds a whole schedule, which keeps the paths and the order of these starts if it can.

        Trains that start on the track are inserted first. A train that finds no path is earlier in the next attempt.
        """
        self._perform(entry.ADOPT_STARTS, starts)
        self._state["best_cost"] = math.inf
        order, attempt = self._first_order(shuffle), 0
        while True:
            self._choose_settings(attempt)
            failed = self._perform(entry.INSERT_MISSING_TRAINS, np.array(order, np.int32))
            if failed == NONE:
                self._state["best_cost"], self._state["is_best"] = self._state["cost"], True
                return True
            if not may_go_on():
                return False
            attempt += 1
            if attempt == _ATTEMPTS_WITH_STARTS and len(starts):
                self._perform(entry.ADOPT_STARTS, NO_STARTS)
            if not self._grow_if_out_of_rows():
                order.insert(int(self._random.integers(max(failed, 1))), order.pop(failed))

    def _choose_settings(self, attempt: int) -> None:
        """The settings vary from one attempt to the next, and become random after many failures."""
        state = self._state
        usual_cost = state["usual_time"] * state["usual_rate"]
        has_resource_noise = attempt >= _ATTEMPTS_WITHOUT_NOISE
        has_label_noise = has_resource_noise and attempt % 2 == 1
        state["max_push"] = NEVER if has_label_noise or attempt % 5 == 4 else 4 * state["usual_time"]
        state["push_price"], state["holder_price"] = 1.5, usual_cost * (2, 70, 0)[attempt % 3]
        state["resource_noise"] = usual_cost if has_resource_noise else 0.0
        state["label_noise"] = 30 * usual_cost if has_label_noise else 0.0

    def _first_order(self, shuffle: float) -> list[int]:
        """The trains by the time at which they can leave their entries. `shuffle` scales a random error in those."""
        operations, successors = self._schedule.operations, self._schedule.successors
        entries = operations[self._trains["entry"]]
        onward = [successors[first["first_successor"] : first["end_successor"]] for first in entries]
        ready = [operations["earliest"][numbers].min() if len(numbers) else NEVER for numbers in onward]
        times = np.maximum(ready, entries["earliest"] + entries["duration"]).astype(float)
        times += shuffle * self._state["usual_time"] * self._random.normal(size=len(times))
        return list(np.lexsort((times, ~self._trains["starts_on_track"])).tolist())

    def anneal(self, heat: float, work: int) -> None:
        """`heat` is the temperature, as a share of what the average train loses to others."""
        losses = np.sort(self._trains["cost"] - self._trains["least_cost"])
        usual_loss = np.minimum(losses, losses[-1 - len(losses) // 25]).mean()  # a few hopeless trains do not count
        least_loss = 0.15 * self._state["usual_time"] * self._state["usual_rate"]
        self._perform(entry.ANNEAL, NO_STARTS, heat * max(usual_loss, least_loss), work)

    def best_keys(self) -> Records:
        return (self._schedule.operations["key"] if self._state["is_best"] else self._schedule.best_keys).copy()

    def starts_of(self, solution: Solution) -> Records:
        """The operations that the solution's events start, without the trains whose paths are not whole."""
        operations, successors = self._schedule.operations, self._schedule.successors.tolist()
        entries, exits = self._trains["entry"].tolist(), self._trains["exit"].tolist()
        firsts, ends = operations["first_successor"].tolist(), operations["end_successor"].tolist()
        starts, last, broken = [], dict[int, int](), set[int]()
        for event in solution["events"]:
            train = event["train"]
            if train >= len(entries):
                continue
            number = entries[train] + event["operation"]
            allowed = successors[firsts[last[train]] : ends[last[train]]] if train in last else [entries[train]]
            if number in allowed:
                last[train] = number
                starts.append((train, number))
            else:
                broken.add(train)
        whole = {train for train, number in last.items() if number == exits[train]} - broken
        return np.array([number for train, number in starts if train in whole], np.int32)

    def solution(self, keys: Records, cost: float) -> Solution:
        starts = starts_in_order(keys)
        trains = self._schedule.operations["train"][starts]
        times, numbers = keys[starts] >> STEP_BITS, starts - self._trains["entry"][trains]
        events = [
            SolutionEvent(time=time, train=train, operation=number)
            for time, train, number in zip(times.tolist(), trains.tolist(), numbers.tolist(), strict=True)
        ]
        return Solution(objective_value=round(cost), events=events)


def starts_in_order(keys: Records) -> Records:
    """The operations that are placed, in the order of their starts."""
    order = np.argsort(keys, kind="stable").astype(np.int32)
    return order[np.count_nonzero(keys == UNPLACED) :]

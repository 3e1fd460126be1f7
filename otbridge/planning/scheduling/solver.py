"""Solves a DISPLIB problem by annealing, in rounds and on several cores.

Short rounds come first, so that a good solution is there early, and some start afresh to try other orders. A long round
follows, and a cool one from the best of all ends it.
"""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from otbridge.planning.scheduling.checker import check_solution
from otbridge.planning.scheduling.displib import Problem, Solution, as_problem, as_solution
from otbridge.planning.scheduling.search import NO_STARTS, Search, in_order
from otbridge.planning.scheduling.tables import empty_schedule
from otbridge.support.cores import usable_cores
from otbridge.support.errors import InputError

_WORK_A_STEP = 150_000  # about 25 ms
_ENOUGH_WORK_EACH, _LEAST_ENOUGH_WORK = 40_000, 3_000_000  # for each operation and train
_WARM, _HOT, _COLD = 0.3, 1.3, 0.03


class Round(NamedTuple):
    share: float
    """Of the time or the effort."""
    may_start_afresh: bool = True
    may_be_hot: bool = True


_ROUNDS = (*[Round(0.02)] * 5, *[Round(0.05)] * 4, Round(0.5, False), Round(0.2, False, False))
_FEW_ROUNDS = (Round(1.0, False, False),)
_FEW_BELOW_WORK = 1_000_000


class Progress(NamedTuple):
    """How far a search has come."""

    share: float
    """How much of the time or the effort is used."""
    best: int | None
    """The cost of the best solution so far."""
    least: int
    """The sum of what each train costs alone. No solution is better."""


class _Solver:
    def __init__(self, problem: Problem, seed: int, workers: int, time_limit_s: float, effort: int | None) -> None:
        self._started, self._time_limit_s = time.monotonic(), time_limit_s
        self._seed, self._workers = seed, workers
        schedule = empty_schedule(problem)
        enough = max(_ENOUGH_WORK_EACH * len(schedule.operations) * len(schedule.trains), _LEAST_ENOUGH_WORK)
        self._most_work = enough if effort is None else effort
        self._searches = [Search(schedule, (seed, 0))]
        self._best_cost, self._best_keys = math.inf, NO_STARTS
        self.is_stopped = False

    def share_used(self, search: Search) -> float:
        by_time = (time.monotonic() - self._started) / self._time_limit_s
        return max(by_time, int(search.state["work"]) / self._most_work, self.is_stopped)

    def progress(self) -> Progress:
        first, best = self._searches[0], min(self._best_cost, *(each.best_cost for each in self._searches))
        return Progress(
            min(self.share_used(first), 1), round(best) if best < math.inf else None, round(first.least_cost)
        )

    def find_a_first(self, start: Solution | None, report: Callable[[], None]) -> bool:
        search = self._searches[0]

        def may_go_on() -> bool:
            report()
            return self.share_used(search) < 1

        compiling = time.monotonic()
        search.load_kernel()
        self._started += time.monotonic() - compiling
        if search.find_least_costs() is not None:
            return False
        self._searches += [search.twin((self._seed, number)) for number in range(1, self._workers)]
        if not search.build(search.starts_of(start) if start else NO_STARTS, may_go_on):
            return False
        self._note(search)
        return True

    def _note(self, search: Search) -> None:
        if search.best_cost < self._best_cost:
            self._best_cost, self._best_keys = search.best_cost, search.best_keys()

    def improve(self, report: Callable[[], None]) -> None:
        end = 0.0
        with ThreadPoolExecutor(max(self._workers - 1, 1)) as pool:
            for number, each in enumerate(_FEW_ROUNDS if self._most_work < _FEW_BELOW_WORK else _ROUNDS):
                end += each.share
                if self._best_cost <= self._searches[0].least_cost or self.is_stopped:
                    return
                turns = [(search, each, end, (number + n) % 2 == 1) for n, search in enumerate(self._searches)]
                others = [pool.submit(self._run, *turn, lambda: None) for turn in turns[1:]]
                try:
                    self._run(*turns[0], report)
                except BaseException:
                    self.is_stopped = True
                    raise
                for other in others:
                    other.result()
                for search in self._searches:
                    self._note(search)

    def _run(self, search: Search, plan: Round, end: float, is_bold: bool, report: Callable[[], None]) -> None:
        start = self.share_used(search)

        def may_go_on() -> bool:
            report()
            return self.share_used(search) < min(end, 1)

        if not may_go_on():
            return
        starts = NO_STARTS if is_bold and plan.may_start_afresh else in_order(self._best_keys)
        if not search.build(starts, may_go_on, shuffle=5.0 * is_bold):
            return
        first_heat = _HOT if is_bold and plan.may_be_hot else _WARM
        while search.best_cost > search.least_cost and may_go_on():
            cooled = (self.share_used(search) - start) / (end - start)
            work = min(_WORK_A_STEP, int(self._most_work * plan.share / 8) + 1)
            search.anneal(first_heat * (_COLD / first_heat) ** cooled, work)

    def solution(self) -> Solution:
        return self._searches[0].solution(self._best_keys, self._best_cost)


def solve(
    problem: Problem,
    *,
    time_limit_s: float | None = None,
    effort: int | None = None,
    seed: int = 0,
    start: Solution | None = None,
    workers: int | None = None,
    on_progress: Callable[[Progress], bool | None] | None = None,
) -> Solution | None:
    """The best solution that is found, checked; or None, which does not prove that there is none.

    It stops after `time_limit_s` (by default 60), after `effort` steps of each worker's search, or when `on_progress`
    returns True. With `effort` alone, the result depends only on the seed and the number of workers.
    `start` gives paths and orders to begin with. Its times do not count, and it may lack some trains.
    """
    if not (time_limit_s is None or time_limit_s > 0) or not (effort is None or effort > 0) or seed < 0:
        raise InputError("The time limit and the effort must be above zero, and the seed must not be below it.")
    problem, start = as_problem(problem), None if start is None else as_solution(start, "The start")
    limit_s = time_limit_s or (60.0 if effort is None else math.inf)
    solution = solve_well_formed(problem, limit_s, effort, seed, start, workers or usable_cores(), on_progress)
    if solution is not None:
        solution["objective_value"] = check_solution(problem, solution)
    return solution


def solve_well_formed(
    problem: Problem,
    time_limit_s: float,
    effort: int | None,
    seed: int,
    start: Solution | None,
    workers: int = 1,
    on_progress: Callable[[Progress], bool | None] | None = None,
) -> Solution | None:
    if not problem["trains"]:
        return Solution(objective_value=0, events=[])
    solver = _Solver(problem, seed, workers, time_limit_s, effort)

    def report() -> None:
        if on_progress is not None and on_progress(solver.progress()):
            solver.is_stopped = True

    if not solver.find_a_first(start, report):
        return None
    solver.improve(report)
    report()
    return solver.solution()

"""Solves a DISPLIB problem by annealing, in rounds and on several cores.

In each round, every search starts from the best schedule so far and cools down. Short rounds come first, so that there
is a good solution early. A long round follows, and a cool round is the last. The searches take turns to *explore*:
where the round allows it, an exploring search starts hotter, and from a new schedule with the trains in another order.
"""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

from otbridge.planning.scheduling.checker import check_solution
from otbridge.planning.scheduling.displib import Problem, Solution, as_problem, as_solution
from otbridge.planning.scheduling.search import NO_STARTS, ScheduleSearch, starts_in_order
from otbridge.planning.scheduling.tables import empty_schedule
from otbridge.support.errors import InputError
from otbridge.support.process import usable_cores

_WORK_PER_CALL = 150_000  # about 25 ms in the kernel
_ENOUGH_WORK_FACTOR = 40_000  # times the operations and the trains; with no effort given, a search ends there
_LEAST_ENOUGH_WORK = 3_000_000
_WARM, _HOT, _COLD = 0.3, 1.3, 0.03  # values of `heat`
_EXPLORING_SHUFFLE = 5.0


class _Round(NamedTuple):
    share: float
    """The round's share of the time or the effort."""
    may_start_afresh: bool = True
    may_be_hot: bool = True


_ROUNDS = (
    *[_Round(0.02)] * 5,
    *[_Round(0.05)] * 4,
    _Round(0.5, may_start_afresh=False),
    _Round(0.2, may_start_afresh=False, may_be_hot=False),
)
_ONE_ROUND = (_Round(1.0, may_start_afresh=False, may_be_hot=False),)
_ONE_ROUND_BELOW_WORK = 1_000_000


class Progress(NamedTuple):
    """How far a search has come."""

    share: float
    """How much of the time or the effort is used."""
    best: int | None
    """The cost of the best solution so far."""
    least: int
    """The sum of what each train costs alone. No solution is better."""


class _Solver:
    """Runs the searches. The first runs on the caller's thread, and only that search reports progress."""

    def __init__(
        self,
        problem: Problem,
        seed: int,
        workers: int,
        time_limit_s: float,
        effort: int | None,
        on_progress: Callable[[Progress], bool | None] | None,
    ) -> None:
        self._started, self._time_limit_s = time.monotonic(), time_limit_s
        self._seed, self._workers, self._on_progress = seed, workers, on_progress
        schedule = empty_schedule(problem)
        enough = max(_ENOUGH_WORK_FACTOR * len(schedule.operations) * len(schedule.trains), _LEAST_ENOUGH_WORK)
        self._max_work = enough if effort is None else effort
        self._searches = [ScheduleSearch(schedule, (seed, 0))]
        self._best_cost, self._best_keys = math.inf, NO_STARTS
        self._is_stopped = False

    def solve(self, start: Solution | None) -> Solution | None:
        if not self._find_first_schedule(start):
            return None
        self._improve()
        self._report_progress()
        return self._searches[0].solution(self._best_keys, self._best_cost)

    def _share_used(self, search: ScheduleSearch) -> float:
        if self._is_stopped:
            return 1.0
        return max((time.monotonic() - self._started) / self._time_limit_s, search.work / self._max_work)

    def _report_progress(self) -> None:
        if self._on_progress is None:
            return
        first = self._searches[0]
        best_cost = min(self._best_cost, *(search.best_cost for search in self._searches))
        best = round(best_cost) if best_cost < math.inf else None
        if self._on_progress(Progress(min(self._share_used(first), 1), best, round(first.least_cost))):
            self._is_stopped = True

    def _may_go_on(self, search: ScheduleSearch, end_share: float) -> bool:
        if search is self._searches[0]:
            self._report_progress()
        return self._share_used(search) < min(end_share, 1)

    def _find_first_schedule(self, start: Solution | None) -> bool:
        search, before_loading = self._searches[0], time.monotonic()
        search.load_kernel()
        self._started += time.monotonic() - before_loading  # compiling does not count towards the time limit
        if not search.find_least_costs():
            return False
        self._searches += [search.copy((self._seed, number)) for number in range(1, self._workers)]
        if not search.build(search.starts_of(start) if start else NO_STARTS, partial(self._may_go_on, search, 1)):
            return False
        self._keep_if_best(search)
        return True

    def _keep_if_best(self, search: ScheduleSearch) -> None:
        if search.best_cost < self._best_cost:
            self._best_cost, self._best_keys = search.best_cost, search.best_keys()

    def _improve(self) -> None:
        rounds = _ONE_ROUND if self._max_work < _ONE_ROUND_BELOW_WORK else _ROUNDS
        end_share = 0.0
        with ThreadPoolExecutor(max(self._workers - 1, 1)) as pool:
            for number, round_ in enumerate(rounds):
                end_share += round_.share
                if self._best_cost <= self._searches[0].least_cost or self._is_stopped:
                    return
                own_job, *other_jobs = (
                    partial(self._run_round, search, round_, end_share, explores=(number + worker) % 2 == 1)
                    for worker, search in enumerate(self._searches)
                )
                futures = [pool.submit(job) for job in other_jobs]
                try:
                    own_job()
                except BaseException:
                    self._is_stopped = True
                    raise
                for future in futures:
                    future.result()
                for search in self._searches:
                    self._keep_if_best(search)

    def _run_round(self, search: ScheduleSearch, round_: _Round, end_share: float, explores: bool) -> None:
        start_share, may_go_on = self._share_used(search), partial(self._may_go_on, search, end_share)
        if not may_go_on():
            return
        starts = NO_STARTS if explores and round_.may_start_afresh else starts_in_order(self._best_keys)
        if not search.build(starts, may_go_on, shuffle=_EXPLORING_SHUFFLE if explores else 0.0):
            return
        first_heat = _HOT if explores and round_.may_be_hot else _WARM
        work = min(_WORK_PER_CALL, int(self._max_work * round_.share / 8) + 1)  # even a short round cools in steps
        while search.best_cost > search.least_cost and may_go_on():
            cooled = (self._share_used(search) - start_share) / (end_share - start_share)
            search.anneal(first_heat * (_COLD / first_heat) ** cooled, work)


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
    """Returns the best solution that it finds, after checking it. None does not prove that there is no solution.

    It stops after `time_limit_s` (by default 60), after `effort` steps of each worker's search, or when `on_progress`
    returns True. With `effort` alone, the result depends only on the seed and the number of workers.
    `start` gives paths and orders to begin with. Its times do not count, and it may lack some trains.
    """
    if not (time_limit_s is None or time_limit_s > 0) or not (effort is None or effort > 0) or seed < 0:
        raise InputError("The time limit and the effort must be above zero, and the seed must not be below it.")
    problem = as_problem(problem)
    if start is not None:
        start = as_solution(start, "The start")
    if not problem["trains"]:
        return Solution(objective_value=0, events=[])
    if time_limit_s is None:
        time_limit_s = 60.0 if effort is None else math.inf
    solution = _Solver(problem, seed, workers or usable_cores(), time_limit_s, effort, on_progress).solve(start)
    if solution is not None:
        solution["objective_value"] = check_solution(problem, solution)
    return solution

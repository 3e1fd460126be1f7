"""Improves a schedule: a move takes a few neighbouring trains out, and inserts them again with random settings.

A move that costs more may be kept, the more likely the higher the temperature.
"""

import math

from otbridge.planning.scheduling.kernel.chance import below, between, uniform
from otbridge.planning.scheduling.kernel.changes import begin_move, take_back
from otbridge.planning.scheduling.kernel.insertion import insert
from otbridge.planning.scheduling.kernel.neighbours import choose_trains
from otbridge.planning.scheduling.kernel.records import Schedule
from otbridge.planning.scheduling.kernel.timing import retime, take_out
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import Record

_NOISY_SHARE, _CHAOTIC_SHARE = 0.2, 0.02


@compiled
def _standers_first(schedule: Schedule, count: int) -> None:
    chosen, done = schedule.chosen, 0
    for place in range(count):
        if schedule.trains[chosen[place]].stands:
            chosen[done], chosen[place] = chosen[place], chosen[done]
            done += 1


@compiled
def _draw_settings(search: Record) -> None:
    usual_cost = search.usual_time * search.usual_rate
    search.most_push = int(search.usual_time * between(search, 1.0, 20.0))
    search.push_price = between(search, 0.6, 3.0)
    search.noise = usual_cost * between(search, 0.01, 0.7) if uniform(search) < _NOISY_SHARE else 0.0
    search.chaos = usual_cost * between(search, 0.1, 30.0) if uniform(search) < _CHAOTIC_SHARE else 0.0


@compiled
def _move(schedule: Schedule, most_cost: float) -> bool:
    search, count, to_come = schedule.search[0], choose_trains(schedule), 0.0
    for place in range(count):
        take_out(schedule, schedule.chosen[place])
        to_come += schedule.trains[schedule.chosen[place]].least_cost
    is_good = retime(schedule, math.inf)
    if below(search, 2):
        _standers_first(schedule, count)
    search.stander_price = search.usual_time * search.usual_rate * between(search, 0.1, 70.0) * (below(search, 3) > 0)
    for place in range(count):
        to_come -= schedule.trains[schedule.chosen[place]].least_cost
        _draw_settings(search)
        is_good = is_good and insert(schedule, schedule.chosen[place], most_cost - to_come)
    return is_good


@compiled
def _keep_the_best(schedule: Schedule) -> None:
    """It is the schedule as it was before this move."""
    search = schedule.search[0]
    for number in range(len(schedule.operations)):
        operation = schedule.operations[number]
        schedule.best_keys[number] = operation.saved_key if operation.saved_in == search.move else operation.key
    search.best_is_present = False


@compiled
def anneal(schedule: Schedule, temperature: float, work: int) -> None:
    search = schedule.search[0]
    last_work = search.work + work
    while search.work < last_work and search.best_cost > search.least_cost:
        begin_move(schedule)
        search.work += 1
        if not _move(schedule, search.cost - temperature * math.log(1 - uniform(search))):
            take_back(schedule)
        elif search.cost <= search.best_cost:
            search.best_cost, search.best_is_present = search.cost, True
        elif search.best_is_present:
            _keep_the_best(schedule)

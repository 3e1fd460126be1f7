"""Improves a schedule: a move removes a few neighbouring trains, and inserts them again with random settings.

A move that raises the cost may be kept. The higher the temperature, the more likely that is.
"""

import math

from otbridge.planning.scheduling.kernel.changes import begin_move, undo_move
from otbridge.planning.scheduling.kernel.insertion import insert
from otbridge.planning.scheduling.kernel.neighbours import choose_trains
from otbridge.planning.scheduling.kernel.randomness import log_uniform, random_below, uniform
from otbridge.planning.scheduling.kernel.records import Schedule
from otbridge.planning.scheduling.kernel.timing import remove_train, retime
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import Record

_RESOURCE_NOISE_CHANCE, _LABEL_NOISE_CHANCE = 0.2, 0.02  # for each insertion


@compiled
def _put_trains_on_track_first(schedule: Schedule, count: int) -> None:
    chosen, done = schedule.chosen, 0
    for place in range(count):
        if schedule.trains[chosen[place]].starts_on_track:
            chosen[done], chosen[place] = chosen[place], chosen[done]
            done += 1


@compiled
def _draw_settings(search: Record) -> None:
    usual_cost = search.usual_time * search.usual_rate
    search.max_push = int(search.usual_time * log_uniform(search, 1.0, 20.0))
    search.push_price = log_uniform(search, 0.6, 3.0)
    search.resource_noise = (
        usual_cost * log_uniform(search, 0.01, 0.7) if uniform(search) < _RESOURCE_NOISE_CHANCE else 0.0
    )
    search.label_noise = usual_cost * log_uniform(search, 0.1, 30.0) if uniform(search) < _LABEL_NOISE_CHANCE else 0.0


@compiled
def _try_move(schedule: Schedule, max_cost: float) -> bool:
    """False if the move must be undone, because it breaks a bound or the schedule would cost more than `max_cost`."""
    search, count = schedule.search[0], choose_trains(schedule)
    cost_to_come = 0.0  # the least that the removed trains will add
    for place in range(count):
        remove_train(schedule, schedule.chosen[place])
        cost_to_come += schedule.trains[schedule.chosen[place]].least_cost
    is_valid = retime(schedule, math.inf)
    if random_below(search, 2):
        _put_trains_on_track_first(schedule, count)
    search.holder_price = search.usual_time * search.usual_rate * log_uniform(search, 0.1, 70.0)
    if random_below(search, 3) == 0:
        search.holder_price = 0.0
    for place in range(count):
        cost_to_come -= schedule.trains[schedule.chosen[place]].least_cost
        _draw_settings(search)
        if is_valid:
            is_valid = insert(schedule, schedule.chosen[place], max_cost - cost_to_come)
    return is_valid


@compiled
def _save_best_keys(schedule: Schedule) -> None:
    """The best schedule is the one from before the current move."""
    search = schedule.search[0]
    for number in range(len(schedule.operations)):
        operation = schedule.operations[number]
        schedule.best_keys[number] = operation.saved_key if operation.saved_in == search.move else operation.key
    search.is_best = False


@compiled
def anneal(schedule: Schedule, temperature: float, work: int) -> None:
    search = schedule.search[0]
    last_work = search.work + work
    while search.work < last_work and search.best_cost > search.least_cost:
        begin_move(schedule)
        search.work += 1
        # Metropolis's rule. The limit is drawn first, so that a move can give up as soon as it costs too much.
        max_cost = search.cost - temperature * math.log(1 - uniform(search))
        if not _try_move(schedule, max_cost):
            undo_move(schedule)
        elif search.cost <= search.best_cost:
            search.best_cost, search.is_best = search.cost, True
        elif search.is_best:
            _save_best_keys(schedule)

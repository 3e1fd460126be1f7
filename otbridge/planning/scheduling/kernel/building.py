"""A first schedule: from a given order of events, and by inserting the trains that this lacks."""

import math

from otbridge.planning.scheduling.kernel.changes import begin_move, link, set_key, take_back, time_of
from otbridge.planning.scheduling.kernel.insertion import insert
from otbridge.planning.scheduling.kernel.records import NEVER, UNPLACED, Schedule
from otbridge.planning.scheduling.kernel.timing import earliest_key, retime, take_out
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Records


@compiled
def _is_placed(schedule: Schedule, train: int) -> bool:
    return bool(schedule.operations[schedule.trains[train].entry].key != UNPLACED)


@compiled
def find_least_costs(schedule: Schedule) -> int:
    """In an empty schedule. Returns a train that cannot run even alone, or NONE."""
    search = schedule.search[0]
    search.least_cost = search.noise = search.chaos = search.stander_price = 0.0
    for train in range(len(schedule.trains)):
        begin_move(schedule)
        is_in = insert(schedule, train, math.inf)
        schedule.trains[train].least_cost = search.cost
        search.least_cost += search.cost
        take_back(schedule)
        if not is_in:
            return train
    return NONE


@compiled
def clear(schedule: Schedule) -> None:
    begin_move(schedule)
    for train in range(len(schedule.trains)):
        if _is_placed(schedule, train):
            take_out(schedule, train)
    retime(schedule, math.inf)
    schedule.search[0].cost = 0.0


@compiled
def _one_wait_less(schedule: Schedule, number: int, depth: int) -> int:
    if number == NONE:
        return depth
    schedule.operations[number].open_waits -= 1
    if schedule.operations[number].open_waits:
        return depth
    schedule.stack[depth] = number
    return depth + 1


@compiled
def adopt(schedule: Schedule, starts: Records) -> bool:
    """Into an empty schedule: whole paths, and on each resource the order of these starts.

    False, with the schedule left empty, if they wait in a circle or break a bound.
    """
    operations, uses, last_of = schedule.operations, schedule.uses, schedule.chosen
    begin_move(schedule)
    depth, timed = 0, 0
    for number in starts:
        operation = operations[number]
        set_key(schedule, number, UNPLACED)
        operation.open_waits = number != schedule.trains[operation.train].entry
        if operation.open_waits:
            operation.previous, operations[last_of[operation.train]].next = last_of[operation.train], number
        last_of[operation.train] = number
        for use in range(operation.first_use, operation.end_use):
            ahead = uses[uses[use].head].before
            operation.open_waits += uses[ahead].train != NONE and uses[ahead].train != operation.train
            link(schedule, use, ahead)
        operation.open_waits += 1
        depth = _one_wait_less(schedule, number, depth)
    while depth:
        number = schedule.stack[depth - 1]
        operation = operations[number]
        set_key(schedule, number, earliest_key(schedule, number))
        timed += time_of(operation) <= operation.latest
        depth = _one_wait_less(schedule, operation.next, depth - 1)
        if operation.previous != NONE:
            for use in range(operations[operation.previous].first_use, operations[operation.previous].end_use):
                if uses[uses[use].after].train != operation.train:
                    depth = _one_wait_less(schedule, uses[uses[use].after].operation, depth)
    if timed < len(starts):
        take_back(schedule)
    return timed == len(starts)


@compiled
def complete(schedule: Schedule, order: Records) -> int:
    """Insert those of these trains that are not in yet. If one fails, undo all and return its place."""
    search = schedule.search[0]
    begin_move(schedule)
    most_push = search.most_push
    for place in range(len(order)):
        if not _is_placed(schedule, order[place]):
            search.most_push = NEVER if schedule.trains[order[place]].stands else most_push
            if not insert(schedule, order[place], math.inf):
                take_back(schedule)
                return place
    return NONE

"""Builds a schedule from a given order of events, and by inserting the trains that this order lacks."""

import math

from otbridge.planning.scheduling.kernel.changes import begin_move, link, set_key, time_of, undo_move
from otbridge.planning.scheduling.kernel.insertion import insert
from otbridge.planning.scheduling.kernel.records import NEVER, UNPLACED, Schedule
from otbridge.planning.scheduling.kernel.timing import earliest_key, remove_train, retime
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Records


@compiled
def _is_placed(schedule: Schedule, train: int) -> bool:
    return bool(schedule.operations[schedule.trains[train].entry].key != UNPLACED)


@compiled
def find_least_costs(schedule: Schedule) -> int:
    """Inserts each train alone into the empty schedule. Returns a train that cannot run even alone, or NONE."""
    search = schedule.search[0]
    search.least_cost = search.resource_noise = search.label_noise = search.holder_price = 0.0
    for train in range(len(schedule.trains)):
        begin_move(schedule)
        is_inserted = insert(schedule, train, math.inf)
        schedule.trains[train].least_cost = search.cost
        search.least_cost += search.cost
        undo_move(schedule)
        if not is_inserted:
            return train
    return NONE


@compiled
def clear(schedule: Schedule) -> None:
    begin_move(schedule)
    for train in range(len(schedule.trains)):
        if _is_placed(schedule, train):
            remove_train(schedule, train)
    retime(schedule, math.inf)
    schedule.search[0].cost = 0.0


@compiled
def _end_one_wait(schedule: Schedule, number: int, depth: int) -> int:
    """An operation that has no open waits left goes on the stack. Returns the new depth of the stack."""
    if number == NONE:
        return depth
    schedule.operations[number].open_waits -= 1
    if schedule.operations[number].open_waits:
        return depth
    schedule.stack[depth] = number
    return depth + 1


@compiled
def adopt_starts(schedule: Schedule, starts: Records) -> bool:
    """Fills an empty schedule from these operations, which form whole paths and are in the order of their starts.

    Returns False, and leaves the schedule empty, if the operations wait in a cycle or break a bound.
    """
    operations, uses = schedule.operations, schedule.uses
    last_of = schedule.chosen  # borrowed for each train's latest operation
    begin_move(schedule)
    depth, timed = 0, 0
    for number in starts:
        operation = operations[number]
        set_key(schedule, number, UNPLACED)
        operation.open_waits = 0
        if number != schedule.trains[operation.train].entry:
            operation.open_waits = 1
            operation.previous, operations[last_of[operation.train]].next = last_of[operation.train], number
        last_of[operation.train] = number
        for use in range(operation.first_use, operation.end_use):
            ahead = uses[uses[use].head].before
            if uses[ahead].train != NONE and uses[ahead].train != operation.train:
                operation.open_waits += 1
            link(schedule, use, ahead)
        if operation.open_waits == 0:
            schedule.stack[depth] = number
            depth += 1
    while depth:  # times the starts in topological order
        number = schedule.stack[depth - 1]
        operation = operations[number]
        set_key(schedule, number, earliest_key(schedule, number))
        if time_of(operation) <= operation.latest:
            timed += 1
        depth = _end_one_wait(schedule, operation.next, depth - 1)
        if operation.previous != NONE:
            for use in range(operations[operation.previous].first_use, operations[operation.previous].end_use):
                if uses[uses[use].after].train != operation.train:
                    depth = _end_one_wait(schedule, uses[uses[use].after].operation, depth)
    if timed < len(starts):
        undo_move(schedule)
    return timed == len(starts)


@compiled
def insert_missing_trains(schedule: Schedule, order: Records) -> int:
    """Inserts those of these trains that are not placed yet. If one fails, undoes all and returns its index."""
    search = schedule.search[0]
    begin_move(schedule)
    max_push = search.max_push
    for place in range(len(order)):
        if not _is_placed(schedule, order[place]):
            search.max_push = NEVER if schedule.trains[order[place]].starts_on_track else max_push
            if not insert(schedule, order[place], math.inf):
                undo_move(schedule)
                return place
    return NONE

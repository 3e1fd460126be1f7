"""Keeps every start as early as the paths and the orders allow.

Rules:
- An operation starts once the one before it has lasted its least duration.
- On each resource, it starts once the train before it has started its next operation, and the release time is over.
- Of two starts in one second, the one that waits has the higher key. So no two trains can swap places.
"""

from otbridge.planning.scheduling.kernel.changes import set_key, time_of, unlink
from otbridge.planning.scheduling.kernel.heap import pop, push
from otbridge.planning.scheduling.kernel.records import STEP_BITS, UNPLACED, Schedule
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE

_RETIMINGS_PER_OPERATION = 30  # no schedule without a cycle needs so many, since starts are taken in their order


@compiled
def _key_after(key: int, wait: int) -> int:
    """The lowest key that is `wait` seconds after this key."""
    return ((key >> STEP_BITS) + wait) << STEP_BITS if wait else key + 1


@compiled
def earliest_key(schedule: Schedule, number: int) -> int:
    operations, uses = schedule.operations, schedule.uses
    operation = operations[number]
    key: int = operation.earliest << STEP_BITS
    if operation.previous != NONE:
        key = max(key, _key_after(operations[operation.previous].key, operations[operation.previous].duration))
    for use in range(operation.first_use, operation.end_use):
        ahead = uses[uses[use].before]
        train = ahead.train
        # Each of that train's uses in a row may have its own release time.
        while train != NONE and train != operation.train and ahead.train == train:
            key = max(key, _key_after(operations[operations[ahead.operation].next].key, ahead.release))
            ahead = uses[ahead.before]
    return key


@compiled
def follower(schedule: Schedule, use: int) -> int:
    """The next operation of another train on this use's resource."""
    uses = schedule.uses
    behind = uses[uses[use].after]
    while behind.train == uses[use].train:
        behind = uses[behind.after]
    return int(behind.operation)


@compiled
def queue(schedule: Schedule, number: int) -> None:
    if number != NONE and not schedule.operations[number].is_queued:
        schedule.operations[number].is_queued = True
        push(schedule, float(schedule.operations[number].key), number)


@compiled
def queue_followers(schedule: Schedule, number: int) -> None:
    """Queues the operations of other trains that wait for this start."""
    previous = schedule.operations[number].previous
    if previous != NONE:
        for use in range(schedule.operations[previous].first_use, schedule.operations[previous].end_use):
            queue(schedule, follower(schedule, use))


@compiled
def retime(schedule: Schedule, max_cost: float) -> bool:
    """Times the queued starts again, and all that wait for them. False if that breaks a bound or costs too much."""
    search, is_valid = schedule.search[0], True
    last_work = search.work + _RETIMINGS_PER_OPERATION * len(schedule.operations)
    while search.heap_size:
        number = pop(schedule)
        operation = schedule.operations[number]
        operation.is_queued = False
        if not is_valid or operation.key == UNPLACED:
            continue
        search.work += 1
        key = earliest_key(schedule, number)
        if key != operation.key:
            set_key(schedule, number, key)
            is_valid = time_of(operation) <= operation.latest and search.cost <= max_cost and search.work < last_work
            queue(schedule, operation.next)
            queue_followers(schedule, number)
    return is_valid


@compiled
def remove_train(schedule: Schedule, train: int) -> None:
    """The operations that were behind the train are left queued, for `retime`."""
    number = schedule.trains[train].entry
    while number != NONE:
        operation = schedule.operations[number]
        for use in range(operation.first_use, operation.end_use):
            behind = schedule.uses[schedule.uses[use].after]
            unlink(schedule, use)
            if behind.train != train:
                queue(schedule, behind.operation)
        set_key(schedule, number, UNPLACED)
        number = operation.next
        operation.previous = operation.next = NONE

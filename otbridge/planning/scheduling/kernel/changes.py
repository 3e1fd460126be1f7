"""The only functions that change a schedule. They log each change, so that a move can be undone."""

from otbridge.planning.scheduling.kernel.records import STEP_BITS, Schedule
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import Record


@compiled
def time_of(operation: Record) -> int:
    return int(operation.key >> STEP_BITS)


@compiled
def cost_at(schedule: Schedule, operation: Record, time: int) -> float:
    total = 0.0
    if time > operation.free_until:
        for number in range(operation.first_cost, operation.end_cost):
            cost = schedule.costs[number]
            if time >= cost.threshold:
                total += cost.rate * (time - cost.threshold) + cost.increment
    return total


@compiled
def _rekey(schedule: Schedule, operation: Record, key: int) -> None:
    if operation.first_cost < operation.end_cost:
        change = cost_at(schedule, operation, key >> STEP_BITS) - cost_at(schedule, operation, time_of(operation))
        schedule.search[0].cost += change
        schedule.trains[operation.train].cost += change
    operation.key = key


@compiled
def set_key(schedule: Schedule, number: int, key: int) -> None:
    """This saves the operation's `previous` and `next` too, so call it before changing those."""
    operation, search = schedule.operations[number], schedule.search[0]
    if operation.saved_in != search.move:
        operation.saved_in, operation.saved_key = search.move, operation.key
        operation.saved_previous, operation.saved_next = operation.previous, operation.next
        schedule.saved[search.saved_count] = number
        search.saved_count += 1
    _rekey(schedule, operation, key)


@compiled
def _toggle_link(schedule: Schedule, number: int, before: int) -> None:
    uses = schedule.uses
    use = uses[number]
    if use.is_linked:
        uses[use.before].after, uses[use.after].before = use.after, use.before
    else:
        use.before, use.after = before, uses[before].after
        uses[use.after].before = uses[before].after = number
    use.is_linked = not use.is_linked


@compiled
def _log_and_toggle_link(schedule: Schedule, use: int, before: int) -> None:
    search = schedule.search[0]
    schedule.relinked[search.relinked_count, 0], schedule.relinked[search.relinked_count, 1] = use, before
    search.relinked_count += 1
    _toggle_link(schedule, use, before)


@compiled
def link(schedule: Schedule, use: int, before: int) -> None:
    """Puts a use into its resource's ring, after the use `before`."""
    _log_and_toggle_link(schedule, use, before)


@compiled
def unlink(schedule: Schedule, use: int) -> None:
    schedule.uses[use].hint = schedule.uses[use].before
    _log_and_toggle_link(schedule, use, schedule.uses[use].before)


@compiled
def begin_move(schedule: Schedule) -> None:
    search = schedule.search[0]
    search.move += 1
    search.saved_count = search.relinked_count = 0


@compiled
def undo_move(schedule: Schedule) -> None:
    search = schedule.search[0]
    for place in range(search.saved_count):
        operation = schedule.operations[schedule.saved[place]]
        operation.previous, operation.next = operation.saved_previous, operation.saved_next
        _rekey(schedule, operation, operation.saved_key)
    for place in range(search.relinked_count - 1, -1, -1):
        _toggle_link(schedule, schedule.relinked[place, 0], schedule.relinked[place, 1])
    begin_move(schedule)

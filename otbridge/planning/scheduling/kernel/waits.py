"""What follows if a start is delayed: how much delay is free of cost, and whether trains would wait in a cycle."""

from otbridge.planning.scheduling.kernel.changes import time_of
from otbridge.planning.scheduling.kernel.records import Schedule
from otbridge.planning.scheduling.kernel.timing import follower
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record


@compiled
def _own_slack(schedule: Schedule, operation: Record) -> int:
    time = time_of(operation)
    slack: int = min(schedule.search[0].max_push, operation.latest - time)
    for number in range(operation.first_cost, operation.end_cost):
        cost = schedule.costs[number]
        if cost.rate > 0 or time < cost.threshold:
            last_free_time = cost.threshold - 1 if cost.increment > 0 else cost.threshold
            slack = min(slack, max(last_free_time - time, 0))
    return slack


@compiled
def _slack_left_by(schedule: Schedule, later: int, ready: int, slack: int) -> int:
    """Limits `slack` by the start `later`, which waits until `ready`. NONE if that start's slack is needed first."""
    operation = schedule.operations[later]
    gap = time_of(operation) - ready
    if gap >= slack:
        return slack
    return int(min(slack, gap + operation.slack)) if operation.slack_in == schedule.search[0].insertion else NONE


@compiled
def _compute_slack(schedule: Schedule, first: int) -> None:
    """A depth-first search through the starts that wait for this one. The results last for one insertion."""
    operations, stack, depth = schedule.operations, schedule.stack, 1
    stack[0] = first
    while depth:
        operation = operations[stack[depth - 1]]
        time, later, slack = time_of(operation), operation.next, _own_slack(schedule, operation)
        if later != NONE:
            slack = _slack_left_by(schedule, later, time + operation.duration, slack)
        if operation.previous != NONE:
            for use in range(operations[operation.previous].first_use, operations[operation.previous].end_use):
                behind = follower(schedule, use)
                if slack > 0 and behind != NONE:
                    later = behind
                    slack = _slack_left_by(schedule, behind, time + schedule.uses[use].release, slack)
        if slack == NONE:
            stack[depth] = later
            depth += 1
        else:
            operation.slack, operation.slack_in = slack, schedule.search[0].insertion
            depth -= 1


@compiled
def slack_of(schedule: Schedule, number: int) -> int:
    """By how much this start can be delayed before any train's cost grows, up to `max_push`."""
    if schedule.operations[number].slack_in != schedule.search[0].insertion:
        _compute_slack(schedule, number)
    return int(schedule.operations[number].slack)


@compiled
def closes_cycle(schedule: Schedule, waiting: int, label: int) -> bool:
    """Whether the label's path waits, directly or through other trains, for the start that would wait for it."""
    operations, labels, search = schedule.operations, schedule.labels, schedule.search[0]
    lowest, highest = operations[waiting].key, labels[label].last_awaited
    search.sweep += 1
    while label != NONE and labels[label].last_awaited >= lowest:
        operation = operations[labels[label].operation]
        for place in range(operation.end_use - operation.first_use):
            ahead = schedule.uses[schedule.places[labels[label].first_place + place]]
            if ahead.train != NONE:
                awaited = operations[operations[ahead.operation].next]
                if ahead.train == operations[waiting].train and awaited.key >= lowest:
                    return True
                awaited.awaited_in = search.sweep
        label = labels[label].parent
    return _leads_to_awaited(schedule, waiting, highest)


@compiled
def _visit(schedule: Schedule, number: int, highest: int, depth: int) -> int:
    """Puts an operation on the stack if it is new and its key is at most `highest`. Returns the new depth."""
    if number == NONE:
        return depth
    operation = schedule.operations[number]
    if operation.key > highest or operation.seen_in == schedule.search[0].sweep:
        return depth
    operation.seen_in, schedule.stack[depth] = schedule.search[0].sweep, number
    return depth + 1


@compiled
def _leads_to_awaited(schedule: Schedule, first: int, highest: int) -> bool:
    operations, depth = schedule.operations, _visit(schedule, first, highest, 0)
    while depth:
        operation = operations[schedule.stack[depth - 1]]
        if operation.awaited_in == schedule.search[0].sweep:
            return True
        depth = _visit(schedule, operation.next, highest, depth - 1)
        if operation.previous != NONE:
            for use in range(operations[operation.previous].first_use, operations[operation.previous].end_use):
                depth = _visit(schedule, follower(schedule, use), highest, depth)
    return False

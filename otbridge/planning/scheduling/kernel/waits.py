"""What it does to the schedule if a start is put off: how long that is free, and whether it closes a circle."""

from otbridge.planning.scheduling.kernel.changes import time_of
from otbridge.planning.scheduling.kernel.records import Schedule
from otbridge.planning.scheduling.kernel.timing import follower
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record


@compiled
def _own_slack(schedule: Schedule, operation: Record) -> int:
    time = time_of(operation)
    slack: int = min(schedule.search[0].most_push, operation.latest - time)
    for number in range(operation.first_cost, operation.end_cost):
        cost = schedule.costs[number]
        if cost.rate > 0 or time < cost.threshold:
            slack = min(slack, max(cost.threshold - time - (cost.increment > 0), 0))
    return slack


@compiled
def _through(schedule: Schedule, later: int, ready: int, slack: int) -> int:
    """The slack that is left by a start that waits until `ready`; NONE if that start's own is needed first."""
    operation = schedule.operations[later]
    gap = time_of(operation) - ready
    if gap >= slack:
        return slack
    return int(min(slack, gap + operation.slack)) if operation.slack_in == schedule.search[0].insertion else NONE


@compiled
def _work_out_slack(schedule: Schedule, first: int) -> None:
    operations, stack, depth = schedule.operations, schedule.stack, 1
    stack[0] = first
    while depth:
        operation = operations[stack[depth - 1]]
        time, later, slack = time_of(operation), operation.next, _own_slack(schedule, operation)
        if later != NONE:
            slack = _through(schedule, later, time + operation.duration, slack)
        if operation.previous != NONE:
            for use in range(operations[operation.previous].first_use, operations[operation.previous].end_use):
                behind = follower(schedule, use)
                if slack > 0 and behind != NONE:
                    later = behind
                    slack = _through(schedule, behind, time + schedule.uses[use].release, slack)
        if slack == NONE:
            stack[depth] = later
            depth += 1
        else:
            operation.slack, operation.slack_in = slack, schedule.search[0].insertion
            depth -= 1


@compiled
def slack_of(schedule: Schedule, number: int) -> int:
    """By how much this start can be put off before anybody's cost grows, up to the most that may be pushed."""
    if schedule.operations[number].slack_in != schedule.search[0].insertion:
        _work_out_slack(schedule, number)
    return int(schedule.operations[number].slack)


@compiled
def closes_circle(schedule: Schedule, waiting: int, label: int) -> bool:
    """Whether the label's way waits, through others, for the very start that would now wait for it."""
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

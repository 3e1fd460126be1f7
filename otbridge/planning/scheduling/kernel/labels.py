"""One step of a train's way into the schedule: when it could start an operation there, and at what price.

It may go before other trains and push them later. What exceeds their slack has a price, which is only an estimate;
the true cost shows once the train is in.
"""

from otbridge.planning.scheduling.kernel.chance import scrambled, uniform
from otbridge.planning.scheduling.kernel.changes import cost_at, time_of
from otbridge.planning.scheduling.kernel.heap import push
from otbridge.planning.scheduling.kernel.records import NEVER, UNPLACED, Schedule
from otbridge.planning.scheduling.kernel.waits import closes_circle, slack_of
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record

_PUSHES_REMEMBERED = 8
_LIKELY_SHARE = 0.7  # of an estimated loss; less than all, since the pushed train may make some of it up
_NOISY_SHARE = 1 / 8


@compiled
def held_place(schedule: Schedule, label: int, head: int) -> int:
    """The label's place on this resource, if its operation has it."""
    if label != NONE:
        operation = schedule.operations[schedule.labels[label].operation]
        for use in range(operation.first_use, operation.end_use):
            if schedule.uses[use].head == head:
                return int(schedule.places[schedule.labels[label].first_place + use - operation.first_use])
    return NONE


@compiled
def _push_of(schedule: Schedule, label: Record, train: int) -> int:
    number: int = label.last_push
    for _ in range(_PUSHES_REMEMBERED):
        if number == NONE or schedule.pushes[number].train == train:
            return number
        number = schedule.pushes[number].older
    return NONE


@compiled
def _wait_for_those_ahead(schedule: Schedule, label: Record) -> None:
    operations, uses, search = schedule.operations, schedule.uses, schedule.search[0]
    operation = operations[label.operation]
    for use in range(operation.first_use, operation.end_use):
        if held_place(schedule, label.parent, uses[use].head) != NONE:
            continue
        stander = uses[use].stander
        if stander != NONE and stander != search.train and operations[schedule.trains[stander].entry].key == UNPLACED:
            label.price += search.stander_price
        ahead = uses[schedule.places[label.first_place + use - operation.first_use]]
        train = ahead.train
        if train == NONE:
            continue
        awaited, pushed_by = operations[ahead.operation].next, 0
        if awaited == NONE:  # an exit keeps its resources for ever
            label.time = NEVER
            return
        label.last_awaited = max(label.last_awaited, operations[awaited].key)
        earlier = _push_of(schedule, label, train)
        if earlier != NONE and schedule.pushes[earlier].operation <= awaited:
            pushed_by = max(schedule.pushes[earlier].excess + slack_of(schedule, awaited), 0)
        while ahead.train == train:
            ends = time_of(operations[operations[ahead.operation].next])
            label.time = max(label.time, ends + ahead.release + pushed_by)
            ahead = uses[ahead.before]


@compiled
def _note_push(schedule: Schedule, label: Record, pushed: int, seconds: int) -> None:
    search, train = schedule.search[0], schedule.operations[pushed].train
    excess, earlier, paid = seconds - slack_of(schedule, pushed), _push_of(schedule, label, train), 0
    if earlier != NONE:
        if excess <= schedule.pushes[earlier].excess:
            return
        pushed, paid = min(pushed, schedule.pushes[earlier].operation), max(schedule.pushes[earlier].excess, 0)
    noted = schedule.pushes[search.push_count]
    noted.train, noted.operation, noted.excess, noted.older = train, pushed, excess, label.last_push
    label.last_push = search.push_count
    search.push_count += 1
    loss = (max(excess, 0) - paid) * schedule.trains[train].rate
    label.price += search.push_price * loss
    label.likely_cost += _LIKELY_SHARE * loss


@compiled
def _leave_parent(schedule: Schedule, number: int) -> bool:
    """This start frees the resources of the operation before. Says whether those behind can wait so long."""
    label, operations, uses = schedule.labels[number], schedule.operations, schedule.uses
    parent = schedule.labels[label.parent]
    left = operations[parent.operation]
    for use in range(left.first_use, left.end_use):
        behind = uses[uses[schedule.places[parent.first_place + use - left.first_use]].after].operation
        if behind == NONE:
            continue
        free = label.time + uses[use].release
        seconds = free - time_of(operations[behind])
        if seconds > schedule.search[0].most_push or free > operations[behind].latest:
            return False
        if label.last_awaited >= operations[behind].key and closes_circle(schedule, behind, number):
            return False
        if seconds > 0:
            _note_push(schedule, label, behind, seconds)
    return True


@compiled
def _noise(schedule: Schedule, operation: Record) -> float:
    search, noise = schedule.search[0], 0.0
    if search.noise > 0 and operation.first_use < operation.end_use:
        noise = search.noise * (scrambled(search.salt + schedule.uses[operation.first_use].head) < _NOISY_SHARE)
    if search.chaos > 0:
        draw = uniform(search)
        noise += search.chaos * ((draw * draw) * (draw * draw))  # the fourth power makes most of these prices small
    return noise


@compiled
def add_label(schedule: Schedule, parent: int, number: int) -> None:
    """For this operation, with the places that follow those in use. Nothing is added if it cannot go there."""
    search, operation = schedule.search[0], schedule.operations[number]
    label = schedule.labels[search.label_count]
    search.work += 1
    if parent == NONE:
        label.time, label.price, label.likely_cost = operation.earliest, 0.0, 0.0
        label.last_awaited, label.last_push = UNPLACED, NONE
    else:
        schedule.labels[search.label_count] = schedule.labels[parent]
        label.time = max(operation.earliest, label.time + schedule.operations[label.operation].duration)
    label.operation, label.parent, label.first_place = number, parent, search.place_count
    _wait_for_those_ahead(schedule, label)
    own, to_come = cost_at(schedule, operation, label.time), 0.0
    label.price += own + _noise(schedule, operation)
    label.likely_cost += own
    if operation.to_goal < NEVER:
        at_goal = max(label.time + operation.to_goal, operation.goal_from)
        to_come = cost_at(schedule, schedule.operations[schedule.trains[search.train].goal], at_goal)
    if label.time > operation.latest or label.likely_cost + to_come > search.budget:
        return
    if parent != NONE and not (
        _leave_parent(schedule, search.label_count) and label.likely_cost + to_come <= search.budget
    ):
        return
    push(schedule, label.price + to_come + search.tie_break * label.time, search.label_count)
    search.label_count += 1
    search.place_count += operation.end_use - operation.first_use

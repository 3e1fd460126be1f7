"""Makes a label of the insertion: when the train could start an operation at given places, and at what price.

The train may go before other trains and push them. The part of a push that exceeds the other train's slack has a
price. That price is only an estimate: the true cost is known once the train is inserted.
"""

from otbridge.planning.scheduling.kernel.changes import cost_at, time_of
from otbridge.planning.scheduling.kernel.heap import push
from otbridge.planning.scheduling.kernel.randomness import hash_to_fraction, uniform
from otbridge.planning.scheduling.kernel.records import NEVER, UNPLACED, Schedule
from otbridge.planning.scheduling.kernel.waits import closes_cycle, slack_of
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record

_PUSHES_REMEMBERED = 8
_LIKELY_SHARE = 0.7  # of an estimated loss; less than all, since the pushed train may make some of it up
_NOISY_SHARE = 1 / 8  # of the resources


@compiled
def held_place(schedule: Schedule, label: int, head: int) -> int:
    """The label's place on the resource with this head, or NONE if the label's operation does not use that resource."""
    if label != NONE:
        operation = schedule.operations[schedule.labels[label].operation]
        for use in range(operation.first_use, operation.end_use):
            if schedule.uses[use].head == head:
                return int(schedule.places[schedule.labels[label].first_place + use - operation.first_use])
    return NONE


@compiled
def _last_push_of(schedule: Schedule, label: Record, train: int) -> int:
    """The latest push of this train among the last few pushes on the label's path, or NONE."""
    number: int = label.last_push
    for _ in range(_PUSHES_REMEMBERED):
        if number == NONE or schedule.pushes[number].train == train:
            return number
        number = schedule.pushes[number].older
    return NONE


@compiled
def _wait_for_trains_ahead(schedule: Schedule, label: Record) -> None:
    """Delays the label until the trains ahead have released each resource that it newly takes."""
    operations, uses, search = schedule.operations, schedule.uses, schedule.search[0]
    operation = operations[label.operation]
    for use in range(operation.first_use, operation.end_use):
        if held_place(schedule, label.parent, uses[use].head) != NONE:
            continue
        holder = uses[use].initial_holder
        if holder != NONE and holder != search.train and operations[schedule.trains[holder].entry].key == UNPLACED:
            label.price += search.holder_price
        ahead = uses[schedule.places[label.first_place + use - operation.first_use]]
        train = ahead.train
        if train == NONE:
            continue
        awaited, pushed_by = operations[ahead.operation].next, 0
        if awaited == NONE:  # an exit keeps its resources for ever
            label.time = NEVER
            return
        label.last_awaited = max(label.last_awaited, operations[awaited].key)
        earlier = _last_push_of(schedule, label, train)
        if earlier != NONE and schedule.pushes[earlier].operation <= awaited:
            pushed_by = max(schedule.pushes[earlier].excess + slack_of(schedule, awaited), 0)
        while ahead.train == train:
            ends = time_of(operations[operations[ahead.operation].next])
            label.time = max(label.time, ends + ahead.release + pushed_by)
            ahead = uses[ahead.before]


@compiled
def _record_push(schedule: Schedule, label: Record, pushed: int, seconds: int) -> None:
    """Of several pushes of one train, the label pays only for the largest."""
    search, train = schedule.search[0], schedule.operations[pushed].train
    excess = seconds - slack_of(schedule, pushed)
    earlier, paid = _last_push_of(schedule, label, train), 0
    if earlier != NONE:
        if excess <= schedule.pushes[earlier].excess:
            return
        pushed, paid = min(pushed, schedule.pushes[earlier].operation), max(schedule.pushes[earlier].excess, 0)
    record = schedule.pushes[search.push_count]
    record.train, record.operation, record.excess, record.older = train, pushed, excess, label.last_push
    label.last_push = search.push_count
    search.push_count += 1
    loss = (max(excess, 0) - paid) * schedule.trains[train].rate
    label.price += search.push_price * loss
    label.likely_cost += _LIKELY_SHARE * loss


@compiled
def _leave_parent(schedule: Schedule, number: int) -> bool:
    """The label's start frees its parent's resources. Returns whether the trains behind can wait until then."""
    label, operations, uses = schedule.labels[number], schedule.operations, schedule.uses
    parent = schedule.labels[label.parent]
    left = operations[parent.operation]
    for use in range(left.first_use, left.end_use):
        behind = uses[uses[schedule.places[parent.first_place + use - left.first_use]].after].operation
        if behind == NONE:
            continue
        free = label.time + uses[use].release
        seconds = free - time_of(operations[behind])
        if seconds > schedule.search[0].max_push or free > operations[behind].latest:
            return False
        if label.last_awaited >= operations[behind].key and closes_cycle(schedule, behind, number):
            return False
        if seconds > 0:
            _record_push(schedule, label, behind, seconds)
    return True


@compiled
def _noise(schedule: Schedule, operation: Record) -> float:
    search, noise = schedule.search[0], 0.0
    if search.resource_noise > 0 and operation.first_use < operation.end_use:
        resource = schedule.uses[operation.first_use].head
        if hash_to_fraction(search.salt + resource) < _NOISY_SHARE:
            noise = search.resource_noise
    if search.label_noise > 0:
        draw = uniform(search)
        noise += search.label_noise * (
            (draw * draw) * (draw * draw)
        )  # the fourth power makes most of these prices small
    return noise


@compiled
def add_label(schedule: Schedule, parent: int, number: int) -> None:
    """Adds a label for this operation, if it is feasible. The caller has written its places from `place_count` on."""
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
    _wait_for_trains_ahead(schedule, label)
    own_cost, cost_to_come = cost_at(schedule, operation, label.time), 0.0
    label.price += own_cost + _noise(schedule, operation)
    label.likely_cost += own_cost
    if operation.to_goal < NEVER:
        at_goal = max(label.time + operation.to_goal, operation.goal_from)
        cost_to_come = cost_at(schedule, schedule.operations[schedule.trains[search.train].goal], at_goal)
    if label.time > operation.latest or label.likely_cost + cost_to_come > search.budget:
        return
    if parent != NONE:
        others_can_wait = _leave_parent(schedule, search.label_count)  # this adds their losses to the likely cost
        if not (others_can_wait and label.likely_cost + cost_to_come <= search.budget):
            return
    push(schedule, label.price + cost_to_come + search.tie_break * label.time, search.label_count)
    search.label_count += 1
    search.place_count += operation.end_use - operation.first_use

"""Puts one train into the schedule, by an A* search over its operations and its place on each of their resources."""

from otbridge.planning.scheduling.kernel.chance import uniform
from otbridge.planning.scheduling.kernel.changes import link, set_key, time_of
from otbridge.planning.scheduling.kernel.heap import pop
from otbridge.planning.scheduling.kernel.labels import add_label, held_place
from otbridge.planning.scheduling.kernel.records import NEVER, UNPLACED, Schedule
from otbridge.planning.scheduling.kernel.timing import earliest_key, queue_followers, retime
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record


@compiled
def _open_gap(schedule: Schedule, place: int, free: int) -> int:
    """This place or a later one: not within one train's stay, and not before a start that cannot wait until `free`."""
    uses = schedule.uses
    while uses[uses[place].after].train != NONE:
        behind = schedule.operations[uses[uses[place].after].operation]
        if behind.latest >= free and (behind.previous == NONE or behind.previous != uses[place].operation):
            break
        place = uses[place].after
    return place


@compiled
def _last_to_start_before(schedule: Schedule, use: Record, time: int) -> int:
    uses, operations = schedule.uses, schedule.operations
    place: int = use.hint if uses[use.hint].is_linked else uses[use.head].hint
    if not uses[place].is_linked:
        place = use.head
    while place != use.head and time_of(operations[uses[place].operation]) >= time:
        place = uses[place].before
    while uses[place].after != use.head and time_of(operations[uses[uses[place].after].operation]) < time:
        place = uses[place].after
    use.hint = uses[use.head].hint = place
    return place


@compiled
def _add_earliest(schedule: Schedule, parent: int, number: int, ready: int) -> None:
    """On each resource, it takes the first place at which it would not push anybody too far."""
    search, operation = schedule.search[0], schedule.operations[number]
    is_exit = operation.first_successor == operation.end_successor
    ends = NEVER if is_exit else max(operation.earliest, ready) + operation.duration
    for offset in range(operation.end_use - operation.first_use):
        use = schedule.uses[operation.first_use + offset]
        place = held_place(schedule, parent, use.head)
        if place == NONE:
            place = _last_to_start_before(schedule, use, ends + use.release - search.most_push)
            place = _open_gap(schedule, place, ends + use.release)
        elif is_exit and schedule.uses[place].after != use.head:
            return
        schedule.places[search.place_count + offset] = place
    add_label(schedule, parent, number)


@compiled
def _add_later(schedule: Schedule, label: Record) -> None:
    """The same operation, but behind the first of the trains that it now goes before."""
    search, uses, operation = schedule.search[0], schedule.uses, schedule.operations[label.operation]
    yields_at, lowest = NONE, 0
    for offset in range(operation.end_use - operation.first_use):
        place = schedule.places[search.place_count + offset] = schedule.places[label.first_place + offset]
        behind = uses[uses[place].after]
        if behind.train != NONE and held_place(schedule, label.parent, behind.head) == NONE:
            key = schedule.operations[behind.operation].key
            if search.chaos > 0:
                key = int(key * uniform(search))
            if yields_at == NONE or key < lowest:
                yields_at, lowest = search.place_count + offset, key
    if yields_at != NONE:
        schedule.places[yields_at] = _open_gap(schedule, uses[schedule.places[yields_at]].after, 0)
        add_label(schedule, label.parent, label.operation)


@compiled
def _is_outdone(schedule: Schedule, label: Record) -> bool:
    """By one that has been expanded with the same places, no later and no dearer."""
    operation = schedule.operations[label.operation]
    if operation.labelled_in != schedule.search[0].insertion:
        operation.labelled_in, operation.last_label = schedule.search[0].insertion, NONE
    number = operation.last_label
    while number != NONE:
        other = schedule.labels[number]
        is_as_good = other.time <= label.time and other.price <= label.price
        for offset in range((operation.end_use - operation.first_use) * is_as_good):
            is_as_good &= schedule.places[other.first_place + offset] == schedule.places[label.first_place + offset]
        if is_as_good:
            return True
        number = other.older
    return False


@compiled
def _has_room(schedule: Schedule) -> bool:
    """The last quarter of each array is enough for any one expansion."""
    search = schedule.search[0]
    return bool(
        4 * search.label_count < 3 * len(schedule.labels)
        and 4 * max(search.place_count, search.push_count) < 3 * len(schedule.places)
    )


@compiled
def _best_way(schedule: Schedule) -> int:
    """The label of the train's exit, or NONE."""
    search = schedule.search[0]
    search.insertion += 1
    search.label_count = search.place_count = search.push_count = 0
    _add_earliest(schedule, NONE, schedule.trains[search.train].entry, 0)
    while search.heap_size and _has_room(schedule):
        number = pop(schedule)
        label = schedule.labels[number]
        operation = schedule.operations[label.operation]
        if operation.first_successor == operation.end_successor:
            search.heap_size = 0
            return number
        _add_later(schedule, label)
        if not _is_outdone(schedule, label):
            label.older, operation.last_label = operation.last_label, number
            for item in range(operation.first_successor, operation.end_successor):
                _add_earliest(schedule, number, schedule.successors[item], label.time + operation.duration)
    search.ran_out |= search.heap_size > 0
    search.heap_size = 0
    return NONE


@compiled
def _follow(schedule: Schedule, label: int) -> bool:
    """Put the train on this way, and queue those behind it. False if it breaks a bound of its own."""
    operations, number = schedule.operations, NONE
    while label != NONE:
        way = schedule.labels[label]
        set_key(schedule, way.operation, UNPLACED)
        operation = operations[way.operation]
        operation.next, number, label = number, way.operation, way.parent
        operation.previous = NONE if label == NONE else schedule.labels[label].operation
        for use in range(operation.first_use, operation.end_use):
            link(schedule, use, schedule.places[way.first_place + use - operation.first_use])
    is_good = True
    while number != NONE:
        set_key(schedule, number, earliest_key(schedule, number))
        is_good &= time_of(operations[number]) <= operations[number].latest
        queue_followers(schedule, number)
        number = operations[number].next
    return is_good


@compiled
def insert(schedule: Schedule, train: int, most_cost: float) -> bool:
    """With the search's settings. After a failure, the move must be taken back."""
    search = schedule.search[0]
    search.train, search.budget, search.salt = train, most_cost - search.cost, search.random
    last = _best_way(schedule)
    if last == NONE:
        return False
    keeps_its_bounds = _follow(schedule, last)
    return retime(schedule, most_cost) and keeps_its_bounds and search.cost <= most_cost

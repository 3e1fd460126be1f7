"""Puts one train into the schedule, by an A* search over its operations and its place on each of their resources.

A node of the search is a *label*: a path up to one operation, with a place on each of that operation's resources.
Expanding a label adds the earliest label of each next operation, and one later label of the same operation. So later
places are tried only when the earlier ones have turned out expensive.
"""

from otbridge.planning.scheduling.kernel.changes import link, set_key, time_of
from otbridge.planning.scheduling.kernel.heap import pop
from otbridge.planning.scheduling.kernel.labels import add_label, held_place
from otbridge.planning.scheduling.kernel.randomness import uniform
from otbridge.planning.scheduling.kernel.records import NEVER, UNPLACED, Schedule
from otbridge.planning.scheduling.kernel.timing import earliest_key, queue_followers, retime
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record


@compiled
def _next_usable_place(schedule: Schedule, place: int, free: int) -> int:
    """The first place from here that neither splits one train's stay nor precedes a start that is due before `free`."""
    uses = schedule.uses
    while uses[uses[place].after].train != NONE:
        behind = schedule.operations[uses[uses[place].after].operation]
        if behind.latest >= free and (behind.previous == NONE or behind.previous != uses[place].operation):
            break
        place = uses[place].after
    return place


@compiled
def _last_to_start_before(schedule: Schedule, use: Record, time: int) -> int:
    """The last use of this use's resource that starts before `time`. The hints make the walk short."""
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
    """Adds a label that takes, on each resource, the first place at which it pushes no train too far."""
    search, operation = schedule.search[0], schedule.operations[number]
    is_exit = operation.first_successor == operation.end_successor
    ends = NEVER if is_exit else max(operation.earliest, ready) + operation.duration
    for offset in range(operation.end_use - operation.first_use):
        use = schedule.uses[operation.first_use + offset]
        place = held_place(schedule, parent, use.head)
        if place == NONE:
            place = _last_to_start_before(schedule, use, ends + use.release - search.max_push)
            place = _next_usable_place(schedule, place, ends + use.release)
        elif is_exit and schedule.uses[place].after != use.head:  # an exit keeps its resources for ever
            return
        schedule.places[search.place_count + offset] = place
    add_label(schedule, parent, number)


@compiled
def _add_later(schedule: Schedule, label: Record) -> None:
    """Adds a label of the same operation, but behind the first of the trains that this label goes before."""
    search, uses, operation = schedule.search[0], schedule.uses, schedule.operations[label.operation]
    yields_at, lowest = NONE, 0
    for offset in range(operation.end_use - operation.first_use):
        place = schedule.places[label.first_place + offset]
        schedule.places[search.place_count + offset] = place
        behind = uses[uses[place].after]
        if behind.train != NONE and held_place(schedule, label.parent, behind.head) == NONE:
            key = schedule.operations[behind.operation].key
            if search.label_noise > 0:
                key = int(key * uniform(search))
            if yields_at == NONE or key < lowest:
                yields_at, lowest = search.place_count + offset, key
    if yields_at != NONE:
        schedule.places[yields_at] = _next_usable_place(schedule, uses[schedule.places[yields_at]].after, 0)
        add_label(schedule, label.parent, label.operation)


@compiled
def _have_same_places(schedule: Schedule, label: Record, other: Record, count: int) -> bool:
    offset, places = 0, schedule.places
    while offset < count and places[label.first_place + offset] == places[other.first_place + offset]:
        offset += 1
    return offset == count


@compiled
def _is_dominated(schedule: Schedule, label: Record) -> bool:
    """Whether a label with the same places has been expanded that is neither later nor more expensive."""
    operation = schedule.operations[label.operation]
    if operation.labelled_in != schedule.search[0].insertion:
        operation.labelled_in, operation.last_label = schedule.search[0].insertion, NONE
    number, use_count = operation.last_label, operation.end_use - operation.first_use
    while number != NONE:
        other = schedule.labels[number]
        if (
            other.time <= label.time
            and other.price <= label.price
            and _have_same_places(schedule, label, other, use_count)
        ):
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
def _find_path(schedule: Schedule) -> int:
    """Returns the label of the train's exit, or NONE."""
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
        if not _is_dominated(schedule, label):
            label.older, operation.last_label = operation.last_label, number
            for item in range(operation.first_successor, operation.end_successor):
                _add_earliest(schedule, number, schedule.successors[item], label.time + operation.duration)
    if search.heap_size:
        search.is_out_of_rows = True
    search.heap_size = 0
    return NONE


@compiled
def _place_on_path(schedule: Schedule, label: int) -> bool:
    """Puts the train on the label's path, and queues the starts behind it. False if the train breaks a bound."""
    operations, number = schedule.operations, NONE
    while label != NONE:  # backwards from the exit
        step = schedule.labels[label]
        set_key(schedule, step.operation, UNPLACED)
        operation = operations[step.operation]
        operation.next = number
        number, label = step.operation, step.parent
        operation.previous = NONE if label == NONE else schedule.labels[label].operation
        for use in range(operation.first_use, operation.end_use):
            link(schedule, use, schedule.places[step.first_place + use - operation.first_use])
    is_valid = True
    while number != NONE:
        set_key(schedule, number, earliest_key(schedule, number))
        if time_of(operations[number]) > operations[number].latest:
            is_valid = False
        queue_followers(schedule, number)
        number = operations[number].next
    return is_valid


@compiled
def insert(schedule: Schedule, train: int, max_cost: float) -> bool:
    """Inserts the train with the search's current settings. After a failure, the move must be undone."""
    search = schedule.search[0]
    search.train, search.budget, search.salt = train, max_cost - search.cost, search.random
    last = _find_path(schedule)
    if last == NONE:
        return False
    keeps_its_bounds = _place_on_path(schedule, last)
    return retime(schedule, max_cost) and keeps_its_bounds and search.cost <= max_cost

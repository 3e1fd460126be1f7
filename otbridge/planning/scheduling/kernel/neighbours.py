"""Chooses the trains that a move takes out: one, and some of those that it meets."""

from otbridge.planning.scheduling.kernel.chance import below, uniform
from otbridge.planning.scheduling.kernel.changes import time_of
from otbridge.planning.scheduling.kernel.records import NEVER, Schedule
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record

_USUAL_MOST, _RARE_MOST, _RARE_SHARE = 5, 10, 0.05


@compiled
def _any_train(schedule: Schedule) -> int:
    """Half of the time, the one of three that loses most."""
    search, trains, found = schedule.search[0], schedule.trains, NONE
    for _ in range(1 + 2 * below(search, 2)):
        train = below(search, len(trains))
        if (
            found == NONE
            or trains[train].cost - trains[train].least_cost > trains[found].cost - trains[found].least_cost
        ):
            found = train
    return found


@compiled
def _gap(schedule: Schedule, ahead: Record, behind: Record) -> int:
    if ahead.train == NONE or behind.train == NONE or ahead.train == behind.train:
        return NEVER
    ends = time_of(schedule.operations[schedule.operations[ahead.operation].next])
    return int(time_of(schedule.operations[behind.operation]) - ends - ahead.release)


@compiled
def _a_neighbour(schedule: Schedule, train: int, widest_gap: float) -> int:
    """One of the trains not yet chosen that come next to it somewhere, each as likely as another."""
    search, uses, found, count = schedule.search[0], schedule.uses, NONE, 0
    search.sweep += 1
    number = schedule.trains[train].entry
    while number != NONE:
        operation = schedule.operations[number]
        number = operation.next
        for item in range(operation.first_use, operation.end_use):
            use = uses[item]
            for ahead, behind in ((uses[use.before], use), (use, uses[use.after])):
                if _gap(schedule, ahead, behind) > widest_gap:
                    continue
                other = behind.train if ahead.train == train else ahead.train
                met = schedule.trains[other]
                if met.chosen_in != search.move and met.counted_in != search.sweep:
                    met.counted_in, count = search.sweep, count + 1
                    found = other if below(search, count) == 0 else found
    return found


@compiled
def choose_trains(schedule: Schedule) -> int:
    """Fills `chosen`, in a random order, and returns how many there are."""
    search, chosen = schedule.search[0], schedule.chosen
    wanted = 1 + below(search, _RARE_MOST if uniform(search) < _RARE_SHARE else _USUAL_MOST)
    chosen[0], count = _any_train(schedule), 1
    schedule.trains[chosen[0]].chosen_in = search.move
    widest_gap = search.usual_time * (0.0, 2.0, 6.0)[below(search, 3)]
    for _ in range(3 * wanted):
        if count == wanted:
            break
        other = _a_neighbour(schedule, chosen[below(search, count)], widest_gap)
        if other == NONE:
            widest_gap = min(3 * widest_gap + 2 * search.usual_time, NEVER - 1)
        else:
            schedule.trains[other].chosen_in = search.move
            place = below(search, count + 1)
            chosen[count], chosen[place] = chosen[place], other
            count += 1
    return count

"""Chooses the trains that a move removes: one at random, and some trains that are next to it on a resource."""

from otbridge.planning.scheduling.kernel.changes import time_of
from otbridge.planning.scheduling.kernel.randomness import random_below, uniform
from otbridge.planning.scheduling.kernel.records import NEVER, Schedule
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record

_USUAL_MOST, _RARE_MOST, _RARE_SHARE = 5, 10, 0.05  # the most trains in a move, and the share of the larger moves


@compiled
def _random_train(schedule: Schedule) -> int:
    """Half of the time this is any train. Otherwise it is the one of three random trains that loses most."""
    search, picked, highest_loss = schedule.search[0], NONE, 0.0
    draws = 3 if random_below(search, 2) else 1
    for _ in range(draws):
        train = random_below(search, len(schedule.trains))
        loss = schedule.trains[train].cost - schedule.trains[train].least_cost
        if picked == NONE or loss > highest_loss:
            picked, highest_loss = train, loss
    return picked


@compiled
def _gap(schedule: Schedule, ahead: Record, behind: Record) -> int:
    """The time for which the resource is free between these two uses."""
    if ahead.train == NONE or behind.train == NONE or ahead.train == behind.train:
        return NEVER
    ends = time_of(schedule.operations[schedule.operations[ahead.operation].next])
    return int(time_of(schedule.operations[behind.operation]) - ends - ahead.release)


@compiled
def _random_neighbour(schedule: Schedule, train: int, widest_gap: float) -> int:
    """A train that is not chosen yet and is next to this train on some resource. All such trains are equally likely."""
    search, uses, picked, count = schedule.search[0], schedule.uses, NONE, 0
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
                neighbour = schedule.trains[other]
                if neighbour.chosen_in != search.move and neighbour.counted_in != search.sweep:
                    neighbour.counted_in, count = search.sweep, count + 1
                    if random_below(search, count) == 0:  # reservoir sampling
                        picked = other
    return picked


@compiled
def choose_trains(schedule: Schedule) -> int:
    """Fills `chosen`, in a random order, and returns how many there are."""
    search, chosen = schedule.search[0], schedule.chosen
    wanted = 1 + random_below(search, _RARE_MOST if uniform(search) < _RARE_SHARE else _USUAL_MOST)
    chosen[0], count = _random_train(schedule), 1
    schedule.trains[chosen[0]].chosen_in = search.move
    widest_gap = search.usual_time * (0.0, 2.0, 6.0)[random_below(search, 3)]
    for _ in range(3 * wanted):
        if count == wanted:
            break
        other = _random_neighbour(schedule, chosen[random_below(search, count)], widest_gap)
        if other == NONE:
            widest_gap = min(3 * widest_gap + 2 * search.usual_time, NEVER - 1)
        else:
            schedule.trains[other].chosen_in = search.move
            place = random_below(search, count + 1)
            chosen[count], chosen[place] = chosen[place], other
            count += 1
    return count

"""Where the trains stand in a search of the guard `full`, and which of them take part.

A train that has not moved in the search stands at the end of the routes that it has reserved. A search starts with one
train, and adds another only when that train is in the way. So a search stays small on a large railway.
"""

from otbridge.simulator.kernel.records import EPSILON, LEAVING, NEVER, World
from otbridge.simulator.kernel.route_uses import last_route_use, vanishes_in
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record


@compiled
def _tail_at_rest_m(world: World, train: Record) -> float:
    """Where the train's tail will be if it gets no further route. NEVER if the train is sure to get away."""
    last = last_route_use(world, train)
    if train.state >= LEAVING:
        return NEVER
    if last == NONE:
        return -NEVER
    route_use = world.route_uses[last]
    if not route_use.guarded or vanishes_in(train, route_use):
        return NEVER
    return float(train.path.reserved_m - route_use.rear_m + EPSILON)


@compiled
def _mark(world: World, number: int, slot: int, side: int, free_m: float) -> None:
    section = world.sections[number]
    section.tried_in, section.tried_by = world.guard[0].search, slot
    section.tried_side, section.tried_free_m = side, free_m


@compiled
def mark_place(world: World, slot: int, is_there: bool) -> None:
    """Mark the sections on which a search train stands but which it does not own, or take those marks away."""
    guard, member = world.guard[0], world.search_trains[slot]
    if member.moves > 0:
        for item in range(world.route_uses[member.route_use].first_stand, world.route_uses[member.route_use].end_stand):
            stand = world.stands[item]
            _mark(world, stand.section, slot if is_there else NONE, stand.side, stand.free_m)
    elif slot == 0:
        for number in range(guard.first_tried, guard.end_tried):
            part = world.parts[number]
            if part.end_m > guard.tried_from_m:
                _mark(world, part.section, slot if is_there else NONE, part.side, guard.tried_from_m - part.start_m)


@compiled
def _add_train(world: World, index: int, route_use: int, tail_m: float) -> None:
    guard, train = world.guard[0], world.trains[index]
    train.guard.involved_in, train.guard.slot = guard.search, guard.involved_count
    guard.involved_count += 1
    member = world.search_trains[train.guard.slot]
    member.train, member.course, member.route_use, member.tail_m = index, index, route_use, tail_m
    member.platform, member.moves, member.gone_at, member.can_move = train.platform, 0, NONE, False
    member.horizon = train.spec.stations_before + guard.stations_ahead
    if route_use != NONE:
        member.horizon += world.route_uses[route_use].stations_behind


@compiled
def begin_search(world: World, index: int, route_use: int, starts: bool, stations_ahead: int) -> None:
    """Begin with this train alone, in slot 0. It has the route use or, if it `starts`, that route use's platform."""
    guard, wanted = world.guard[0], world.route_uses[route_use]
    guard.search += 1
    guard.involved_count, guard.stations_ahead, guard.obstacle = 0, stations_ahead, NONE
    if starts:
        guard.first_tried, guard.end_tried, guard.tried_from_m = wanted.first_behind, wanted.end_behind, -NEVER
        _add_train(world, index, NONE, NEVER)
        world.search_trains[0].platform = wanted.platform
    else:
        guard.first_tried, guard.end_tried = world.routes[wanted.route].first_part, world.routes[wanted.route].end_part
        guard.tried_from_m = wanted.length_m - wanted.rear_m + EPSILON
        _add_train(world, index, route_use, world.trains[index].path.reserved_m + guard.tried_from_m)
    mark_place(world, 0, True)


@compiled
def _is_an_obstacle(world: World, slot: int, other: int) -> bool:
    member = world.search_trains[other]
    return bool(other != slot and member.gone_at == NONE and not (world.guard[0].passes_movable and member.can_move))


@compiled
def _stays_on(world: World, slot: int, index: int, number: int, end_m: float) -> bool:
    """Whether another train, which has a section that ends here on its path, is in the way. It joins the search."""
    guard, train = world.guard[0], world.trains[index]
    if train.guard.involved_in != guard.search:
        tail_m = _tail_at_rest_m(world, train)
        if end_m <= tail_m:
            return False
        _add_train(world, index, last_route_use(world, train), tail_m)
        if guard.obstacle == NONE:
            guard.obstacle = number
    member = world.search_trains[train.guard.slot]
    return member.moves == 0 and end_m > member.tail_m and _is_an_obstacle(world, slot, train.guard.slot)


@compiled
def _any_stays_from(world: World, slot: int, first_claim: int) -> bool:
    """The same for the trains of this claim and of those ahead, on a shared section."""
    number, stays = first_claim, False
    while number != NONE:
        claim = world.claims[number]
        if not claim.is_released:
            stays |= _stays_on(world, slot, claim.train, claim.section, claim.end_m)
        elif world.trains[claim.train].state < LEAVING:
            break  # that train has left the section, and so have all before it
        number = claim.ahead
    return stays


@compiled
def is_taken(world: World, slot: int, number: int) -> bool:
    """Whether another train stands on the section."""
    section = world.sections[number]
    is_marked = section.tried_in == world.guard[0].search and section.tried_by != NONE
    if is_marked and _is_an_obstacle(world, slot, section.tried_by):
        return True
    if section.owner == NONE:
        return False
    if section.is_shared and section.side != NONE:
        return _any_stays_from(world, slot, section.last_claim)
    return _stays_on(world, slot, section.owner, number, section.end_m)


@compiled
def _is_taken_in_overlap(world: World, slot: int, part: Record) -> bool:
    """A train of the same direction is no obstacle if its tail is beyond the overlap."""
    section, needed_m = world.sections[part.section], part.end_m - part.start_m
    if section.tried_in == world.guard[0].search and section.tried_by != NONE:
        is_beyond = section.tried_side == part.side and section.tried_free_m >= needed_m
        return not is_beyond and is_taken(world, slot, part.section)
    if section.owner != NONE and section.side == part.side:
        return _stays_on(world, slot, section.owner, part.section, min(section.start_m + needed_m, section.end_m))
    return is_taken(world, slot, part.section)


@compiled
def lacks_overlap(world: World, slot: int, route: Record) -> bool:
    """Whether the route needs an overlap, and another train stands in each of those that the route can have."""
    for overlap in range(route.first_overlap, route.end_overlap):
        is_free = True
        for number in range(world.overlaps[overlap].first_part, world.overlaps[overlap].end_part):
            is_free &= not _is_taken_in_overlap(world, slot, world.parts[number])
        if is_free:
            return False
    return bool(route.first_overlap < route.end_overlap)


@compiled
def stands_behind_another(world: World, slot: int) -> bool:
    """Under moving block: whether a train stands between this search train and its signal."""
    member = world.search_trains[slot]
    if member.moves > 0 or member.route_use == NONE:
        return False
    route = world.routes[world.route_uses[member.route_use].route]
    section = world.sections[world.parts[route.end_part - 1].section]
    if not section.is_shared or section.owner == NONE:
        return False
    ahead = section.last_claim if slot == 0 else world.claims[world.trains[member.train].path.end_claim - 1].ahead
    return _any_stays_from(world, slot, ahead)

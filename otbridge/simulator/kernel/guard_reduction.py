"""Finds the trains that wait for each other in a circle. Both searches of the deadlock guard are built on this.

The method is the reduction of the banker's algorithm. Each train is taken to stand at its safe place. A train *gets
away* if it can reach its goal while the others stand, and is then removed. That may free others. The trains that are
left in the end wait for ever.

A search starts with one train, and adds another only when that is in the way. So it stays small on a large railway.
A train's goal is always met where it leaves the guarded track or the model. Otherwise the goal depends on the search:
- In the search for a circular wait, it is the next safe place.
- In the search for a dead end (`looks_far`), it is `STATIONS_AHEAD` stations further on, in the vehicle's later courses
  if need be. That search also tries moves, so it marks the trains' places in the sections' `tried_` fields.
"""

from otbridge.simulator.kernel.records import World
from otbridge.simulator.kernel.route_uses import leaving_side, permit_of, suits_successor, vanishes_in
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record

STATIONS_AHEAD = 12
GETS_AWAY = -2


@compiled
def mark_occupied(world: World, slot: int, is_there: bool) -> None:
    """Mark the sections on which a search train stands, or take those marks away."""
    if not world.guard[0].looks_far:
        return  # no train moves, so the marks of the real safe places serve
    member = world.search_trains[slot]
    course, first, end = world.trains[member.course], 0, 1
    if member.route_use != NONE:
        first, end = world.route_uses[member.route_use].first_stand, world.route_uses[member.route_use].end_stand
    for item in range(first, end):
        side = course.platform_side
        if member.route_use != NONE:
            side = leaving_side(world, course, world.route_uses[member.route_use], world.lists[item])
        section = world.sections[side // 2]
        section.tried_in, section.tried_side = world.guard[0].search, side
        section.tried_by = slot if is_there else NONE


@compiled
def _add_train(world: World, index: int) -> None:
    guard, train = world.guard[0], world.trains[index]
    train.guard.involved_in, train.guard.slot = guard.search, guard.involved_count
    guard.involved_count += 1
    member = world.search_trains[train.guard.slot]
    member.train, member.course, member.route_use, member.gone_at = index, index, train.guard.safe_place, NONE
    member.horizon = train.spec.stations_before + STATIONS_AHEAD
    if train.guard.safe_place != NONE:
        member.horizon += world.route_uses[train.guard.safe_place].stations_behind
    mark_occupied(world, train.guard.slot, True)


@compiled
def begin_search(world: World, index: int, looks_far: bool) -> None:
    """Begin with this train alone, in slot 0. Its new safe place must be marked already."""
    guard = world.guard[0]
    guard.search += 1
    guard.involved_count, guard.looks_far = 0, looks_far
    _add_train(world, index)


@compiled
def _is_taken(world: World, slot: int, number: int) -> bool:
    """Whether another train stands on the section. That train joins the search, if it is not in it yet."""
    guard, section = world.guard[0], world.sections[number]
    if section.tried_in == guard.search:
        return bool(section.tried_by != NONE and section.tried_by != slot)
    if section.safe_place_of == NONE:
        return False
    holder = world.trains[section.safe_place_of]
    if holder.guard.involved_in != guard.search:
        _add_train(world, section.safe_place_of)
    return bool(holder.guard.slot != slot and world.search_trains[holder.guard.slot].gone_at == NONE)


@compiled
def _is_obstructed(world: World, slot: int, route_use: Record) -> bool:
    """Looks at every section, so that every train in the way joins the search."""
    route, is_obstructed = world.routes[route_use.route], False
    for part in range(route.first_part, route.end_part):
        is_obstructed |= _is_taken(world, slot, world.parts[part].section)
    return is_obstructed


@compiled
def _is_a_bypass(world: World, slot: int, side: int) -> bool:
    """Whether the track is free, or has a train that will leave it on this side."""
    section = world.sections[side // 2]
    if world.guard[0].looks_far:  # the train on the track joins the search in either case, since it may move
        return bool(not _is_taken(world, slot, side // 2) or section.tried_side == side)
    return bool(section.safe_place_side == side or not _is_taken(world, slot, side // 2))


@compiled
def _leaves_others_a_track(world: World, slot: int, route_use: Record) -> bool:
    has_track, all_have_tracks = False, True
    for item in range(route_use.first_bypass, route_use.end_bypass):
        if world.lists[item] == NONE:  # the end of one opposing course's tracks
            all_have_tracks &= has_track
            has_track = False
        else:
            has_track |= _is_a_bypass(world, slot, world.lists[item])
    return all_have_tracks


@compiled
def _reach(world: World, course: Record, first: int, end: int, platform: int) -> None:
    """Give the sweep these route uses of `lists`. With a platform, give it only those that start there."""
    for item in range(first, end):
        route_use = world.lists[item]
        if platform == NONE or world.route_uses[route_use].platform == platform:
            permit_of(world, course, route_use).reached_in = world.guard[0].sweep
            course.guard.sweep_from = min(course.guard.sweep_from, route_use)
            course.guard.sweep_to = max(course.guard.sweep_to, route_use)


@compiled
def next_course(world: World, member: Record) -> int:
    """The course in which a search train makes its next move."""
    if member.route_use != NONE:
        safe_place = world.route_uses[member.route_use]
        if safe_place.first_next == safe_place.end_next:
            return int(world.trains[member.course].spec.successor)
    return int(member.course)


@compiled
def _begin_sweep(world: World, member: Record) -> Record:
    """Give a new sweep the route uses that follow the search train's place, and return their course."""
    course = world.trains[next_course(world, member)]
    world.guard[0].sweep += 1
    course.guard.sweep_from, course.guard.sweep_to = course.spec.end_route_use, NONE
    first, end, platform = course.spec.first_start, course.spec.end_start, course.platform
    if member.route_use != NONE:
        safe_place = world.route_uses[member.route_use]
        platform = safe_place.final_track
        if safe_place.first_next < safe_place.end_next:
            first, end, platform = safe_place.first_next, safe_place.end_next, NONE
    _reach(world, course, first, end, platform)
    return course


@compiled
def sweep(world: World, slot: int, after: int, passes_safe_places: bool) -> int:
    """Follow every free path of a search train, and return GETS_AWAY if one leads far enough.

    Unless the sweep passes safe places, a path ends at the first one. The first such route use whose number is above
    `after` is then returned. The result is NONE if every path is obstructed.
    """
    guard, member = world.guard[0], world.search_trains[slot]
    course = _begin_sweep(world, member)
    while course.guard.sweep_from <= course.guard.sweep_to:
        successor = world.trains[max(course.spec.successor, 0)]  # used only if the vehicle stays
        if course.spec.keeps_platform:
            successor.guard.sweep_from, successor.guard.sweep_to = successor.spec.end_route_use, NONE
        number = course.guard.sweep_from - 1
        while number < course.guard.sweep_to:  # route uses are in running order
            number += 1
            route_use = world.route_uses[number]
            if permit_of(world, course, number).reached_in != guard.sweep:
                continue
            if not suits_successor(world, course, route_use) or _is_obstructed(world, slot, route_use):
                continue
            is_far = guard.looks_far and course.spec.stations_before + route_use.stations_behind >= member.horizon
            if is_far or not route_use.guarded or vanishes_in(course, route_use):
                return GETS_AWAY
            if not passes_safe_places and route_use.is_safe_place and _leaves_others_a_track(world, slot, route_use):
                if number > after:
                    return int(number)
            elif route_use.first_next < route_use.end_next:
                _reach(world, course, route_use.first_next, route_use.end_next, NONE)
            else:
                _reach(world, successor, successor.spec.first_start, successor.spec.end_start, route_use.final_track)
        if not (guard.looks_far and course.spec.keeps_platform):
            break
        course = successor
    return NONE


@compiled
def remove_free_trains(world: World, depth: int) -> int:
    """Remove the trains that get away, and return how many are left.

    `depth` is the number of moves that are being tried. With none, it is enough that the first train gets away.
    """
    guard, left, changed = world.guard[0], 0, True
    while changed:
        left, changed, slot = 0, False, 0
        while slot < guard.involved_count and (depth > 0 or world.search_trains[0].gone_at == NONE):
            if world.search_trains[slot].gone_at == NONE:
                if sweep(world, slot, NONE, guard.looks_far) != NONE:
                    world.search_trains[slot].gone_at, changed = depth, True
                    mark_occupied(world, slot, False)
                else:
                    left += 1
            slot += 1
    return left

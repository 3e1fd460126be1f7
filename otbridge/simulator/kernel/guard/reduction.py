"""Follows the free paths of the trains in a search, to see which trains get away and which can never move.

The method is the reduction of the banker's algorithm. A train *gets away* if it can reach its goal while the others
stand, and is then removed. That may free others. A train's goal is where it leaves the guarded track or the model, or
else a number of stations further on, in the vehicle's later courses if need be.

A *move* takes a train to its next *waiting place*: a signal beyond which the line is not plain. On track
that is used in one direction only, a train also waits behind the train ahead.
"""

from otbridge.simulator.kernel.guard.places import is_taken, lacks_overlap, mark_place, stands_behind_another
from otbridge.simulator.kernel.records import World
from otbridge.simulator.kernel.route_uses import has_closed_section, permit_of, suits_successor, vanishes_in
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record

GETS_AWAY = -2


@compiled
def _is_obstructed(world: World, slot: int, route_use: Record) -> bool:
    """Looks at every section, so that every train in the way joins the search."""
    route, is_obstructed = world.routes[route_use.route], False
    for part in range(route.first_part, route.end_part):
        is_obstructed |= is_taken(world, slot, world.parts[part].section)
    return is_obstructed or lacks_overlap(world, slot, route)


@compiled
def continues_plain_line(world: World, route_use: Record) -> bool:
    return bool(
        route_use.first_next < route_use.end_next and world.route_uses[world.lists[route_use.first_next]].is_forced
    )


@compiled
def _can_wait_at(world: World, slot: int, route_use: Record) -> bool:
    """A long train's tail may lie on any of the tracks behind, so all of those must be free."""
    if continues_plain_line(world, route_use):
        onward = world.route_uses[world.lists[route_use.first_next]]
        if not route_use.is_safe_place or not _is_obstructed(world, slot, onward):
            return False
    has_room = True
    for item in range(route_use.first_stand, route_use.end_stand):
        has_room &= not is_taken(world, slot, world.stands[item].section)
    return has_room or route_use.first_next == route_use.end_next


@compiled
def _is_open_diversion(world: World, route_use: int) -> bool:
    diversion_for = world.routes[world.route_uses[route_use].route].diversion_for
    return bool(diversion_for != NONE and world.sections[diversion_for].closed)


@compiled
def _reach(world: World, course: Record, first: int, end: int, platform: int) -> None:
    """Give the sweep these route uses of `lists`. With a platform, give it only those that start there.

    A diversion counts only while it is open. A closed route counts unless it has one, since a closure is taken to end.
    """
    has_diversion = False
    for item in range(first, end):
        has_diversion |= _is_open_diversion(world, world.lists[item])
    for item in range(first, end):
        number = world.lists[item]
        route = world.routes[world.route_uses[number].route]
        if route.diversion_for != NONE and not _is_open_diversion(world, number):
            continue
        if has_diversion and has_closed_section(world, route):
            continue
        if platform == NONE or world.route_uses[number].platform == platform:
            permit_of(world, course, number).reached_in = world.guard[0].sweep
            course.guard.sweep_from = min(course.guard.sweep_from, number)
            course.guard.sweep_to = max(course.guard.sweep_to, number)


@compiled
def next_course(world: World, member: Record) -> int:
    """The course in which a search train makes its next move."""
    if member.route_use != NONE:
        place = world.route_uses[member.route_use]
        if place.first_next == place.end_next:
            return int(world.trains[member.course].spec.successor)
    return int(member.course)


@compiled
def _begin_sweep(world: World, member: Record) -> Record:
    """Give a new sweep the route uses that follow the search train's place, and return their course."""
    course = world.trains[next_course(world, member)]
    world.guard[0].sweep += 1
    course.guard.sweep_from, course.guard.sweep_to = course.spec.end_route_use, NONE
    first, end, platform = course.spec.first_start, course.spec.end_start, member.platform
    if member.route_use != NONE:
        place = world.route_uses[member.route_use]
        platform = place.final_track
        if place.first_next < place.end_next:
            first, end, platform = place.first_next, place.end_next, NONE
    _reach(world, course, first, end, platform)
    return course


@compiled
def sweep(world: World, slot: int, after: int, makes_one_move: bool) -> int:
    """Follow every free path of a search train, and return GETS_AWAY if one leads to its goal.

    For one move, a path ends at its first waiting place. The first such route use whose number is above `after` is
    then returned. The result is NONE if every path is obstructed.
    """
    guard, member = world.guard[0], world.search_trains[slot]
    if stands_behind_another(world, slot):
        return NONE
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
            is_far = course.spec.stations_before + route_use.stations_behind >= member.horizon
            if (is_far and route_use.is_safe_place) or not route_use.guarded or vanishes_in(course, route_use):
                return GETS_AWAY
            if makes_one_move and _can_wait_at(world, slot, route_use):
                if number > after:
                    return int(number)
            elif route_use.first_next < route_use.end_next:
                _reach(world, course, route_use.first_next, route_use.end_next, NONE)
            else:
                _reach(world, successor, successor.spec.first_start, successor.spec.end_start, route_use.final_track)
        if makes_one_move or not course.spec.keeps_platform:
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
                if sweep(world, slot, NONE, False) != NONE:
                    world.search_trains[slot].gone_at, changed = depth, True
                    mark_place(world, slot, False)
                else:
                    left += 1
            slot += 1
    return left


@compiled
def has_circular_wait(world: World) -> bool:
    """Whether some trains can never move, even if every train that can move at all were to leave."""
    guard, left, changed = world.guard[0], 0, True
    for slot in range(guard.involved_count):
        world.search_trains[slot].can_move = False
    guard.passes_movable = True
    while changed:
        left, changed, slot = 0, False, 0
        while slot < guard.involved_count:
            member = world.search_trains[slot]
            if member.gone_at == NONE and not member.can_move:
                member.can_move = sweep(world, slot, NONE, True) != NONE
                changed |= member.can_move
                left += 0 if member.can_move else 1
            slot += 1
    guard.passes_movable = False
    return left > 0

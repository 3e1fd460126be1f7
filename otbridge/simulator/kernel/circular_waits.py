"""Whether a train at a safe place would wait for ever, because those that it waits for wait for it.

That can happen on a ring, and wherever trains start or change ends: they leave no track for one another as trains in a
passing loop do. Each train is taken to stand at its safe place. One *gets away* if it can reach a further safe place,
or its end, once those that get away have gone.
"""

from otbridge.simulator.kernel.records import World
from otbridge.simulator.kernel.route_uses import permit_of, suits_successor, vanishes_in
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record


@compiled
def _suspect(world: World, index: int) -> None:
    train, clock = world.trains[index], world.clock[0]
    if train.suspected_in != clock.search:
        train.suspected_in, train.gets_away = clock.search, False
        world.suspects[clock.suspect_count] = index
        clock.suspect_count += 1


@compiled
def _is_kept_from(world: World, index: int, section: int) -> bool:
    holder = world.sections[section].safe_place_of
    if holder <= NONE or holder == index:
        return False
    _suspect(world, holder)
    return not world.trains[holder].gets_away


@compiled
def _is_barred(world: World, index: int, route_use: Record) -> bool:
    route, barred = world.routes[route_use.route], False
    for part in range(route.first_part, route.end_part):
        barred |= _is_kept_from(world, index, world.parts[part].section)
    return barred


@compiled
def _leaves_others_a_track(world: World, index: int, route_use: Record) -> bool:
    has_track = False
    for item in range(route_use.first_bypass, route_use.end_bypass):
        side = world.lists[item]
        if side != NONE:
            has_track |= world.sections[side // 2].safe_place_side == side or not _is_kept_from(world, index, side // 2)
        elif not has_track:
            return False
        else:
            has_track = False
    return True


@compiled
def _has_a_way_on(world: World, index: int) -> bool:
    runner, clock = world.trains[index], world.clock[0]
    first, end, platform = runner.first_start, runner.end_start, runner.platform
    if runner.safe_place != NONE:
        safe_place = world.route_uses[runner.safe_place]
        first, end, platform = safe_place.first_next, safe_place.end_next, NONE
        if first == end:
            runner = world.trains[runner.successor]
            first, end, platform = runner.first_start, runner.end_start, safe_place.final_track
    clock.sweep += 1
    number, furthest = runner.end_route_use, NONE
    for item in range(first, end):
        if platform <= NONE or world.route_uses[world.lists[item]].platform == platform:
            permit_of(world, runner, world.lists[item]).reached_in = clock.sweep
            number, furthest = min(number, world.lists[item]), max(furthest, world.lists[item])
    while number <= furthest:  # route uses are in running order
        route_use = world.route_uses[number]
        is_reached = permit_of(world, runner, number).reached_in == clock.sweep
        if is_reached and suits_successor(world, runner, route_use) and not _is_barred(world, index, route_use):
            if not route_use.guarded or vanishes_in(runner, route_use):
                return True
            if route_use.is_safe_place and _leaves_others_a_track(world, index, route_use):
                return True
            for item in range(route_use.first_next, route_use.end_next):
                permit_of(world, runner, world.lists[item]).reached_in = clock.sweep
                furthest = max(furthest, world.lists[item])
        number += 1
    return False


@compiled
def would_wait_for_ever(world: World, index: int) -> bool:
    """For a train whose new safe place is marked already."""
    clock = world.clock[0]
    clock.search += 1
    clock.suspect_count = 0
    _suspect(world, index)
    has_news = True
    while has_news:
        has_news, slot = False, 0
        while slot < clock.suspect_count:
            suspect = world.suspects[slot]
            if not world.trains[suspect].gets_away and _has_a_way_on(world, suspect):
                if suspect == index:
                    return False
                world.trains[suspect].gets_away = has_news = True
            slot += 1
    return True

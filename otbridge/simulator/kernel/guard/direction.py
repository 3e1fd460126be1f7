"""The guard `direction`: a single line is locked in one direction from loop to loop. Full loops can still deadlock."""

from otbridge.simulator.kernel.records import World
from otbridge.simulator.kernel.route_uses import is_open, is_other_train, permit_of
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record


@compiled
def _opposing_in(world: World, index: int, route_use: Record) -> int:
    route = world.routes[route_use.route]
    for number in range(route.first_part, route.end_part):
        part = world.parts[number]
        section = world.sections[part.section]
        if part.contested and is_other_train(section.owner, index) and section.side == 1 - part.side:
            return int(part.section)
    return NONE


@compiled
def opposing_section(world: World, index: int, first: int) -> int:
    """NONE if a path from this route use into the next loop has no opposing train. Else such a train's section."""
    train, guard = world.trains[index], world.guard[0]
    guard.sweep += 1
    permit_of(world, train, first).reached_in = guard.sweep
    number, last, opposing = first - 1, first, NONE
    while number < last:  # route uses are in running order
        number += 1
        route_use = world.route_uses[number]
        if permit_of(world, train, number).reached_in != guard.sweep:
            continue
        section = _opposing_in(world, index, route_use)
        if section != NONE:
            opposing = section
            continue
        is_last = route_use.turns or route_use.first_next == route_use.end_next
        if is_last or route_use.ends_single_track or not route_use.guarded:
            return NONE
        for item in range(route_use.first_next, route_use.end_next):
            if is_open(world, train, world.lists[item]):
                permit_of(world, train, world.lists[item]).reached_in = guard.sweep
                last = max(last, world.lists[item])
    return opposing

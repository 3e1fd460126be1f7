"""A train that a look-ahead has told to let another go first."""

from otbridge.simulator.kernel.records import LEAVING, World
from otbridge.simulator.kernel.route_uses import last_route_use
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record


@compiled
def uses(world: World, route_use: int, section: int) -> bool:
    route, found = world.routes[world.route_uses[route_use].route], False
    for part in range(route.first_part, route.end_part):
        found |= world.parts[part].section == section
    return found


@compiled
def is_yielding(world: World, train: Record) -> bool:
    """Called only for a train that wants a route. What it is bound to lapses when it has waited too long."""
    if train.yield_to == NONE and train.chosen_route_use == NONE:
        return False
    if world.clock[0].time >= train.bound_until:
        train.yield_to = train.chosen_route_use = NONE
        return False
    if train.yield_to == NONE or last_route_use(world, train) != train.yield_after:
        return False
    rival = world.trains[train.yield_to]
    for step in range(rival.head, rival.end_step):
        if uses(world, world.steps[step].route_use, train.yield_section):
            train.yield_to = train.decided_route_use = NONE
            return False
    if rival.state >= LEAVING:
        train.yield_to = NONE
    return bool(train.yield_to != NONE)

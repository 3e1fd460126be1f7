"""A train that a look-ahead has told to let another go first."""

from otbridge.simulator.kernel.legs import last_leg
from otbridge.simulator.kernel.records import LEAVING, World
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record


@compiled
def uses(world: World, leg: int, section: int) -> bool:
    route, found = world.routes[world.legs[leg].route], False
    for part in range(route.first_part, route.end_part):
        found |= world.parts[part].section == section
    return found


@compiled
def is_yielding(world: World, train: Record) -> bool:
    """Called only for a train that wants a route. What it is bound to lapses when it has waited too long."""
    if train.yield_to == NONE and train.chosen_leg == NONE:
        return False
    if world.clock[0].time >= train.bound_until:
        train.yield_to = train.chosen_leg = NONE
        return False
    if train.yield_to == NONE or last_leg(world, train) != train.yield_after:
        return False
    rival = world.trains[train.yield_to]
    for step in range(rival.head, rival.end_step):
        if uses(world, world.steps[step].leg, train.yield_section):
            train.yield_to = train.decided_leg = NONE
            return False
    if rival.state >= LEAVING:
        train.yield_to = NONE
    return bool(train.yield_to != NONE)

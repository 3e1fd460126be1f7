"""How a train comes into the run: at its time, or when its vehicle has ended the course before."""

from otbridge.simulator.kernel.interlocking import release_behind
from otbridge.simulator.kernel.outbox import emit
from otbridge.simulator.kernel.platforms import occupy
from otbridge.simulator.kernel.records import EPSILON, LEAVING, OUTSIDE, PENDING, Kind, World
from otbridge.simulator.kernel.route_uses import last_route_use, start_from
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record


@compiled
def awaits_vehicle(world: World, train: Record) -> bool:
    """Assumed: a course whose predecessor is removed or does not run finds another vehicle."""
    if train.spec.predecessor == NONE:
        return False
    predecessor = world.trains[train.spec.predecessor]
    return bool(predecessor.state < LEAVING and not predecessor.inactive)


@compiled
def create(world: World, index: int, now: float) -> None:
    train = world.trains[index]
    train.state, train.at_stop = OUTSIDE, True
    world.calls[train.first_call].arrived_at = min(now, train.creation_time)
    world.clock[0].last_activity = now
    emit(world, Kind.CREATED, now, index, 0, 0, 0.0)


@compiled
def hand_over(world: World, index: int, now: float) -> bool:
    """Give the vehicle of a train that has just ended to its successor. Returns whether that has been created."""
    train = world.trains[index]
    successor = world.trains[train.spec.successor]
    last_call = world.calls[min(train.next_call, train.end_call - 1)]
    if successor.state != PENDING or successor.inactive:
        return False
    successor.vehicle_ready = min(last_call.arrived_at, now) + successor.spec.turnround_s
    start = start_from(world, successor, world.route_uses[last_route_use(world, train)].final_track)
    if start == NONE:  # the vehicle has left the model
        if successor.creation_time <= now + EPSILON:
            create(world, train.spec.successor, now)
        return bool(successor.state != PENDING)
    for step in range(train.path.freed, train.path.end_step):
        route = world.routes[world.steps[step].route]
        for part in range(route.first_part, route.end_part):
            if world.sections[world.parts[part].section].owner == index:
                world.sections[world.parts[part].section].free_at = now
    release_behind(world, index, now)
    create(world, train.spec.successor, now)
    successor.has_inherited, successor.commands.start_choice = True, NONE
    occupy(world, train.spec.successor, start, now)
    return True

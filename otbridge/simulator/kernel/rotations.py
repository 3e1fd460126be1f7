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
    if train.predecessor == NONE:
        return False
    before = world.trains[train.predecessor]
    return bool(before.state < LEAVING and not before.inactive)


@compiled
def create(world: World, index: int, now: float) -> None:
    train = world.trains[index]
    train.state, train.at_stop = OUTSIDE, True
    world.calls[train.first_call].arrived_at = min(now, train.creation_time)
    world.clock[0].last_activity = now
    emit(world, Kind.CREATED, now, index, 0, 0, 0.0)


@compiled
def hand_over(world: World, index: int, now: float) -> bool:
    """For a train that has just ended its course. Says whether its successor has been created."""
    train = world.trains[index]
    heir, last_call = world.trains[train.successor], world.calls[min(train.next_call, train.end_call - 1)]
    if heir.state != PENDING or heir.inactive:
        return False
    heir.vehicle_ready = min(last_call.arrived_at, now) + heir.turnround_s
    start = start_from(world, heir, world.route_uses[last_route_use(world, train)].final_track)
    if start == NONE:  # the vehicle has left the model
        if heir.creation_time <= now + EPSILON:
            create(world, train.successor, now)
        return bool(heir.state != PENDING)
    for step in range(train.freed, train.end_step):
        route = world.routes[world.steps[step].route]
        for part in range(route.first_part, route.end_part):
            if world.sections[world.parts[part].section].owner == index:
                world.sections[world.parts[part].section].free_at = now
    release_behind(world, index, now)
    create(world, train.successor, now)
    heir.has_inherited, heir.start_choice = True, NONE
    occupy(world, train.successor, start, now)
    return True

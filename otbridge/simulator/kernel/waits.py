"""What keeps a train from a route that is free: route commands, and in a shadow simulation, waits.

A wait is a WAIT record, and `_is_over` alone decides when it ends. A wait can stand in two places:
- An intent's wait is on a route use. The train asks for that route use and is refused, as under `setRouteDisallowed`.
  It keeps its place in the queue, and may take another route use.
- A look-ahead's wait is in the train's `decision`, so that it is saved and restored with each nested run. The train
  *yields*: it does not ask at all, and so gives up its place in the queue.
"""

from otbridge.simulator.kernel.records import ALLOWED, LEAVING, PENDING, RESERVED, World
from otbridge.simulator.kernel.route_uses import covers, last_route_use, permit_of
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record


@compiled
def _has_section_ahead(world: World, train: Record, section: int) -> bool:
    """Whether the section is in the route of the train's head, or in one that the train has reserved beyond."""
    step = train.path.head
    while step < train.path.end_step and not covers(world, world.steps[step].route_use, section):
        step += 1
    return bool(step < train.path.end_step)


@compiled
def _is_over(world: World, wait: Record) -> bool:
    now = world.clock[0].time
    if now >= wait.until or wait.train == NONE:
        return bool(now >= wait.until)
    awaited = world.trains[wait.train]
    if awaited.state >= LEAVING:
        return True
    if wait.section != NONE:
        return _has_section_ahead(world, awaited, wait.section)
    if awaited.inactive or (awaited.state == PENDING and now > wait.there_by):
        return True
    last = last_route_use(world, awaited)
    return bool(last != NONE and world.route_uses[last].nominal_m >= wait.clearing_point_m)


@compiled
def must_wait(world: World, permit: Record) -> bool:
    number = permit.first_wait
    while number != NONE:
        if not _is_over(world, world.waits[number]):
            return True
        number = world.waits[number].next
    return False


@compiled
def is_permitted(world: World, train: Record, route_use: int) -> bool:
    permit = permit_of(world, train, route_use)
    if world.quirks[0].bars_when_automatic and permit.disallowed:
        return False
    route_mode = world.settings[0].route_mode
    if (route_mode == ALLOWED and not permit.allowed) or (route_mode == RESERVED and not permit.requested):
        return False
    return permit.first_wait == NONE or not must_wait(world, permit)


@compiled
def is_yielding(world: World, train: Record) -> bool:
    """For a train that wants a route. It also clears what has ended of the train's decision."""
    decision, wait = train.decision, train.decision.wait
    if world.clock[0].time >= wait.until:
        wait.train = decision.chosen_route_use = NONE
    if wait.train == NONE or last_route_use(world, train) != decision.waits_after:
        return False
    if not _is_over(world, wait):
        return True
    if _has_section_ahead(world, world.trains[wait.train], wait.section):
        decision.decided_route_use = NONE  # the other train has gone first, so there is a new choice to make
    wait.train = NONE
    return False

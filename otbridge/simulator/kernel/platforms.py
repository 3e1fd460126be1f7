"""The station track that a train occupies from its creation until its tail has left.

Rules:
- A train takes the first track of its choice that is free, on nobody's chain, and from which it will get away.
  Until there is one, it waits outside the model.
- It moves to another only if no route from its own is permitted and open, and its vehicle did not arrive there.
"""

from otbridge.simulator.kernel.guard_booking import mark_safe_place
from otbridge.simulator.kernel.guard_search import is_trapped
from otbridge.simulator.kernel.outbox import emit
from otbridge.simulator.kernel.records import EPSILON, LEAVING, NEVER, Kind, World
from otbridge.simulator.kernel.route_uses import candidates, is_open, permit_of
from otbridge.simulator.kernel.waits import is_permitted
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE


@compiled
def _claim(world: World, index: int, side: int) -> None:
    """Make this side's section the train's platform and safe place, in place of any other."""
    train = world.trains[index]
    mark_safe_place(world, train, NONE)
    train.platform = side // 2 if side != NONE else NONE
    train.platform_side = side
    train.guard.safe_place_is_platform = side != NONE and not world.quirks[0].is_unguarded
    mark_safe_place(world, train, index)


@compiled
def _release(world: World, index: int, number: int, time: float) -> None:
    section = world.sections[number]
    section.holds -= 1
    if section.holds == 0:
        section.owner = NONE
        emit(world, Kind.SECTION_RELEASED, time, index, number, 0, 0.0)


@compiled
def occupy(world: World, index: int, route_use: int, time: float) -> None:
    """Put the train on the platform from which this route use starts."""
    _claim(world, index, world.route_uses[route_use].platform_side)
    world.guard[0].safe_place_changes += 1
    number = world.route_uses[route_use].platform
    section = world.sections[number]
    section.owner, section.free_at = index, NEVER
    section.holds += 1
    emit(world, Kind.SECTION_RESERVED, time, index, number, 0, 0.0)
    emit(world, Kind.SECTION_ENTRY, time, index, number, 0, 0.0)


@compiled
def _try_platform(world: World, index: int, route_use: int) -> bool:
    """Move the train to the platform of this route use. Returns False if that is taken, or is a trap."""
    train, clock, number = world.trains[index], world.clock[0], world.route_uses[route_use].platform
    section, present, present_side = world.sections[number], train.platform, train.platform_side
    train.blocked_section = number
    if section.owner != NONE or section.safe_place_of != NONE or section.promised > 0 or section.closed:
        return False
    _claim(world, index, world.route_uses[route_use].platform_side)
    if train.guard.safe_place_is_platform and is_trapped(world, index, permit_of(world, train, route_use), True):
        # Blame the first train that the search met, unless the last search was for another train.
        if world.guard[0].involved_count > 1 and world.search_trains[0].train == index:
            train.blocked_by = world.search_trains[1].train
        _claim(world, index, present_side)
        return False
    if present != NONE:
        emit(world, Kind.SECTION_EXIT, clock.time, index, present, 0, 0.0)
        _release(world, index, present, clock.time)
    train.blocked_section = NONE
    occupy(world, index, route_use, clock.time)
    return True


@compiled
def find_platform(world: World, index: int) -> None:
    """Give a train that has no route yet a platform, or a better one."""
    train = world.trains[index]
    first, end = candidates(world, train)
    may_start = False
    for item in range(first, end):
        route_use = world.lists[item]
        if is_permitted(world, train, route_use) and is_open(world, train, route_use):
            may_start = True
            if world.route_uses[route_use].platform == train.platform:
                return
    if train.has_inherited or (train.platform != NONE and not may_start):
        return
    for item in range(first, end):
        route_use = world.lists[item]
        is_usable = not may_start or (is_permitted(world, train, route_use) and is_open(world, train, route_use))
        if is_usable and world.route_uses[route_use].platform != NONE and _try_platform(world, index, route_use):
            return


@compiled
def leave_platform(world: World, index: int, time: float) -> None:
    """Release the platform behind a train that has started or been deleted. Its path begins at the platform's end."""
    train = world.trains[index]
    has_left = train.state >= LEAVING or train.position_m >= world.stocks[train.spec.stock].length_m
    if has_left and train.platform_free_at == NEVER:
        train.platform_free_at = time + world.settings[0].route_release_s
        if train.state < LEAVING:
            emit(world, Kind.SECTION_EXIT, time, index, train.platform, 0, 0.0)
    if time >= train.platform_free_at - EPSILON:
        _release(world, index, train.platform, time)
        train.platform = NONE

"""The track that a train occupies at its origin, from its creation until its tail has left.

Rules:
- A train occupies a station track, and as much of the track behind as its length needs.
- A train takes the first track of its choice that is free, and that the deadlock guard allows. Until there is one, the
  train waits outside the model.
- It moves to another only if no route from its own is permitted and open, and its vehicle did not arrive there.
- Where its origin has no station tracks, a train takes the track behind together with its first route.
"""

from otbridge.simulator.kernel import guard
from otbridge.simulator.kernel.outbox import emit
from otbridge.simulator.kernel.records import EPSILON, LEAVING, NEVER, Kind, World
from otbridge.simulator.kernel.route_uses import candidates, is_open, is_other_train
from otbridge.simulator.kernel.waits import is_permitted
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record


@compiled
def section_taken_behind(world: World, index: int, route_use: int) -> int:
    """The first section that another train has, of those under a train that starts by this route use. Else NONE."""
    if world.trains[index].platform == world.route_uses[route_use].platform != NONE:
        return NONE
    for number in range(world.route_uses[route_use].end_behind - 1, world.route_uses[route_use].first_behind - 1, -1):
        section = world.sections[world.parts[number].section]
        if is_other_train(section.owner, index) or section.overlaps > 0:
            return int(world.parts[number].section)
    return NONE


@compiled
def take_track_behind(world: World, index: int, route_use: int, time: float) -> None:
    """Put the train's tail on the track. The tail of a vehicle that has come another way ends at a taken section."""
    train, start = world.trains[index], world.route_uses[route_use]
    train.first_behind = train.end_behind = start.end_behind
    while train.first_behind > start.first_behind:
        if world.sections[world.parts[train.first_behind - 1].section].owner != NONE:
            break
        train.first_behind -= 1
    train.next_behind = train.first_behind
    for number in range(train.first_behind, train.end_behind):
        part = world.parts[number]
        section = world.sections[part.section]
        section.owner, section.free_at, section.holds = index, NEVER, 1
        section.start_m, section.end_m = part.start_m, part.end_m
        section.side = NONE if section.is_shared else part.side  # so that no train joins it there
        emit(world, Kind.SECTION_RESERVED, time, index, part.section, 0, 0.0)
        emit(world, Kind.SECTION_ENTRY, time, index, part.section, 0, 0.0)


@compiled
def occupy(world: World, index: int, route_use: int, time: float) -> None:
    """Put the train on the platform from which this route use starts."""
    world.trains[index].platform = world.route_uses[route_use].platform
    take_track_behind(world, index, route_use, time)
    guard.note_change(world)


@compiled
def hand_platform_to_route(world: World, train: Record) -> None:
    """The sections under a train that starts within its first route are released with that route."""
    while train.end_behind > train.first_behind and world.parts[train.end_behind - 1].end_m > 0:
        train.end_behind -= 1
        world.sections[world.parts[train.end_behind].section].holds -= 1
    if train.end_behind == train.first_behind:
        train.platform = NONE


@compiled
def leave_track_behind(world: World, index: int, tail_m: float, time: float) -> None:
    """Release the sections behind the origin that the tail has left. With a `time` of -NEVER, they are free at once."""
    train = world.trains[index]
    while train.next_behind < train.end_behind and world.parts[train.next_behind].end_m <= tail_m:
        part = world.parts[train.next_behind]
        world.sections[part.section].free_at = time + part.release_s
        train.next_behind += 1
        if train.state < LEAVING:
            emit(world, Kind.SECTION_EXIT, time, index, part.section, 0, 0.0)
    while train.first_behind < train.next_behind:
        section = world.sections[world.parts[train.first_behind].section]
        if section.holds == 1 and section.free_at > time + EPSILON:
            return
        _release_first(world, index, time)


@compiled
def _release_first(world: World, index: int, time: float) -> None:
    train = world.trains[index]
    number = world.parts[train.first_behind].section
    section = world.sections[number]
    section.holds -= 1
    if section.holds == 0:
        section.owner = NONE
        emit(world, Kind.SECTION_RELEASED, time, index, number, 0, 0.0)
    train.first_behind += 1
    if train.first_behind == train.end_behind:
        train.platform = NONE


@compiled
def _try_platform(world: World, index: int, route_use: int) -> bool:
    """Move the train to the platform of this route use. Returns False if that is taken, or the guard refuses."""
    train, now, platform = world.trains[index], world.clock[0].time, world.route_uses[route_use].platform
    train.blocked_section = (
        platform if world.sections[platform].closed else section_taken_behind(world, index, route_use)
    )
    if train.blocked_section == NONE:
        train.blocked_section = guard.obstacle_to_start(world, index, route_use)
    if train.blocked_section != NONE:
        train.blocked_by = world.sections[train.blocked_section].owner
        return False
    while train.first_behind < train.end_behind:
        emit(world, Kind.SECTION_EXIT, now, index, world.parts[train.first_behind].section, 0, 0.0)
        _release_first(world, index, now)
    occupy(world, index, route_use, now)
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

"""Reserves and releases routes.

Rules:
- A section has at most one owner, from the reservation of its route until its release time after the tail has left.
  `moving_block.py` has the one exception.
- A route is reserved whole or not at all, and is never taken back.
- A train takes the first route, in its order of preference, that is permitted and free, and that the guard allows.
- The routes that a train gets as it enters the model are clear at once. They were set before the run shows the train.
"""

from otbridge.simulator.kernel import guard
from otbridge.simulator.kernel.gradients import find_even_gradient
from otbridge.simulator.kernel.moving_block import add_claim, give_to_last_train, may_join, release_claim
from otbridge.simulator.kernel.outbox import emit
from otbridge.simulator.kernel.overlaps import lock_overlap, overlap_holder, section_taken_in_overlap
from otbridge.simulator.kernel.platforms import hand_platform_to_route, section_taken_behind, take_track_behind
from otbridge.simulator.kernel.records import EPSILON, NEVER, Kind, World
from otbridge.simulator.kernel.route_uses import candidates, is_open, is_other_train, permit_of
from otbridge.simulator.kernel.waits import is_permitted
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record


@compiled
def taken_section(world: World, index: int, route_use: int) -> int:
    """The first section by which another train keeps this train from the route use, or NONE."""
    train, wanted = world.trains[index], world.route_uses[route_use]
    route = world.routes[wanted.route]
    for number in range(route.first_part, route.end_part):
        part = world.parts[number]
        owner = world.sections[part.section].owner
        if is_other_train(owner, index) and (wanted.starts_inside or not may_join(world, train, route, part)):
            return int(part.section)
        if overlap_holder(world, index, part.section) != NONE:
            return int(part.section)
    behind = section_taken_behind(world, index, route_use)
    return behind if behind != NONE else section_taken_in_overlap(world, index, route)


@compiled
def _chosen_among(world: World, train: Record, first: int, end: int) -> int:
    """The route use that a look-ahead has chosen for the train, if it is one of these candidates; else NONE."""
    chosen: int = train.decision.chosen_route_use
    if chosen != NONE:
        for item in range(first, end):
            if world.lists[item] == chosen:
                return chosen
    return NONE


@compiled
def serve_request(world: World, index: int) -> bool:
    """Reserve the best route that the train can have. If there is none, note what blocks it and return False."""
    train = world.trains[index]
    first, end = candidates(world, train)
    chosen, blocked = _chosen_among(world, train, first, end), NONE
    for item in range(first, end):
        route_use = world.lists[item]
        permit, platform = permit_of(world, train, route_use), world.route_uses[route_use].platform
        if platform != NONE and platform != train.platform:
            continue
        if not is_permitted(world, train, route_use):
            permit.was_kept_from |= permit.first_wait != NONE and taken_section(world, index, route_use) == NONE
            continue
        if chosen != NONE and route_use != chosen:
            continue
        if not is_open(world, train, route_use):
            continue
        obstacle = taken_section(world, index, route_use)
        if obstacle == NONE:
            obstacle = guard.obstacle_to_route(world, index, route_use)
        if obstacle == NONE:
            reserve(world, index, route_use)
            return True
        if blocked == NONE:
            blocked = obstacle
    waits_for_platform = train.platform == NONE and train.path.end_step == train.path.first_step
    if blocked != NONE or not waits_for_platform:
        train.blocked_section = blocked
    if blocked != NONE:
        owner = world.sections[blocked].owner
        train.blocked_by = owner if is_other_train(owner, index) else overlap_holder(world, index, blocked)
    return False


@compiled
def _add_step(world: World, train: Record, route_use: int) -> Record:
    clock, path = world.clock[0], train.path
    step, is_first = world.steps[path.end_step], path.end_step == path.first_step
    step.route_use, step.route, step.start_m = route_use, world.route_uses[route_use].route, path.reserved_m
    step.asked_at, step.reserved_at, step.entered_at = min(train.asked_at, clock.time), clock.time, NEVER
    step.clears_at = clock.time + (0.0 if is_first or train.is_entering else world.settings[0].route_setting_s)
    step.sequence = clock.reservations
    clock.reservations += 1
    if is_first:
        path.head_part = path.tail_part = path.freed_part = world.routes[step.route].first_part
        path.rear_piece = world.route_uses[route_use].first_piece
    else:
        previous = world.steps[path.end_step - 1]
        behind = world.route_uses[previous.route_use]
        step.height_m = previous.height_m + behind.rise_m
        step.area_m2 = previous.area_m2 + previous.height_m * behind.length_m + behind.area_m2
    path.end_step += 1
    path.reserved_m += world.route_uses[route_use].length_m
    find_even_gradient(world, path)
    return step


@compiled
def _take_sections(world: World, index: int, step: Record) -> None:
    route = world.routes[step.route]
    for number in range(route.first_part, route.end_part):
        part = world.parts[number]
        section = world.sections[part.section]
        if route.has_moving_block:
            add_claim(world, index, part, step.start_m)
        section.owner, section.side, section.free_at = index, part.side, NEVER
        section.start_m, section.end_m = step.start_m + part.start_m, step.start_m + part.end_m
        section.holds += 1
        if section.is_shared:
            give_to_last_train(world, section)
        emit(world, Kind.SECTION_RESERVED, world.clock[0].time, index, part.section, 0, 0.0)


@compiled
def reserve(world: World, index: int, route_use: int) -> None:
    """Add the route use to the train's path, and make the train the owner of its sections."""
    train = world.trains[index]
    is_first = train.path.end_step == train.path.first_step
    step = _add_step(world, train, route_use)
    if step.route == train.commands.stop_at_route:
        train.commands.stop_at_m = step.start_m + train.commands.stop_at_offset_m
    permit_of(world, train, route_use).requested = False
    guard.note_change(world)
    # The capture has no routeReserved between trainCreated and the first routeEntry.
    kind = Kind.START_RESERVED if is_first else Kind.ROUTE_RESERVED
    emit(world, kind, world.clock[0].time, index, step.route, train.blocked_by, 0.0)
    train.asked_at, train.blocked_section, train.blocked_by = NEVER, NONE, NONE
    if is_first and train.platform == NONE:
        take_track_behind(world, index, route_use, world.clock[0].time)
    _take_sections(world, index, step)
    if is_first:
        hand_platform_to_route(world, train)
    lock_overlap(world, index, world.routes[step.route])
    _locate_calls(world, train, step, is_first and train.next_call == train.first_call)


@compiled
def _locate_calls(world: World, train: Record, step: Record, at_origin: bool) -> None:
    """A station's position along the path is known once the route through it is chosen."""
    route_use = world.route_uses[step.route_use]
    if at_origin:
        world.calls[train.next_call].position_m = 0.0
    for number in range(route_use.first_point, route_use.end_point):
        call = train.first_call + world.points[number].call
        if call >= train.next_to_locate:
            world.calls[call].position_m = step.start_m + world.points[number].offset_m
            train.next_to_locate = call + 1
    if at_origin:
        train.next_to_locate = max(train.next_to_locate, train.next_call + 1)


@compiled
def following_part(world: World, step: int, part: int) -> tuple[int, int]:
    """Move a cursor on by one section. NONE stands for the first of the next route, which may not be chosen yet."""
    if part + 1 < world.routes[world.steps[step].route].end_part:
        return step, part + 1
    return step + 1, NONE


@compiled
def part_at(world: World, step: int, part: int) -> int:
    """The row of `parts` that a cursor stands for."""
    return part if part != NONE else int(world.routes[world.steps[step].route].first_part)


@compiled
def release_behind(world: World, index: int, time: float) -> None:
    """Free the sections whose release time has come, in the order in which the tail left them."""
    path = world.trains[index].path
    while path.freed < path.tail or (path.freed == path.tail and path.freed_part != path.tail_part):
        number, part = world.steps[path.freed].route, part_at(world, path.freed, path.freed_part)
        route, section_number = world.routes[number], world.parts[part].section
        section = world.sections[section_number]
        if section.holds == 1 and section.free_at > time + EPSILON and not section.is_shared:
            return
        section.holds -= 1
        if route.has_moving_block:
            release_claim(world, path)
        if section.holds == 0:
            section.owner = NONE
        elif section.is_shared:
            give_to_last_train(world, section)
        if section.holds == 0 or section.is_shared:
            emit(world, Kind.SECTION_RELEASED, time, index, section_number, 0, 0.0)
        kind = Kind.ROUTE_RELEASED if part + 1 == route.end_part else Kind.ROUTE_PART_RELEASED
        emit(world, kind, time, index, number, part - route.first_part + 1, 0.0)  # assumed: parts count from 1
        path.freed, path.freed_part = following_part(world, path.freed, part)

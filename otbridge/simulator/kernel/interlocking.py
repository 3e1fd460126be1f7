"""Reserves and releases routes.

Rules:
- A section has at most one owner, from the reservation of its route until its release time after the tail has left.
- A route is reserved whole or not at all, and is never taken back.
- A train takes the first route, in its order of preference, that is permitted and free.
- The signal clears when the route's setting time is over.
"""

from otbridge.simulator.kernel.guard_booking import book, chain_of, count_booking, note_waiting
from otbridge.simulator.kernel.outbox import emit
from otbridge.simulator.kernel.records import EPSILON, NEVER, Kind, World
from otbridge.simulator.kernel.route_uses import candidates, is_open, permit_of
from otbridge.simulator.kernel.waits import is_permitted
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record


@compiled
def taken_section(world: World, index: int, route_use: int) -> int:
    """The first section of the route use that another train owns, or NONE."""
    route = world.routes[world.route_uses[route_use].route]
    for part in range(route.first_part, route.end_part):
        section: int = world.parts[part].section
        if world.sections[section].owner != NONE and world.sections[section].owner != index:
            return section
    return NONE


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
def _needs_booking(world: World, train: Record, route_use: int) -> bool:
    if world.quirks[0].is_unguarded or permit_of(world, train, route_use).booked:
        return False
    has_safe_place = train.guard.safe_place != NONE or train.guard.safe_place_is_platform
    return bool(world.route_uses[route_use].guarded or has_safe_place)


@compiled
def serve_request(world: World, index: int) -> None:
    """Reserve the best route that the train can have. If there is none, note what blocks the train."""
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
        if not permit.booked and not is_open(world, train, route_use):
            continue
        train.blocked_section = taken_section(world, index, route_use)
        is_free = train.blocked_section == NONE
        if is_free and (not _needs_booking(world, train, route_use) or book(world, index, route_use)):
            reserve(world, index, route_use)
            return
        note_waiting(world, train, route_use)
        if blocked == NONE:
            blocked = train.blocked_section
    waits_for_platform = train.platform == NONE and train.path.end_step == train.path.first_step
    if blocked != NONE or not waits_for_platform:
        train.blocked_section = blocked
    if blocked != NONE and world.sections[blocked].owner != NONE:
        train.blocked_by = world.sections[blocked].owner


@compiled
def reserve(world: World, index: int, route_use: int) -> None:
    """Add the route use to the train's path, and make the train the owner of its sections."""
    train, clock, number = world.trains[index], world.clock[0], world.route_uses[route_use].route
    route, path = world.routes[number], train.path
    step, is_first = world.steps[path.end_step], path.end_step == path.first_step
    step.route_use, step.route, step.start_m = route_use, number, path.reserved_m
    step.safe_place, step.chain, step.sequence = train.guard.safe_place, chain_of(world, train), clock.reservations
    clock.reservations += 1
    step.asked_at, step.reserved_at, step.entered_at = min(train.asked_at, clock.time), clock.time, NEVER
    path.end_step += 1
    path.reserved_m += world.route_uses[route_use].length_m
    path.route_clear_at = clock.time + (0.0 if is_first else world.settings[0].route_setting_s)
    train.asked_at, train.blocked_section = NEVER, NONE
    if number == train.commands.stop_at_route:
        train.commands.stop_at_m = step.start_m + train.commands.stop_at_offset_m
    permit = permit_of(world, train, route_use)
    if permit.booked:
        count_booking(world, route_use, 0, -1)  # the chain's use becomes the path's
    else:
        count_booking(world, route_use, 1, 0)
    permit.booked = permit.requested = False

    if is_first:
        path.head_part = path.tail_part = path.freed_part = route.first_part
        path.rear_piece = route.first_piece
    # The capture has no routeReserved between trainCreated and the first routeEntry.
    kind = Kind.START_RESERVED if is_first else Kind.ROUTE_RESERVED
    emit(world, kind, clock.time, index, number, train.blocked_by, 0.0)
    train.blocked_by = NONE
    for part in range(route.first_part, route.end_part):
        section = world.sections[world.parts[part].section]
        section.owner, section.free_at = index, NEVER
        if is_first and world.parts[part].section == train.platform:
            train.platform = NONE  # the route takes it over
        else:
            section.holds += 1
        emit(world, Kind.SECTION_RESERVED, clock.time, index, world.parts[part].section, 0, 0.0)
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
        if section.holds == 1 and section.free_at > time + EPSILON:
            return
        section.holds -= 1
        if section.holds == 0:
            section.owner = NONE
            emit(world, Kind.SECTION_RELEASED, time, index, section_number, 0, 0.0)
        world.sides[world.parts[part].side].users -= 1
        kind = Kind.ROUTE_RELEASED if part + 1 == route.end_part else Kind.ROUTE_PART_RELEASED
        emit(world, kind, time, index, number, part - route.first_part + 1, 0.0)  # assumed: parts count from 1
        path.freed, path.freed_part = following_part(world, path.freed, part)

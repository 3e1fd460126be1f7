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
    route = world.routes[world.route_uses[route_use].route]
    for part in range(route.first_part, route.end_part):
        section: int = world.parts[part].section
        if world.sections[section].owner != NONE and world.sections[section].owner != index:
            return section
    return NONE


@compiled
def chooses_among(world: World, train: Record, first: int, end: int) -> bool:
    """Whether a look-ahead's choice of route use is a choice among these."""
    found = False
    for item in range(first, end):
        found |= world.lists[item] == train.decision.chosen_route_use
    return found


@compiled
def serve_request(world: World, index: int) -> None:
    train, clock = world.trains[index], world.clock[0]
    first, end = candidates(world, train)
    blocked = NONE
    for item in range(first, end):
        route_use = world.lists[item]
        permit = permit_of(world, train, route_use)
        is_from_other_track = (
            world.route_uses[route_use].platform != NONE and world.route_uses[route_use].platform != train.platform
        )
        if is_from_other_track:
            continue
        if not is_permitted(world, train, route_use):
            permit.was_kept_from |= permit.first_wait != NONE and taken_section(world, index, route_use) == NONE
            continue
        if (
            train.decision.chosen_route_use != NONE
            and route_use != train.decision.chosen_route_use
            and chooses_among(world, train, first, end)
        ):
            continue
        if not permit.booked and not is_open(world, train, route_use):
            continue
        train.blocked_section = taken_section(world, index, route_use)
        is_guarded = not clock.is_unguarded and (
            world.route_uses[route_use].guarded or train.safe_place != NONE or train.safe_place_is_platform
        )
        needs_booking = is_guarded and not permit.booked
        if train.blocked_section == NONE and (not needs_booking or book(world, index, route_use)):
            reserve(world, index, route_use)
            return
        note_waiting(world, train, route_use)
        if blocked == NONE:
            blocked = train.blocked_section
    if blocked != NONE or train.platform != NONE or train.end_step > train.first_step:  # else it waits for a platform
        train.blocked_section = blocked
    if blocked != NONE and world.sections[blocked].owner != NONE:
        train.blocked_by = world.sections[blocked].owner


@compiled
def reserve(world: World, index: int, route_use: int) -> None:
    train, clock, number = world.trains[index], world.clock[0], world.route_uses[route_use].route
    route, step, is_first = world.routes[number], world.steps[train.end_step], train.end_step == train.first_step
    step.route_use, step.route, step.start_m = route_use, number, train.reserved_m
    step.safe_place, step.chain, step.turn = train.safe_place, chain_of(world, train), clock.reservations
    clock.reservations += 1
    step.asked_at, step.reserved_at, step.entered_at = min(train.asked_at, clock.time), clock.time, NEVER
    train.end_step += 1
    train.reserved_m += world.route_uses[route_use].length_m
    train.route_clear_at = clock.time + (0.0 if is_first else clock.route_setting_s)
    train.asked_at, train.blocked_section = NEVER, NONE
    if number == train.stop_at_route:
        train.stop_at_m = step.start_m + train.stop_at_offset_m
    permit = permit_of(world, train, route_use)
    count_booking(world, route_use, 0 if permit.booked else 1, -1 if permit.booked else 0)
    permit.booked = permit.requested = False

    if is_first:
        train.head_part = train.tail_part = train.freed_part = route.first_part
        train.rear_piece = route.first_piece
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
    return part if part != NONE else int(world.routes[world.steps[step].route].first_part)


@compiled
def release_behind(world: World, index: int, time: float) -> None:
    """Free the sections whose release time has come, in the order in which the tail left them."""
    train = world.trains[index]
    while train.freed < train.tail or (train.freed == train.tail and train.freed_part != train.tail_part):
        number, part = world.steps[train.freed].route, part_at(world, train.freed, train.freed_part)
        route, section_number = world.routes[number], world.parts[part].section
        section = world.sections[section_number]
        if section.holds == 1 and section.free_at > time + EPSILON:
            return
        section.holds -= 1
        if section.holds == 0:
            section.owner = NONE
            emit(world, Kind.SECTION_RELEASED, time, index, section_number, 0, 0.0)
        world.sides[world.parts[part].side].users -= 1
        last = part + 1 == route.end_part
        kind = Kind.ROUTE_RELEASED if last else Kind.ROUTE_PART_RELEASED
        emit(world, kind, time, index, number, part - route.first_part + 1, 0.0)  # assumed: parts count from 1
        train.freed, train.freed_part = following_part(world, train.freed, part)

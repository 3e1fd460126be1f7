"""Reserves and releases routes.

Rules:
- A section has at most one owner, from the reservation of its route until its release time after the tail has left.
- A route is reserved whole or not at all, and is never taken back.
- A train takes the first route, in its order of preference, that is permitted and free.
- The signal clears when the route's setting time is over.
"""

from otbridge.simulator.kernel.guard_booking import book, chain_of, count_booking, note_waiting
from otbridge.simulator.kernel.legs import candidates, is_open, is_permitted, permit_of
from otbridge.simulator.kernel.outbox import emit
from otbridge.simulator.kernel.records import EPSILON, NEVER, Kind, World
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record


@compiled
def taken_section(world: World, index: int, leg: int) -> int:
    route = world.routes[world.legs[leg].route]
    for part in range(route.first_part, route.end_part):
        section: int = world.parts[part].section
        if world.sections[section].owner != NONE and world.sections[section].owner != index:
            return section
    return NONE


@compiled
def chooses_among(world: World, train: Record, first: int, end: int) -> bool:
    """Whether a look-ahead's choice of leg is a choice among these."""
    found = False
    for item in range(first, end):
        found |= world.lists[item] == train.chosen_leg
    return found


@compiled
def serve_request(world: World, index: int) -> None:
    train, clock = world.trains[index], world.clock[0]
    first, end = candidates(world, train)
    blocked = NONE
    for item in range(first, end):
        leg = world.lists[item]
        permit = permit_of(world, train, leg)
        is_from_other_track = world.legs[leg].platform != NONE and world.legs[leg].platform != train.platform
        if is_from_other_track:
            continue
        if not is_permitted(world, train, leg):
            permit.was_kept_from |= permit.first_wait != NONE and taken_section(world, index, leg) == NONE
            continue
        if train.chosen_leg != NONE and leg != train.chosen_leg and chooses_among(world, train, first, end):
            continue
        if not permit.booked and not is_open(world, train, leg):
            continue
        train.blocked_section = taken_section(world, index, leg)
        is_guarded = not clock.is_unguarded and (
            world.legs[leg].guarded or train.berth != NONE or train.berth_is_platform
        )
        needs_booking = is_guarded and not permit.booked
        if train.blocked_section == NONE and (not needs_booking or book(world, index, leg)):
            reserve(world, index, leg)
            return
        note_waiting(world, train, leg)
        if blocked == NONE:
            blocked = train.blocked_section
    if blocked != NONE or train.platform != NONE or train.end_step > train.first_step:  # else it waits for a platform
        train.blocked_section = blocked
    if blocked != NONE and world.sections[blocked].owner != NONE:
        train.blocked_by = world.sections[blocked].owner


@compiled
def reserve(world: World, index: int, leg: int) -> None:
    train, clock, number = world.trains[index], world.clock[0], world.legs[leg].route
    route, step, is_first = world.routes[number], world.steps[train.end_step], train.end_step == train.first_step
    step.leg, step.route, step.start_m = leg, number, train.reserved_m
    step.berth, step.chain, step.turn = train.berth, chain_of(world, train), clock.reservations
    clock.reservations += 1
    step.asked_at, step.reserved_at, step.entered_at = min(train.asked_at, clock.time), clock.time, NEVER
    train.end_step += 1
    train.reserved_m += world.legs[leg].length_m
    train.route_clear_at = clock.time + (0.0 if is_first else clock.route_setting_s)
    train.asked_at, train.blocked_section = NEVER, NONE
    if number == train.stop_at_route:
        train.stop_at_m = step.start_m + train.stop_at_offset_m
    permit = permit_of(world, train, leg)
    count_booking(world, leg, 0 if permit.booked else 1, -1 if permit.booked else 0)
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
    leg = world.legs[step.leg]
    if at_origin:
        world.calls[train.next_call].position_m = 0.0
    for number in range(leg.first_point, leg.end_point):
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

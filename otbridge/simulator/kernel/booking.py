"""Keeps trains out of deadlocks on track that is used in both directions.

Before a train takes a guarded leg it books a chain of legs to a *berth*: a place where it can stand without shutting
anybody out. `two_way.py` works out which legs are guarded and which are berths.

Rules:
- A chain never shares a contested section with a chain or train of the other direction.
- A chain never runs through another train's berth, and a berth never lies on another train's chain.
- A berth in a passing loop leaves every opposing course a track.
- So every train can reach its berth, and from the berths the foremost train of either direction can always go on.
- No train joins others of its own direction on a contested section for which an opposing train asked earlier.
"""

from otbridge.simulator.kernel.jit import compiled, inlined
from otbridge.simulator.kernel.records import ALLOWED, EPSILON, NONE, Record, World


@inlined
def permit_of(world: World, train: Record, leg: int) -> Record:
    return world.permits[train.first_permit + leg - train.first_leg]


@inlined
def _has_closed_section(world: World, route: Record) -> bool:
    closed = False
    for part in range(route.first_part, route.end_part):
        closed |= world.sections[world.parts[part].section].closed
    return closed


@inlined
def is_open(world: World, train: Record, leg: int) -> bool:
    """A closure keeps trains from entering but lets those inside go on. A diversion is open only while it lasts."""
    route = world.routes[world.legs[leg].route]
    if route.diversion_for != NONE and not world.sections[route.diversion_for].closed:
        return False
    return not _has_closed_section(world, route) or (
        train.end_step > train.first_step
        and _has_closed_section(world, world.routes[world.steps[train.end_step - 1].route])
    )


@inlined
def count_booking(world: World, leg: int, users: int, promised: int) -> None:
    route = world.routes[world.legs[leg].route]
    for part in range(route.first_part, route.end_part):
        section = world.parts[part].section
        world.sides[2 * section + route.direction].users += users
        world.sections[section].promised += promised


@inlined
def _mark_berth(world: World, leg: int, owner: int) -> None:
    if leg != NONE:
        for item in range(world.legs[leg].first_stand, world.legs[leg].end_stand):
            world.sections[world.lists[item]].berth_of = owner


@compiled
def count_chain(world: World, index: int, change: int) -> None:
    """Take the train's bookings out of the sections' counts (-1), or put them back (+1)."""
    train = world.trains[index]
    for leg in range(train.first_leg, train.end_leg):
        if permit_of(world, train, leg).booked:
            count_booking(world, leg, change, change)
    _mark_berth(world, train.berth, index if change > 0 else NONE)


@inlined
def forget_chain(world: World, train: Record) -> None:
    for leg in range(train.first_leg, train.end_leg):
        permit_of(world, train, leg).booked = False
    train.berth = NONE


@inlined
def note_waiting(world: World, train: Record, leg: int) -> None:
    now = world.clock[0].time
    route = world.routes[world.legs[leg].route]
    for part in range(route.first_part, route.end_part):
        side = world.sides[2 * world.parts[part].section + route.direction]
        if side.wanted_at < now:  # requests are served oldest first
            side.wanted_at, side.wanted_since = now, train.asked_at


@inlined
def _obstacle(world: World, train: Record, leg: int) -> int:
    """The first section of the leg that the train cannot book."""
    route = world.routes[world.legs[leg].route]
    for part in range(route.first_part, route.end_part):
        section: int = world.parts[part].section
        own, other = world.sides[2 * section + route.direction], world.sides[2 * section + 1 - route.direction]
        others_turn = own.users > 0 and other.wanted_at > world.clock[0].time - EPSILON
        if world.sections[section].berth_of != NONE or (
            world.parts[part].contested and (other.users > 0 or others_turn)
        ):
            return section
    return NONE


@inlined
def _can_end_chain(world: World, leg: Record) -> bool:
    if not leg.guarded or leg.first_next == leg.end_next:
        return True
    if not leg.is_berth:
        return False
    for item in range(leg.first_stand, leg.end_stand):
        section = world.sections[world.lists[item]]
        if section.berth_of != NONE or section.promised > 0:
            return False
    # The list holds each opposing course's other tracks, and ends each course's share with NONE.
    direction, has_track = world.routes[leg.route].direction, False
    for item in range(leg.first_bypass, leg.end_bypass):
        track = world.lists[item]
        if track != NONE:
            has_track |= world.sections[track].berth_of == NONE or world.sides[2 * track + direction].users == 0
        elif not has_track:
            return False
        else:
            has_track = False
    return True


@inlined
def _viable_successor(world: World, train: Record, leg: Record) -> int:
    chosen = NONE
    for item in range(leg.first_next, leg.end_next):
        permit = permit_of(world, train, world.lists[item])
        if permit.viable and (permit.allowed or world.clock[0].route_mode != ALLOWED):
            return int(world.lists[item])
        if permit.viable and chosen == NONE:
            chosen = world.lists[item]
    return chosen


@compiled
def book(world: World, index: int, first: int) -> bool:
    """Trade the train's chain for one that starts with this leg. If there is none, it keeps the one that it has."""
    train = world.trains[index]
    count_chain(world, index, -1)
    # Legs are in running order, so one pass backwards finds those from which a berth can be reached.
    last = first if _can_end_chain(world, world.legs[first]) else train.end_leg - 1
    for leg in range(last, first - 1, -1):
        obstacle = _obstacle(world, train, leg)
        if obstacle != NONE:
            train.blocked_section = obstacle
        permit_of(world, train, leg).viable = (
            obstacle == NONE
            and is_open(world, train, leg)
            and (_can_end_chain(world, world.legs[leg]) or _viable_successor(world, train, world.legs[leg]) != NONE)
        )
    found: bool = permit_of(world, train, first).viable
    if found:
        forget_chain(world, train)
        leg = first
        while not _can_end_chain(world, world.legs[leg]):
            permit_of(world, train, leg).booked = True
            leg = _viable_successor(world, train, world.legs[leg])
        permit_of(world, train, leg).booked = True
        if world.legs[leg].guarded and world.legs[leg].first_next < world.legs[leg].end_next:
            train.berth = leg
    count_chain(world, index, 1)
    return found

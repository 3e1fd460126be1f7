"""Keeps trains out of deadlocks on track that is used in both directions, or in a circle.

Before a train takes a guarded leg it books a chain of legs to a *berth*: a place where it can stand without shutting
anybody out. `model/two_way.py` works out which legs are guarded and which are berths.

Rules:
- A chain never shares a contested section with a chain or train of the other direction, nor an exclusive one with any.
- A chain never runs through another train's berth, and a berth never lies on another train's chain.
- A berth in a passing loop leaves every opposing course a track.
- No berth is taken that is a trap: `circular_waits.py` and `dead_ends.py` look for those.
- No train joins others of its own direction on a contested section for which an opposing train asked earlier.
  One that stands on the section already joins nobody: it may need it again on its way round.
"""

from otbridge.simulator.kernel.circular_waits import would_wait_for_ever
from otbridge.simulator.kernel.guard_search import leads_to_dead_end
from otbridge.simulator.kernel.legs import is_open, leaving_side, must_wait, permit_of, vanishes_in
from otbridge.simulator.kernel.records import ALLOWED, EPSILON, World
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record


@compiled
def count_booking(world: World, leg: int, users: int, promised: int) -> None:
    route = world.routes[world.legs[leg].route]
    for part in range(route.first_part, route.end_part):
        world.sides[world.parts[part].side].users += users
        world.sections[world.parts[part].section].promised += promised


@compiled
def _mark(world: World, side: int, owner: int) -> None:
    section = world.sections[side // 2]
    section.berth_of, section.berth_side = owner, side


@compiled
def mark_berth(world: World, train: Record, owner: int) -> None:
    if train.berth != NONE:
        for item in range(world.legs[train.berth].first_stand, world.legs[train.berth].end_stand):
            _mark(world, leaving_side(world, train, world.legs[train.berth], world.lists[item]), owner)
    elif train.berth_is_platform:
        _mark(world, train.platform_side, owner)


@compiled
def count_chain(world: World, index: int, change: int) -> None:
    """Take the train's bookings out of the sections' counts (-1), or put them back (+1)."""
    train = world.trains[index]
    for leg in range(train.first_booked, train.end_booked):
        if permit_of(world, train, leg).booked:
            count_booking(world, leg, change, change)
    mark_berth(world, train, index if change > 0 else NONE)


@compiled
def forget_chain(world: World, train: Record) -> None:
    for leg in range(train.first_booked, train.end_booked):
        permit_of(world, train, leg).booked = False
    world.clock[0].berth_changes += 1
    train.berth, train.berth_is_platform, train.end_booked = NONE, False, train.first_booked


@compiled
def _bit(berth: int, leg: int) -> int:
    """Legs that are very far from the berth share one."""
    return min(max(berth - leg, 0), 62)


@compiled
def chain_of(world: World, train: Record) -> int:
    chain = 0
    for leg in range(train.first_booked, train.end_booked):
        chain |= int(permit_of(world, train, leg).booked) << _bit(train.berth, leg)
    return chain


@compiled
def note_waiting(world: World, train: Record, leg: int) -> None:
    now = world.clock[0].time
    route = world.routes[world.legs[leg].route]
    for part in range(route.first_part, route.end_part):
        side = world.sides[world.parts[part].side]
        if side.wanted_at < now:  # requests are served oldest first
            side.wanted_at, side.wanted_since = now, train.asked_at


@compiled
def _obstacle(world: World, index: int, leg: int) -> int:
    """The first section of the leg that the train cannot book."""
    route = world.routes[world.legs[leg].route]
    for number in range(route.first_part, route.end_part):
        part = world.parts[number]
        section, own, other = world.sections[part.section], world.sides[part.side], world.sides[part.side ^ 1]
        its_own = section.holds if section.owner == index else 0  # a train that changes ends is not in its own way
        others_turn = own.users > 0 and not its_own and other.wanted_at > world.clock[0].time - EPSILON
        if section.berth_of != NONE or (part.contested and (other.users > its_own or others_turn)):
            return int(part.section)
        if part.exclusive and own.users + other.users > its_own:
            return int(part.section)
    return NONE


@compiled
def can_end_chain(world: World, train: Record, leg: Record) -> bool:
    if not leg.guarded or vanishes_in(train, leg):
        return True
    if not leg.is_berth:
        return False
    for item in range(leg.first_stand, leg.end_stand):
        section = world.sections[world.lists[item] // 2]
        if section.berth_of != NONE or section.promised > 0:
            return False
    # The list holds each opposing course's other tracks, and ends each course's share with NONE.
    has_track = False
    for item in range(leg.first_bypass, leg.end_bypass):
        side = world.lists[item]
        if side != NONE:
            has_track |= world.sections[side // 2].berth_of == NONE or world.sections[side // 2].berth_side == side
        elif not has_track:
            return False
        else:
            has_track = False
    return True


@compiled
def _viable_successor(world: World, train: Record, leg: Record) -> int:
    chosen = NONE
    for item in range(leg.first_next, leg.end_next):
        permit = permit_of(world, train, world.lists[item])
        is_allowed = permit.allowed if world.clock[0].route_mode == ALLOWED else not must_wait(world, permit)
        if permit.viable and is_allowed:
            return int(world.lists[item])
        if permit.viable and chosen == NONE:
            chosen = world.lists[item]
    return chosen


@compiled
def is_trapped(world: World, index: int, permit: Record, looks_far: bool) -> bool:
    """For a train whose new berth is marked already."""
    clock = world.clock[0]
    if clock.berth_changes < permit.trap_until:
        return True
    if would_wait_for_ever(world, index):
        return True
    if looks_far and clock.seeks_dead_ends and leads_to_dead_end(world, index):
        permit.trap_until = clock.berth_changes + 1
        return True
    return False


@compiled
def _is_a_trap(world: World, index: int, leg: int) -> bool:
    """Whether the train, with no chain counted, would never get away from this berth."""
    train = world.trains[index]
    if not world.legs[leg].guarded or vanishes_in(train, world.legs[leg]):
        return False
    present, train.berth = train.berth, leg
    runs_on = present != NONE and not (world.legs[present].ends_in_station or world.legs[leg].ends_in_station)
    mark_berth(world, train, index)
    is_trap = is_trapped(world, index, permit_of(world, train, leg), not runs_on)
    mark_berth(world, train, NONE)
    train.berth = present
    return is_trap


@compiled
def _find_viable_legs(world: World, index: int, first: int) -> None:
    """Legs are in running order. A sweep forwards finds where a chain could end, and one backwards the ways there."""
    train, last, leg = world.trains[index], first, first
    permit_of(world, train, first).is_on_the_way = True
    while leg <= last:
        permit = permit_of(world, train, leg)
        permit.viable = permit.ends_chain = False
        if permit.is_on_the_way:
            obstacle = _obstacle(world, index, leg)
            if obstacle != NONE and train.blocked_section == NONE:
                train.blocked_section = obstacle
            is_wanted = train.wanted_berth == NONE or train.wanted_chain >> _bit(train.wanted_berth, leg) & 1 == 1
            permit.viable = obstacle == NONE and is_wanted and is_open(world, train, leg)
        if permit.viable and train.wanted_berth in (NONE, leg):
            permit.ends_chain = can_end_chain(world, train, world.legs[leg]) and not _is_a_trap(world, index, leg)
        if permit.viable and not permit.ends_chain:
            for item in range(world.legs[leg].first_next, world.legs[leg].end_next):
                permit_of(world, train, world.lists[item]).is_on_the_way = True
                last = max(last, world.lists[item])
        permit.is_on_the_way = False
        leg += 1
    for leg in range(last, first - 1, -1):
        permit = permit_of(world, train, leg)
        if permit.viable and not permit.ends_chain:
            permit.viable = _viable_successor(world, train, world.legs[leg]) != NONE


@compiled
def book(world: World, index: int, first: int) -> bool:
    """Trade the train's chain for one that starts with this leg. If there is none, it keeps the one that it has."""
    train = world.trains[index]
    count_chain(world, index, -1)
    _find_viable_legs(world, index, first)
    found: bool = permit_of(world, train, first).viable
    if found:
        forget_chain(world, train)
        leg = first
        while not permit_of(world, train, leg).ends_chain:
            permit_of(world, train, leg).booked = True
            leg = _viable_successor(world, train, world.legs[leg])
        permit_of(world, train, leg).booked = True
        train.first_booked, train.end_booked = first, leg + 1
        if world.legs[leg].guarded and not vanishes_in(train, world.legs[leg]):
            train.berth = leg
    count_chain(world, index, 1)
    return found

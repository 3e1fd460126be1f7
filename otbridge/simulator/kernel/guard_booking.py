"""The deadlock guard. It keeps trains out of deadlocks on track that is used in both directions, or in a ring.

Theory of operation

A *safe place* is a place where a train can stand without blocking every way of an opposing train. On guarded track,
each train always has one safe place, and a *chain*: the booked route uses that lead there. A booking reserves nothing.
It only keeps other trains from booking what would block the chain. So every train can reach its safe place.

Before a train reserves a route use that it has not booked, `book` trades its chain for one that starts with that route
use. If there is no such chain, the interlocking refuses the route, and the train asks again in the next step.
`model/two_way.py` works out beforehand which route uses are guarded, and which end at safe places.

Trains at safe places can still block each other. So a new safe place must not be a trap, which `guard_search.py` tests.

Rules:
- A chain never shares a contested section with a chain or train of the other direction, nor an exclusive one with any.
- A chain never runs through another train's safe place, and a safe place never lies on another train's chain.
- A safe place in a passing loop leaves every opposing course a track.
- No train joins others of its own direction on a contested section for which an opposing train asked earlier.
  A train that stands on the section already joins nobody: it may need the section again after a reversal or a lap.
"""

from otbridge.simulator.kernel.guard_search import is_trapped
from otbridge.simulator.kernel.records import ALLOWED, EPSILON, World
from otbridge.simulator.kernel.route_uses import is_open, leaving_side, permit_of, vanishes_in
from otbridge.simulator.kernel.waits import must_wait
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record


@compiled
def count_booking(world: World, route_use: int, users: int, promised: int) -> None:
    """Add to the counts of `users` and `promised` on each section of the route use."""
    route = world.routes[world.route_uses[route_use].route]
    for part in range(route.first_part, route.end_part):
        world.sides[world.parts[part].side].users += users
        world.sections[world.parts[part].section].promised += promised


@compiled
def _mark(world: World, side: int, owner: int) -> None:
    section = world.sections[side // 2]
    section.safe_place_of, section.safe_place_side = owner, side


@compiled
def mark_safe_place(world: World, train: Record, owner: int) -> None:
    """Write `owner` on the sections of the train's safe place. NONE takes the marks away."""
    if train.guard.safe_place != NONE:
        safe_place = world.route_uses[train.guard.safe_place]
        for item in range(safe_place.first_stand, safe_place.end_stand):
            _mark(world, leaving_side(world, train, safe_place, world.lists[item]), owner)
    elif train.guard.safe_place_is_platform:
        _mark(world, train.platform_side, owner)


@compiled
def count_chain(world: World, index: int, change: int) -> None:
    """Take the train's bookings out of the sections' counts (-1), or put them back (+1)."""
    train = world.trains[index]
    for route_use in range(train.guard.first_booked, train.guard.end_booked):
        if permit_of(world, train, route_use).booked:
            count_booking(world, route_use, change, change)
    mark_safe_place(world, train, index if change > 0 else NONE)


@compiled
def forget_chain(world: World, train: Record) -> None:
    for route_use in range(train.guard.first_booked, train.guard.end_booked):
        permit_of(world, train, route_use).booked = False
    world.guard[0].safe_place_changes += 1
    guard = train.guard
    guard.safe_place, guard.safe_place_is_platform, guard.end_booked = NONE, False, guard.first_booked


@compiled
def _bit(safe_place: int, route_use: int) -> int:
    """The route use's bit in a chain. Route uses that are very far from the safe place share the last bit."""
    return min(max(safe_place - route_use, 0), 62)


@compiled
def chain_of(world: World, train: Record) -> int:
    """The train's chain as bits, which a STEP keeps."""
    chain = 0
    for route_use in range(train.guard.first_booked, train.guard.end_booked):
        if permit_of(world, train, route_use).booked:
            chain |= 1 << _bit(train.guard.safe_place, route_use)
    return chain


@compiled
def note_waiting(world: World, train: Record, route_use: int) -> None:
    """Note that the train waits for these sections, so that opposing trains do not keep them for ever."""
    now = world.clock[0].time
    route = world.routes[world.route_uses[route_use].route]
    for part in range(route.first_part, route.end_part):
        side = world.sides[world.parts[part].side]
        if side.wanted_at < now:  # requests are served oldest first
            side.wanted_at, side.wanted_since = now, train.asked_at


@compiled
def _obstacle(world: World, index: int, route_use: int) -> int:
    """The first section of the route use that the train cannot book, or NONE."""
    route = world.routes[world.route_uses[route_use].route]
    for number in range(route.first_part, route.end_part):
        part = world.parts[number]
        section, own, other = world.sections[part.section], world.sides[part.side], world.sides[part.side ^ 1]
        own_holds = section.holds if section.owner == index else 0  # a train that reverses is not in its own way
        others_turn = own.users > 0 and own_holds == 0 and other.wanted_at > world.clock[0].time - EPSILON
        if section.safe_place_of != NONE or (part.contested and (other.users > own_holds or others_turn)):
            return int(part.section)
        if part.exclusive and own.users + other.users > own_holds:
            return int(part.section)
    return NONE


@compiled
def can_end_chain(world: World, train: Record, route_use: Record) -> bool:
    """Whether the route use needs no safe place, or ends at one that is free and leaves opposing courses a track."""
    if not route_use.guarded or vanishes_in(train, route_use):
        return True
    if not route_use.is_safe_place:
        return False
    for item in range(route_use.first_stand, route_use.end_stand):
        section = world.sections[world.lists[item] // 2]
        if section.safe_place_of != NONE or section.promised > 0:
            return False
    # The list holds each opposing course's other tracks, and ends each course's share with NONE.
    has_track = False
    for item in range(route_use.first_bypass, route_use.end_bypass):
        side = world.lists[item]
        if side != NONE:
            section = world.sections[side // 2]
            has_track |= section.safe_place_of == NONE or section.safe_place_side == side
        elif not has_track:
            return False
        else:
            has_track = False
    return True


@compiled
def _viable_successor(world: World, train: Record, route_use: Record) -> int:
    """The best viable route use after this one. One that the train is allowed to take comes first."""
    chosen = NONE
    for item in range(route_use.first_next, route_use.end_next):
        permit = permit_of(world, train, world.lists[item])
        is_allowed = permit.allowed if world.settings[0].route_mode == ALLOWED else not must_wait(world, permit)
        if permit.viable and is_allowed:
            return int(world.lists[item])
        if permit.viable and chosen == NONE:
            chosen = world.lists[item]
    return chosen


@compiled
def _is_a_trap(world: World, index: int, route_use: int) -> bool:
    """Whether the train, with no chain counted, would never get away from this safe place."""
    train, safe_place = world.trains[index], world.route_uses[route_use]
    if not safe_place.guarded or vanishes_in(train, safe_place):
        return False
    present, train.guard.safe_place = train.guard.safe_place, route_use
    # A move from one block of the open line to the next is not searched for dead ends.
    looks_far = present == NONE or world.route_uses[present].ends_in_station or safe_place.ends_in_station
    mark_safe_place(world, train, index)
    is_trap = is_trapped(world, index, permit_of(world, train, route_use), looks_far)
    mark_safe_place(world, train, NONE)
    train.guard.safe_place = present
    return is_trap


@compiled
def _find_viable_route_uses(world: World, index: int, first: int) -> None:
    """Mark as `viable` the route uses that lie on some chain from `first`.

    Route uses are in running order. A pass forwards finds where a chain could end, and a pass backwards the ways there.
    """
    train, last, route_use = world.trains[index], first, first
    wanted = train.guard.wanted_safe_place
    permit_of(world, train, first).is_on_the_way = True
    while route_use <= last:
        permit = permit_of(world, train, route_use)
        permit.viable = permit.ends_chain = False
        if permit.is_on_the_way:
            obstacle = _obstacle(world, index, route_use)
            if obstacle != NONE and train.blocked_section == NONE:
                train.blocked_section = obstacle
            is_wanted = wanted == NONE or train.guard.wanted_chain & (1 << _bit(wanted, route_use)) != 0
            permit.viable = obstacle == NONE and is_wanted and is_open(world, train, route_use)
        if permit.viable and wanted in (NONE, route_use) and can_end_chain(world, train, world.route_uses[route_use]):
            permit.ends_chain = not _is_a_trap(world, index, route_use)
        if permit.viable and not permit.ends_chain:
            for item in range(world.route_uses[route_use].first_next, world.route_uses[route_use].end_next):
                permit_of(world, train, world.lists[item]).is_on_the_way = True
                last = max(last, world.lists[item])
        permit.is_on_the_way = False
        route_use += 1
    for route_use in range(last, first - 1, -1):
        permit = permit_of(world, train, route_use)
        if permit.viable and not permit.ends_chain:
            permit.viable = _viable_successor(world, train, world.route_uses[route_use]) != NONE


@compiled
def book(world: World, index: int, first: int) -> bool:
    """Trade the train's chain for one that starts with this route use. If there is none, keep it and return False."""
    train = world.trains[index]
    count_chain(world, index, -1)
    _find_viable_route_uses(world, index, first)
    has_chain: bool = permit_of(world, train, first).viable
    if has_chain:
        forget_chain(world, train)
        route_use = first
        while not permit_of(world, train, route_use).ends_chain:
            permit_of(world, train, route_use).booked = True
            route_use = _viable_successor(world, train, world.route_uses[route_use])
        permit_of(world, train, route_use).booked = True
        train.guard.first_booked, train.guard.end_booked = first, route_use + 1
        if world.route_uses[route_use].guarded and not vanishes_in(train, world.route_uses[route_use]):
            train.guard.safe_place = route_use
    count_chain(world, index, 1)
    return has_chain

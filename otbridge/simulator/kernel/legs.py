"""Which legs a train could take."""

from otbridge.simulator.kernel.records import ALLOWED, LEAVING, PENDING, RESERVED, World
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record


@compiled
def permit_of(world: World, train: Record, leg: int) -> Record:
    return world.permits[train.first_permit + leg - train.first_leg]


@compiled
def last_leg(world: World, train: Record) -> int:
    return int(world.steps[train.end_step - 1].leg) if train.end_step > train.first_step else NONE


@compiled
def candidates(world: World, train: Record) -> tuple[int, int]:
    """The slice of `lists` with the legs that the train could reserve next."""
    if train.end_step > train.first_step:
        last = world.legs[world.steps[train.end_step - 1].leg]
        return last.first_next, last.end_next
    if train.start_choice != NONE:
        return train.first_start + train.start_choice, train.first_start + train.start_choice + 1
    return train.first_start, train.end_start


@compiled
def vanishes_in(train: Record, leg: Record) -> bool:
    return bool(leg.first_next == leg.end_next and not train.keeps_platform)


@compiled
def start_from(world: World, train: Record, track: int) -> int:
    """The train's best first leg from this section."""
    for item in range(train.first_start, train.end_start):
        if track != NONE and world.legs[world.lists[item]].platform == track:
            return int(world.lists[item])
    return NONE


@compiled
def leaving_side(world: World, train: Record, leg: Record, side: int) -> int:
    """For a section under a train at its berth. Which way a vehicle leaves its last track is up to its next course."""
    if leg.first_next < leg.end_next or side // 2 != leg.final_track:
        return side
    start = start_from(world, world.trains[train.successor], leg.final_track)
    return side if start == NONE else int(world.legs[start].platform_side)


@compiled
def suits_successor(world: World, train: Record, leg: Record) -> bool:
    """A vehicle that stays must end on a track from which its next course can leave."""
    if not train.keeps_platform or leg.first_next < leg.end_next:
        return True
    return start_from(world, world.trains[train.successor], leg.final_track) != NONE


@compiled
def must_wait(world: World, permit: Record) -> bool:
    now, number = world.clock[0].time, permit.first_wait
    while number != NONE:
        wait = world.waits[number]
        number, is_over = wait.next, now >= wait.until
        if wait.train != NONE:
            other = world.trains[wait.train]
            last = last_leg(world, other)
            is_over |= other.state >= LEAVING or other.inactive or (other.state == PENDING and now > wait.there_by)
            is_over |= last != NONE and world.legs[last].nominal_m >= wait.past_m
        if not is_over:
            return True
    return False


@compiled
def is_permitted(world: World, train: Record, leg: int) -> bool:
    clock, permit = world.clock[0], permit_of(world, train, leg)
    if (clock.bars_when_automatic and permit.disallowed) or (permit.first_wait != NONE and must_wait(world, permit)):
        return False
    return bool(permit.allowed if clock.route_mode == ALLOWED else permit.requested or clock.route_mode != RESERVED)


@compiled
def _has_closed_section(world: World, route: Record) -> bool:
    closed = False
    for part in range(route.first_part, route.end_part):
        closed |= world.sections[world.parts[part].section].closed
    return closed


@compiled
def is_open(world: World, train: Record, leg: int) -> bool:
    """A closure keeps trains from entering but lets those inside go on. A diversion is open only while it lasts."""
    route = world.routes[world.legs[leg].route]
    if route.diversion_for != NONE and not world.sections[route.diversion_for].closed:
        return False
    if not suits_successor(world, train, world.legs[leg]):
        return False
    return not _has_closed_section(world, route) or (
        train.end_step > train.first_step
        and _has_closed_section(world, world.routes[world.steps[train.end_step - 1].route])
    )

"""The time loop. Each step creates trains, serves route requests oldest first, and then moves every train."""

from otbridge.simulator.kernel import guard
from otbridge.simulator.kernel.entry import entry_point
from otbridge.simulator.kernel.interlocking import serve_request
from otbridge.simulator.kernel.movement import advance_train, delete, enter_if_ready
from otbridge.simulator.kernel.platforms import find_platform
from otbridge.simulator.kernel.records import (
    BUFFER_FULL,
    EPSILON,
    EVENT_BATCH,
    FINISHED,
    GONE,
    LEAVING,
    LOG_BATCH,
    NEVER,
    OUTSIDE,
    PENDING,
    REACHED,
    REQUEST,
    STALLED,
    World,
)
from otbridge.simulator.kernel.requests import wants_route
from otbridge.simulator.kernel.rotations import awaits_vehicle, create, hand_over
from otbridge.simulator.kernel.route_uses import last_route_use
from otbridge.simulator.kernel.waits import is_yielding
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record
from otbridge.support.jit.struct_ref import by_reference

STALL_S = 1800.0
"""With no train moving or waiting for a time for this long, the run is in a deadlock."""


@compiled
def _apply_closures(world: World, now: float) -> None:
    next_change = NEVER
    for number in range(len(world.closures)):
        world.sections[world.closures[number].section].closed = False
    for number in range(len(world.closures)):
        closure = world.closures[number]
        if closure.start <= now < closure.end:
            world.sections[closure.section].closed = True
        if now < closure.end:
            next_change = min(next_change, closure.start if now < closure.start else closure.end)
    world.clock[0].next_closure_change = next_change
    guard.note_change(world)


@compiled
def _create_due_trains(world: World, now: float) -> None:
    clock = world.clock[0]
    while clock.next_pending < len(world.pending):
        index = world.pending[clock.next_pending]
        train = world.trains[index]
        if train.state == PENDING and not train.inactive:
            if train.creation_time > now + EPSILON:
                return
            if not awaits_vehicle(world, train):
                create(world, index, now)
                world.active[clock.active_count] = index
                clock.active_count += 1
        clock.next_pending += 1


@compiled
def _is_undecided(world: World, train: Record, now: float) -> bool:
    decision, last = train.decision, last_route_use(world, train)
    return bool((decision.examined_at < now or decision.examined_after != last) and decision.decided_route_use != last)


@compiled
def _asks(world: World, index: int, now: float) -> bool:
    train = world.trains[index]
    if train.state == OUTSIDE:
        enter_if_ready(world, index, now)
    asks = train.state < LEAVING and wants_route(world, train) and not is_yielding(world, train)
    train.asked_at = min(train.asked_at, now) if asks else NEVER
    return asks


@compiled
def _queue_requests(world: World, now: float) -> int:
    """Fill `queue` with the trains that ask for a route, oldest request first. Returns their number."""
    count = 0
    for slot in range(world.clock[0].active_count):
        index = world.active[slot]
        train = world.trains[index]
        if train.state == OUTSIDE and train.path.end_step == train.path.first_step:
            find_platform(world, index)
        if _asks(world, index, now):
            place = count  # an insertion sort
            while place > 0 and world.trains[world.queue[place - 1]].asked_at > train.asked_at:
                world.queue[place] = world.queue[place - 1]
                place -= 1
            world.queue[place] = index
            count += 1
    return count


@compiled
def _serve_requests(world: World, now: float) -> bool:
    """False if a look-ahead is to examine a request. The step can then be begun again, since nothing has moved.

    A train that gets a route and needs a further one at once goes to the end of the queue.
    """
    count = _queue_requests(world, now)
    while count > 0:
        asking_again = 0
        for place in range(count):
            index = world.queue[place]
            train = world.trains[index]
            if world.lookahead[0].decides and _is_undecided(world, train, now):
                train.decision.examined_at, train.decision.examined_after = now, last_route_use(world, train)
                world.lookahead[0].conflict_train = index
                return False
            if serve_request(world, index) and _asks(world, index, now):
                world.queue[asking_again] = index
                asking_again += 1
        count = asking_again
    return True


@compiled
def _step(world: World) -> bool:
    """One time step. False if it was broken off for a look-ahead."""
    clock = world.clock[0]
    now = clock.time
    later = round((now + world.settings[0].step_s) * 1000) / 1000  # or steps of 0.1 s would drift
    if now >= clock.next_closure_change:
        _apply_closures(world, now)
    _create_due_trains(world, now)
    if not _serve_requests(world, now):
        return False
    kept = created = 0  # `queue` collects the successors that are created
    for slot in range(clock.active_count):
        index = world.active[slot]
        train = world.trains[index]
        was_running = train.state < LEAVING
        advance_train(world, index, now, later)
        if train.spec.successor != NONE and was_running and train.state >= LEAVING and hand_over(world, index, later):
            world.queue[created] = train.spec.successor
            created += 1
        if train.state != GONE:
            world.active[kept] = index
            kept += 1
    for slot in range(created):
        world.active[kept + slot] = world.queue[slot]
    clock.active_count, clock.time = kept + created, later
    return True


@compiled
def _run_until(world: World, until: float) -> int:
    """Step until the clock reaches `until`, or something needs the caller."""
    clock = world.clock[0]
    while clock.time < until - EPSILON:
        if not _step(world):
            return REQUEST
        if clock.next_pending == len(world.pending):
            if clock.active_count == 0 and clock.time >= world.settings[0].end_time - EPSILON:
                return FINISHED
            if clock.active_count > 0 and clock.time - clock.last_activity >= STALL_S:
                return STALLED
        if world.outbox[0].event_count >= EVENT_BATCH or world.outbox[0].logged >= LOG_BATCH:
            return BUFFER_FULL
    return REACHED


@entry_point("the simulator")
def advance(arrays: World, until: float) -> tuple[int, float, int]:
    """Run on, and return why the kernel stopped, the time, and the number of events written.

    It also deletes the train in `to_remove`. An entry point for that alone would compile much of the kernel twice.
    """
    world = by_reference(arrays)
    clock, outbox = world.clock[0], world.outbox[0]
    outbox.event_count = 0
    outbox.pause_time = until if outbox.thins_reports else -NEVER
    if clock.to_remove != NONE:
        delete(world, clock.to_remove, clock.time)
        clock.to_remove = NONE
    status = _run_until(world, until)
    return status, clock.time, outbox.event_count

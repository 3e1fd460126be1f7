"""Where the kernel writes its events. Values are rounded as on the wire, so a policy sees the same in process."""

import math

from otbridge.simulator.kernel.records import World
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import Record


@compiled
def tenths(value: float) -> float:
    return math.floor(value * 10 + 0.5) / 10


@compiled
def emit(world: World, kind: int, time: float, train: int, subject: int, detail: int, delay_s: float) -> bool:
    """Write an event, if its kind is wanted. The buffer has room for the most that one step can write."""
    clock = world.clock[0]
    if not clock.wanted_kinds >> kind & 1:
        return False
    event = world.events[clock.event_count]
    clock.event_count += 1
    event.kind, event.time, event.train = kind, time, train
    event.subject, event.detail, event.delay_s = subject, detail, tenths(delay_s)
    return True


@compiled
def _offset_m(world: World, train: Record) -> float:
    """After a reversal, the train counts as at the end of its route until it passes the signal."""
    step = world.steps[train.head]
    return tenths(min(train.position_m - step.start_m, world.routes[step.route].length_m))


@compiled
def emit_position(world: World, kind: int, time: float, index: int, delay_s: float) -> None:
    train = world.trains[index]
    if emit(world, kind, time, index, world.steps[train.head].route, train.reports, delay_s):
        event = world.events[world.clock[0].event_count - 1]
        event.offset_m, event.speed_kmh = _offset_m(world, train), tenths(train.speed_ms * 3.6)
        event.acceleration = math.floor(train.acceleration * 1000 + 0.5) / 1000


@compiled
def log_position(world: World, time: float, index: int) -> None:
    """The log has room for the most that one step can write."""
    clock, train = world.clock[0], world.trains[index]
    route, offset_m = world.routes[world.steps[train.head].route], _offset_m(world, train)
    piece = route.first_piece
    while piece + 1 < route.end_piece and world.pieces[piece].end_m <= offset_m:
        piece += 1
    row = world.report_log[clock.logged]
    row.time, row.train = time, index
    row.speed_kmh, row.gradient = tenths(train.speed_ms * 3.6), 1000 * world.pieces[piece].gradient
    clock.logged += 1

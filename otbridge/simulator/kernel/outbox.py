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
    outbox = world.outbox[0]
    if not outbox.wanted_kinds & (1 << kind):
        return False
    event = world.events[outbox.event_count]
    outbox.event_count += 1
    event.kind, event.time, event.train = kind, time, train
    event.subject, event.detail, event.delay_s = subject, detail, tenths(delay_s)
    return True


@compiled
def _offset_m(world: World, train: Record) -> float:
    """After a reversal, the train counts as at the end of its route until it passes the signal."""
    step = world.steps[train.path.head]
    return tenths(min(train.position_m - step.start_m, world.routes[step.route].length_m))


@compiled
def emit_position(world: World, kind: int, time: float, index: int, delay_s: float) -> None:
    train = world.trains[index]
    if emit(world, kind, time, index, world.steps[train.path.head].route, train.reports, delay_s):
        event = world.events[world.outbox[0].event_count - 1]
        event.offset_m, event.speed_kmh = _offset_m(world, train), tenths(train.speed_ms * 3.6)
        event.acceleration = math.floor(train.acceleration * 1000 + 0.5) / 1000


@compiled
def log_position(world: World, time: float, index: int) -> None:
    """Note a position report for the estimate of energy. The log has room for the most that one step can write."""
    outbox, train = world.outbox[0], world.trains[index]
    route_use, offset_m = world.route_uses[world.steps[train.path.head].route_use], _offset_m(world, train)
    piece = route_use.first_piece
    while piece + 1 < route_use.end_piece and world.pieces[piece].end_m <= offset_m:
        piece += 1
    row = world.report_log[outbox.logged]
    row.time, row.train = time, index
    row.speed_kmh, row.gradient = tenths(train.speed_ms * 3.6), 1000 * world.pieces[piece].gradient
    outbox.logged += 1

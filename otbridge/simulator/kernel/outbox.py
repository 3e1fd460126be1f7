"""Where the kernel writes its events."""

from otbridge.simulator.kernel.records import World
from otbridge.support.compiling.jit import compiled


@compiled
def emit(world: World, kind: int, time: float, train: int, subject: int, detail: int, delay_s: float) -> bool:
    """Write an event, if its kind is wanted. The buffer has room for the most that one step can write."""
    clock = world.clock[0]
    if not clock.wanted_kinds >> kind & 1:
        return False
    event = world.events[clock.event_count]
    clock.event_count += 1
    event.kind, event.time, event.train = kind, time, train
    event.subject, event.detail, event.delay_s = subject, detail, delay_s
    return True


@compiled
def emit_position(world: World, kind: int, time: float, index: int, delay_s: float) -> None:
    train = world.trains[index]
    step = world.steps[train.head]
    if emit(world, kind, time, index, step.route, 0, delay_s):
        event = world.events[world.clock[0].event_count - 1]
        # After a reversal, the train counts as at the end of its route until it passes the signal.
        event.offset_m = min(train.position_m - step.start_m, world.routes[step.route].length_m)
        event.speed_ms, event.acceleration = train.speed_ms, train.acceleration

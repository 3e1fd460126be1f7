"""Puts trains on the track in the middle of their journeys. Only shadow simulations compile this."""

from otbridge.simulator.kernel.braking import speed_on_curve
from otbridge.simulator.kernel.entry import entry_point
from otbridge.simulator.kernel.gradients import advance_rear, move_rear_to
from otbridge.simulator.kernel.interlocking import release_behind, reserve
from otbridge.simulator.kernel.movement import move_head, move_tail
from otbridge.simulator.kernel.platforms import leave_track_behind, occupy
from otbridge.simulator.kernel.records import NEVER, OUTSIDE, World
from otbridge.simulator.kernel.route_uses import start_from
from otbridge.simulator.kernel.signals import watch_signals
from otbridge.simulator.kernel.stops import next_stop_m
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record, Records
from otbridge.support.jit.struct_ref import by_reference


@compiled
def _take_inherited_track(world: World, index: int) -> None:
    train = world.trains[index]
    track, train.platform = train.platform, NONE
    start = start_from(world, train, track)
    train.has_inherited = start != NONE and world.sections[track].owner == NONE
    if train.has_inherited:
        occupy(world, index, start, world.clock[0].time)


@compiled
def _skip_reversals(world: World, train: Record) -> None:
    path = train.path
    for step in range(path.first_step, min(path.head + (0 if train.at_stop else 1), path.end_step - 1)):
        if world.route_uses[world.steps[step].route_use].turns:
            move_rear_to(world, path, step + 1)


@entry_point("shadow simulations")
def place(arrays: World, index: int, route_uses: Records, head_m: float) -> None:
    """Reserve these route uses, put the head so far along them, and free what lies behind the tail.

    An estimated position and speed are cut back so that the train can still stop where it must. A train with no route
    uses takes the track that its `platform` names, on which its vehicle has arrived.
    """
    world = by_reference(arrays)
    train, now = world.trains[index], world.clock[0].time
    if len(route_uses) == 0:
        if train.state == OUTSIDE:
            _take_inherited_track(world, index)
        return
    train.position_m, train.is_entering = head_m, True  # so the signals are clear, and the driver had no warning
    for route_use in route_uses:
        reserve(world, index, route_use)
    stop_m = min(train.path.reserved_m, next_stop_m(world, train, 0.0))
    at_m = world.calls[train.next_call].position_m
    train.position_m = at_m if train.at_stop and at_m >= 0 else min(head_m, stop_m)
    move_head(world, index, now)
    _skip_reversals(world, train)
    advance_rear(world, train)
    watch_signals(world, train, now)
    train.is_entering = False
    stop_m = min(train.path.authority_m, next_stop_m(world, train, 0.0))
    if stop_m < NEVER:
        train.speed_ms = min(train.speed_ms, speed_on_curve(world, train, stop_m, 0.0, 0.0))
    tail_m = train.position_m - world.stocks[train.spec.stock].length_m
    move_tail(world, index, tail_m, -NEVER, False)
    release_behind(world, index, now)
    leave_track_behind(world, index, tail_m, -NEVER)


def load_placing(world: World) -> None:
    """Load or compile the code, with a world in which no train has started."""
    place(world, 0, world.lists[:0], 0.0)

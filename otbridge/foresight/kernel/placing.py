"""Puts trains on the track in the middle of their journeys."""

import math

from otbridge.simulator.kernel.booking import book, count_chain
from otbridge.simulator.kernel.entry import entry_point
from otbridge.simulator.kernel.interlocking import release_behind, reserve
from otbridge.simulator.kernel.journey import move_head, move_tail
from otbridge.simulator.kernel.legs import candidates, start_from, vanishes_in
from otbridge.simulator.kernel.platforms import occupy
from otbridge.simulator.kernel.records import NEVER, OUTSIDE, RUNNING, World
from otbridge.simulator.kernel.stops import next_stop_m
from otbridge.support.compiling.records import NONE, Records
from otbridge.support.compiling.reference import by_reference


@entry_point
def place(arrays: World, index: int, legs: Records, head_m: float) -> None:
    """Reserve these legs, put the head so far along them, and free what lies behind the tail.

    An estimated position and speed are cut back so that the train can still stop where it must.
    """
    world = by_reference(arrays)
    train, now = world.trains[index], world.clock[0].time
    if len(legs) == 0:
        return
    for leg in legs:
        reserve(world, index, leg)
    first, end = candidates(world, train)
    train.authority_m, train.route_clear_at = train.reserved_m if first < end else NEVER, NEVER
    stop_m = min(train.authority_m, next_stop_m(world, train, 0.0))
    at_m = world.calls[train.next_call].position_m
    train.position_m = at_m if train.at_stop and at_m >= 0 else min(head_m, stop_m, train.reserved_m)
    room_m = max(stop_m - train.position_m, 0.0)
    train.speed_ms = min(train.speed_ms, math.sqrt(2 * world.stocks[train.stock].braking * room_m))
    move_head(world, index, now)
    move_tail(world, index, train.position_m - world.stocks[train.stock].length_m, -NEVER, False)
    release_behind(world, index, now)


@entry_point
def rebook(arrays: World) -> None:
    """Once all are placed: trains on two-way track book their way on first, then the others claim their berths.

    A train that has inherited a track names it in `platform`, and gets it here.
    """
    world = by_reference(arrays)
    for at_berths in (False, True):
        for slot in range(world.clock[0].active_count):
            index = world.active[slot]
            train = world.trains[index]
            if train.state == OUTSIDE and train.has_inherited and not at_berths:
                track, train.platform = train.platform, NONE
                start = start_from(world, train, track)
                train.has_inherited = start != NONE and world.sections[track].owner == NONE
                if train.has_inherited:
                    occupy(world, index, start, world.clock[0].time)
            if train.state != RUNNING:
                continue
            last = world.steps[train.end_step - 1].leg
            if not world.legs[last].guarded or world.legs[last].is_berth != at_berths:
                continue
            first, end = candidates(world, train)
            if at_berths and not vanishes_in(train, world.legs[last]):
                train.berth = last
                count_chain(world, index, 1)
                continue
            for item in range(first, end):
                if book(world, index, world.lists[item]):
                    break


def load_placing(world: World) -> None:
    """Load or compile the code, with a world in which no train has started."""
    place(world, 0, world.lists[:0], 0.0)
    rebook(world)

"""Puts trains on the track in the middle of their journeys. Only shadow simulations compile this."""

import math

from otbridge.simulator.kernel.entry import entry_point
from otbridge.simulator.kernel.guard_booking import book, can_end_chain, chain_of, count_chain
from otbridge.simulator.kernel.interlocking import release_behind, reserve
from otbridge.simulator.kernel.movement import clear_signal, move_head, move_tail
from otbridge.simulator.kernel.platforms import occupy
from otbridge.simulator.kernel.records import NEVER, OUTSIDE, RUNNING, World
from otbridge.simulator.kernel.route_uses import candidates, start_from, vanishes_in
from otbridge.simulator.kernel.stops import next_stop_m
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Records
from otbridge.support.jit.struct_ref import by_reference

_STAYING, _AS_BEFORE, _ANYWHERE = range(3)


@entry_point("shadow simulations")
def place(arrays: World, index: int, route_uses: Records, head_m: float) -> None:
    """Reserve these route uses, put the head so far along them, and free what lies behind the tail.

    An estimated position and speed are cut back so that the train can still stop where it must.
    """
    world = by_reference(arrays)
    train, now = world.trains[index], world.clock[0].time
    if len(route_uses) == 0:
        return
    for route_use in route_uses:
        reserve(world, index, route_use)
    clear_signal(world, train)
    stop_m = min(train.path.authority_m, next_stop_m(world, train, 0.0))
    at_m = world.calls[train.next_call].position_m
    train.position_m = at_m if train.at_stop and at_m >= 0 else min(head_m, stop_m, train.path.reserved_m)
    room_m = max(stop_m - train.position_m, 0.0)
    train.speed_ms = min(train.speed_ms, math.sqrt(2 * world.stocks[train.spec.stock].braking * room_m))
    move_head(world, index, now)
    move_tail(world, index, train.position_m - world.stocks[train.spec.stock].length_m, -NEVER, False)
    release_behind(world, index, now)


@compiled
def _take_inherited_track(world: World, index: int) -> None:
    train = world.trains[index]
    track, train.platform = train.platform, NONE
    start = start_from(world, train, track)
    train.has_inherited = start != NONE and world.sections[track].owner == NONE
    if train.has_inherited:
        occupy(world, index, start, world.clock[0].time)


@compiled
def _book_onward(world: World, index: int) -> bool:
    """Book a chain from the best next route use that has one. Returns whether there is such a route use."""
    first, end = candidates(world, world.trains[index])
    is_booked = False
    for item in range(first, end):
        if not is_booked:
            is_booked = book(world, index, world.lists[item])
    return is_booked


@compiled
def _find_safe_place(world: World, index: int, round_: int) -> None:
    train = world.trains[index]
    last = world.steps[train.path.end_step - 1].route_use
    route_use = world.route_uses[last]
    wanted = train.guard.wanted_safe_place
    if not route_use.guarded or vanishes_in(train, route_use) or (round_ == _AS_BEFORE and wanted == NONE):
        return
    if round_ == _STAYING:
        stays = wanted == last or (wanted == NONE and can_end_chain(world, train, route_use))
    else:
        is_booked = _book_onward(world, index)
        stays = round_ == _ANYWHERE and not is_booked
    if stays and route_use.is_safe_place:
        train.guard.safe_place = last
        count_chain(world, index, 1)


@entry_point("shadow simulations")
def rebook(arrays: World, order: Records) -> None:
    """Once all trains are placed, guess what the guard has booked. `order` has the trains in the order of booking.

    There are three rounds. First, the trains that may stay where they are claim that safe place. Then the others book
    a chain to their `wanted_safe_place`, and last to any safe place. A train that cannot book one stays after all.
    A train that has inherited a track names it in `platform`, and gets it here.
    """
    world = by_reference(arrays)
    for round_ in (_STAYING, _AS_BEFORE, _ANYWHERE):
        for index in order:
            train = world.trains[index]
            guard = train.guard
            if train.state == OUTSIDE and train.has_inherited and round_ == _STAYING:
                _take_inherited_track(world, index)
            if train.state == RUNNING and guard.safe_place == NONE and guard.end_booked == guard.first_booked:
                _find_safe_place(world, index, round_)
            if round_ != _STAYING:
                guard.wanted_safe_place = NONE
            if train.state == RUNNING:
                last = world.steps[train.path.end_step - 1]
                last.safe_place, last.chain = guard.safe_place, chain_of(world, train)


def load_placing(world: World) -> None:
    """Load or compile the code, with a world in which no train has started."""
    place(world, 0, world.lists[:0], 0.0)
    rebook(world, world.lists[:0])

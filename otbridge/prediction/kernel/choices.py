"""Where a dispatcher has a choice, and what the variants are.

- A *track conflict*: the train's planned track is taken, and another is free. It may wait, or take any that is free;
  or go round the train that has the track, which then yields.
- An *order conflict*: the train is about to reserve track that a rival will soon need. It may go, or yield. This covers
  overtaking, junctions and single track. Before a station, it may also take a side track and yield there.

The first variant is the planned one. A train is asked once for each fork, and again after it has yielded.
"""

from otbridge.simulator.kernel.interlocking import taken_section
from otbridge.simulator.kernel.records import (
    CHOOSES_TRACKS,
    CONFLICT,
    MAX_VARIANTS,
    NEVER,
    ORDERS_ANYWHERE,
    ORDERS_AT_STATIONS,
    REQUEST,
    RUNNING,
    World,
)
from otbridge.simulator.kernel.route_uses import candidates, covers, is_open, last_route_use
from otbridge.simulator.kernel.stops import ready_time
from otbridge.simulator.kernel.waits import is_permitted
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record
from otbridge.support.jit.struct_ref import call_at

_SINGLE_TRACK_WINDOWS = 2.5  # an opposing train is a rival from further off, since it would wait for the whole section


@compiled
def nominal_m(world: World, train: Record) -> float:
    """Where the train's head is along its course's main path."""
    step = world.steps[train.path.head]
    return float(world.route_uses[step.route_use].nominal_m + train.position_m - step.start_m)


@compiled
def _end_section(world: World, route_use: int) -> int:
    return int(world.parts[world.routes[world.route_uses[route_use].route].end_part - 1].section)


@compiled
def _needed_in_s(world: World, rival: Record, section: int, standing_on: int) -> float:
    """How soon the rival could reach a route over the section, by its preferred path that avoids `standing_on`."""
    route_use = last_route_use(world, rival)
    while route_use != NONE:
        onward = NONE
        for item in range(world.route_uses[route_use].end_next - 1, world.route_uses[route_use].first_next - 1, -1):
            if not covers(world, world.lists[item], standing_on):
                onward = world.lists[item]
        if onward != NONE and covers(world, onward, section):
            distance_m = world.route_uses[onward].nominal_m - nominal_m(world, rival)
            waits_s = max(ready_time(world, rival) - world.clock[0].time, 0.0) if rival.at_stop else 0.0
            return float(waits_s + distance_m / world.stocks[rival.spec.stock].top_ms)
        route_use = onward
    return NEVER


@compiled
def _add_yields(world: World, index: int, chosen: int, stands_in: int, wanted: int) -> None:
    """Add a variant for each rival for the route use `wanted`. In each, the train yields at the end of `stands_in`."""
    route, standing_on = world.routes[world.route_uses[wanted].route], _end_section(world, stands_in)
    for slot in range(world.clock[0].active_count):
        rival = world.trains[world.active[slot]]
        if world.active[slot] == index or rival.state != RUNNING or rival.decision.wait.train == index:
            continue
        for part in range(route.end_part - 1, route.first_part - 1, -1):
            section, is_contested = world.parts[part].section, world.parts[part].contested
            if world.sections[section].owner != NONE:
                continue
            needed_in_s = _needed_in_s(world, rival, section, standing_on)
            if needed_in_s <= world.lookahead[0].rival_window_s * (_SINGLE_TRACK_WINDOWS if is_contested else 1.0):
                _add_variant(world, chosen, index, stands_in, world.active[slot], section)
            if needed_in_s < NEVER:
                break


@compiled
def _add_variant(world: World, route_use: int, yielder: int, yield_after: int, yield_to: int, section: int) -> None:
    lookahead = world.lookahead[0]
    if lookahead.variant_count < MAX_VARIANTS:
        variant = world.variants[lookahead.variant_count]
        variant.route_use, variant.yielder = route_use, yielder
        variant.yield_after, variant.yield_to, variant.yield_section = yield_after, yield_to, section
        lookahead.variant_count += 1


@compiled
def _add_overtaking(world: World, index: int, round_by: int, ahead: int) -> None:
    """Going round the train that has the planned track pays only if that train then waits, so both are one variant."""
    stands_in = last_route_use(world, world.trains[ahead])
    theirs, ours = world.route_uses[stands_in], world.route_uses[round_by]
    if (
        world.trains[ahead].state == RUNNING
        and theirs.ends_in_station
        and theirs.first_next < theirs.end_next
        and ours.first_next < ours.end_next
    ):
        section = _end_section(world, world.lists[ours.first_next])
        if covers(world, world.lists[theirs.first_next], section):
            _add_variant(world, round_by, ahead, stands_in, index, section)


@compiled
def _is_free(world: World, index: int, route_use: int) -> bool:
    train = world.trains[index]
    return (
        taken_section(world, index, route_use) == NONE
        and is_open(world, train, route_use)
        and is_permitted(world, train, route_use)
    )


@compiled
def finds_conflict(world: World, index: int) -> bool:
    """Whether the train's request is a conflict. If so, `variants` is filled in."""
    train, lookahead = world.trains[index], world.lookahead[0]
    behind = last_route_use(world, train)
    if behind == NONE:
        return False
    first, end = candidates(world, train)
    planned = world.lists[first]
    free = other = NONE  # the best free route use, and the best free one that is not the planned one
    for item in range(end - 1, first - 1, -1):
        if _is_free(world, index, world.lists[item]):
            free = world.lists[item]
            if item > first:
                other = free
    if free == NONE:
        return False
    lookahead.conflict_train, lookahead.variant_count = index, 0
    orders = lookahead.decides & (ORDERS_AT_STATIONS | ORDERS_ANYWHERE)
    chooses = lookahead.decides & CHOOSES_TRACKS and end - first > 1 and world.route_uses[planned].ends_in_station
    if chooses and world.sections[_end_section(world, planned)].owner != NONE:
        for item in range(first, end):
            if item == first or _is_free(world, index, world.lists[item]):
                _add_variant(world, world.lists[item], NONE, NONE, NONE, NONE)
        if orders and other != NONE:
            _add_overtaking(world, index, other, world.sections[_end_section(world, planned)].owner)
    elif orders:
        _add_variant(world, NONE, NONE, NONE, NONE, NONE)
        if world.route_uses[behind].ends_in_station or lookahead.decides & ORDERS_ANYWHERE:
            _add_yields(world, index, NONE, behind, free)
        if chooses and other != NONE and free == planned:
            side_track = world.route_uses[other]
            if side_track.first_next < side_track.end_next:
                _add_yields(world, index, other, other, world.lists[side_track.first_next])
    return bool(lookahead.variant_count > 1)


@compiled
def run_to_conflict(world: World, advance: int, until: float) -> int:
    """Run until a conflict, or until the simulator stops. `advance` is the address of the simulator's entry point."""
    while True:
        status: int = call_at(advance, world, until)[0]
        if status != REQUEST:
            return status
        if finds_conflict(world, world.lookahead[0].conflict_train):
            return CONFLICT


@compiled
def apply_variant(world: World, index: int, variant: Record) -> None:
    decision, until = world.trains[index].decision, world.clock[0].time + world.lookahead[0].longest_wait_s
    decision.decided_route_use = last_route_use(world, world.trains[index])
    decision.chosen_route_use = variant.route_use
    if variant.route_use != NONE or variant.yield_to != NONE:
        decision.wait.until = until
    if variant.yield_to != NONE:
        yielding = world.trains[variant.yielder].decision
        yielding.waits_after = variant.yield_after
        yielding.wait.train, yielding.wait.section, yielding.wait.until = variant.yield_to, variant.yield_section, until

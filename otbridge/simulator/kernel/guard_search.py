"""The deadlock guard's two searches for a *trap*: a safe place from which a train would never get away.

A *circular wait* is a trap at once. It can arise on a ring, and wherever trains start or change ends, because such
trains leave no track for one another as trains in a passing loop do. One reduction finds it.

A *dead end* leads into a deadlock a few moves later, whatever the trains do. A depth-first search tries the orders in
which trains could go from safe place to safe place, with a reduction after each move. The reduction is optimistic, so
a dead end that the search finds is certain. The search misses one that lies further off, or takes too long to prove.
"""

import numpy as np

from otbridge.simulator.kernel.guard_reduction import (
    begin_search,
    mark_occupied,
    next_course,
    remove_free_trains,
    sweep,
)
from otbridge.simulator.kernel.records import World
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record

MOST_SWEEPS = 4000


@compiled
def _is_in_circular_wait(world: World, index: int) -> bool:
    begin_search(world, index, False)
    return remove_free_trains(world, 0) > 0


@compiled
def _move(world: World, slot: int, course: int, route_use: int) -> None:
    mark_occupied(world, slot, False)
    world.search_trains[slot].course, world.search_trains[slot].route_use = course, route_use
    mark_occupied(world, slot, True)


@compiled
def _was_met_before(world: World) -> bool:
    """Whether the search has had its trains in these places before. It notes the places too, as a hash.

    Of two hashes that fall on one row of `positions`, the older is forgotten.
    """
    guard = world.guard[0]
    position = np.uint64(guard.search * 4096 + guard.involved_count)
    for slot in range(guard.involved_count):
        member = world.search_trains[slot]
        if member.gone_at == NONE:
            position ^= np.uint64(member.course * 1_000_003 + member.route_use + 2) << np.uint64(20)
        position *= np.uint64(0x9E3779B97F4A7C15)
        position ^= position >> np.uint64(29)
    row = position % np.uint64(len(world.positions))
    was_met = world.positions[row] == position
    world.positions[row] = position
    return bool(was_met)


@compiled
def _find_next_move(world: World, move: Record) -> bool:
    """Change `move` to the next one that has not been tried. Returns False if there is none."""
    while move.slot < world.guard[0].involved_count:
        if world.search_trains[move.slot].gone_at == NONE:
            move.to_route_use = sweep(world, move.slot, move.to_route_use, False)
            if move.to_route_use > NONE:
                return True
        move.slot, move.to_route_use = move.slot + 1, NONE
    return False


@compiled
def _leads_to_dead_end(world: World, index: int) -> bool:
    guard = world.guard[0]
    begin_search(world, index, True)
    depth, is_new_position, first_sweep = 0, True, guard.sweep
    while depth < len(world.moves) and guard.sweep - first_sweep < MOST_SWEEPS:
        move = world.moves[depth]
        if is_new_position:
            if remove_free_trains(world, depth) == 0:
                return False
            move.involved_count, move.to_route_use = guard.involved_count, NONE
            move.slot = guard.involved_count if _was_met_before(world) else 0
        if _find_next_move(world, move):
            member = world.search_trains[move.slot]
            move.from_course, move.from_route_use = member.course, member.route_use
            _move(world, move.slot, next_course(world, member), move.to_route_use)
            depth, is_new_position = depth + 1, True
            continue
        # No move helps. Put back the trains that were removed at this depth, and take back the last move.
        for slot in range(guard.involved_count):
            if world.search_trains[slot].gone_at == depth:
                world.search_trains[slot].gone_at = NONE
                mark_occupied(world, slot, True)
        is_new_position = move.involved_count < guard.involved_count  # a train that has joined since may get away
        if not is_new_position:
            if depth == 0:
                return True
            depth -= 1
            _move(world, world.moves[depth].slot, world.moves[depth].from_course, world.moves[depth].from_route_use)
    return False


@compiled
def is_trapped(world: World, index: int, permit: Record, looks_far: bool) -> bool:
    """For a train whose new safe place is marked already. `permit` is that of the safe place's route use."""
    guard = world.guard[0]
    if guard.safe_place_changes < permit.trap_until or _is_in_circular_wait(world, index):
        return True
    if looks_far and guard.seeks_dead_ends and _leads_to_dead_end(world, index):
        permit.trap_until = guard.safe_place_changes + 1
        return True
    return False

"""The guard `full`: a move is refused only if, after that move, some trains could never get away.

Theory of operation

The railway is *safe* if some order of moves lets every train get away. The guard keeps the railway safe. If the railway
was safe before a move, then it is enough that the train which moved gets away, with all the trains that have to make
room for that train. The trains that are left stand as they did before, so they are safe too.

The guard looks for such an order by a depth-first search. After each move, `reduction.py` removes the trains that have
a free path, which usually ends the search after a few moves. A branch is given up at a circular wait.

Two limits keep the search short:
- A train counts as away a few stations further on. So the guard misses a dead end that lies further off. Where trains
  start, change ends or run in a ring, dead ends can be long, so the search looks further there.
- The effort is limited. A way out is quick to find, and the proof that there is none is slow. So a search that has
  taken back many moves is given up, and the move is refused until something changes. If all trains then stand, the
  guard searches much longer. If all trains still stand after ten minutes, it allows a move that is not proved unsafe.
"""

import numpy as np

from otbridge.simulator.kernel.guard.places import begin_search, mark_place
from otbridge.simulator.kernel.guard.reduction import (
    continues_plain_line,
    has_circular_wait,
    next_course,
    remove_free_trains,
    sweep,
)
from otbridge.simulator.kernel.records import World
from otbridge.simulator.kernel.route_uses import permit_of, vanishes_in
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record

NEAR_STATIONS, FAR_STATIONS = 4, 12
MOST_FAILURES, MOST_FAILURES_AT_STANDSTILL = 100, 5000
STANDSTILL_S, LONG_STANDSTILL_S = 30.0, 600.0
SAFE, UNSAFE, UNDECIDED = range(3)
# Moves are tried in this order. A move along plain line never does harm, so no other move is tried in its place.
ALONG_PLAIN_LINE, OUT_OF_THE_WAY, FROM_SAFE_PLACE, NO_MORE_MOVES = range(4)


@compiled
def _move(world: World, slot: int, course: int, route_use: int, moves: int) -> None:
    member = world.search_trains[slot]
    mark_place(world, slot, False)
    member.course, member.route_use = course, route_use
    member.moves += moves
    mark_place(world, slot, True)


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
def _rank(world: World, member: Record) -> int:
    if member.route_use == NONE:
        return FROM_SAFE_PLACE
    place = world.route_uses[member.route_use]
    if continues_plain_line(world, place):
        return ALONG_PLAIN_LINE
    return FROM_SAFE_PLACE if place.is_safe_place else OUT_OF_THE_WAY


@compiled
def _find_next_move(world: World, move: Record) -> bool:
    """Change `move` to the next one that has not been tried. Returns False if there is none."""
    while move.rank < NO_MORE_MOVES:
        member = world.search_trains[move.slot]
        if member.gone_at == NONE and _rank(world, member) == move.rank:
            move.to_route_use = sweep(world, move.slot, move.to_route_use, True)
            if move.to_route_use > NONE:
                move.rank = NO_MORE_MOVES if move.rank == ALONG_PLAIN_LINE else move.rank
                return True
        move.slot, move.to_route_use = move.slot + 1, NONE
        if move.slot == world.guard[0].involved_count:
            move.rank, move.slot = move.rank + 1, 0
    return False


@compiled
def _search(world: World, most_failures: int) -> int:
    guard = world.guard[0]
    depth, is_new_position, failures = 0, True, 0
    while failures < most_failures:
        if depth == len(world.moves):
            return SAFE  # so many moves without a dead end
        move = world.moves[depth]
        if is_new_position:
            if remove_free_trains(world, depth) == 0:
                return SAFE
            is_hopeless = _was_met_before(world) or has_circular_wait(world)
            move.rank = NO_MORE_MOVES if is_hopeless else ALONG_PLAIN_LINE
            move.slot, move.to_route_use = 0, NONE
            move.involved_count = len(world.trains) if is_hopeless else guard.involved_count
        if _find_next_move(world, move):
            member = world.search_trains[move.slot]
            move.from_course, move.from_route_use = member.course, member.route_use
            _move(world, move.slot, next_course(world, member), move.to_route_use, 1)
            depth, is_new_position = depth + 1, True
            continue
        # No move helps. Put back the trains that were removed at this depth, and take back the last move.
        for slot in range(guard.involved_count):
            if world.search_trains[slot].gone_at == depth:
                world.search_trains[slot].gone_at = NONE
                mark_place(world, slot, True)
        is_new_position = move.involved_count < guard.involved_count  # a train that has joined since may get away
        if not is_new_position:
            if depth == 0:
                return UNSAFE
            depth, failures = depth - 1, failures + 1
            last = world.moves[depth]
            _move(world, last.slot, last.from_course, last.from_route_use, -1)
    return UNDECIDED


@compiled
def obstacle_to(world: World, index: int, route_use: int, starts: bool) -> int:
    """NONE if the train may have the route use or, if it `starts`, its platform. Otherwise a section in its way."""
    guard, clock, train = world.guard[0], world.clock[0], world.trains[index]
    permit = permit_of(world, train, route_use)
    if not starts and vanishes_in(train, world.route_uses[route_use]):
        return NONE
    standstill_s = clock.time - clock.last_activity
    most_failures = MOST_FAILURES_AT_STANDSTILL if standstill_s >= STANDSTILL_S else MOST_FAILURES
    if guard.changes < permit.unsafe_until:
        is_undecided = permit.undecided_after > 0
        if is_undecided and standstill_s >= LONG_STANDSTILL_S:
            return NONE
        if not is_undecided or permit.undecided_after == most_failures:
            return int(permit.obstacle)
    begin_search(world, index, route_use, starts, FAR_STATIONS if guard.seeks_dead_ends else NEAR_STATIONS)
    verdict = _search(world, most_failures)
    if verdict == UNDECIDED and guard.seeks_dead_ends:  # fewer trains are involved nearby, so a proof is quicker
        begin_search(world, index, route_use, starts, NEAR_STATIONS)
        verdict = UNSAFE if _search(world, most_failures) == UNSAFE else UNDECIDED
    if verdict == SAFE:
        return NONE
    permit.unsafe_until, permit.obstacle = guard.changes + 1, guard.obstacle
    permit.undecided_after = most_failures if verdict == UNDECIDED else 0
    return int(guard.obstacle)

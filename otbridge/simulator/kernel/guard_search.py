"""Whether taking a safe place leads into a deadlock a few moves later, whatever the trains do.

A search over the orders in which trains could go from safe place to safe place. It takes in a train once that is in
another's way, and lets one go as soon as it could run on for some stations with the others standing. That is hopeful,
so a dead end which it finds is certain. One that lies further off, or takes too long to prove, is missed.
"""

import numpy as np

from otbridge.simulator.kernel.records import World
from otbridge.simulator.kernel.route_uses import leaving_side, permit_of, suits_successor, vanishes_in
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record

STATIONS_AHEAD = 12
MOST_SWEEPS = 4000
_GETS_AWAY = -2


@compiled
def _show(world: World, slot: int, is_there: bool) -> None:
    """Mark the token's safe place in the trial, or take the marks away."""
    token = world.tokens[slot]
    runner, first, end = world.trains[token.runner], 0, 1
    if token.route_use != NONE:
        first, end = world.route_uses[token.route_use].first_stand, world.route_uses[token.route_use].end_stand
    for item in range(first, end):
        side = runner.platform_side
        if token.route_use != NONE:
            side = leaving_side(world, runner, world.route_uses[token.route_use], world.lists[item])
        section = world.sections[side // 2]
        section.tried_in, section.tried_side = world.clock[0].search, side
        section.tried_by = slot if is_there else NONE


@compiled
def _take_in(world: World, index: int) -> None:
    clock, train = world.clock[0], world.trains[index]
    token = world.tokens[clock.suspect_count]
    token.runner, token.route_use, token.gone_at = index, train.safe_place, NONE
    token.horizon = train.stations_before + STATIONS_AHEAD
    if train.safe_place != NONE:
        token.horizon += world.route_uses[train.safe_place].stations_behind
    world.suspects[clock.suspect_count] = index
    clock.suspect_count += 1
    _show(world, clock.suspect_count - 1, True)


@compiled
def _is_taken(world: World, slot: int, number: int) -> bool:
    section = world.sections[number]
    if section.tried_in != world.clock[0].search:
        if section.safe_place_of == NONE:
            return False
        _take_in(world, section.safe_place_of)
    return bool(section.tried_by != NONE and section.tried_by != slot)


@compiled
def _is_barred(world: World, slot: int, route_use: Record) -> bool:
    route, barred = world.routes[route_use.route], False
    for part in range(route.first_part, route.end_part):
        barred |= _is_taken(world, slot, world.parts[part].section)
    return barred


@compiled
def _leaves_others_a_track(world: World, slot: int, route_use: Record) -> bool:
    has_track, is_fair = False, True
    for item in range(route_use.first_bypass, route_use.end_bypass):
        side = world.lists[item]
        if side == NONE:
            is_fair, has_track = is_fair and has_track, False
        else:
            has_track |= not _is_taken(world, slot, side // 2) or world.sections[side // 2].tried_side == side
    return is_fair


@compiled
def _reach(world: World, runner: Record, first: int, end: int, platform: int) -> None:
    """Note these route uses for the sweep, or those of them that start from the platform."""
    for item in range(first, end):
        route_use = world.lists[item]
        if platform <= NONE or world.route_uses[route_use].platform == platform:
            permit_of(world, runner, route_use).reached_in = world.clock[0].sweep
            runner.sweep_from, runner.sweep_to = min(runner.sweep_from, route_use), max(runner.sweep_to, route_use)


@compiled
def _next_runner(world: World, token: Record) -> int:
    """The train as which the token makes its next move."""
    has_ended = (
        token.route_use != NONE
        and world.route_uses[token.route_use].first_next == world.route_uses[token.route_use].end_next
    )
    return int(world.trains[token.runner].successor if has_ended else token.runner)


@compiled
def _sweep(world: World, slot: int, after: int, all_the_way: bool) -> int:
    """Whether the token gets away; or else the first of its next safe places whose number is above `after`."""
    token = world.tokens[slot]
    runner = world.trains[_next_runner(world, token)]
    world.clock[0].sweep += 1
    runner.sweep_from, runner.sweep_to = runner.end_route_use, NONE
    if token.route_use == NONE:
        _reach(world, runner, runner.first_start, runner.end_start, runner.platform)
    elif world.route_uses[token.route_use].first_next == world.route_uses[token.route_use].end_next:
        _reach(world, runner, runner.first_start, runner.end_start, world.route_uses[token.route_use].final_track)
    else:
        _reach(
            world,
            runner,
            world.route_uses[token.route_use].first_next,
            world.route_uses[token.route_use].end_next,
            NONE,
        )
    while runner.sweep_from <= runner.sweep_to:
        heir = world.trains[max(runner.successor, 0)]
        if runner.keeps_platform:
            heir.sweep_from, heir.sweep_to = heir.end_route_use, NONE
        number = runner.sweep_from - 1
        while number < runner.sweep_to:  # route uses are in running order
            number += 1
            route_use = world.route_uses[number]
            if permit_of(world, runner, number).reached_in != world.clock[0].sweep:
                continue
            if not suits_successor(world, runner, route_use) or _is_barred(world, slot, route_use):
                continue
            is_far = runner.stations_before + route_use.stations_behind >= token.horizon
            if is_far or not route_use.guarded or vanishes_in(runner, route_use):
                return _GETS_AWAY
            if not all_the_way and route_use.is_safe_place and _leaves_others_a_track(world, slot, route_use):
                if number > after:
                    return int(number)
            elif route_use.first_next < route_use.end_next:
                _reach(world, runner, route_use.first_next, route_use.end_next, NONE)
            else:
                _reach(world, heir, heir.first_start, heir.end_start, route_use.final_track)
        if not runner.keeps_platform:
            break
        runner = heir
    return NONE


@compiled
def _let_go(world: World, depth: int) -> int:
    """Take out those that get away, and say how many are left."""
    left, has_news = 0, True
    while has_news:
        left, has_news, slot = 0, False, 0
        while slot < world.clock[0].suspect_count and (depth > 0 or world.tokens[0].gone_at == NONE):
            if world.tokens[slot].gone_at == NONE:
                if _sweep(world, slot, NONE, True) == _GETS_AWAY:
                    world.tokens[slot].gone_at, has_news = depth, True
                    _show(world, slot, False)
                else:
                    left += 1
            slot += 1
    return left


@compiled
def _move(world: World, slot: int, runner: int, route_use: int) -> None:
    _show(world, slot, False)
    world.tokens[slot].runner, world.tokens[slot].route_use = runner, route_use
    _show(world, slot, True)


@compiled
def _was_met_before(world: World) -> bool:
    """Notes the position too. Of two whose hashes fall on one place, the older is forgotten."""
    clock = world.clock[0]
    position = np.uint64(clock.search * 4096 + clock.suspect_count)
    for slot in range(clock.suspect_count):
        token = world.tokens[slot]
        position ^= np.uint64(
            token.runner * 1_000_003 + token.route_use + 2 if token.gone_at == NONE else 0
        ) << np.uint64(20)
        position *= np.uint64(0x9E3779B97F4A7C15)
        position ^= position >> np.uint64(29)
    place = position % np.uint64(len(world.positions))
    was_met, world.positions[place] = world.positions[place] == position, position
    return bool(was_met)


@compiled
def _find_next_move(world: World, move: Record) -> bool:
    while move.slot < world.clock[0].suspect_count:
        if world.tokens[move.slot].gone_at == NONE:
            move.to_route_use = _sweep(world, move.slot, move.to_route_use, False)
            if move.to_route_use > NONE:
                return True
        move.slot, move.to_route_use = move.slot + 1, NONE
    return False


@compiled
def leads_to_dead_end(world: World, index: int) -> bool:
    """For a train whose new safe place is marked already."""
    clock = world.clock[0]
    clock.search += 1
    clock.suspect_count = 0
    _take_in(world, index)
    depth, is_new, first_sweep = 0, True, clock.sweep
    while depth < len(world.moves) and clock.sweep - first_sweep < MOST_SWEEPS:
        move = world.moves[depth]
        if is_new:
            if _let_go(world, depth) == 0:
                return False
            move.token_count, move.to_route_use = clock.suspect_count, NONE
            move.slot = clock.suspect_count if _was_met_before(world) else 0
        if _find_next_move(world, move):
            token = world.tokens[move.slot]
            move.from_runner, move.from_route_use = token.runner, token.route_use
            _move(world, move.slot, _next_runner(world, token), move.to_route_use)
            depth, is_new = depth + 1, True
            continue
        for slot in range(clock.suspect_count):
            if world.tokens[slot].gone_at == depth:
                world.tokens[slot].gone_at = NONE
                _show(world, slot, True)
        is_new = move.token_count < clock.suspect_count  # one that was taken in since may get away from here
        if not is_new:
            if depth == 0:
                return True
            depth -= 1
            _move(world, world.moves[depth].slot, world.moves[depth].from_runner, world.moves[depth].from_route_use)
    return False

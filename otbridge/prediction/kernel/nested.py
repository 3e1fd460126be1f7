"""Diviš's (2020) nested simulation, all inside the kernel.

Each variant of a conflict is run forward several times with new random delays. A conflict met on the way is decided in
the same manner, down to the depth limit; below it, trains take the first free track. The recursion is a stack of
frames, each with a snapshot of the world's changing bytes, so the search can be broken off and taken up again.

A nested run's delays depend on its path in the tree but not on the variant, so variants are compared on equal terms.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from otbridge.prediction.kernel.choices import apply_variant, nominal_m, run_to_conflict
from otbridge.simulator.kernel.entry import entry_point
from otbridge.simulator.kernel.records import CONFLICT, NEVER, OUTSIDE, PENDING, RUNNING, World
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record, Records, record_type
from otbridge.support.jit.struct_ref import by_reference

FRAME = record_type(  # one conflict that is being decided
    horizon=float,  # time at which its runs are scored
    train=int,  # whose conflict it decides
    variant_count=int,
    variant=int,  # of the present run
    replication=int,  # of the present run
    seed=int,
)
SEARCH = record_type(  # the settings and the progress of one nested simulation
    advance=np.int64,  # the address of the simulator's entry point
    horizon_s=float,  # how far a run looks
    constant_horizon=bool,  # whether that counts from each nested conflict anew
    counts_lateness=bool,  # at every booked stop; otherwise the delay increment counts
    depth=int,  # the most frames
    replications=int,  # of each variant
    most_variants=int,  # of each conflict
    decides=int,  # as in LOOKAHEAD
    level=int,  # the frame at work
    conflicts=int,  # met so far
    runs=int,  # scored so far
    is_done=bool,
)


@compiled
def _mixed(seed: int, one: int, other: int) -> int:
    """A 31-bit hash of three numbers, by the finaliser of SplitMix64."""
    mixed = (
        np.uint64(seed) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(one) * np.uint64(0x1000003) + np.uint64(other + 1)
    )
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int((mixed ^ (mixed >> np.uint64(31))) >> np.uint64(33))


@compiled
def _drawn_s(seed: int, subject: int, chance: float, mean_s: float, cap_s: float) -> float:
    if _mixed(seed, subject, 0) >= chance * 2.0**31:
        return 0.0
    return min(-mean_s * math.log(1 - _mixed(seed, subject, 1) / 2.0**31), cap_s)


@compiled
def _draw_delays(world: World, seed: int, horizon: float) -> None:
    """Draw the delays that are still unknown. An overdue train is late for certain, by the shadow's mean for it."""
    clock = world.clock[0]
    for index in range(len(world.trains)):
        train = world.trains[index]
        if train.state > RUNNING:
            continue
        if train.state == PENDING and train.spec.predecessor == NONE:
            overdue_s = max(clock.time - train.due_time, 0.0)
            chance = 1.0 if overdue_s > 0 else train.spec.late_chance
            drawn_s = _drawn_s(seed, index, chance, train.spec.late_mean_s, train.spec.late_cap_s)
            train.entry_delay_s = overdue_s + drawn_s
            train.creation_time = train.due_time + train.entry_delay_s
        if train.spec.dwell_chance > 0 and train.due_time < horizon:
            first_ahead = train.next_call + 1 if train.at_stop else train.next_call
            for number in range(first_ahead, train.end_call):
                call = world.calls[number]
                chance = train.spec.dwell_chance if call.stops and not call.terminal else 0.0
                call.extra_dwell_s = _drawn_s(seed + 1, number, chance, train.spec.dwell_mean_s, train.spec.dwell_cap_s)
    for slot in range(1, len(world.pending)):  # an insertion sort by creation time
        index, place = world.pending[slot], slot
        while place > 0 and world.trains[world.pending[place - 1]].creation_time > world.trains[index].creation_time:
            world.pending[place] = world.pending[place - 1]
            place -= 1
        world.pending[place] = index
    clock.next_pending = 0


@compiled
def _planned(first: float, second: float) -> float:
    """The first of two planned times that is given."""
    return second if math.isnan(first) else first


@compiled
def delay_here_s(world: World, train: Record) -> float:
    """The delay at the train's exact position, so that a train held between stations does not look punctual."""
    now = world.clock[0].time
    if train.at_stop:
        call = world.calls[train.next_call]
        overdue_s = now - _planned(call.departure, call.arrival)
        if math.isnan(overdue_s):
            return float(train.delay_s)
        return float(max(overdue_s, train.entry_delay_s if train.state == OUTSIDE else 0.0))
    here_m, from_m, from_time = nominal_m(world, train), 0.0, math.nan
    for number in range(train.first_call, train.end_call):
        call = world.calls[number]
        if number < train.next_call or call.left_at < NEVER:
            if not math.isnan(_planned(call.departure, call.arrival)):
                from_m, from_time = call.nominal_m, _planned(call.departure, call.arrival)
        elif not math.isnan(from_time + _planned(call.arrival, call.departure)):
            share = min(max((here_m - from_m) / max(call.nominal_m - from_m, 1.0), 0.0), 1.0)
            return float(now - from_time - share * (_planned(call.arrival, call.departure) - from_time))
    return float(train.delay_s)


@compiled
def score_min(world: World) -> float:
    """The weighted delay increment so far. Warm-up trains count too, or they would be sacrificed for the others."""
    total_s = 0.0
    for index in range(len(world.trains)):
        train = world.trains[index]
        if train.state != PENDING and train.spec.weight > 0:
            delay_s = train.delay_s if train.state > RUNNING else delay_here_s(world, train)
            total_s += train.spec.weight * (delay_s - train.entry_delay_s)
    return total_s / 60


@compiled
def _lateness_s(world: World, train: Record) -> float:
    """At the train's booked stops and its exit. Those that it has not reached count with its present delay."""
    present_s = delay_here_s(world, train) if train.state <= RUNNING else 0.0
    total_s, is_last = 0.0, True
    for number in range(train.end_call - 1, train.first_call, -1):
        call = world.calls[number]
        if call.listed and (call.stops or is_last):
            late_s = call.arrived_at - _planned(call.arrival, call.departure) if call.arrived_at < NEVER else present_s
            if late_s > 0:
                total_s += late_s
        is_last = is_last and not call.listed
    return total_s


@compiled
def lateness_min(world: World) -> float:
    """The weighted lateness of the trains that have appeared."""
    total_s = 0.0
    for index in range(len(world.trains)):
        train = world.trains[index]
        if train.state != PENDING and train.spec.weight > 0:
            total_s += train.spec.weight * _lateness_s(world, train)
    return total_s / 60


@compiled
def _copy(source: NDArray[Any], target: NDArray[Any]) -> None:
    for word in range(len(source)):
        target[word] = source[word]


@compiled
def _open_frame(world: World, search: Record, frame: Record, seed: int, horizon: float) -> None:
    lookahead = world.lookahead[0]
    frame.train, frame.variant_count = lookahead.conflict_train, min(lookahead.variant_count, search.most_variants)
    frame.variant, frame.replication, frame.horizon = 0, 0, horizon
    frame.seed = _mixed(seed, int(world.clock[0].time), frame.train)
    search.conflicts += 1


@compiled
def _best_variant(scores: NDArray[Any], level: int, frame: Record, replications: int) -> int:
    best, least = 0, NEVER
    for variant in range(frame.variant_count):
        total = 0.0
        for replication in range(replications):
            total += scores[level, variant, replication]
        if total < least - 1e-9:
            best, least = variant, total
    return best


@entry_point("the look-ahead")
def search_on(
    arrays: World,
    memory: NDArray[Any],
    snapshots: NDArray[Any],
    searches: Records,
    frames: Records,
    scores: NDArray[Any],
    most_runs: int,
) -> None:
    """Go on for at most so many nested runs. At the start the world stands at a conflict, and `frames[0].seed` is set.

    At the end it stands there again, and `scores[0]` has each variant's score in each replication.
    """
    world = by_reference(arrays)
    search, clock = searches[0], world.clock[0]
    if search.depth == 0:  # only find the first conflict
        search.is_done = run_to_conflict(world, search.advance, clock.time + search.horizon_s) == CONFLICT
        return
    if search.conflicts == 0:
        _open_frame(world, search, frames[0], frames[0].seed, clock.time + search.horizon_s)
        _copy(memory, snapshots[0])
    starts_a_run = True
    while most_runs > 0:
        frame = frames[search.level]
        if starts_a_run:
            _copy(snapshots[search.level], memory)
            apply_variant(world, frame.train, world.variants[frame.variant])
            _draw_delays(world, _mixed(frame.seed, frame.replication, 0), frame.horizon)
        world.lookahead[0].decides = search.decides if search.level + 1 < search.depth else 0
        if run_to_conflict(world, search.advance, frame.horizon) == CONFLICT:
            search.level += 1
            horizon = clock.time + search.horizon_s if search.constant_horizon else frame.horizon
            _open_frame(world, search, frames[search.level], _mixed(frame.seed, frame.replication, 1), horizon)
            _copy(memory, snapshots[search.level])
            starts_a_run = True
            continue
        score = lateness_min(world) if search.counts_lateness else score_min(world)
        scores[search.level, frame.variant, frame.replication] = score
        search.runs += 1
        frame.replication = (frame.replication + 1) % search.replications
        if frame.replication == 0:
            frame.variant += 1
        starts_a_run = frame.variant < frame.variant_count
        if starts_a_run:
            most_runs -= 1
            continue
        _copy(snapshots[search.level], memory)
        if search.level == 0:
            search.is_done = True
            return
        # Only the decision is carried back, to the run that met the conflict.
        best = _best_variant(scores, search.level, frame, search.replications)
        apply_variant(world, frame.train, world.variants[best])
        search.level -= 1

"""One train's step: leaving, moving, arriving and ending, with the events in OpenTrack's order.

From the capture: what the head does at a signal carries the time at which the step began, and what happens at a
station the time at which it ended. That is why `signalPassed` at t follows `trainPass` at t + 1.
"""

import math

from otbridge.model.signalling.distances import SIGNAL_SIGHT_M
from otbridge.simulator.kernel import guard
from otbridge.simulator.kernel.driving import cap_entry_speed, drive, performance
from otbridge.simulator.kernel.gradients import move_rear_to
from otbridge.simulator.kernel.interlocking import following_part, part_at, release_behind
from otbridge.simulator.kernel.moving_block import limit_behind_leader_m
from otbridge.simulator.kernel.outbox import emit, emit_position, log_position
from otbridge.simulator.kernel.overlaps import release_overlap, stands_before_its_overlap
from otbridge.simulator.kernel.platforms import leave_track_behind
from otbridge.simulator.kernel.records import EPSILON, GONE, LEAVING, NEVER, OUTSIDE, RUNNING, Kind, World
from otbridge.simulator.kernel.signals import watch_signals
from otbridge.simulator.kernel.stops import delay_at_call, next_stop_m, ready_time, running_delay
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record


@compiled
def _may_leave(world: World, train: Record, now: float) -> bool:
    clock, call = world.clock[0], world.calls[train.next_call]
    enters_at_speed = train.state != RUNNING and train.spec.entry_speed_ms != 0
    needs_command = train.commands.waits_for_command and not call.terminal and not enters_at_speed
    earliest = max(ready_time(world, train), train.commands.departure_permit if needs_command else 0.0)
    if now < earliest - EPSILON:
        if earliest < NEVER:
            clock.last_activity = now  # waiting for a time is no deadlock
        return False
    if train.state == OUTSIDE:
        return bool(train.path.end_step > train.path.first_step)
    if call.terminal:
        return True
    if limit_behind_leader_m(world, train) <= train.position_m + EPSILON and not call.turns:
        return False
    if train.path.end_known > train.path.head + 1 or train.path.authority_m == NEVER:
        return True
    stops_before_signal = next_stop_m(world, train, train.position_m + EPSILON) <= train.path.authority_m
    return not call.turns and (stops_before_signal or train.path.authority_m - train.position_m > SIGNAL_SIGHT_M)


@compiled
def _signal_passed(world: World, index: int, step: int, time: float) -> None:
    world.outbox[0].signals_passed += 1
    next_is_clear = step + 1 < world.trains[index].path.end_clear
    emit(world, Kind.SIGNAL_PASSED, time, index, world.steps[step].route, next_is_clear, 0.0)


@compiled
def _leave(world: World, index: int, call: Record, kind: int, now: float) -> None:
    train = world.trains[index]
    train.at_stop, train.commands.departure_permit, call.left_at = False, NEVER, now
    train.delay_s = delay_at_call(world, train, call, now, False)
    emit(world, kind, now, index, call.station, 0, train.delay_s)


@compiled
def _leave_stop(world: World, index: int, now: float) -> None:
    train = world.trains[index]
    call = world.calls[train.next_call]
    if call.turns:
        train.position_m += world.route_uses[world.steps[train.path.head].route_use].jump_m
        move_rear_to(world, train.path, train.path.head + 1)
    _leave(world, index, call, Kind.DEPARTURE, now)


@compiled
def enter_if_ready(world: World, index: int, now: float) -> None:
    """Put a train that has its first route on the track. It then asks for the further routes that it needs at once."""
    train = world.trains[index]
    if not _may_leave(world, train, now):
        return
    call, first_step = world.calls[train.next_call], world.steps[train.path.head]
    train.state, train.position_m, train.is_entering, first_step.entered_at = RUNNING, call.position_m, True, now
    train.speed_ms = min(train.spec.entry_speed_ms, world.stocks[train.spec.stock].top_ms * performance(world, train))
    emit(world, Kind.ROUTE_ENTRY, now, index, first_step.route, 0, 0.0)
    _signal_passed(world, index, train.path.head, now)
    train.next_call += 1  # the capture has no trainPass at the origin
    # Assumed: a train that enters at speed passes its first station.
    _leave(world, index, call, Kind.PASS if train.speed_ms > 0 else Kind.DEPARTURE, now)


@compiled
def move_head(world: World, index: int, now: float) -> None:
    """Bring the head's cursor up to the train's position, with an event for each route and section entered."""
    train = world.trains[index]
    path = train.path
    while True:
        step = path.head + 1 if path.head_part == NONE else path.head
        if step == path.end_step:
            return
        part = part_at(world, step, path.head_part)
        if world.steps[step].start_m + world.parts[part].start_m >= train.position_m:
            return
        if step != path.head:
            path.head, world.steps[step].entered_at = step, now
            emit(world, Kind.ROUTE_ENTRY, now, index, world.steps[step].route, 0, 0.0)
        emit(world, Kind.SECTION_ENTRY, now, index, world.parts[part].section, 0, 0.0)
        path.head_part = following_part(world, step, part)[1]


@compiled
def _is_entered_again(world: World, path: Record, section: int) -> bool:
    """Whether the head has come onto a section that the tail is leaving, as it does after a reversal."""
    if world.sections[section].holds == 1 or world.sections[section].is_shared:
        return False
    step, part = path.tail, path.tail_part
    while step <= path.head and (step < path.head or part != path.head_part):
        part = part_at(world, step, part)
        if world.parts[part].section == section:
            return True
        step, part = following_part(world, step, part)
    return False


@compiled
def move_tail(world: World, index: int, tail_m: float, time: float, announce: bool) -> None:
    """Bring the tail's cursor up to `tail_m`, and start the release time of each section that is left."""
    path = world.trains[index].path
    while path.tail < path.end_step:
        step, part = world.steps[path.tail], part_at(world, path.tail, path.tail_part)
        is_last = part + 1 == world.routes[step.route].end_part
        end_m = world.route_uses[step.route_use].length_m if is_last else world.parts[part].end_m
        if step.start_m + end_m > tail_m:
            return
        section = world.sections[world.parts[part].section]
        section.free_at = time + world.parts[part].release_s
        path.tail, path.tail_part = following_part(world, path.tail, part)
        if announce:
            if not _is_entered_again(world, path, world.parts[part].section):
                emit(world, Kind.SECTION_EXIT, time, index, world.parts[part].section, 0, 0.0)
            if path.tail_part == NONE:
                emit(world, Kind.ROUTE_EXIT, time, index, step.route, 0, 0.0)


@compiled
def _reach_stations(world: World, index: int, time: float) -> None:
    train = world.trains[index]
    while train.next_call < train.next_to_locate:
        call = world.calls[train.next_call]
        if call.position_m > train.position_m + EPSILON:
            return
        if call.position_m >= train.position_m - EPSILON and train.speed_ms == 0:
            if call.stops and call.arrived_at == NEVER:
                train.at_stop, call.arrived_at = True, time
                train.delay_s = delay_at_call(world, train, call, time, True)
                emit(world, Kind.ARRIVAL, time, index, call.station, 0, train.delay_s)
            return
        if call.listed and not math.isnan(call.position_m):  # no position: the path went round this station
            if call.arrived_at == NEVER:
                call.arrived_at = call.left_at = time
                train.delay_s = delay_at_call(world, train, call, time, False)
            emit(world, Kind.PASS, time, index, call.station, 0, train.delay_s)
        train.next_call += 1


@compiled
def delete(world: World, index: int, time: float) -> None:
    """No routeExit is sent for what the train still covers, and the releases follow trainDeleted."""
    train = world.trains[index]
    emit(world, Kind.DELETED, time, index, 0, 0, 0.0)
    train.state, train.speed_ms, train.at_stop = LEAVING, 0.0, False
    release_overlap(world, train)
    guard.note_change(world)
    move_tail(world, index, NEVER, time, False)


@compiled
def _report_position(world: World, index: int, now: float) -> None:
    """A report is of the step's start and goes out with that step's events, so it lags behind a pause."""
    train, outbox = world.trains[index], world.outbox[0]
    if now >= train.commands.next_report - EPSILON:
        train.commands.next_report = now + train.commands.report_interval_s
        train.reports += 1
        outbox.reports_made += 1
        if len(world.report_log):
            log_position(world, now, index)
        if train.commands.next_report + world.settings[0].step_s > outbox.pause_time + EPSILON:
            emit_position(world, Kind.POSITION, now, index, running_delay(world, train, now))


@compiled
def _run(world: World, index: int, now: float, later: float) -> None:
    train = world.trains[index]
    was_moving, head_before = train.speed_ms > 0, train.path.head
    drive(world, index, later - now)
    if not was_moving and train.speed_ms == 0:
        _reach_stations(world, index, later)  # a stop may have been added where it stands
        return
    world.clock[0].last_activity = later
    move_head(world, index, now)
    _reach_stations(world, index, later)
    for step in range(head_before + 1, train.path.head + 1):
        _signal_passed(world, index, step, now)
    if train.position_m > train.path.reserved_m + EPSILON:
        delete(world, index, later)
        return
    move_tail(world, index, train.position_m - world.stocks[train.spec.stock].length_m, later, True)
    if train.speed_ms == 0 and not train.at_stop:
        at_signal = train.position_m >= train.path.authority_m - EPSILON
        emit_position(world, Kind.STOPPED_AT_SIGNAL if at_signal else Kind.STOPPED_OTHERWISE, later, index, 0.0)


@compiled
def _advance_running(world: World, index: int, now: float, later: float) -> None:
    train = world.trains[index]
    if train.path.end_known < train.path.end_step:
        watch_signals(world, train, now)
    if train.is_entering and train.speed_ms > 0:
        cap_entry_speed(world, index)
    train.is_entering = False
    _report_position(world, index, now)
    if train.at_stop:
        train.acceleration = 0.0
        if _may_leave(world, train, now):
            if world.calls[train.next_call].terminal:
                delete(world, index, now)
            else:
                _leave_stop(world, index, now)
    if train.state == RUNNING and not train.at_stop:
        _run(world, index, now, later)
    if train.path.overlap != NONE and stands_before_its_overlap(world, train):
        release_overlap(world, train)


@compiled
def advance_train(world: World, index: int, now: float, later: float) -> None:
    train = world.trains[index]
    if train.state == OUTSIDE:
        return
    if train.state == RUNNING:
        _advance_running(world, index, now, later)
    release_behind(world, index, later)
    if train.first_behind < train.end_behind:
        tail_m = train.position_m - world.stocks[train.spec.stock].length_m if train.state == RUNNING else NEVER
        leave_track_behind(world, index, tail_m, later)
    if train.state == LEAVING and train.path.freed == train.path.end_step and train.first_behind == train.end_behind:
        train.state = GONE

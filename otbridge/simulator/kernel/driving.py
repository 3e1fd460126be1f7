"""The driver: as fast as effort, limits and signals allow, and braking as late as possible."""

from otbridge.model.dynamics import CRAWL_MS
from otbridge.model.dynamics_compiled import braking_distance, net_work, performance_at, speed_after, wheel_work
from otbridge.simulator.kernel.braking import braking_m, full_braking, longest_braking_m, speed_on_curve
from otbridge.simulator.kernel.gradients import advance_rear, gradient_on
from otbridge.simulator.kernel.moving_block import limit_behind_leader_m
from otbridge.simulator.kernel.records import COASTING, EPSILON, NEVER, World
from otbridge.simulator.kernel.stops import next_stop_m
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record

STOPPING_TOLERANCE_M = 0.5


@compiled
def performance(world: World, train: Record) -> float:
    commands = train.commands
    if commands.performance_delayed == commands.performance:
        return float(commands.performance)
    run_s = world.calls[min(train.next_call, train.end_call - 1)].run_s
    return float(performance_at(commands.performance, commands.performance_delayed, train.delay_s, run_s))


@compiled
def restrictions(world: World, index: int, wanted: float, step_s: float) -> tuple[float, float, float]:
    """What the track under and ahead of the train allows: a speed, a place to stop at, and a floor for coasting."""
    train, now = world.trains[index], world.clock[0].time
    head_m, speed, factor, path = train.position_m, train.speed_ms, performance(world, train), train.path
    tail_m = head_m - world.stocks[train.spec.stock].length_m
    horizon_m = head_m + longest_braking_m(train, wanted) + (speed + wanted) * step_s
    allowed, stop_m, floor = wanted, NEVER, NEVER
    for number in range(min(path.rear, path.head), path.end_step):
        step = world.steps[number]
        if step.start_m > horizon_m and number > path.rear:
            break
        route_use = world.route_uses[step.route_use]
        first_piece = path.rear_piece if number == path.rear else route_use.first_piece
        if number < path.rear:  # it has changed ends, and keeps the limit of its track up to the signal
            first_piece = route_use.end_piece - 1
        for piece in range(first_piece, route_use.end_piece):
            from_m, limit = step.start_m + world.pieces[piece].start_m, world.pieces[piece].limit_ms * factor
            if from_m > horizon_m:
                break
            if limit < allowed:
                allowed = (
                    min(allowed, speed_on_curve(world, train, from_m, limit, step_s)) if from_m > head_m else limit
                )
        link = world.first_zones[step.route]
        while link != NONE:
            zone = world.zones[link]
            link = zone.next
            if (zone.train != NONE and zone.train != index) or not zone.start <= now < zone.end:
                continue
            ahead = step.start_m + zone.from_m - head_m
            if step.start_m + zone.to_m <= (head_m if zone.head_only else tail_m):
                continue
            if zone.kind == COASTING:
                if ahead <= 0:
                    floor = min(floor, max(zone.speed_ms, CRAWL_MS))
            elif zone.speed_ms == 0 and ahead >= 0:
                stop_m = min(stop_m, step.start_m + zone.from_m)
                if ahead < EPSILON and speed == 0:
                    zone.end = min(zone.end, now + zone.lasts_s)
            elif ahead > 0:
                allowed = min(allowed, speed_on_curve(world, train, head_m + ahead, zone.speed_ms, step_s))
            else:
                allowed = min(allowed, zone.speed_ms)
    return allowed, stop_m, floor


@compiled
def _first_possible_stop_m(world: World, train: Record, stop_m: float) -> float:
    """This stop, or a later one on the train's path if this stop was added too late for braking."""
    while stop_m < NEVER:
        if train.position_m + braking_m(world, train, stop_m, NEVER) - STOPPING_TOLERANCE_M <= stop_m:
            break
        stop_m = next_stop_m(world, train, stop_m + EPSILON)
    return stop_m


@compiled
def _within_the_brakes(world: World, train: Record, new_speed: float, unbraked: float, step_s: float) -> float:
    """The speed nearest to `new_speed` that the brakes can give, and that obeys a requested speed."""
    commands, speed, braking = train.commands, train.speed_ms, full_braking(world, train, step_s)
    slowest = min(unbraked, speed - braking * step_s)
    if new_speed < slowest - train.spec.brake_reserve * step_s:
        new_speed = slowest
    if new_speed > commands.requested_speed_ms:
        rate = commands.requested_braking if commands.requested_braking < NEVER else braking
        new_speed = min(new_speed, max(commands.requested_speed_ms, speed - rate * step_s))
    return max(new_speed, 0.0)


@compiled
def cap_entry_speed(world: World, index: int) -> None:
    """A train enters no faster than lets it keep every limit, and stop where it must."""
    train = world.trains[index]
    advance_rear(world, train)
    allowed, stop_m, _ = restrictions(world, index, train.speed_ms, 0.0)
    station_m = next_stop_m(world, train, train.position_m + EPSILON)
    stop_m = min(
        stop_m, train.path.authority_m, train.commands.stop_at_m, station_m, limit_behind_leader_m(world, train)
    )
    train.speed_ms = min(allowed, speed_on_curve(world, train, stop_m, 0.0, 0.0)) if stop_m < NEVER else allowed


@compiled
def drive(world: World, index: int, step_s: float) -> None:
    """Move the train on by one step."""
    train = world.trains[index]
    commands = train.commands
    stock, speed, factor = world.stocks[train.spec.stock], train.speed_ms, performance(world, train)
    advance_rear(world, train)
    gradient = gradient_on(world, train)
    unbraked = speed_after(world.efforts, stock, speed, gradient, 0.0 if commands.engine_off else factor, step_s)
    most_gain = min(stock.max_acceleration, commands.max_acceleration) * step_s
    wanted = min(unbraked, speed + most_gain, stock.top_ms * factor)
    new_speed, stop_m, floor = restrictions(world, index, max(wanted, 0.0), step_s)
    if floor < NEVER:
        new_speed = min(new_speed, max(speed_after(world.efforts, stock, speed, gradient, 0.0, step_s), floor))

    station_m = next_stop_m(world, train, train.position_m - STOPPING_TOLERANCE_M)
    if station_m != train.stops_at_m:
        train.stops_at_m = _first_possible_stop_m(world, train, station_m)
    sure_stop_m = min(train.path.authority_m, train.stops_at_m)
    stop_m = min(stop_m, commands.stop_at_m, sure_stop_m, limit_behind_leader_m(world, train))
    if stop_m - train.position_m < longest_braking_m(train, new_speed) + (speed + new_speed) * step_s:
        new_speed = min(new_speed, speed_on_curve(world, train, stop_m, 0.0, step_s))
    if new_speed < speed - train.spec.weakest_braking * step_s or new_speed > commands.requested_speed_ms:
        new_speed = _within_the_brakes(world, train, new_speed, unbraked, step_s)

    position_m = train.position_m + (speed + new_speed) / 2 * step_s
    if position_m >= stop_m - EPSILON and stop_m < sure_stop_m:
        needed_m = braking_distance(speed, full_braking(world, train, step_s) + train.spec.brake_reserve)
        if stop_m < train.position_m + needed_m - STOPPING_TOLERANCE_M:
            stop_m = sure_stop_m  # the stop was commanded too late, so the train overruns it
    if position_m >= stop_m - EPSILON:
        position_m, new_speed = max(stop_m, train.position_m), 0.0
    work = wheel_work(stock, speed, new_speed, gradient, position_m - train.position_m)
    train.energy_j += max(work, 0.0)
    train.net_energy_j += net_work(work, stock.efficiency, stock.recovery)
    train.position_m, train.speed_ms, train.acceleration = position_m, new_speed, (new_speed - speed) / step_s

"""The driver: as fast as effort, limits and signals allow, and braking as late as possible."""

from otbridge.model.dynamics_compiled import braking_distance, net_work, speed_after, speed_on_braking_curve, wheel_work
from otbridge.simulator.kernel.records import COASTING, EPSILON, NEVER, World
from otbridge.simulator.kernel.stops import next_stop_m
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record

DELAYED_FROM_S = 30.0  # assumed: a driver does not try to make up less
CRAWL_MS = 10 / 3.6  # assumed: a coasting train with no floor pulls again at this speed
STOPPING_TOLERANCE_M = 0.5


@compiled
def braking_rate(world: World, train: Record) -> float:
    """Assumed: a requested deceleration that is gentler than the stock's shapes every braking curve."""
    rate: float = min(world.stocks[train.spec.stock].braking, train.commands.requested_braking)
    return rate


@compiled
def performance(world: World, train: Record) -> float:
    """Assumed: the factor scales both the tractive effort and every permitted speed.

    A late train moves towards its other factor only so far as makes up its delay by the next planned time. So a train
    that leaves later never arrives earlier.
    """
    factor: float = train.commands.performance
    late_s = train.delay_s - DELAYED_FROM_S
    if late_s <= 0 or train.commands.performance_delayed == factor:
        return factor
    run_s = world.calls[min(train.next_call, train.end_call - 1)].run_s
    most_change = factor * late_s / (run_s - late_s) if late_s < run_s else 1.0
    return float(min(max(train.commands.performance_delayed, factor - most_change), factor + most_change))


@compiled
def _gradient_at_head(world: World, train: Record) -> float:
    step = world.steps[train.path.head]
    route = world.routes[step.route]
    piece = train.path.rear_piece if train.path.rear == train.path.head else route.first_piece
    while piece + 1 < route.end_piece and step.start_m + world.pieces[piece].end_m <= train.position_m:
        piece += 1
    has_turned = world.route_uses[step.route_use].turns and train.position_m > step.start_m + route.length_m
    return float(-world.pieces[piece].gradient if has_turned else world.pieces[piece].gradient)


@compiled
def _advance_rear(world: World, path: Record, tail_m: float) -> None:
    while world.steps[path.rear].start_m + world.pieces[path.rear_piece].end_m <= tail_m:
        if path.rear_piece + 1 < world.routes[world.steps[path.rear].route].end_piece:
            path.rear_piece += 1
        elif path.rear < path.head:
            path.rear += 1
            path.rear_piece = world.routes[world.steps[path.rear].route].first_piece
        else:
            return


@compiled
def restrictions(world: World, index: int, wanted: float, step_s: float) -> tuple[float, float, float]:
    """What the track under and ahead of the train allows: a speed, a place to stop at, and a floor for coasting."""
    train, now = world.trains[index], world.clock[0].time
    head_m, speed = train.position_m, train.speed_ms
    braking, factor = braking_rate(world, train), performance(world, train)
    tail_m = head_m - world.stocks[train.spec.stock].length_m
    horizon_m = head_m + braking_distance(wanted, braking) + (speed + wanted) * step_s
    allowed, stop_m, floor = wanted, NEVER, NEVER
    _advance_rear(world, train.path, tail_m)
    for number in range(train.path.rear, train.path.end_step):
        step = world.steps[number]
        if step.start_m > horizon_m:
            break
        route, from_m = world.routes[step.route], step.start_m
        for piece in range(train.path.rear_piece if number == train.path.rear else route.first_piece, route.end_piece):
            limit = world.pieces[piece].limit_ms * factor
            if limit < allowed:
                ahead = from_m - head_m
                if ahead > 0:
                    limit = speed_on_braking_curve(speed, ahead, limit, braking, step_s)
                allowed = min(allowed, limit)
            from_m = step.start_m + world.pieces[piece].end_m
            if from_m > horizon_m:
                break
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
                allowed = min(allowed, speed_on_braking_curve(speed, ahead, zone.speed_ms, braking, step_s))
            else:
                allowed = min(allowed, zone.speed_ms)
    return allowed, stop_m, floor


@compiled
def drive(world: World, index: int, step_s: float) -> None:
    """Move the train on by one step."""
    train = world.trains[index]
    commands = train.commands
    stock, speed, factor = world.stocks[train.spec.stock], train.speed_ms, performance(world, train)
    gradient = _gradient_at_head(world, train)
    unbraked = speed_after(world.efforts, stock, speed, gradient, 0.0 if commands.engine_off else factor, step_s)
    most_gain = min(stock.max_acceleration, commands.max_acceleration) * step_s
    wanted = min(unbraked, speed + most_gain, stock.top_ms * factor)
    new_speed, stop_m, floor = restrictions(world, index, max(wanted, 0.0), step_s)
    if floor < NEVER:
        new_speed = min(new_speed, max(speed_after(world.efforts, stock, speed, gradient, 0.0, step_s), floor))

    nearest_m = train.position_m + braking_distance(speed, stock.braking) - STOPPING_TOLERANCE_M
    sure_stop_m = min(train.path.authority_m, next_stop_m(world, train, nearest_m))
    stop_m = min(stop_m, commands.stop_at_m, sure_stop_m)
    braking = braking_rate(world, train)
    if stop_m - train.position_m < braking_distance(new_speed, braking) + (speed + new_speed) * step_s:
        new_speed = min(new_speed, speed_on_braking_curve(speed, stop_m - train.position_m, 0.0, braking, step_s))
    new_speed = max(new_speed, min(unbraked, speed - stock.braking * step_s), 0.0)  # the brakes have a limit
    if new_speed > commands.requested_speed_ms:
        rate = commands.requested_braking if commands.requested_braking < NEVER else stock.braking
        new_speed = min(new_speed, max(commands.requested_speed_ms, speed - rate * step_s))

    position_m = train.position_m + (speed + new_speed) / 2 * step_s
    if stop_m < nearest_m:  # the stop was commanded too late, so the train overruns it
        stop_m = sure_stop_m
    if position_m >= stop_m - EPSILON:
        position_m, new_speed = max(stop_m, train.position_m), 0.0
    work = wheel_work(stock, speed, new_speed, gradient, position_m - train.position_m)
    train.energy_j += max(work, 0.0)
    train.net_energy_j += net_work(work, stock.efficiency, stock.recovery)
    train.position_m, train.speed_ms, train.acceleration = position_m, new_speed, (new_speed - speed) / step_s

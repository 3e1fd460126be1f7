"""Caps a train's speed for what SUMO does not know: stops, barred signals, commands, and limits within an edge.

SUMO still works out the train's effort, resistance and gradient, and obeys its own signals and limits.
"""

import math
from dataclasses import replace

from otbridge.model.dynamics import CRAWL_MS, performance_factor
from otbridge.model.paths.profile import route_pieces
from otbridge.simulator.sumo import timetable
from otbridge.simulator.sumo.files import performance_factors
from otbridge.simulator.sumo.network import pieces_on, with_starts
from otbridge.simulator.sumo.train import STOPPING_GAP_M, Railway, Train, Zone

_OVERRUN_M = 1.0  # a train that would overrun a stop by less brakes a little harder


def _limits_within_edges(railway: Railway, route_id: str, speed_type: str | None) -> list[Zone]:
    """An edge has one limit for all routes and speed types, which is the highest of their limits.

    SUMO's braking curves ignore the gradient, so on a fall it would be too fast at the start of a lower limit.
    """
    if (route_id, speed_type) not in railway.files.lower_limits:
        pieces, lower = route_pieces(railway.model.routes[route_id], speed_type), dict[int, Zone]()
        for edge, start_m in with_starts(railway.network.route_edges[route_id]):
            for piece in pieces_on(pieces, start_m, edge.length_m):
                if piece.limit_kmh < edge.limit_kmh:
                    lower[id(piece)] = Zone(piece.start_m, piece.end_m, piece.limit_kmh / 3.6)
            if railway.network.has_gradients and any(before.limit_kmh > edge.limit_kmh for before in edge.incoming):
                lower[id(edge)] = Zone(start_m, start_m + 1, edge.limit_kmh / 3.6, head_only=True)
        railway.files.lower_limits[route_id, speed_type] = list(lower.values())
    zones: list[Zone] = railway.files.lower_limits[route_id, speed_type]
    return zones


def collect_zones(railway: Railway, train: Train) -> None:
    """To be called when the train's path, its performance or the railway's zones have changed."""
    speed_type, train.zones = railway.model.speed_type(train.course), []
    for step in train.steps[train.tail_step :]:
        route = step.use.route
        for zone in _limits_within_edges(railway, route, speed_type):
            train.zones.append((step.start_m, replace(zone, speed_ms=zone.speed_ms * train.performance)))
        if step.use.turn:  # the train keeps the limit of its track up to the signal by which it leaves
            last = route_pieces(railway.model.routes[route], speed_type)[-1]
            zone = Zone(last.start_m, step.use.length_m, train.performance * last.limit_kmh / 3.6, head_only=True)
            train.zones.append((step.start_m, zone))
        for zone in railway.zones.get(route, ()):
            if zone.train in (None, train.id) and zone.end > railway.time:
                train.zones.append((step.start_m, zone))
    train.restricted_from_m = -math.inf


def adapt_performance(railway: Railway, train: Train) -> None:
    """To be called when the train's delay has changed. Each factor has a vehicle type of its own."""
    course = train.course
    if course.performance_delayed in (None, course.performance):
        return
    run_s = train.calls[min(train.next_call, len(train.calls) - 1)].run_s
    wanted = performance_factor(course.performance, course.performance_delayed or 1.0, train.delay_s, run_s)
    factor = min(performance_factors(course), key=lambda factor: abs(factor - wanted))
    if factor != train.performance:
        train.performance = factor
        railway.sumo.vehicle.setType(train.vehicle, railway.files.type_id(course, factor))
        railway.sumo.vehicle.setSpeedFactor(train.vehicle, factor)
        collect_zones(railway, train)


def speed_on_curve(train: Train, at_m: float, target_ms: float, step_s: float) -> float:
    """The highest speed for this time step from which SUMO's steps of braking reach the target speed there."""
    lost_ms = train.braking_ms2 * step_s
    gap_m = at_m - train.position_m + max(target_ms * (target_ms / (2 * train.braking_ms2) - step_s / 2), 0.0)
    if gap_m <= 0:
        return target_ms
    if gap_m == math.inf:
        return math.inf
    whole_steps = math.floor(math.sqrt(0.25 + 2 * gap_m / (lost_ms * step_s)) - 0.5)
    return max(gap_m / (step_s * (whole_steps + 1)) + lost_ms * whole_steps / 2, target_ms)


def _stop_m(railway: Railway, train: Train) -> float:
    """Where the train must stand next. It runs through a stop that was added too late for braking."""
    least_m = train.position_m + train.braking_m(railway.step_s) - _OVERRUN_M
    while (stop := timetable.next_stop(train)) and stop.position_m < least_m and not (stop.turns or stop.terminal):
        stop.stops = False
    return min(train.authority_m, stop.position_m if stop else math.inf) - STOPPING_GAP_M


def _coasting_ms(railway: Railway, train: Train) -> float:
    gradient = 1000 * math.tan(math.radians(railway.sumo.vehicle.getSlope(train.vehicle)))
    return train.speed_ms + train.stock.acceleration_ms2(3.6 * train.speed_ms, gradient, 0.0) * railway.step_s


def allowed_speed_ms(railway: Railway, train: Train) -> float:
    """By its next stop and its zones. This also notes from where on the train is restricted."""
    head_m, now, step_s = train.position_m, railway.time, railway.step_s
    from_m = stop_m = _stop_m(railway, train)
    allowed = speed_on_curve(train, stop_m, 0.0, step_s)
    for start_m, zone in train.zones:
        at_m = start_m + zone.from_m
        if now >= zone.end or start_m + zone.to_m <= head_m - (0.0 if zone.head_only else train.length_m):
            continue
        from_m = min(from_m, at_m)
        if now < zone.start:
            continue
        if zone.coasts:
            if at_m <= head_m:
                allowed = min(allowed, max(_coasting_ms(railway, train), zone.speed_ms, CRAWL_MS))
        elif at_m > head_m + 1e-6:
            allowed = min(allowed, speed_on_curve(train, at_m, zone.speed_ms, step_s))
        else:
            allowed = min(allowed, zone.speed_ms)
            if train.speed_ms == 0:
                zone.end = min(zone.end, now + zone.lasts_s)
    train.restricted_from_m = from_m
    return allowed


def drive(railway: Railway, train: Train) -> None:
    """Tell SUMO how fast the train may be in the next time step."""
    if train.at_stop and (train.given == train.first_step or timetable.leaving_time(train) > railway.time + 1e-6):
        cap_ms, train.restricted_from_m = 0.0, -math.inf
    else:
        allowed = allowed_speed_ms(railway, train)
        commanded = min(train.requested_speed_ms, _coasting_ms(railway, train) if train.engine_off else math.inf)
        if commanded < math.inf or train.at_stop:
            train.restricted_from_m = -math.inf
        slowest = train.speed_ms - train.braking_ms2 * railway.step_s
        cap_ms = max(min(allowed, commanded), slowest - 0.01, 0.0)
        if cap_ms > train.top_speed_kmh / 3.6:
            cap_ms = math.inf
    if cap_ms != train.speed_cap_ms:
        train.speed_cap_ms = cap_ms
        railway.sumo.vehicle.setSpeed(train.vehicle, cap_ms if cap_ms < math.inf else -1)


def entry_speed_ms(railway: Railway, train: Train) -> float:
    """A train enters no faster than lets it keep every limit, and stop at the first signal that is not clear."""
    speed_ms = min(train.course.entry_speed_kmh, train.top_speed_kmh * train.performance) / 3.6
    for edge, start_m in with_starts(train.edges, train.edges_start_m):
        limit_ms = train.performance * edge.limit_kmh / 3.6
        speed_ms = min(speed_ms, speed_on_curve(train, start_m, limit_ms, railway.step_s))
    for _, _, distance_m, state in railway.sumo.vehicle.getNextTLS(train.vehicle):
        if state == "r":
            speed_ms = min(speed_ms, speed_on_curve(train, train.position_m + distance_m - 1, 0.0, railway.step_s))
    return speed_ms

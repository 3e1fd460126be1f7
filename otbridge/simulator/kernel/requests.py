"""When a train asks for its next route. `model/signalling/distances.py` has the formulas."""

from otbridge.model.dynamics_compiled import approach_distance, braking_distance, request_distance
from otbridge.simulator.kernel.braking import braking_m, longest_braking_m
from otbridge.simulator.kernel.driving import STOPPING_TOLERANCE_M
from otbridge.simulator.kernel.moving_block import waits_for_its_turn
from otbridge.simulator.kernel.records import NEVER, RESERVED, RUNNING, World
from otbridge.simulator.kernel.route_uses import candidates, last_route_use
from otbridge.simulator.kernel.stops import exit_wanted_time, next_stop_m
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import Record


@compiled
def _is_within_reach(train: Record, route: Record, stopping_m: float, lead_s: float) -> bool:
    approach_m = approach_distance(stopping_m, train.speed_ms, route.distant_m, route.sighting_s)
    return bool(train.path.reserved_m - train.position_m <= request_distance(approach_m, train.speed_ms, lead_s))


@compiled
def _is_near(world: World, train: Record, route: Record, lead_s: float) -> bool:
    """Whether the train is near enough to the route's signal to ask. The first test is the quicker."""
    if not _is_within_reach(train, route, longest_braking_m(train, train.speed_ms), lead_s):
        return False
    stopping_m = braking_m(world, train, train.path.reserved_m, train.commands.requested_braking)
    return _is_within_reach(train, route, stopping_m, lead_s)


@compiled
def _earliest_request_m(world: World, train: Record, route: Record, lead_s: float) -> float:
    """Where the train would ask for the route at its top speed, and with its weakest braking."""
    top_ms = world.stocks[train.spec.stock].top_ms
    stopping_m = braking_distance(top_ms, train.spec.weakest_braking)
    approach_m = approach_distance(stopping_m, top_ms, route.distant_m, route.sighting_s)
    return float(train.path.reserved_m - request_distance(approach_m, top_ms, lead_s))


@compiled
def wants_route(world: World, train: Record) -> bool:
    """The first test is a shortcut for the usual case: a train that is far from its next signal."""
    if train.position_m < train.path.asks_from_m and train.commands.requested_braking == NEVER:
        return False
    return _wants_route(world, train)


@compiled
def _wants_route(world: World, train: Record) -> bool:
    """Whether the train asks for its next route now. Until it enters the model, a train needs only its first route.

    A train that waits for a departure command asks too: OpenTrack reserves a held train's exit.
    """
    settings, is_running = world.settings[0], train.state == RUNNING
    first, end = candidates(world, train)
    if first == end:
        train.path.asks_from_m = NEVER
    if first == end or (not is_running and train.path.end_step > train.path.first_step):
        return False
    turns = is_running and world.route_uses[last_route_use(world, train)].turns
    if turns:  # the train asks only once it stands at the place of its reversal
        is_in_last_route = train.path.head + 1 == train.path.end_step
        if not (train.at_stop and is_in_last_route and world.calls[train.next_call].turns):
            return False
    if settings.route_mode == RESERVED:
        return not waits_for_its_turn(world, train)
    if next_stop_m(world, train, train.position_m - STOPPING_TOLERANCE_M) < NEVER:
        return False
    lead_s = settings.route_setting_s + settings.route_request_s
    route = world.routes[world.route_uses[world.lists[first]].route]
    if is_running and not turns and not _is_near(world, train, route, lead_s):
        train.path.asks_from_m = _earliest_request_m(world, train, route, lead_s)
        return False
    if train.at_stop and world.calls[train.next_call].terminal:
        return False
    if train.at_stop and world.clock[0].time < exit_wanted_time(world, train) - lead_s:
        return False
    return not waits_for_its_turn(world, train)

"""When signals clear, and when the driver knows that. A driver brakes for the first signal not known to be clear.

Rules:
- A signal clears when its route's setting time is over. The routes of a train are set side by side.
- With cab signalling and moving block, the driver knows that at once.
- With lineside signalling, the driver reads a distant signal once, as it comes into sight. After a warning, the driver
  learns more only from a main signal that is in sight, or from a later distant signal that is clear.
- A main signal also shows the aspects of all the distant signals that stand before it.
- A driver always knows the signal by which the train starts, or leaves after changing ends.
"""

from otbridge.model.signalling.distances import SIGNAL_SIGHT_M
from otbridge.simulator.kernel.records import EPSILON, NEVER, World
from otbridge.simulator.kernel.route_uses import candidates
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import Record


@compiled
def _is_seen_clear(world: World, train: Record, number: int) -> bool:
    """For a lineside signal that is clear. What comes into sight during this time step counts."""
    step = world.steps[number]
    route = world.routes[step.route]
    sight_m = train.speed_ms * (route.sighting_s + world.settings[0].step_s) if train.speed_ms > 0 else SIGNAL_SIGHT_M
    distant_at_m, seen_to_m = step.start_m - route.distant_m, train.position_m + sight_m
    if not step.was_warned and distant_at_m <= seen_to_m:
        return True
    next_signal_m = world.steps[min(train.path.head + 1, number)].start_m
    return bool(distant_at_m <= next_signal_m <= seen_to_m)


@compiled
def _is_starting_signal(world: World, path: Record, number: int) -> bool:
    return bool(number == path.first_step or world.route_uses[world.steps[number - 1].route_use].turns)


@compiled
def _set_authority(world: World, train: Record) -> None:
    """No signal stands at the end of a course's last route."""
    path = train.path
    if path.end_known < path.end_step:
        path.authority_m = world.steps[path.end_known].start_m
    else:
        first, end = candidates(world, train)
        path.authority_m = path.reserved_m if first < end else NEVER


@compiled
def watch_signals(world: World, train: Record, now: float) -> None:
    """Clear the signals whose time has come, and let the driver read those in sight."""
    path = train.path
    while path.end_clear < path.end_step and world.steps[path.end_clear].clears_at <= now + EPSILON:
        step = world.steps[path.end_clear]
        route = world.routes[step.route]
        reading_point_m = step.start_m - route.distant_m - train.speed_ms * route.sighting_s
        step.was_warned = train.position_m > reading_point_m + EPSILON and not train.is_entering
        path.end_clear += 1
    for number in range(path.end_known, path.end_clear):
        if world.routes[world.steps[number].route].distant_m > 0 and not _is_starting_signal(world, path, number):
            is_known = _is_seen_clear(world, train, number)
        else:
            is_known = number == path.end_known
        if is_known:
            path.end_known = number + 1
    _set_authority(world, train)

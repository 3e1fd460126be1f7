"""Route commands. Assumed: they do nothing in a route mode that does not ask for them."""

from otbridge.otd import commands as otd
from otbridge.simulator.commands.target import Target, handles
from otbridge.simulator.ignored_commands import NoEffect
from otbridge.simulator.kernel.records import ALLOWED, AUTOMATIC, RESERVED
from otbridge.support.jit.records import Records


def _permits(target: Target, route_id: str, mode: int) -> Records:
    """The permits from the train's first on. Raises NoEffect unless the run has this route mode."""
    train, world = target.train, target.simulation.world
    route_mode = world.settings["route_mode"][0]
    target.route_use(route_id)
    works_anyway = mode == ALLOWED and route_mode == AUTOMATIC and world.quirks["bars_when_automatic"][0]
    if route_mode != mode and not works_anyway:
        raise NoEffect(f"the route mode is {target.simulation.model.simulation.route_mode}.")
    return world.permits[train["spec"]["first_permit"] :]


@handles(otd.SetRouteAllowed, from_time="time")
@handles(otd.SetRouteDisallowed, from_time="time")
def _allow(target: Target, command: otd.SetRouteAllowed | otd.SetRouteDisallowed) -> None:
    # Assumed: it holds for every time that the train comes to the route.
    permits, is_allowed = _permits(target, command.route_id, ALLOWED), isinstance(command, otd.SetRouteAllowed)
    for route_use in target.simulation.compiled.route_graphs[target.index].route_uses_of[command.route_id]:
        permits[route_use.number]["allowed"], permits[route_use.number]["disallowed"] = is_allowed, not is_allowed


@handles(otd.SetRouteReserve, from_time="time")
def _reserve(target: Target, command: otd.SetRouteReserve) -> None:
    # Assumed: the request stands until the route is free and is the train's next.
    permits = _permits(target, command.route_id, RESERVED)
    permits["requested"][
        target.route_use(command.route_id, unreserved=True) - target.course["spec"]["first_route_use"]
    ] = True


@handles(otd.CancelRoute)
def _cancel(target: Target, command: otd.CancelRoute) -> None:
    permits = _permits(target, command.route_id, RESERVED)
    for route_use in target.simulation.compiled.route_graphs[target.index].route_uses_of[command.route_id]:
        permits["requested"][route_use.number] = False

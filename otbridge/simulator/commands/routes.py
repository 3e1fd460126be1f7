"""Route commands. Assumed: they do nothing in a route mode that does not ask for them."""

from otbridge.otd import commands as otd
from otbridge.simulator.commands.target import NoEffect, Target, handles
from otbridge.simulator.kernel.records import ALLOWED, AUTOMATIC, RESERVED, Record


def _permit(target: Target, route_id: str, mode: int) -> Record:
    train, leg = target.train, target.leg(route_id)
    clock = target.simulation.clock
    works_anyway = mode == ALLOWED and clock["route_mode"] == AUTOMATIC and clock["bars_when_automatic"]
    if clock["route_mode"] != mode and not works_anyway:
        raise NoEffect(f"the route mode is {target.simulation.model.simulation.route_mode}.")
    return target.simulation.world.permits[train["first_permit"] + leg - train["first_leg"]]


@handles(otd.SetRouteAllowed, from_time="time")
def _allow(target: Target, command: otd.SetRouteAllowed) -> None:
    permit = _permit(target, command.route_id, ALLOWED)
    permit["allowed"], permit["disallowed"] = True, False


@handles(otd.SetRouteDisallowed, from_time="time")
def _disallow(target: Target, command: otd.SetRouteDisallowed) -> None:
    permit = _permit(target, command.route_id, ALLOWED)
    permit["allowed"], permit["disallowed"] = False, True


@handles(otd.SetRouteReserve, from_time="time")
def _reserve(target: Target, command: otd.SetRouteReserve) -> None:
    # Assumed: the request stands until the route is free and is the train's next.
    _permit(target, command.route_id, RESERVED)["requested"] = True


@handles(otd.CancelRoute)
def _cancel(target: Target, command: otd.CancelRoute) -> None:
    _permit(target, command.route_id, RESERVED)["requested"] = False

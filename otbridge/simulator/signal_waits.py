"""Who has to wait for whom in a simulated run."""

from typing import NamedTuple

from otbridge.simulator.kernel import loop
from otbridge.simulator.kernel.records import BUFFER_FULL, Kind
from otbridge.simulator.simulation import Simulation
from otbridge.support.compiling.records import NONE


class SignalWait(NamedTuple):
    """A train asks for a route that another has, and the signal stays at danger until `clears`."""

    train: str
    """The ID of the train that waits."""
    route: str
    """The route that it gets in the end."""
    clears: float
    """When the signal clears."""
    blocked_by: str
    """The ID of the train that it waits for."""


def signal_waits(simulation: Simulation, until: float, *, with_starts: bool = False) -> list[SignalWait]:
    """Run a simulation that has no commands pending, and note who had to wait for whom."""
    simulation.clock["wanted_kinds"] = 1 << Kind.ROUTE_RESERVED | with_starts << Kind.START_RESERVED
    simulation.fit_event_buffer()
    trains, routes = simulation.layout.trains.listed, simulation.layout.routes.listed
    waits, status, setting_s = [], BUFFER_FULL, simulation.model.simulation.route_setting_s
    while status == BUFFER_FULL:
        status, simulation.time, count = loop.advance(simulation.world, float(until))
        for time, *_, train, route, blocker in simulation.world.events[:count].tolist():
            if blocker != NONE:
                waits.append(SignalWait(trains[train], routes[route], time + setting_s, trains[blocker]))
    return waits

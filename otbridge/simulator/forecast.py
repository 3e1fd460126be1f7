"""What will happen if nobody intervenes, for policies to look at."""

from typing import NamedTuple

from otbridge.engine.traffic import Traffic
from otbridge.model.railway import Model
from otbridge.simulator import kernel
from otbridge.simulator.placing import load_placing
from otbridge.simulator.records import BUFFER_FULL, NONE, Kind
from otbridge.simulator.shadow import simulation_from
from otbridge.simulator.simulation import Simulation


class SignalWait(NamedTuple):
    """A train asks for a route that another has, and the signal stays at danger until `clears`."""

    train: str
    route: str
    clears: float
    blocked_by: str


def signal_waits(simulation: Simulation, until: float) -> list[SignalWait]:
    """Run a simulation that has no commands pending, and note who had to wait for whom."""
    simulation.clock["wanted_kinds"] = 1 << Kind.ROUTE_RESERVED
    simulation.fit_event_buffer()
    trains, routes = simulation.layout.trains.listed, simulation.layout.routes.listed
    waits, status, setting_s = [], BUFFER_FULL, simulation.model.simulation.route_setting_s
    while status == BUFFER_FULL:
        status, simulation.time, count = kernel.advance(simulation.world, float(until))
        for time, *_, train, route, blocker in simulation.world.events[:count].tolist():
            if blocker != NONE:
                waits.append(SignalWait(trains[train], routes[route], time + setting_s, trains[blocker]))
    return waits


class Forecast:
    """A simulation from the traffic picture, with no further delays and no holds. It takes about a millisecond."""

    def __init__(self, traffic: Traffic, horizon_s: float) -> None:
        self.signal_waits = signal_waits(simulation_from(traffic), traffic.time + horizon_s)

    @staticmethod
    def prepare(model: Model) -> None:
        """For a policy's `prepare`: refuses a model that cannot be simulated, and loads the compiled code."""
        world = Simulation(model, groups=()).world
        kernel.advance(world, 0.0)
        load_placing(world)

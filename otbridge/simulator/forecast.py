"""What will happen if nobody intervenes, for policies to look at."""

from typing import NamedTuple

from otbridge.engine.traffic import Traffic
from otbridge.model.railway import Model
from otbridge.simulator import kernel
from otbridge.simulator.placing import place, rebook
from otbridge.simulator.records import BUFFER_FULL, NEVER, NONE, Kind
from otbridge.simulator.shadow import simulation_from
from otbridge.simulator.simulation import Simulation


class SignalWait(NamedTuple):
    """A train asks for a route that another has, and the signal stays at danger until `clears`."""

    train: str
    route: str
    clears: float
    blocked_by: str


class Forecast:
    """A simulation from the traffic picture, with no further delays and no holds. It takes about a millisecond."""

    def __init__(self, traffic: Traffic, horizon_s: float) -> None:
        self._simulation = simulation = simulation_from(traffic)
        simulation.clock["wanted_kinds"] = 1 << Kind.ROUTE_RESERVED
        simulation.fit_event_buffer()
        self.signal_waits: list[SignalWait] = []
        trains, routes = simulation.layout.trains.listed, simulation.layout.routes.listed
        status = BUFFER_FULL
        while status == BUFFER_FULL:
            status, simulation.time, count = kernel.advance(simulation.world, float(traffic.time + horizon_s))
            for time, train, route, blocker in simulation.world.events[:count][
                ["time", "train", "subject", "detail"]
            ].tolist():
                if blocker != NONE:
                    clears = time + traffic.model.simulation.route_setting_s
                    self.signal_waits.append(SignalWait(trains[train], routes[route], clears, trains[blocker]))

    @staticmethod
    def prepare(model: Model) -> None:
        """For a policy's `prepare`: refuses a model that cannot be simulated, and loads the compiled code."""
        world = Simulation(model, groups=()).world
        kernel.advance(world, 0.0)
        rebook(world)
        place(world, 0, world.lists[:0], 0.0)

    def arrival(self, train: str, station: str) -> float | None:
        """When the train arrives at or passes the station, if it does so within the horizon."""
        layout, world = self._simulation.layout, self._simulation.world
        record = world.trains[layout.trains[train]]
        calls = world.calls[record["first_call"] : record["end_call"]]
        times = calls["arrived_at"][calls["station"] == layout.stations[station]].tolist()
        return next((time for time in times if abs(time) < NEVER), None)

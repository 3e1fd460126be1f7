"""The moment from which a plan is made: a shadow simulation, and the trains that the plan is for."""

from collections.abc import Collection

import numpy as np

from otbridge.engine.state.traffic import Traffic
from otbridge.model.paths.route_graph import RouteUse
from otbridge.prediction.shadow import SafePlaces, path_of, simulation_from
from otbridge.simulator.kernel.records import LEAVING, NEVER, PENDING, World
from otbridge.simulator.simulation import Simulation
from otbridge.support.jit.records import NONE, Records

_LEAST_STEP_S = 2.0  # finer steps cost time, and change hardly any decision


class Situation:
    def __init__(
        self,
        traffic: Traffic,
        horizon_s: float,
        safe_places: SafePlaces | None = None,
        only: Collection[str] | None = None,
    ) -> None:
        self.traffic, self.time = traffic, traffic.time
        self.simulation = simulation_from(traffic, safe_places=safe_places, only=only)
        self.layout, self.world = self.simulation.layout, self.simulation.world
        trains = self.world.trains
        self.is_unseen = (trains["state"] == PENDING) & (trains["spec"]["predecessor"] == NONE) & ~trains["inactive"]
        """The trains that may yet enter late."""
        self.is_overdue = self.is_unseen & (trains["due_time"] < self.time - self.world.settings["step_s"][0])
        self.world.settings["step_s"] = max(self.world.settings["step_s"][0], _LEAST_STEP_S)
        is_in_time = (trains["state"] > PENDING) | (trains["creation_time"] <= self.time + horizon_s)
        is_to_end = (trains["state"] < LEAVING) & ~trains["inactive"]
        self.next_outsider = float(trains["creation_time"][is_to_end & ~is_in_time].min(initial=NEVER))
        """When the first train appears that is beyond the horizon."""
        self.trains: list[int] = np.flatnonzero(is_to_end & is_in_time).tolist()
        """Those that run, or start within the horizon. Each is planned to its end."""
        self._paths = {index: path_of(self.layout, self.world, index) for index in self.trains}
        self._guarded: list[bool] = self.world.route_uses["guarded"].tolist()
        self._first_route_uses: list[int] = trains["spec"]["first_route_use"].tolist()
        self.has_two_way_track = any(
            self.is_two_way(index, route_use)
            for index in self.trains
            for route_use in self.layout.route_graph[index].first_route_uses
        )

    @staticmethod
    def put_off(simulation: Simulation, later_s: Records) -> None:
        trains = simulation.world.trains
        trains["entry_delay_s"] += later_s
        trains["creation_time"] += later_s
        simulation.sort_pending()

    def name(self, index: int) -> str:
        return self.layout.trains.listed[index]

    def sections(self, route_use: RouteUse) -> tuple[str, ...]:
        return self.layout.model.sections_by_route[route_use.route]

    def is_two_way(self, index: int, route_use: RouteUse) -> bool:
        """Or in a circle: wherever trains could shut one another in."""
        return self._guarded[self._first_route_uses[index] + route_use.number]

    def ends_on_single_track(self, route_use: RouteUse) -> bool:
        last_part = self.world.routes["end_part"][self.layout.routes[route_use.route]] - 1
        return bool(self.world.parts["contested"][last_part])

    def path(self, index: int, later: World | None = None) -> list[RouteUse]:
        """The route uses that the train has reserved: now, or in a run from now on."""
        if later is None and index in self._paths:
            return self._paths[index]
        return path_of(self.layout, later or self.world, index)

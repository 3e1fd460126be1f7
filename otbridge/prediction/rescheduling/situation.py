"""The moment from which a plan is made: a shadow simulation, and the trains that the plan is for."""

from collections.abc import Collection

from otbridge.engine.state.traffic import Traffic
from otbridge.model.paths.route_graph import RouteUse
from otbridge.prediction.forecast import shadow_of

_LEAST_STEP_S = 2.0  # finer steps cost time, and change hardly any decision


class Situation:
    """The present state of a run. Its shadow is never run: rollouts run copies."""

    def __init__(self, traffic: Traffic, horizon_s: float, only: Collection[str] | None = None) -> None:
        self.traffic, self.time = traffic, traffic.time
        self.shadow = shadow = shadow_of(traffic, only)
        shadow.avoid_deadlocks()  # `two_way.py` turns the resulting order into precedences
        self.model, self.route_graphs = shadow.model, shadow.route_graphs
        self.train, self.is_two_way = shadow.train, shadow.is_guarded
        self.is_unseen, self.is_overdue = shadow.unseen(), shadow.overdue()
        shadow.lengthen_steps(_LEAST_STEP_S)
        self.trains, self.next_outsider = shadow.trains_by(self.time + horizon_s)
        """The trains that run or start within the horizon, and when the first other train appears."""
        self._paths = {index: shadow.train(index).path() for index in self.trains}
        self.has_two_way_track = any(
            self.is_two_way(index, route_use)
            for index in self.trains
            for route_use in self.route_graphs[index].first_route_uses
        )

    def name(self, index: int) -> str:
        return self.shadow.train_ids[index]

    def sections(self, route_use: RouteUse) -> tuple[str, ...]:
        return self.model.sections_by_route[route_use.route]

    def path(self, index: int) -> list[RouteUse]:
        """The route uses that the train has reserved."""
        return self._paths[index] if index in self._paths else self.train(index).path()

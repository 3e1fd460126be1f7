"""The moment from which a plan is made: a shadow simulation, and the trains that the plan is for."""

import math
from collections.abc import Collection
from functools import cached_property
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from otbridge.engine.state.traffic import Traffic
from otbridge.model.paths.route_graph import RouteUse
from otbridge.prediction.forecast import shadow_of
from otbridge.prediction.objective import Objective
from otbridge.simulator.shadow import Shadow

_LEAST_STEP_S = 2.0  # finer steps cost time, and change hardly any decision


class Situation:
    """The present state of a run. Its shadow is never run: rollouts run copies."""

    def __init__(
        self, traffic: Traffic, horizon_s: float, only: Collection[str] | None = None, objective: Objective = "lateness"
    ) -> None:
        self.traffic, self.time, self.objective = traffic, traffic.time, objective
        self.shadow = shadow = shadow_of(traffic, only)
        shadow.avoid_deadlocks()  # the policy's own way to find a safe order, which `two_way.py` then imposes
        self.model, self.route_graphs = shadow.model, shadow.route_graphs
        self.train, self.is_two_way = shadow.train, shadow.is_guarded
        self.is_unseen, self.is_overdue = shadow.unseen(), shadow.overdue()
        shadow.lengthen_steps(_LEAST_STEP_S)
        self.trains, self.next_outsider = shadow.trains_by(self.time + horizon_s)
        """The trains that the plan is for, and when the first train beyond the horizon appears."""
        self.trains = self._with_next_courses(self.trains)
        self._paths = {index: shadow.train(index).path() for index in self.trains}
        self.has_two_way_track = any(
            self.is_two_way(index, route_use)
            for index in self.trains
            for route_use in self.route_graphs[index].first_route_uses
        )

    def _with_next_courses(self, trains: list[int]) -> list[int]:
        """A train passes its delay on to its vehicle's next course, so that course counts however late it starts."""
        unfinished = set(self.shadow.trains_by(math.inf)[0])
        return sorted({*trains, *unfinished.intersection(self.train(index).successor for index in trains)})

    def name(self, index: int) -> str:
        return self.shadow.train_ids[index]

    def sections(self, route_use: RouteUse) -> tuple[str, ...]:
        return self.model.sections_by_route[route_use.route]

    def path(self, index: int) -> list[RouteUse]:
        """The route uses that the train has reserved."""
        return self._paths[index] if index in self._paths else self.train(index).path()

    def entered(self, index: int) -> list[RouteUse]:
        """The same without the route uses whose reservation is only inferred."""
        train = self.traffic.trains.get(self.name(index))
        inferred = self.traffic.inferred.get(train, ()) if train else ()
        path = self.path(index)
        return list(takewhile(lambda route_use: route_use.route not in inferred, path)) if inferred else path

    @cached_property
    def due_times(self) -> NDArray[np.float64]:
        return self.shadow.due_times()

    @cached_property
    def _counted_calls(self) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """The rows of the calls that count for the lateness of the plan's trains, and their weights."""
        weights = np.zeros(len(self.due_times))
        for train in map(self.train, self.trains):
            weights[train.call_rows] = train.weight
        rows = np.flatnonzero(weights * np.isfinite(self.due_times))
        return rows, weights[rows]

    def cost_s(self, ended: Shadow) -> float:
        """The objective's value in a shadow in which the plan's trains have ended."""
        if self.objective == "exit-delay":
            return ended.weighted_delay_s(np.array(self.trains, np.int64))
        rows, weights = self._counted_calls
        late_s = ended.arrivals()[rows] - self.due_times[rows]
        return float(weights @ np.where(np.isfinite(late_s), np.maximum(late_s, 0.0), 0.0))

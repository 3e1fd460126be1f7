"""What happens if every train runs flat out from now on, and whom it would make late if one did not."""

from collections.abc import Iterable

import numpy as np

from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import Train
from otbridge.model.paths.route_graph import RouteUse
from otbridge.planning.driving.trip import Trip
from otbridge.prediction.eco_driving.advice import AdviceSpan
from otbridge.prediction.shadow import path_of, simulation_from
from otbridge.simulator.kernel import loop
from otbridge.simulator.kernel.records import COASTING, LIMIT, World
from otbridge.simulator.zones import add_zone, pieces_of

_RUN_ON_S = 120.0  # past the last call that counts, to see whether that is only later or not reached at all
_HARMLESS_S = 1.0
_ASKS_AHEAD_S = 15.0  # a wait this short for a route costs nothing
_WAITED_S = 2.0


class BaselineRollout:
    """It heeds other policies' intents, such as the orders of `reschedule`."""

    def __init__(self, traffic: Traffic, until: float) -> None:
        self.time, self.until, self._start = traffic.time, until, simulation_from(traffic)
        self._layout, self._plain = self._start.layout, self._start.copy().world
        loop.advance(self._plain, until + _RUN_ON_S)
        calls = self._plain.calls
        planned = np.where(np.isnan(calls["arrival"]), calls["departure"], calls["arrival"])
        counts = calls["listed"] & (calls["arrived_at"] > self.time) & (calls["arrived_at"] <= until)
        self._latest = np.where(counts, np.fmax(planned, calls["arrived_at"]) + _HARMLESS_S, np.inf)

    def path(self, train: Train) -> list[RouteUse]:
        return path_of(self._layout, self._plain, self._layout.trains[train.id])

    def clearings(self, train: Train) -> dict[RouteUse, float]:
        """When each signal clears whose route the train does not get at once."""
        record, setting_s = (
            self._plain.trains[self._layout.trains[train.id]],
            self._plain.settings["route_setting_s"][0],
        )
        steps = self._plain.steps[record["path"]["first_step"] : record["path"]["end_step"]]
        times = zip(self.path(train), steps["asked_at"].tolist(), steps["reserved_at"].tolist(), strict=True)
        return {
            route_use: got + float(setting_s)
            for route_use, asked, got in times
            if got > max(asked, self.time) + _WAITED_S
        }

    def makes_a_train_late(
        self, train: Train, trip: Trip, spans: Iterable[AdviceSpan], floor_kmh: float, end: float
    ) -> bool:
        """Whether any would then reach a call after its time, and later than it would anyway."""
        trial, index = self._start.copy(), self._layout.trains[train.id]
        for span in spans:
            coasts = span.phase.regime == "coast"
            values = {"kind": COASTING if coasts else LIMIT, "head_only": True, "train": index, "end": end}
            speed_ms = (floor_kmh if coasts else span.phase.speed_kmh) / 3.6
            for piece in pieces_of(span.stretch(trip, 0.0), self._layout.route_graph[index].next):
                add_zone(trial, *piece, speed_ms=speed_ms, **values)
        loop.advance(trial.world, self.until + _RUN_ON_S)
        trains, latest = trial.world.trains, self._latest.copy()
        first, route_graph = trains["first_call"][index], self._layout.route_graph[index]
        goal = first + route_graph.waypoints.index(route_graph.calls[trip.place])
        # Its own run is known better from its profile, unless it now has to wait for others.
        is_hindered = self._waited_s(trial.world, index) > self._waited_s(self._plain, index) + _ASKS_AHEAD_S
        latest[first : goal if is_hindered else trains["end_call"][index]] = np.inf
        return bool((trial.world.calls["arrived_at"] > latest).any())

    def _waited_s(self, world: World, index: int) -> float:
        steps = world.steps[
            self._start.world.trains["path"]["end_step"][index] : world.trains["path"]["end_step"][index]
        ]
        return float((steps["reserved_at"] - steps["asked_at"]).sum())

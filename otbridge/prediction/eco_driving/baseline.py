"""What happens if every train runs flat out from now on, and whom it would make late if one did not."""

from collections.abc import Iterable

import numpy as np

from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import Train
from otbridge.model.paths.route_graph import RouteUse
from otbridge.planning.driving.trip import Trip
from otbridge.prediction.eco_driving.advice import AdviceSpan
from otbridge.prediction.forecast import shadow_of

_RUN_ON_S = 120.0  # past the last call that counts, to see whether that is only later or not reached at all
_HARMLESS_S = 1.0
_WAITED_S = 2.0
_PROFILE_ERROR_S = 3.0


class BaselineRollout:
    """A shadow run with no driving advice. It heeds other policies' intents, such as the orders of `reschedule`."""

    def __init__(self, traffic: Traffic, until: float) -> None:
        self.time, self.until, self._start = traffic.time, until, shadow_of(traffic)
        self._plain, self._harmless_wait_s = self._start.copy(), traffic.route_request_s
        self._plain.run_until(until + _RUN_ON_S)
        arrivals, (planned, is_listed) = self._plain.arrivals(), self._plain.planned_arrivals()
        counts = is_listed & (arrivals > self.time) & (arrivals <= until)
        self._latest = np.where(counts, np.fmax(planned, arrivals) + _HARMLESS_S, np.inf)
        """For each call of each train: a later arrival than this does harm."""

    def path(self, train: Train) -> list[RouteUse]:
        return self._plain.train(self._plain.indices[train.id]).path()

    def clearings(self, train: Train) -> dict[RouteUse, float]:
        """When each signal clears whose route the train does not get at once."""
        setting_s = self._plain.model.simulation.route_setting_s
        return {
            reservation.route_use: reservation.time + setting_s
            for reservation in self._plain.train(self._plain.indices[train.id]).reservations()
            if reservation.time > max(reservation.asked_at, self.time) + _WAITED_S
        }

    def makes_a_train_late(
        self, train: Train, trip: Trip, spans: Iterable[AdviceSpan], floor_kmh: float, end: float
    ) -> bool:
        """Whether, under this advice, any train would reach a call after its time, and later than it would anyway."""
        trial, index = self._start.copy(), self._start.indices[train.id]
        advised = trial.train(index)
        held = len(advised.path())
        for span in spans:
            coasts = span.phase.regime == "coast"
            speed_ms = (floor_kmh if coasts else span.phase.speed_kmh) / 3.6
            trial.restrict(index, span.stretch(trip, 0.0), speed_ms, coasts=coasts, head_only=True, end=end)
        trial.run_until(self.until + _RUN_ON_S)
        latest = self._latest.copy()
        # The advised train's own run is known better from its profile, unless it now has to wait for others. But to
        # wait for a distant signal can cost more time than to run up to the main signal, as only the shadow shows.
        own_latest, waited_s = latest[advised.call_rows], self._plain.train(index).waited_s(held)
        if waited_s > _WAITED_S and "lineside" in trial.model.signalling.kinds:
            own_latest += _PROFILE_ERROR_S
            return bool((trial.arrivals() > latest).any())
        if advised.waited_s(held) > waited_s + self._harmless_wait_s:
            route_graph = trial.route_graphs[index]
            own_latest = own_latest[: route_graph.waypoints.index(route_graph.calls[trip.place])]
        own_latest[:] = np.inf
        return bool((trial.arrivals() > latest).any())

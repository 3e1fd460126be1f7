"""What a train aims for on its trip: its stop, a passing time, or the moment at which a signal clears."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from otbridge.engine.state.train import Train
from otbridge.model.paths.route_graph import RouteUse
from otbridge.planning.driving.driving import Driving
from otbridge.planning.driving.profile import Phase, Regime, SpeedProfile
from otbridge.planning.driving.trip import Trip
from otbridge.prediction.eco_driving.trips import TripPosition
from otbridge.support.clock import format_time

_WORTHWHILE_S = 0.3
_WORTHWHILE_KWH = 0.01
_GIVEN_S, _DEARER = 0.8, 1.2  # what a train may lose, once a second costs so many times more than was planned
_TOO_EARLY_S = 3.0
_NEAREST_AIM_M = 100.0
_AIMS_EVERY_M = 50.0  # so that plans for one signal can share their tables


class Style(NamedTuple):
    """How a train may be driven."""

    floor_kmh: float
    regimes: tuple[Regime, ...]
    passing_s: float
    """By how much it may miss a planned passing time."""


class DrivingPlan(NamedTuple):
    """A speed profile to one aim."""

    driving: Driving
    profile: SpeedProfile
    end: float
    """When the train is to be at the profile's end."""
    reason: str


class _Signal(NamedTuple):
    """A signal at danger on the trip."""

    at_m: float
    approach_m: Callable[[float], float]
    clears: float
    reason: str


class Aims:
    """Makes plans for a train that will be at `start`, whatever it is advised now. `after` is its last profile."""

    def __init__(self, train: Train, trip: Trip, start: TripPosition, style: Style, after: SpeedProfile | None) -> None:
        self._train, self._trip, self._start, self._style, self._after = train, trip, start, style, after
        self._whole = trip.driving(style.floor_kmh, regimes=style.regimes)
        self.fastest = self._whole.flat_out(start.position_m, start.speed_kmh)
        self.earliest_arrival = start.time + self.fastest.time_s

    def _to(self, end_m: float | None, end: float, reason: str) -> DrivingPlan | None:
        """None if there is no time to spare. A train that has fallen behind its plan does not chase the last second."""
        start, style, after = self._start, self._style, self._after
        time_s, least_s = end - start.time, self.fastest.time_s_at(end_m or self._trip.length_m)
        given_s = 0.0 if after is None else _GIVEN_S
        if time_s + given_s < least_s + _WORTHWHILE_S:
            return None
        driving = self._whole
        if end_m:
            driving = self._trip.driving(style.floor_kmh, regimes=style.regimes, end_m=end_m)
            least_s = driving.flat_out(start.position_m, start.speed_kmh).time_s
        profile = driving.least_energy(max(time_s, least_s), start.position_m, start.speed_kmh, after=after)
        if after is not None and profile.price > _DEARER * after.price:
            time_s = max(time_s + _GIVEN_S, least_s)
            profile = driving.least_energy(time_s, start.position_m, start.speed_kmh, after=after)
        return DrivingPlan(driving, profile, end, reason)

    def by_the_timetable(self, arrival: float) -> DrivingPlan | None:
        """A plan to arrive at this time, or else to keep the most urgent passing time."""
        start, spare_s = self._start, arrival - self.earliest_arrival
        plan = self._to(None, arrival, f"it has {spare_s:.0f} s to spare before {self._trip.station}")
        if plan is None or plan.profile.net_energy_kwh > self.fastest.net_energy_kwh - _WORTHWHILE_KWH:
            return None
        missed = []
        for waypoint, at_m in self._trip.passes():
            planned = None if waypoint.entry is None else self._train.timetable[waypoint.entry].time_in
            if planned is not None and at_m > start.position_m:
                latest, flat_out_s = planned + self._style.passing_s, self.fastest.time_s_at(at_m)
                if start.time + plan.profile.time_s_at(at_m) > latest:
                    missed.append(((latest - start.time) / flat_out_s, at_m, latest, waypoint.station))
        if not missed:
            return plan
        _, at_m, latest, station = min(missed)
        is_too_near = at_m < start.position_m + _NEAREST_AIM_M
        return None if is_too_near else self._to(at_m, latest, f"it is to pass {station} by {format_time(latest)}")

    def for_a_signal(self, clearings: Mapping[RouteUse, float], otherwise: DrivingPlan | None) -> DrivingPlan | None:
        """A plan for a signal at which the train would have to brake. Of several, the one with the lowest speed."""
        start, profile, met = self._start, otherwise.profile if otherwise else self.fastest, []
        for route_use, clears in clearings.items():
            signal_m = self._trip.starts_m.get(route_use, 0.0)
            if signal_m > start.position_m and clears > start.time:
                timed = profile if signal_m <= profile.end_m else self.fastest
                approach_m = self._train.approach_m(timed.speed_kmh_at(signal_m) / 3.6, route_use.route)
                if start.time + timed.time_s_at(signal_m - approach_m) < clears - 1:
                    met.append(
                        ((signal_m - start.position_m) / (clears - start.time), signal_m, clears, route_use.route)
                    )
        if not met:
            return None
        mean_ms, signal_m, clears, route = min(met)
        reason = f"the signal of {route} clears at {format_time(clears)}"
        signal = _Signal(signal_m, partial(self._train.approach_m, route=route), clears, reason)
        to_signal_m, clears_in_s = signal_m - start.position_m, clears - start.time
        steady_kmh = self._whole.steady_speed_kmh(start.speed_kmh, to_signal_m, clears_in_s, signal.approach_m)
        plan = self._to_the_approach(signal, steady_kmh or 3.6 * mean_ms)
        if plan is not None:
            plan = self._to_the_approach(signal, plan.profile.speed_kmh_at(signal_m)) or plan
        is_in_vain = plan is None or start.time + plan.profile.time_s < clears - _TOO_EARLY_S
        if is_in_vain and steady_kmh and "hold" in self._style.regimes:
            return self._by_braking(signal, steady_kmh) or plan
        return plan

    def _approach_point_m(self, signal: _Signal, speed_kmh: float) -> float | None:
        at_m = (signal.at_m - signal.approach_m(speed_kmh / 3.6)) // _AIMS_EVERY_M * _AIMS_EVERY_M
        return at_m if at_m >= self._start.position_m + _NEAREST_AIM_M else None

    def _to_the_approach(self, signal: _Signal, speed_kmh: float) -> DrivingPlan | None:
        at_m = self._approach_point_m(signal, speed_kmh)
        return None if at_m is None else self._to(at_m, signal.clears, signal.reason)

    def _by_braking(self, signal: _Signal, steady_kmh: float) -> DrivingPlan | None:
        """Where coasting does not lose enough time. A train that would have to crawl may as well stop."""
        at_m = self._approach_point_m(signal, steady_kmh)
        if at_m is None or steady_kmh < self._style.floor_kmh:
            return None
        driving = self._trip.driving(self._style.floor_kmh, regimes=self._style.regimes, end_m=at_m)
        profile = driving.run([Phase(self._start.position_m, "hold", steady_kmh)], self._start.speed_kmh)
        return DrivingPlan(driving, profile, signal.clears, signal.reason)

"""Slows a train early so that it meets a signal as it clears, after Štěpánek (2019), section 4.2.3.

When the signal clears, the train is at best on its braking curve. Its speed there decides how much time it loses: a
faster train has less speed to regain, but is further from the signal. The *steady speed* is the constant speed that
brings the train to the curve just as the signal clears. The longer the train runs at full speed, the lower its steady
speed becomes. The policy caps the train as soon as the steady speed loses no more time than braking late would.

Under lineside signalling, the steady speed brings the train to where the driver reads the distant signal.
"""

from pydantic import Field

import otbridge
from otbridge import Control, Group, Intent, Model, Parameters, Part, Policy, Traffic, Train, format_time, planning

_LIFT_EARLY_S = 2.5  # half the usual tick, so that a cap ends at the tick nearest to the clearing of the signal
_QUIET_INTERVAL_S = 20.0  # between forecasts, while they show no wait at a signal
_LEAST_SLOWING_KMH = 3.0


class ApproachParameters(Parameters):
    horizon_s: float = Field(300, gt=0, description="How far ahead conflicts are looked for.")
    min_speed_kmh: float = Field(30, gt=0, description="No train is slowed below this.")
    margin_s: float = Field(0, ge=0, description="The signal is taken to clear this much later than forecast.")
    extra_time_s: float = Field(
        -2, description="How much later than by braking late a train may be. More saves more energy."
    )


class Approach(Policy):
    """Foresees a conflict at a signal, and slows the second train early instead of letting it brake hard."""

    name = "approach"
    needs_groups = (Group.TRAIN, Group.TIMETABLE, Group.POSITION, Group.ROUTE)
    needs_model = (Part.ROUTES, Part.DYNAMICS)
    Params = ApproachParameters

    def prepare(self, model: Model) -> None:
        otbridge.Forecast.prepare(model)
        planning.Driving.prepare()

    def on_start(self, traffic: Traffic, control: Control) -> None:
        self._caps: dict[Train, tuple[Intent, float]] = {}
        """Each slowed train's cap, and the time at which its signal clears."""
        self._trips = otbridge.Trips(traffic)
        self._next_forecast = traffic.time

    def on_tick(self, traffic: Traffic, control: Control) -> None:
        for train, (cap, clears) in list(self._caps.items()):
            if traffic.time >= clears - _LIFT_EARLY_S or not cap.active:
                control.withdraw(cap, reason="the signal clears")
                del self._caps[train]
        if len(traffic.trains) >= 2 and traffic.time >= self._next_forecast:
            self._slow_trains_that_would_wait(traffic, control)

    def _slow_trains_that_would_wait(self, traffic: Traffic, control: Control) -> None:
        forecast = otbridge.Forecast(traffic, self.params.horizon_s)
        first_waits = {wait.train: wait for wait in reversed(forecast.signal_waits)}
        self._next_forecast = traffic.time if first_waits else traffic.time + _QUIET_INTERVAL_S
        for wait in first_waits.values():
            train = traffic.trains.get(wait.train)
            if train is None or train in self._caps:
                continue
            clears = wait.clears + self.params.margin_s
            speed_kmh = self._steady_speed_kmh(train, wait.route, clears, traffic)
            if speed_kmh is None:
                continue
            reason = f"{wait.blocked_by} keeps the signal of {wait.route} at danger until {format_time(wait.clears)}"
            self._caps[train] = (control.cap_speed(train, speed_kmh, reason=reason), clears)

    def _steady_speed_kmh(self, train: Train, route: str, clears: float, traffic: Traffic) -> float | None:
        """The speed to slow to now. None if slowing is too early, too late or not needed, or if a stop comes first."""
        trip_and_report = self._trips.of(train)
        if trip_and_report is None or train.stock is None:
            return None
        trip, (report_time, position_m, speed_kmh) = trip_and_report
        position_m += speed_kmh / 3.6 * (traffic.time - report_time)
        signal_m = trip.signal_m(route, position_m) or 0.0
        driving = trip.driving(0.0)
        steady_kmh = driving.steady_speed_kmh(
            speed_kmh, signal_m - position_m, clears - traffic.time, lambda speed_ms: train.approach_m(speed_ms, route)
        )
        if steady_kmh is None or not self.params.min_speed_kmh <= steady_kmh < speed_kmh - _LEAST_SLOWING_KMH:
            return None

        def time_left_s(lowest_kmh: float, before_signal_m: float) -> float:
            """The time for the rest of the trip, if the train may speed up again from this speed and place."""
            start_m = min(max(signal_m - before_signal_m, position_m), trip.length_m - 0.1)
            return driving.run([planning.Phase(start_m, "power")], lowest_kmh).time_s

        to_braking_point_m = signal_m - position_m - train.braking_distance_m(speed_kmh / 3.6)
        brakes_at = traffic.time + to_braking_point_m * 3.6 / speed_kmh
        after_late_braking_kmh = max(
            speed_kmh - 3.6 * train.stock.deceleration_ms2(speed_kmh / 3.6) * (clears - brakes_at), 0
        )
        signalling = traffic.model.signalling.of(route)
        if signalling.distant_m:  # a warned driver brakes until the main signal is in sight
            in_sight_kmh = 3.6 * 2 * train.stock.deceleration_ms2(0) * signalling.sighting_s
            after_late_braking_kmh = min(after_late_braking_kmh, in_sight_kmh)
        when_slowed_s = time_left_s(steady_kmh, train.approach_m(steady_kmh / 3.6, route))
        braking_late_s = time_left_s(after_late_braking_kmh, train.braking_distance_m(after_late_braking_kmh / 3.6))
        return None if when_slowed_s > braking_late_s + self.params.extra_time_s else steady_kmh

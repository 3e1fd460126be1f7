"""Slows a train early so that it meets a signal as it clears, after Štěpánek (2019), section 4.2.3.

When the signal clears, the train is at best on its braking curve, and its speed there decides how much time it loses:
a faster train has less to regain, but is further back. So the policy waits until the steady speed that reaches the
curve just in time has fallen to one that loses no more than braking late would.
"""

from pydantic import Field

import otbridge
from otbridge import Control, Group, Intent, Model, Parameters, Part, Policy, Traffic, Train, format_time, planning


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
        self._trips, self._next_forecast = otbridge.Trips(traffic), traffic.time

    def on_tick(self, traffic: Traffic, control: Control) -> None:
        for capped, (cap, clears) in list(self._caps.items()):
            if traffic.time >= clears - 2.5 or not cap.active:
                control.withdraw(cap, reason="the signal clears")
                del self._caps[capped]
        if len(traffic.trains) < 2 or traffic.time < self._next_forecast:
            return
        first_waits = {
            wait.train: wait for wait in reversed(otbridge.Forecast(traffic, self.params.horizon_s).signal_waits)
        }
        self._next_forecast = traffic.time + (0 if first_waits else 20)
        for wait in first_waits.values():
            train = traffic.trains.get(wait.train)
            if train is None or train in self._caps:
                continue
            clears = wait.clears + self.params.margin_s
            speed_kmh = self._steady_speed_kmh(train, wait.route, clears, traffic)
            if speed_kmh is not None:
                reason = (
                    f"{wait.blocked_by} keeps the signal of {wait.route} at danger until {format_time(wait.clears)}"
                )
                self._caps[train] = (control.cap_speed(train, speed_kmh, reason=reason), clears)

    def _steady_speed_kmh(self, train: Train, route: str, clears: float, traffic: Traffic) -> float | None:
        """The speed to slow to now, or None if it is too early, too late or not needed, or a stop comes first."""
        if (seen := self._trips.of(train)) is None or train.stock is None:
            return None
        trip, (time, position_m, speed_kmh) = seen
        position_m += speed_kmh / 3.6 * (traffic.time - time)
        signal_m, driving = trip.signal_m(route, position_m) or 0.0, trip.driving(0.0)
        steady_kmh = driving.steady_speed_kmh(speed_kmh, signal_m - position_m, clears - traffic.time)
        if steady_kmh is None or not self.params.min_speed_kmh <= steady_kmh < speed_kmh - 3:
            return None

        def time_left_s(lowest_kmh: float) -> float:
            """From the signal's braking curve, when it clears."""
            at_m = min(max(signal_m - train.braking_distance_m(lowest_kmh / 3.6), position_m), trip.length_m - 0.1)
            return driving.run([planning.Phase(at_m, "power")], lowest_kmh).time_s

        brakes_at = traffic.time + (signal_m - position_m - train.braking_distance_m(speed_kmh / 3.6)) * 3.6 / speed_kmh
        if_late_kmh = max(speed_kmh - 3.6 * train.stock.braking_ms2 * (clears - brakes_at), 0)
        return None if time_left_s(steady_kmh) > time_left_s(if_late_kmh) + self.params.extra_time_s else steady_kmh

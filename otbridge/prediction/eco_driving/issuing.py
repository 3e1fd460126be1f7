"""The advice that a train has been given on its trip, and the advice that it is to get next.

No command takes coasting or a limit back. So advice is given just before it is needed. It lasts only so long that a
train which runs unlike its model could still make up the difference in the rest of the trip.
"""

import math
from collections.abc import Iterator

from otbridge.engine.state.train import Train
from otbridge.planning.driving.driving import Driving
from otbridge.planning.driving.profile import Phase
from otbridge.planning.driving.trip import Trip
from otbridge.prediction.eco_driving.advice import Advice, AdviceSpan, spans_of
from otbridge.prediction.eco_driving.aims import DrivingPlan
from otbridge.prediction.eco_driving.trips import TripPosition

OUTLASTS_S = 10.0
"""Advice ends at a position. Its end time, which is this much later, is for a train that is held up."""
_SHORTEST_S, _LONGEST_S = 20.0, 180.0
_RESISTANCE_ERROR = 0.25  # the share by which the model's resistance may be wrong
_BEARABLE_S = 1.0
_STEP_KMH = 1.0  # a step of traction counts if it gains more speed than this


class AdviceIssuer:
    """Cuts the plans for one trip into pieces of advice, and remembers the pieces in force."""

    def __init__(self, train: Train, floor_kmh: float, step_s: float) -> None:
        self._train, self._floor_kmh, self._step_s = train, floor_kmh, step_s
        self._in_force: list[tuple[AdviceSpan, float]] = []
        self.next_need = -math.inf
        """When the last plan needs its next advice."""

    @property
    def spans(self) -> list[AdviceSpan]:
        return [span for span, _ in self._in_force]

    def first_free(self, driving: Driving, seen: TripPosition, time: float) -> TripPosition | None:
        """Where advice that arrives at this time could first take effect. None if that is at the trip's end."""
        self._in_force = [
            (span, end) for span, end in self._in_force if span.to_m > seen.position_m and end > seen.time
        ]
        phases = [Phase(seen.position_m, "power")]
        for span in self.spans:
            phases.append(span.phase._replace(start_m=max(span.phase.start_m, phases[-1].start_m)))
            phases.append(Phase(max(span.to_m, phases[-1].start_m), "power"))
        going_on = driving.run(phases, seen.speed_kmh)
        at_m = max(phases[-1].start_m, going_on.position_m_at(time - seen.time))
        if at_m >= driving.length_m - 1:
            return None
        return TripPosition(seen.time + going_on.time_s_at(at_m), at_m, going_on.speed_kmh_at(at_m))

    def due(self, trip: Trip, plan: DrivingPlan, start_time: float, by: float) -> Iterator[Advice]:
        """The advice for the phases that begin by this time."""
        profile = plan.profile
        self.next_need = start_time + profile.time_s
        for span in self._spans(plan):
            begins_s, ends_s = profile.time_s_at(span.phase.start_m), profile.time_s_at(span.to_m)
            if start_time + begins_s > by:
                self.next_need = start_time + begins_s
                return
            lasts_s = self._safe_s(plan, span, begins_s, ends_s)
            is_cut = begins_s + lasts_s < ends_s
            given = span._replace(to_m=profile.position_m_at(begins_s + lasts_s)) if is_cut else span
            self._in_force.append((given, math.ceil(start_time + begins_s + lasts_s + OUTLASTS_S)))
            yield self._as_advice(trip, plan, *self._in_force[-1])
            if is_cut:
                self.next_need = start_time + begins_s + lasts_s
                return

    def _spans(self, plan: DrivingPlan) -> Iterator[AdviceSpan]:
        """A simulator looks once a step. Where a step of traction counts, a limit fixes the speed to coast from."""
        profile = plan.profile
        for span in spans_of(profile):
            at_m, peak_kmh = span.phase.start_m, profile.speed_kmh_at(span.phase.start_m)
            step_m = peak_kmh / 3.6 * self._step_s
            gain_kmh = 4 * (peak_kmh - profile.speed_kmh_at(at_m - step_m / 4))
            tail_clears_m = at_m + 2 * step_m + (self._train.length_m or 0.0)
            is_no_brake = profile.speed_kmh_at(tail_clears_m) <= peak_kmh + gain_kmh / 2
            is_long_coast = span.phase.regime == "coast" and span.to_m > at_m + 3 * step_m
            if plan.driving.may_hold and gain_kmh > _STEP_KMH and is_no_brake and is_long_coast:
                from_m, to_m = max(at_m - step_m, float(profile.positions_m[0])), at_m + 1.5 * step_m
                yield AdviceSpan(Phase(from_m, "hold", peak_kmh), to_m)
                span = span._replace(phase=Phase(to_m, "coast"))
            yield span

    def _safe_s(self, plan: DrivingPlan, span: AdviceSpan, begins_s: float, ends_s: float) -> float:
        """How long advice may last: half the time that is left, and for coasting only what full power can make up."""
        profile, stock = plan.profile, self._train.stock
        lasts_s = min((profile.time_s - begins_s) / 2, _LONGEST_S, ends_s - begins_s)
        while stock and span.phase.regime == "coast" and lasts_s > _SHORTEST_S:
            at_m = min(profile.position_m_at(begins_s + lasts_s), profile.end_m - 1)
            speed_kmh = profile.speed_kmh_at(at_m)
            error_ms2 = -_RESISTANCE_ERROR * stock.acceleration_ms2(speed_kmh, 0, 0)
            lost_s = error_ms2 * lasts_s**2 / 2 / max(speed_kmh / 3.6, 1)
            in_hand_s = profile.time_s - begins_s - lasts_s - plan.driving.run([Phase(at_m, "power")], speed_kmh).time_s
            if lost_s <= in_hand_s / 2 + _BEARABLE_S:
                break
            lasts_s *= 0.7
        lasts_s = max(lasts_s, _SHORTEST_S)
        return ends_s - begins_s if ends_s - begins_s < lasts_s + _SHORTEST_S / 2 else lasts_s

    def _as_advice(self, trip: Trip, plan: DrivingPlan, span: AdviceSpan, end: float) -> Advice:
        train, phase = self._train, span.phase
        if phase.regime == "hold":
            return Advice(
                train.id, "hold", phase.speed_kmh, span.stretch(trip, train.length_m or 0.0), end, plan.reason
            )
        # A simulator looks once a step, and so half a step late on average.
        from_m, to_m = (
            at - plan.profile.speed_kmh_at(at) / 3.6 * self._step_s / 2 for at in (phase.start_m, span.to_m)
        )
        return Advice(train.id, "coast", self._floor_kmh, trip.stretch(from_m, max(to_m, from_m + 1)), end, plan.reason)

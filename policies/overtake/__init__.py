"""Holds a slow train in a station so that a faster one can pass.

The rule `thesis` is that of Štěpánek (2019), section 5.3; the rule `eta` follows Thomaash/dp. Whether an overtaking
can be carried out safely is judged in `passing.py`, for both.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from otbridge import (
    Call,
    Control,
    Group,
    Intent,
    Model,
    Names,
    Parameters,
    Part,
    Policy,
    Traffic,
    Train,
    format_time,
)

from .deadlines import Deadlines
from .passing import PassingPlaces


class OvertakeParameters(Parameters):
    rule: Literal["thesis", "eta"] = Field("thesis", description="By top speed and gap, or by estimated arrival.")
    stations: Names = Field((), description="Where trains may be overtaken. Default: wherever the tracks allow.")
    max_wait_s: float = Field(600, gt=0, description="The longest that a train waits beyond its own departure.")
    patience_s: float = Field(120, gt=0, description="How long the overtaker may stand still out of course.")
    review_s: float = Field(
        15,
        ge=0,
        description="The time between reviews of its plans while a slow train is about to take its way past a station. "
        "Otherwise it is up to four times as long. Releases do not wait for it.",
    )
    detection_m: float = Field(6000, gt=0, description="thesis: the largest gap at which a train is let by.")
    threshold_kmh: float = Field(130, ge=0, description="thesis: trains with a lower top speed may be overtaken.")
    any_stopping_train: bool = Field(
        False, description="thesis: overtake a stopping train whatever its top speed, as the thesis's prose says."
    )
    threshold_s: float = Field(
        120, ge=0, description="eta: how much earlier the overtaker must be due at the next place."
    )
    bonus_s: dict[str, float] = Field({}, description="eta: seconds by which a category's trains count as earlier.")
    stop_penalty_s: float = Field(
        0, description="eta: seconds by which a train that stops here anyway counts as later."
    )
    cancel_margin_s: float = Field(30, ge=0, description="eta: how far below the threshold a plan is cancelled.")


@dataclass
class _OvertakingPlan:
    slow: Train
    fast: Train
    station: str
    calls: tuple[Call, Call]
    """The slow train's, and the fast one's."""
    order: Intent
    track: Intent | None


class Overtake(Policy):
    """Lets faster trains pass slower ones in stations."""

    name = "overtake"
    needs_groups = (Group.TRAIN, Group.TIMETABLE, Group.POSITION, Group.ROUTE)
    needs_model = (Part.TIMETABLE, Part.ROUTES)
    orders_trains = True
    Params = OvertakeParameters

    def model_needs(self) -> tuple[Part, ...]:
        return (*self.needs_model, Part.TIMES if self.params.rule == "eta" else Part.TOP_SPEEDS)

    def prepare(self, model: Model) -> None:
        for station in self.params.stations:
            model.require(station=station)

    def on_start(self, traffic: Traffic, control: Control) -> None:
        self._places = PassingPlaces(traffic, control, self.params.stations)
        self._traffic, self._deadlines = traffic, Deadlines(traffic, control, self._places)
        self._plans: list[_OvertakingPlan] = []
        self._next_review = traffic.time
        self._given_up: set[tuple[Train, Train, tuple[Call, Call]]] = set()

    def watches(self, train: Train) -> bool:
        return self._places.next_place(train) is not None

    def on_tick(self, traffic: Traffic, control: Control) -> None:
        if traffic.time >= self._next_review or any(_is_over(plan, control) for plan in self._plans):
            self._review(traffic, control)
            self._next_review = traffic.time + self._time_to_next_review_s(control)
        if traffic.sees_reservations or not self._plans:
            control.wake_at(self._next_review)

    def _time_to_next_review_s(self, control: Control) -> float:
        """A plan that is made or given up later does the same, as long as that is before the train's last chance."""
        review_s = self.params.review_s
        if control.runs_free or not self._traffic.sees_reservations:
            return review_s
        spare_s = self._deadlines.least_time_left_s({plan.slow for plan in self._plans})
        for plan in self._plans:
            if self.params.rule == "eta" or plan.fast.stands:
                spare_s = min(spare_s, 2.5 * review_s)
            if plan.slow.station == plan.station:
                spare_s = min(spare_s, plan.slow.ready_time() + self.params.max_wait_s - self._traffic.time)
        return min(max(spare_s - review_s / 2, review_s), 4 * review_s)

    def _review(self, traffic: Traffic, control: Control) -> None:
        # New plans are made before old ones end, so that a train can be overtaken twice without asking for its exit.
        ended = []
        for plan in self._plans.copy():
            if why := self._why_ended(plan, traffic):
                ended.append((plan, why))
                self._plans.remove(plan)
                self._given_up.add((plan.slow, plan.fast, plan.calls))
        for station, queue in self._places.queues(self._may_pass):
            for slow, fast, reason in self._wanted(station, queue, traffic):
                self._plan(slow, fast, station, reason, traffic, control)
        for plan, why in ended:
            control.withdraw(plan.order, reason=why)
            if plan.track and all(other.track is not plan.track for other in self._plans):
                control.withdraw(plan.track, reason=why)

    def _wanted(
        self, station: str, queue: list[tuple[float, Train]], traffic: Traffic
    ) -> Iterator[tuple[Train, Train, str]]:
        for place, (distance_m, slow) in enumerate(queue):
            for behind_m, fast in queue[place + 1 :]:
                if not self._places.follows(slow, fast, station):
                    continue
                if self.params.rule == "thesis":
                    reason = self._by_speed(slow, fast, behind_m - distance_m)
                else:
                    reason = self._by_arrival(slow, fast, station, traffic, self.params.threshold_s)
                if reason and behind_m > distance_m:
                    yield slow, fast, reason
                if self.params.rule == "thesis":
                    break  # only the train directly behind

    def _may_pass(self, slow: Train, fast: Train) -> bool:
        """By what never changes about the two, so that most trains need no closer look."""
        if self.params.rule == "eta":
            return True
        if slow.top_speed_kmh is None or fast.top_speed_kmh is None:
            return False
        is_slower, traffic = slow.top_speed_kmh < fast.top_speed_kmh, self._traffic
        by_listing = is_slower and (slow.top_speed_kmh < self.params.threshold_kmh or _is_stopping(slow, traffic))
        by_prose = self.params.any_stopping_train and _is_stopping(slow, traffic) and not _is_stopping(fast, traffic)
        return by_listing or by_prose

    def _by_speed(self, slow: Train, fast: Train, gap_m: float) -> str | None:
        if gap_m >= self.params.detection_m or not self._may_pass(slow, fast):
            return None
        return (
            f"{fast.id} ({fast.top_speed_kmh:g} km/h) is {gap_m / 1000:.1f} km behind {slow.id} "
            f"({slow.top_speed_kmh:g} km/h)"
        )

    def _by_arrival(self, slow: Train, fast: Train, station: str, traffic: Traffic, threshold_s: float) -> str | None:
        goal = self._places.next_chance(slow, fast, station)
        slow_due, fast_due = traffic.expected(slow, goal or ""), traffic.expected(fast, goal or "")
        if slow_due is None or fast_due is None:
            return None
        if self.params.bonus_s or self.params.stop_penalty_s:
            threshold_s += self._handicap_s(fast, station) - self._handicap_s(slow, station)
        if slow_due - fast_due <= threshold_s:
            return None
        return f"{fast.id} is due at {goal} at {format_time(fast_due)}, and {slow.id} at {format_time(slow_due)}"

    def _handicap_s(self, train: Train, station: str) -> float:
        entry = train.entry(station)
        return (self.params.stop_penalty_s if entry and entry.stops else 0) - self.params.bonus_s.get(
            train.category or "", 0
        )

    def _plan(self, slow: Train, fast: Train, station: str, reason: str, traffic: Traffic, control: Control) -> None:
        calls = (slow.call(station), fast.call(station))
        if (slow, fast, calls) in self._given_up:
            return
        for plan in self._plans:  # a train that is to overtake here is not overtaken here
            if plan.station == station and (plan.fast is slow or (plan.slow is slow and plan.fast is fast)):
                return
        if self._has_waited_enough(slow, station, traffic) or self._places.obstacle(
            slow, fast, station, self.params.patience_s
        ):
            return
        track = self._places.siding_for(slow, fast, station)
        choice = control.use_track(slow, station, track, reason=f"to leave a track for {fast.id}") if track else None
        order = control.order(fast, slow, station, until_route=fast.exits(station)[0].route, reason=reason)
        self._plans.append(_OvertakingPlan(slow, fast, station, calls, order, choice))

    def _has_waited_enough(self, slow: Train, station: str, traffic: Traffic) -> bool:
        return slow.station == station and traffic.time - slow.ready_time() >= self.params.max_wait_s

    def _why_ended(self, plan: _OvertakingPlan, traffic: Traffic) -> str | None:
        slow, fast, station = plan.slow, plan.fast, plan.station
        if not plan.order.active:
            return f"{slow.id} no longer waits for {fast.id}"
        if self._has_waited_enough(slow, station, traffic):
            return f"{slow.id} has waited {self.params.max_wait_s:g} s for {fast.id}"
        if self.params.rule == "eta" and fast.route_at(station) is None:
            lower_s = self.params.threshold_s - self.params.cancel_margin_s
            if not self._by_arrival(slow, fast, station, traffic, lower_s):
                return f"waiting for {fast.id} is no longer worth it"
        return self._places.obstacle(slow, fast, station, self.params.patience_s)


def _is_over(plan: _OvertakingPlan, control: Control) -> bool:
    """Whether it has been carried out, or plainly cannot be."""
    return not plan.order.active or plan.slow.has_its_exit(plan.calls[0]) or not control.keeps_exits_free


def _is_stopping(train: Train, traffic: Traffic) -> bool:
    return traffic.model.category_of(train.course).stopping or (
        train.category == "Os" and "Os" not in traffic.model.categories
    )

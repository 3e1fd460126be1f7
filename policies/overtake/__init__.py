"""Holds a slow train in a station so that a faster one can pass.

A *passing place* is a station with a choice of tracks. The policy works in *reviews*, each with these steps:

1. At each passing place, it sorts the trains that approach by their distance.
2. A rule picks the pairs in which the train behind should pass. The rule `thesis` compares top speeds, as in
   Štěpánek (2019), section 5.3. The rule `eta` compares estimated arrivals, as in Thomaash/dp.
3. `passing.py` judges whether the overtaking is possible: the slow train can still wait, and a track is left free.
4. If so, the policy makes a *plan*: a precedence out of the station, and perhaps a track for the slow train.

The engine ends the precedence when the fast train has its exit route. A review gives a plan up sooner if the plan has
become impossible or useless. The same plan is never made twice.

Reviews take most of the policy's time, and each one pauses the simulation. So the policy sleeps between them, for as
long as `deadlines.py` allows.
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

# These are multiples of the parameter `review_s`.
_LONGEST_INTERVAL = 4.0
_UNSTABLE_PLAN_DEADLINE = 2.5  # for a plan that may have to be given up at any time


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
    """The slow train waits at the station until the fast train has passed."""

    slow: Train
    fast: Train
    station: str
    calls: tuple[Call, Call]
    """The slow train's call at the station, and the fast train's."""
    precedence: Intent
    track_choice: Intent | None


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
        self._traffic = traffic
        self._places = PassingPlaces(traffic, control, self.params.stations)
        self._deadlines = Deadlines(traffic, control, self._places)
        self._plans: list[_OvertakingPlan] = []
        self._next_review = traffic.time
        self._ended_plans: set[tuple[Train, Train, tuple[Call, Call]]] = set()

    def watches(self, train: Train) -> bool:
        return self._places.next_place(train) is not None

    def on_tick(self, traffic: Traffic, control: Control) -> None:
        if traffic.time >= self._next_review or any(_is_over(plan, control) for plan in self._plans):
            self._review(control)
            self._next_review = traffic.time + self._time_to_next_review_s(control)
        # Without events for reservations, a plan needs every tick.
        if traffic.sees_reservations or not self._plans:
            control.wake_at(self._next_review)

    def _time_to_next_review_s(self, control: Control) -> float:
        """A review can be put off until just before some train's last chance to wait, with the same result."""
        review_s = self.params.review_s
        if control.runs_free or not self._traffic.sees_reservations:
            return review_s
        spare_s = self._deadlines.least_time_left_s({plan.slow for plan in self._plans})
        for plan in self._plans:
            if self.params.rule == "eta" or plan.fast.stands:
                spare_s = min(spare_s, _UNSTABLE_PLAN_DEADLINE * review_s)
            if plan.slow.station == plan.station:
                spare_s = min(spare_s, plan.slow.ready_time() + self.params.max_wait_s - self._traffic.time)
        return min(max(spare_s - review_s / 2, review_s), _LONGEST_INTERVAL * review_s)

    def _review(self, control: Control) -> None:
        ended = []
        for plan in self._plans.copy():
            if reason := self._reason_to_end(plan):
                ended.append((plan, reason))
                self._plans.remove(plan)
                self._ended_plans.add((plan.slow, plan.fast, plan.calls))
        for station, queue in self._places.queues(self._may_pass):
            for slow, fast, reason in self._wanted_overtakings(station, queue):
                self._plan_if_possible(slow, fast, station, reason, control)
        # The old intents end last, so that a train can be overtaken twice without asking for its exit in between.
        for plan, reason in ended:
            control.withdraw(plan.precedence, reason=reason)
            if plan.track_choice and all(other.track_choice is not plan.track_choice for other in self._plans):
                control.withdraw(plan.track_choice, reason=reason)

    def _wanted_overtakings(self, station: str, queue: list[tuple[float, Train]]) -> Iterator[tuple[Train, Train, str]]:
        """The slow train, the fast train and the reason, for each overtaking that the rule asks for."""
        for position, (slow_distance_m, slow) in enumerate(queue):
            for fast_distance_m, fast in queue[position + 1 :]:
                if not self._places.follows(slow, fast, station):
                    continue
                if self.params.rule == "thesis":
                    reason = self._reason_by_speed(slow, fast, fast_distance_m - slow_distance_m)
                else:
                    reason = self._reason_by_arrival(slow, fast, station, self.params.threshold_s)
                if reason and fast_distance_m > slow_distance_m:
                    yield slow, fast, reason
                if self.params.rule == "thesis":
                    break  # this rule looks only at the train directly behind

    def _may_pass(self, slow: Train, fast: Train) -> bool:
        """A quick test by top speeds and categories, which never change. Most pairs need no closer look."""
        if self.params.rule == "eta":
            return True
        if slow.top_speed_kmh is None or fast.top_speed_kmh is None:
            return False
        model = self._traffic.model
        # The thesis's program listing and its prose give different conditions. This one is the listing's.
        is_slower = slow.top_speed_kmh < fast.top_speed_kmh
        if is_slower and (slow.top_speed_kmh < self.params.threshold_kmh or _is_stopping_train(slow, model)):
            return True
        return (
            self.params.any_stopping_train and _is_stopping_train(slow, model) and not _is_stopping_train(fast, model)
        )

    def _reason_by_speed(self, slow: Train, fast: Train, gap_m: float) -> str | None:
        """Why the rule `thesis` wants this overtaking, or None if it does not."""
        if gap_m >= self.params.detection_m or not self._may_pass(slow, fast):
            return None
        return (
            f"{fast.id} ({fast.top_speed_kmh:g} km/h) is {gap_m / 1000:.1f} km behind {slow.id} "
            f"({slow.top_speed_kmh:g} km/h)"
        )

    def _reason_by_arrival(self, slow: Train, fast: Train, station: str, threshold_s: float) -> str | None:
        """Why the rule `eta` wants this overtaking, or None if it does not."""
        goal = self._places.next_chance(slow, fast, station)
        if goal is None:
            return None
        slow_due, fast_due = self._traffic.expected(slow, goal), self._traffic.expected(fast, goal)
        if slow_due is None or fast_due is None:
            return None
        if self.params.bonus_s or self.params.stop_penalty_s:
            threshold_s += self._handicap_s(fast, station) - self._handicap_s(slow, station)
        if slow_due - fast_due <= threshold_s:
            return None
        return f"{fast.id} is due at {goal} at {format_time(fast_due)}, and {slow.id} at {format_time(slow_due)}"

    def _handicap_s(self, train: Train, station: str) -> float:
        """The time that the rule `eta` adds to the train's estimated arrival."""
        entry = train.entry(station)
        penalty_s = self.params.stop_penalty_s if entry and entry.stops else 0
        return penalty_s - self.params.bonus_s.get(train.category or "", 0)

    def _plan_if_possible(self, slow: Train, fast: Train, station: str, reason: str, control: Control) -> None:
        calls = (slow.call(station), fast.call(station))
        if (slow, fast, calls) in self._ended_plans:
            return
        for plan in self._plans:
            # The plan may exist already. And a train that is to overtake here is not overtaken here.
            if plan.station == station and ((plan.slow is slow and plan.fast is fast) or plan.fast is slow):
                return
        if self._has_waited_enough(slow, station) or self._places.obstacle(slow, fast, station, self.params.patience_s):
            return
        track_choice = None
        if track := self._places.siding_for(slow, fast, station):
            track_choice = control.use_track(slow, station, track, reason=f"to leave a track for {fast.id}")
        precedence = control.order(fast, slow, station, until_route=fast.exits(station)[0].route, reason=reason)
        self._plans.append(_OvertakingPlan(slow, fast, station, calls, precedence, track_choice))

    def _has_waited_enough(self, slow: Train, station: str) -> bool:
        return slow.station == station and self._traffic.time - slow.ready_time() >= self.params.max_wait_s

    def _reason_to_end(self, plan: _OvertakingPlan) -> str | None:
        slow, fast, station = plan.slow, plan.fast, plan.station
        if not plan.precedence.active:
            return f"{slow.id} no longer waits for {fast.id}"
        if self._has_waited_enough(slow, station):
            return f"{slow.id} has waited {self.params.max_wait_s:g} s for {fast.id}"
        if self.params.rule == "eta" and fast.route_at(station) is None:
            lower_threshold_s = self.params.threshold_s - self.params.cancel_margin_s
            if not self._reason_by_arrival(slow, fast, station, lower_threshold_s):
                return f"waiting for {fast.id} is no longer worth it"
        return self._places.obstacle(slow, fast, station, self.params.patience_s)


def _is_over(plan: _OvertakingPlan, control: Control) -> bool:
    """A quick test, made between reviews, of whether the plan has been carried out or has become impossible."""
    return not plan.precedence.active or plan.slow.has_its_exit(plan.calls[0]) or not control.keeps_exits_free


def _is_stopping_train(train: Train, model: Model) -> bool:
    """`Os` is the Czech category of stopping trains. It counts as such unless the model defines it."""
    return model.category_of(train.course).stopping or (train.category == "Os" and "Os" not in model.categories)

"""Dispatches a one-track closure live, by Křížan's (2024) order or in Rebo and Bartl's (2001) batches.

Where one track of a double line is closed, both directions share the other track between two stations. A course's way
over that track is a *passage*. A train is *admitted* once it has its route onto the track, and it is *through* once it
has reached the station at the other end.

The policy plans every `replan_s`, and at once when a train is admitted or appears:

1. `site.py` estimates when each train within the horizon could enter.
2. Some trains are *fixed* at the head of the order: the admitted trains, then those that are about to enter, and then
   those that have waited too long.
3. The method orders the other trains: by the least cost (`Sequencer`), or in alternating batches (`batches.py`).
4. `precedences.py` makes each train wait at its entry station for the train before it.

The picture's times are in seconds, but those of a `ClosureTrain` and a `Plan` are in minutes.
"""

import math
from functools import partial
from statistics import fmean
from typing import Any, Literal

from pydantic import Field

from otbridge import (
    Call,
    Clock,
    Control,
    Group,
    InputError,
    Model,
    Parameters,
    Part,
    Policy,
    Traffic,
    Train,
    format_time,
)
from otbridge.planning import ClosureRules, ClosureTrain, Plan, Sequencer

from .batches import best_batches, plan_in_batches
from .precedences import ClosurePrecedences
from .site import Passage, Site, passages_of, tracks_for

_FORECAST_JUDGED_AT_MIN = 10.0  # the metrics judge the forecast that was made this long before a train was to enter
_DEFAULT_WINDOW = 7  # how many trains the sequencer orders at once


class ClosureParameters(Parameters):
    method: Literal["order", "cycle", "first-come"] = Field(
        "order", description="Křížan's order; alternating batches; or only measure."
    )
    between: tuple[str, str] | None = Field(
        None, description="The two stations; direction 1 leaves the first. Default: the model's closure."
    )
    start: Clock | None = Field(None, description="When the closure begins. Default: as in the model.")
    end: Clock | None = Field(None, description="When it ends. Default: as in the model.")
    preset: Literal["line", "generic", "flat"] = Field("line", description="order: the thresholds.")
    settings: dict[str, Any] = Field(
        {}, description="Intervals, classes, thresholds, window and tracks, as for `closure order`."
    )
    batches: tuple[int, int] | None = Field(
        None, description="cycle: the most trains in a row. Default: the best for the timetable."
    )
    added_run_min: tuple[float, float] = Field((0, 0), description="Added to each direction's planned running time.")
    horizon_s: float = Field(600, gt=0, description="How far ahead trains are planned.")
    replan_s: float = Field(30, ge=0, description="How often the plan is made anew.")
    freeze_s: float = Field(120, ge=0, description="A train this near to entering keeps its place.")
    max_wait_s: float = Field(1500, gt=0, description="A train that has waited this long goes next.")


class Closure(Policy):
    """Decides the order of trains through a track closure, and publishes its forecast."""

    name = "closure"
    needs_groups = (Group.TRAIN, Group.TIMETABLE, Group.ROUTE, Group.POSITION)
    needs_model = (Part.TIMES, Part.ROUTES)
    orders_trains = True
    Params = ClosureParameters

    def prepare(self, model: Model) -> None:
        params = self.params
        between, start, end = self._stations_and_times(model)
        for station in between:
            model.require(station=station)
        self._start, self._end = start or 0.0, end or math.inf
        rules = ClosureRules.model_validate({"preset": params.preset, "window": _DEFAULT_WINDOW} | params.settings)
        self._passages_in = partial(passages_of, between=between, rules=rules)
        passages = self._passages_in(model)
        if not passages:
            raise InputError(f"no course has planned times at both {between[0]} and {between[1]}.")
        if rules.tracks is None:
            tracks = tracks_for(model, passages, direction=1), tracks_for(model, passages, direction=2)
            rules = rules.model_copy(update={"tracks": tracks})
        self._sequencer = Sequencer(rules, rules.closure)
        if params.method == "cycle":
            self._batches = params.batches or best_batches(passages, rules)

    def _stations_and_times(self, model: Model) -> tuple[tuple[str, str], float | None, float | None]:
        """The closure's two stations, its start and its end. What the parameters lack is taken from the model."""
        params = self.params
        for closure in model.closures:
            if closure.between and (params.between is None or set(params.between) == set(closure.between)):
                times = closure if params.start is None and params.end is None else params
                return params.between or closure.between, times.start, times.end
        if params.between is None:
            raise InputError("it needs the two stations, as in closure:between=[H,N], or a closure in the model.")
        return params.between, params.start, params.end

    def watches(self, train: Train) -> bool:
        if train.id not in self._passages:
            return False
        return bool(self._later_passages[train.id]) or not train.has_left(self._passages[train.id].entry_call)

    def on_start(self, traffic: Traffic, control: Control) -> None:
        self._site = Site(traffic, control, self.params.added_run_min)
        self._precedences = ClosurePrecedences(control)
        self._passages: dict[str, Passage] = {}
        """Each train's present or next passage."""
        self._load_passages(traffic.model)
        self._admitted: list[str] = []
        """The trains that have been admitted, oldest first. Those that are through stay in the list."""
        self._order: list[str] = []
        """The planned order of the trains that were not admitted at the last planning."""
        self._unseen: set[str] = set()
        """The planned or overdue trains that have not appeared. A new plan is made when one of them appears."""
        self._forecast_arrivals: dict[tuple[str, Call], float] = {}
        self._next_plan = traffic.time

    def _load_passages(self, model: Model) -> None:
        """Take each train's passages from the model, starting with its present one."""
        self._model = model
        remaining: dict[str, list[Passage]] = {}
        for passage in self._passages_in(model):
            train_id = passage.course.id
            present = self._passages.get(train_id)
            if present is None or passage.entry_call == present.entry_call or train_id in remaining:
                remaining.setdefault(train_id, []).append(passage)
        self._passages = {train_id: passages[0] for train_id, passages in remaining.items()}
        self._later_passages = {train_id: passages[1:] for train_id, passages in remaining.items()}
        self._unfinished = dict(self._passages)
        """The same as `_passages`, without the trains that were through at the last planning."""

    def on_tick(self, traffic: Traffic, control: Control) -> None:
        if traffic.model is not self._model:  # OpenTrack has shown other planned times
            self._load_passages(traffic.model)
        if self.params.method == "first-come":
            return
        if not control.keeps_exits_free:
            self._precedences.withdraw_all_but((), "a hold cannot keep it from taking the track")
            return
        has_admitted = self._admit_trains(traffic)
        waiting = set(self._order).difference(self._admitted)
        has_changed = self._precedences.review(waiting, has_admitted=has_admitted)
        has_appeared = not self._unseen.isdisjoint(traffic.trains)
        if has_admitted or has_changed or has_appeared or traffic.time >= self._next_plan:
            self._next_plan = traffic.time + self.params.replan_s
            self._site.watch(None if has_admitted else self._passage_due_to_enter())
            self._advance_passages()
            plan = self._plan(traffic)
            self._note_forecast(plan, traffic, control)
            self._carry_out(plan, traffic)

    def _admit_trains(self, traffic: Traffic) -> bool:
        """Note the trains that have got their route onto the track. Returns whether there are new ones."""
        # This looks at all trains, and not only at the next: a train may get its route before it can be held.
        waiting = [
            train_id for train_id in traffic.trains if train_id in self._unfinished and train_id not in self._admitted
        ]
        admitted = [train_id for train_id in waiting if self._site.has_its_route(self._unfinished[train_id])]
        self._admitted += admitted
        return bool(admitted)

    def _passages_inside(self) -> list[Passage]:
        return [self._unfinished[train_id] for train_id in self._admitted if train_id in self._unfinished]

    def _passage_due_to_enter(self) -> Passage | None:
        """The first passage of the planned order, if the track is free."""
        if self._order and all(map(self._site.is_through, self._passages_inside())):
            return self._unfinished.get(self._order[0])
        return None

    def _advance_passages(self) -> None:
        """Drop the passages of trains that are through. A train that comes back starts its next passage."""
        is_through = self._site.is_through
        for train_id, later in self._later_passages.items():
            while later and is_through(self._passages[train_id]):
                self._passages[train_id] = self._unfinished[train_id] = later.pop(0)
                self._admitted = [other for other in self._admitted if other != train_id]
                self._order = [other for other in self._order if other != train_id]
                self._precedences.forget_ended(train_id)
        self._unfinished = {
            train_id: passage for train_id, passage in self._unfinished.items() if not is_through(passage)
        }

    def _plan(self, traffic: Traffic) -> Plan:
        now_min, horizon = traffic.time / 60, traffic.time + self.params.horizon_s
        trains = {
            train_id: self._site.as_train(passage)
            for train_id, passage in self._unfinished.items()
            if passage.departure <= horizon and self._site.is_expected(passage)
        }
        fixed = [trains.pop(train_id) for train_id in self._admitted if train_id in trains]
        queue = [
            train
            for train in trains.values()
            if self._start <= 60 * max(train.entry, now_min) < self._end and 60 * train.entry <= horizon
        ]
        queue = self._in_order_of_arrival(queue)
        fixed += self._about_to_enter(queue, fixed, traffic)
        fixed += [train for train in queue if self._has_waited_enough(train, traffic) and train not in fixed]
        queue = [train for train in queue if train not in fixed]
        if self.params.method == "order":
            return self._sequencer.best(queue, fixed)
        earlier_ids = dict.fromkeys([*self._admitted, *(train.id for train in fixed)])
        directions = [self._passages[train_id].direction for train_id in earlier_ids]
        return plan_in_batches(self._sequencer, self._batches, queue, fixed, directions)

    def _in_order_of_arrival(self, trains: list[ClosureTrain]) -> list[ClosureTrain]:
        """Each direction keeps the order that its trains have on the line. Entry times merge the two directions."""
        queues: dict[int, list[ClosureTrain]] = {1: [], 2: []}
        for train in sorted(trains, key=lambda train: self._site.place_in_queue(self._passages[train.id], train.entry)):
            queues[train.direction].append(train)
        directions = [train.direction for train in sorted(trains, key=lambda train: train.entry)]
        return [queues[direction].pop(0) for direction in directions]

    def _about_to_enter(
        self, queue: list[ClosureTrain], admitted: list[ClosureTrain], traffic: Traffic
    ) -> list[ClosureTrain]:
        """The first trains of the last plan, as far as they have appeared and would enter within `freeze_s`."""
        by_id = {train.id: train for train in queue}
        last_order = [by_id[train_id] for train_id in self._order if train_id in by_id]
        slots = self._sequencer.timed([*admitted, *last_order]).slots
        frozen_until = traffic.time / 60 + self.params.freeze_s / 60
        trains = []
        for slot in slots[len(admitted) :]:
            if slot.departure > frozen_until or slot.train.id not in traffic.trains:
                break
            trains.append(slot.train)
        return trains

    def _has_waited_enough(self, train: ClosureTrain, traffic: Traffic) -> bool:
        """Whether the train is `max_wait_s` past its entry time, stands at its entry station, and could leave now."""
        now_min = traffic.time / 60
        if 60 * (now_min - train.entry) < self.params.max_wait_s or train.not_before > now_min:
            return False
        return train.id in traffic.trains and traffic.trains[train.id].stands_at(self._passages[train.id].entry_call)

    def _note_forecast(self, plan: Plan, traffic: Traffic, control: Control) -> None:
        """Keep the forecast arrivals for the metrics. If the order has changed, record the forecast as a decision."""
        for slot in plan.slots:
            if slot.train.id in traffic.trains and slot.departure <= traffic.time / 60 + _FORECAST_JUDGED_AT_MIN:
                exit_call = self._passages[slot.train.id].exit_call
                self._forecast_arrivals.setdefault((slot.train.id, exit_call), 60 * slot.arrival)
        slots = [slot for slot in plan.slots if slot.train.id not in self._admitted]
        last_order = [train_id for train_id in self._order if train_id not in self._admitted]
        if len(slots) < 2 or [slot.train.id for slot in slots] == last_order:
            return
        forecast = [
            {
                "train": slot.train.id,
                "enters": round(60 * slot.departure),
                "leaves": round(60 * slot.arrival),
                "delay_s": round(60 * slot.delay_min),
            }
            for slot in slots
        ]
        entries = ", ".join(f"{slot.train.id} at {format_time(60 * slot.departure)}" for slot in slots)
        control.note(f"forecast: {entries}", forecast=forecast)

    def _carry_out(self, plan: Plan, traffic: Traffic) -> None:
        self._order = [slot.train.id for slot in plan.slots if slot.train.id not in self._admitted]
        overdue = [train_id for train_id, passage in self._unfinished.items() if not self._site.is_expected(passage)]
        self._unseen = {*self._order, *overdue} - set(traffic.trains)
        queue = [self._passages[train_id] for train_id in self._order]
        self._precedences.state(queue, self._passages_inside(), self._unseen)

    def metrics(self, traffic: Traffic) -> dict[str, float | None]:
        score, errors_s = 0.0, []
        for passage in self._passages_in(traffic.model):
            train = traffic.train(passage.course.id)
            visit = train.visit(passage.exit_call) if train else None
            if train is None or visit is None or visit.reached is None or not self._start <= visit.reached < self._end:
                continue
            delay_min = (visit.reached - passage.arrival) / 60
            own_delay_min = delay_min - (train.entry_delay_s or 0) / 60
            _multiplier, cost = self._sequencer.cost(passage.train_class, passage.direction, delay_min, own_delay_min)
            score += cost
            forecast = self._forecast_arrivals.get((passage.course.id, passage.exit_call))
            if forecast is not None:
                errors_s.append(visit.reached - forecast)
        return {
            "closure_score": round(score, 2),
            "forecast_error_s": round(fmean(map(abs, errors_s)), 1) if errors_s else None,
            "forecast_bias_s": round(fmean(errors_s), 1) if errors_s else None,
        }

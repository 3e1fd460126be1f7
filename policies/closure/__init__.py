"""Dispatches a one-track closure live, by Křížan's (2024) order or in Rebo and Bartl's (2001) batches."""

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
from otbridge.planning import ClosureRules, ClosureTraffic, ClosureTrain, Plan, Sequencer

from .orders import Orders
from .site import Passage, Site, passages_of, tracks_for

_FORECAST_JUDGED_AT_MIN = 10.0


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
        closure = next(
            (
                each
                for each in model.closures
                if each.between and set(params.between or each.between) == set(each.between)
            ),
            None,
        )
        between = params.between or (closure and closure.between)
        if not between:
            raise InputError("it needs the two stations, as in closure:between=[H,N], or a closure in the model.")
        for station in between:
            model.require(station=station)
        window = closure if closure and params.start is None and params.end is None else params
        self._start, self._end = window.start or 0.0, window.end or float("inf")
        rules = ClosureRules.model_validate({"preset": params.preset, "window": 7} | params.settings)
        self._passages_in = partial(passages_of, between=between, rules=rules)
        self._all_passages = self._passages_in(model)
        if not self._all_passages:
            raise InputError(f"no course has planned times at both {between[0]} and {between[1]}.")
        tracks = rules.tracks or tuple(tracks_for(model, self._all_passages, way) for way in (1, 2))
        rules = rules.model_copy(update={"tracks": tracks})
        self._sequencer = Sequencer(rules, rules.closure)
        self._follow_min = rules.closure.arrive_min
        self._batches = params.batches or (self._best_batches(rules) if params.method == "cycle" else (1, 1))

    def _best_batches(self, rules: ClosureRules) -> tuple[int, int]:
        passages = self._all_passages
        hours = max((passages[-1].departure - passages[0].departure) / 3600, 1)
        first, second = (sum(each.direction == way for each in passages) / hours for way in (1, 2))
        changeover_min = 2 * (fmean(each.arrival - each.departure for each in passages) / 60 + rules.closure.cross_min)
        return (
            ClosureTraffic((first, second), (self._follow_min[0] / 60, self._follow_min[1] / 60), changeover_min / 60)
            .best()
            .batches
        )

    def watches(self, train: Train) -> bool:
        if train.id not in self._passages:
            return False
        return bool(self._later[train.id]) or not train.has_left(self._passages[train.id].entry_call)

    def on_start(self, traffic: Traffic, control: Control) -> None:
        self._site = Site(traffic, control, self.params.added_run_min)
        self._passages: dict[str, Passage] = {}
        """Each train's present or next."""
        self._take_times(traffic.model)
        self._admitted: list[str] = []
        self._order: list[str] = []
        self._orders = Orders(control)
        self._forecasts: dict[tuple[str, Call], float] = {}
        self._unseen: set[str] = set()
        self._next_plan = traffic.time

    def _take_times(self, model: Model) -> None:
        """The picture has a new model whenever OpenTrack shows other planned times."""
        self._model, self._all_passages = model, self._passages_in(model)
        self._later: dict[str, list[Passage]] = {}
        for passage in self._all_passages:
            present = self._passages.get(passage.course.id)
            if present is None or passage.entry_call == present.entry_call or passage.course.id in self._later:
                self._later.setdefault(passage.course.id, []).append(passage)
        self._passages = {name: passages.pop(0) for name, passages in self._later.items()}
        self._to_come = dict(self._passages)

    def on_tick(self, traffic: Traffic, control: Control) -> None:
        if traffic.model is not self._model:
            self._take_times(traffic.model)
        if self.params.method == "first-come":
            return
        if not control.keeps_exits_free:
            self._orders.withdraw_all_but((), "a hold cannot keep it from taking the track")
            return
        # Not only the next train: one may have had its route before it could be held.
        present = [
            self._to_come[train] for train in traffic.trains if train in self._to_come and train not in self._admitted
        ]
        admitted = [each.course.id for each in present if self._site.has_its_route(each)]
        self._admitted += admitted
        has_changed = self._orders.review(set(self._order).difference(self._admitted), has_admitted=bool(admitted))
        if admitted or has_changed or traffic.time >= self._next_plan or not self._unseen.isdisjoint(traffic.trains):
            self._next_plan = traffic.time + self.params.replan_s
            self._note_progress(is_under_way=bool(admitted))
            self._act(self._plan(traffic), traffic, control)

    def _note_progress(self, *, is_under_way: bool) -> None:
        in_the_closure = (self._to_come[name] for name in self._admitted if name in self._to_come)
        is_free = not is_under_way and all(map(self._site.is_through, in_the_closure))
        self._site.watch(self._to_come.get(self._order[0]) if is_free and self._order else None)

    def _plan(self, traffic: Traffic) -> Plan:
        site, now_min, horizon = self._site, traffic.time / 60, traffic.time + self.params.horizon_s
        self._take_up_returning_trains()
        self._to_come = {name: each for name, each in self._to_come.items() if not site.is_through(each)}
        near = (each for each in self._to_come.values() if each.departure <= horizon and site.is_expected(each))
        trains = {each.course.id: site.as_train(each) for each in near}
        fixed = [trains.pop(name) for name in self._admitted if name in trains]
        queue = [
            each
            for each in trains.values()
            if self._start <= 60 * max(each.entry, now_min) < self._end and 60 * each.entry <= horizon
        ]
        queue = self._in_order_of_arrival(queue)

        waiting = {each.id: each for each in queue}
        for slot in self._sequencer.timed([*fixed, *(waiting[name] for name in self._order if name in waiting)]).slots[
            len(fixed) :
        ]:
            if slot.departure > now_min + self.params.freeze_s / 60 or slot.train.id not in traffic.trains:
                break
            fixed.append(slot.train)
        overdue = [
            each
            for each in queue
            if 60 * (now_min - each.entry) >= self.params.max_wait_s and each.not_before <= now_min
        ]
        fixed += [
            each
            for each in overdue
            if each not in fixed
            and each.id in traffic.trains
            and traffic.trains[each.id].stands_at(self._passages[each.id].entry_call)
        ]
        queue = [each for each in queue if each not in fixed]
        return self._sequencer.best(queue, fixed) if self.params.method == "order" else self._in_batches(queue, fixed)

    def _take_up_returning_trains(self) -> None:
        for name, later in self._later.items():
            while later and self._site.is_through(self._passages[name]):
                self._passages[name] = self._to_come[name] = later.pop(0)
                self._admitted = [each for each in self._admitted if each != name]
                self._order = [each for each in self._order if each != name]
                self._orders.forget(name)

    def _in_order_of_arrival(self, trains: list[ClosureTrain]) -> list[ClosureTrain]:
        """Each direction as it stands on the line; the two merged by their entry times."""
        lanes = {
            way: sorted(
                (each for each in trains if each.direction == way),
                key=lambda each: self._site.place_in_queue(self._passages[each.id], each.entry),
            )
            for way in (1, 2)
        }
        return [lanes[each.direction].pop(0) for each in sorted(trains, key=lambda each: each.entry)]

    def _in_batches(self, queue: list[ClosureTrain], fixed: list[ClosureTrain]) -> Plan:
        """The direction changes when its batch is full, or its next train is not there yet and the other's is."""
        order, queue = list(fixed), list(queue)
        directions = [
            self._passages[name].direction for name in dict.fromkeys([*self._admitted, *(each.id for each in fixed)])
        ]
        while queue:
            heads = {each.direction: each for each in reversed(queue)}
            chosen = queue[0]
            if directions and len(heads) == 2:
                way, slots = directions[-1], self._sequencer.timed(order).slots
                same, other, batch = heads[way], heads[3 - way], self._batches[way - 1]
                track_free = slots[-1].arrival if slots else same.not_before
                if directions[-batch:] == [way] * batch:
                    chosen = other if other.entry <= max(track_free, same.entry + same.run_min) else same
                else:
                    chosen = same if same.entry <= max(track_free, other.entry) else other
            queue.remove(chosen)
            order.append(chosen)
            directions.append(chosen.direction)
        return self._sequencer.timed(order)

    def _act(self, plan: Plan, traffic: Traffic, control: Control) -> None:
        slots = [slot for slot in plan.slots if slot.train.id not in self._admitted]
        order = [slot.train.id for slot in slots]
        if len(order) > 1 and order != [name for name in self._order if name not in self._admitted]:
            forecast = [
                {
                    "train": s.train.id,
                    "enters": round(60 * s.departure),
                    "leaves": round(60 * s.arrival),
                    "delay_s": round(60 * s.delay_min),
                }
                for s in slots
            ]
            control.note(
                "forecast: " + ", ".join(f"{s.train.id} at {format_time(60 * s.departure)}" for s in slots),
                forecast=forecast,
            )
        self._order = order
        for slot in plan.slots:
            if slot.train.id in traffic.trains and slot.departure <= traffic.time / 60 + _FORECAST_JUDGED_AT_MIN:
                self._forecasts.setdefault((slot.train.id, self._passages[slot.train.id].exit_call), 60 * slot.arrival)
        overdue = (name for name, each in self._to_come.items() if not self._site.is_expected(each))
        self._unseen = {*order, *overdue} - set(traffic.trains)
        inside = [self._to_come[name] for name in self._admitted if name in self._to_come]
        self._orders.give([self._passages[name] for name in order], inside, self._unseen)

    def metrics(self, traffic: Traffic) -> dict[str, float | None]:
        score, errors_s = 0.0, []
        for passage in self._passages_in(traffic.model):
            train, forecast = (
                traffic.train(passage.course.id),
                self._forecasts.get((passage.course.id, passage.exit_call)),
            )
            visit = train.visit(passage.exit_call) if train else None
            if train is None or visit is None or visit.reached is None or not self._start <= visit.reached < self._end:
                continue
            delay_min = (visit.reached - passage.arrival) / 60
            score += self._sequencer.cost(
                passage.train_class, passage.direction, delay_min, delay_min - (train.entry_delay_s or 0) / 60
            )[1]
            errors_s += [] if forecast is None else [visit.reached - forecast]
        return {
            "closure_score": round(score, 2),
            "forecast_error_s": round(fmean(map(abs, errors_s)), 1) if errors_s else None,
            "forecast_bias_s": round(fmean(errors_s), 1) if errors_s else None,
        }

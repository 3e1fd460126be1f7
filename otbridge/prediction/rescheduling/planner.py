"""Keeps a plan for one region of a run, and changes it when a shadow simulation shows a clear gain.

Rules:
- A solver's answer is tried beside the plan in force and beside no plan. Parts that do not pay are dropped.
- A new plan must gain with no further delays, lose under no other behaviour of the railway, and gain on average under
  random delays.
- On track that is used both ways, a plan comes with its vital precedences. It is judged by a rollout with those and
  with no deadlock guard, so that it stands by its own orders.
- A precedence stays in force while its reservation is only inferred, since the railway may not have made that yet.
"""

import math
from collections.abc import Callable, Collection, Iterator
from itertools import cycle
from statistics import fmean
from typing import Any, NamedTuple

from otbridge.engine.state.traffic import Outlook, Traffic
from otbridge.engine.state.train import Train
from otbridge.model.paths.route_graph import RouteUse
from otbridge.planning.scheduling.displib import Problem, Solution
from otbridge.prediction.behaviours import Behaviour
from otbridge.prediction.objective import Objective
from otbridge.prediction.rescheduling import wording
from otbridge.prediction.rescheduling.displib.problem import DisplibInstance
from otbridge.prediction.rescheduling.displib.warm_start import as_start
from otbridge.prediction.rescheduling.instructions import Instruction, instructions_for, is_due
from otbridge.prediction.rescheduling.plan_pruning import best_part, without_needless
from otbridge.prediction.rescheduling.precedences import Precedence, precedences_of, still_open
from otbridge.prediction.rescheduling.rollout import (
    Rollout,
    complete_rollout,
    sample_scenario,
    unguarded_rollout,
    without_further_delays,
)
from otbridge.prediction.rescheduling.situation import Situation
from otbridge.prediction.rescheduling.slowing import Slowing, slowing_for
from otbridge.prediction.rescheduling.stalled_trains import PlanDeviations
from otbridge.prediction.rescheduling.two_way import vital_precedences
from otbridge.simulator.shadow import Reservation, Shadow

Solver = Callable[[Problem, dict[str, Any], Solution], Solution | None]
"""Takes a problem, its key, and the plan in force as a start."""

_NOTABLE_LOSS_S = 15.0
_LOOK_AGAIN_S = 180.0
_SOLVE_AGAIN_S = 75.0  # or at once, for a train that comes unforeseen
_OFF_PLAN_S = 25.0
_ROUNDING_S = 5.0


class Change(NamedTuple):
    """What a new plan does differently."""

    text: str
    saving_s: float
    """Of weighted delay. It is infinite where the old plan did not get through."""


class PlanningCapabilities(NamedTuple):
    """How a plan may keep a train back, besides holding it at a station."""

    bars_routes: bool
    slows: bool


class PlannerSettings(NamedTuple):
    solver: Solver
    horizon_s: float
    min_gain_s: float
    replications: int
    seed: int
    objective: Objective


class Planner:
    """Plans the trains of one region."""

    def __init__(self, traffic: Traffic, courses: Collection[str], settings: PlannerSettings) -> None:
        self._traffic, self._courses = traffic, frozenset(courses)
        self._solver, self._horizon_s, self._min_gain_s, self._replications, self._seed, self._objective = settings
        self._rollout: Rollout | None = None
        self._scenarios: list[Shadow] = []
        self._other_behaviours: list[Shadow] = []
        self._reasons: dict[Precedence, str] = {}
        self._examined: set[tuple[int, RouteUse, int]] = set()
        """The kinds of wait that the solver has seen."""
        self.next_look = self._next_solving = traffic.time
        self._expected: dict[str, tuple[float, list[tuple[str, float, float]]]] = {}
        """By train ID: when the plan has it appear, and its calls as in `Rollout.calls`."""
        self._seen: set[str] = set()
        self._deviations = PlanDeviations()
        self._vital: list[Precedence] = []
        self.instructions: dict[Instruction, str] = {}
        self.is_alert = True
        """Whether it must look at every tick: to carry something out, or to keep a new train out of a deadlock."""
        self.slowings: dict[Slowing, str] = {}

    def follow(self, train: Train) -> None:
        """Brings the next look forward if the train is not where the plan has it."""
        now = self._traffic.time
        appears, calls = self._expected.get(train.id, (-math.inf, ()))
        if train.id not in self._seen:
            self._seen.add(train.id)
            if abs(now - appears) > _OFF_PLAN_S:
                self.next_look = self._next_solving = now
        if train.progress < len(calls):
            _, reached, left = calls[train.progress]
            if now > (left if train.station else reached) + _OFF_PLAN_S:
                self.next_look = now

    def replan(self, capabilities: PlanningCapabilities) -> Change | None:
        situation = Situation(self._traffic, self._horizon_s, self._courses, self._objective)
        self._deviations.allow_for(situation, self.instructions)
        self._scenarios, self._other_behaviours, self._capabilities = [], [], capabilities
        left = still_open(situation, self._rollout.precedences) if self._rollout else ()
        possible = [precedence for precedence in left if capabilities.slows or not precedence.slows]
        in_force = self._enforced(Rollout(situation, possible))
        best = self._with_last_order(in_force)
        if best.precedences:
            best = self._better(best, self._enforced(Rollout(situation, [])), 0.0)
        may_solve = situation.time >= self._next_solving or not best.gets_through
        if may_solve and self._has_new_waits(best) and (proposed := self._proposed(best)) is not None:
            best = self._better(best, self._enforced(proposed), self._min_gain_s)
            self._examined |= self._kinds_of(self._waits_soon(best))
            if best.delay_s - proposed.delay_s >= self._min_gain_s:  # it may prove surer when its time is nearer
                self._examined -= self._kinds_of(self._waits_soon(best))
        if not best.gets_through and self._rollout is not None:
            self.next_look, self._expected = situation.time + _OFF_PLAN_S, {}
            return None
        self._adopt(best)
        if best.delay_s == in_force.delay_s or not (text := wording.changes(in_force, best)):
            return None
        saving_s = self._saving_s(in_force, best)
        return Change(text, saving_s if saving_s > 0 else in_force.delay_s - best.delay_s)

    def _with_last_order(self, present: Rollout) -> Rollout:
        """The plan plus the last vital precedences, if first come, first served would now break those at a loss."""
        situation = present.situation
        if not (vital := list(still_open(situation, self._vital))):
            return present
        rollout = complete_rollout(situation, list(dict.fromkeys([*present.precedences, *vital])))
        if rollout.delay_s >= present.delay_s - self._min_gain_s:
            return present
        rollout.precedences = without_needless(rollout).precedences
        return rollout

    def _enforced(self, rollout: Rollout) -> Rollout:
        """The same plan, run with its vital precedences in place of a deadlock guard."""
        if not rollout.gets_through:
            return rollout
        if not (vital := vital_precedences(rollout, bars_routes=self._capabilities.bars_routes)):
            return rollout
        enforced = unguarded_rollout(rollout.situation, list(dict.fromkeys([*rollout.precedences, *vital])))
        enforced.precedences = rollout.precedences
        return enforced if enforced.gets_through else rollout

    def _lost_s(self, reservation: Reservation) -> float:
        """A train asks for a route before it needs that route, so the first part of a wait costs nothing."""
        return reservation.waited_s - self._traffic.route_request_s

    def _kinds_of(self, waits: list[Reservation]) -> set[tuple[int, RouteUse, int]]:
        """Who waits where, and roughly for how long."""
        long = (wait for wait in waits if self._lost_s(wait) > _NOTABLE_LOSS_S)
        return {(wait.train, wait.route_use, round(math.log2(self._lost_s(wait) + _NOTABLE_LOSS_S))) for wait in long}

    def _waits_soon(self, rollout: Rollout) -> list[Reservation]:
        soon = rollout.situation.time + self._horizon_s / 2
        return [taken for taken in rollout.reservations if self._lost_s(taken) > 0 and taken.asked_at <= soon]

    def _has_new_waits(self, rollout: Rollout) -> bool:
        """Whether a train will soon wait where, or for how long, it did not when the solver last looked."""
        waits, train = self._waits_soon(rollout), rollout.situation.train
        lost_s = sum(self._lost_s(wait) * min(2 * train(wait.train).weight, 1) for wait in waits)
        kinds = self._kinds_of(waits)
        is_new = not kinds <= self._examined
        self._examined |= kinds
        return not rollout.gets_through or (is_new and lost_s > self._min_gain_s)

    def _proposed(self, present: Rollout) -> Rollout | None:
        """The best part of the solver's answer. None if no part is better than the present plan."""
        situation, instance = present.situation, DisplibInstance(present.situation)
        self._next_solving = situation.time + _SOLVE_AGAIN_S
        solution = self._solver(instance.problem, instance.key(), as_start(instance, present))
        if solution is None:
            return None
        times = {}
        for event in solution["events"]:
            meaning = instance.meanings[event["train"]][event["operation"]]
            if meaning.reserves and meaning.route_use:
                times[meaning.train, meaning.route_use] = situation.time + event["time"]
        bars_routes, slows = self._capabilities
        return best_part(present, precedences_of(situation, times, bars_routes=bars_routes, slows=slows), times)

    def _saving_s(self, old: Rollout, new: Rollout) -> float:
        """The mean over the run with no further delays and the sampled scenarios."""
        if not old.gets_through:
            return math.inf
        if not self._scenarios:
            numbers, time = range(1, self._replications + 1), round(old.situation.time)
            self._scenarios = [
                sample_scenario(old.situation, (self._seed, time, number), behaviour)
                for number, behaviour in zip(numbers, cycle(Behaviour), strict=False)
            ]
        return fmean([old.delay_s - new.delay_s, *_savings_s(old, new, self._scenarios)])

    def _better(self, old: Rollout, new: Rollout, margin_s: float) -> Rollout:
        if not old.gets_through or not new.gets_through:
            return new if new.gets_through else old
        if old.delay_s - new.delay_s < margin_s:
            return old
        self._other_behaviours = self._other_behaviours or without_further_delays(old.situation)
        if any(saving_s < -_ROUNDING_S for saving_s in _savings_s(old, new, self._other_behaviours)):
            return old
        return new if self._saving_s(old, new) >= margin_s else old

    def _adopt(self, rollout: Rollout) -> None:
        situation, bars_routes, self._rollout = rollout.situation, self._capabilities.bars_routes, rollout
        self._vital = vital_precedences(rollout, bars_routes=bars_routes)
        unsure = set(still_open(situation, self._reasons, for_sure=True)) - set(still_open(situation, self._reasons))
        reasons = {precedence: reason for precedence, reason in self._reasons.items() if precedence in unsure}
        reasons |= {precedence: wording.against_deadlock(precedence, rollout) for precedence in self._vital}
        for precedence in rollout.precedences:
            reasons[precedence] = f"the plan is to {wording.describe(precedence, rollout)}"
        self._deviations.expect(rollout)
        reasons = {precedence: why for precedence, why in reasons.items() if not self._deviations.may_cause(precedence)}
        self._reasons = dict(reasons)
        slowing = [precedence for precedence in reasons if precedence.slows]
        self.slowings = {slowing_for(situation, precedence): reasons.pop(precedence) for precedence in slowing}
        self.instructions = dict(instructions_for(rollout, reasons, bars_routes=bars_routes))
        self._expected = {
            situation.name(index): (situation.train(index).creation_time, calls)
            for index, calls in rollout.calls.items()
        }
        awaited = {precedence.first for precedence in reasons if precedence.until}
        overdue_at = [
            situation.train(index).creation_time + _OFF_PLAN_S for index in awaited if situation.is_unseen[index]
        ]
        self.is_alert = bool(reasons or self.slowings) or (situation.has_two_way_track and len(situation.trains) > 1)
        next_look = situation.time + _LOOK_AGAIN_S if self.is_alert else self._next_quiet_look(rollout)
        self.next_look = min([next_look, *overdue_at])

    def _next_quiet_look(self, rollout: Rollout) -> float:
        """With nothing ordered and all trains on plan: when a wait, or a train that is not planned yet, is near."""
        now = rollout.situation.time
        waits = (taken.asked_at for taken in rollout.reservations if self._lost_s(taken) > _NOTABLE_LOSS_S)
        near_s = self._horizon_s if rollout.situation.has_two_way_track else self._horizon_s / 2
        near_at = min([rollout.situation.next_outsider, *waits]) - near_s
        return max(min(near_at, now + self._horizon_s), now + _LOOK_AGAIN_S)

    def instructions_due(self) -> dict[Instruction, str]:
        """The instructions whose trains are near enough to ask for the routes soon."""
        traffic = self._traffic
        return {
            instruction: reason
            for instruction, reason in self.instructions.items()
            if is_due(traffic, instruction, self._expected.get(instruction.train, (-math.inf,))[0])
        }

    def outlook(self) -> Outlook:
        """The planned calls of each train, from its last call on."""
        outlook = {}
        for name, (_, calls) in self._expected.items():
            done = max(sum(left < self._traffic.time for _, _, left in calls) - 1, 0)
            outlook[name] = [(station, _known(reached), _known(left)) for station, reached, left in calls[done:]]
        return outlook


def _savings_s(old: Rollout, new: Rollout, starts: list[Shadow]) -> Iterator[float]:
    """From each start from which the old plan gets through."""
    for start in starts:
        if (before_s := old.delay_in_s(start)) < math.inf:
            yield before_s - new.delay_in_s(start)


def _known(time: float) -> float | None:
    return time if math.isfinite(time) else None

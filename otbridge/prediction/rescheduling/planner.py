"""Keeps a plan for one region of a run, and changes it when a shadow simulation shows a clear gain.

Rules:
- A plan is the few orders and tracks by which it differs from first come, first served.
- A solver's answer is played beside the plan in force and beside no plan, first with no further delays and then with
  fresh ones. Parts of it that do not pay are dropped.
- On track that is used both ways, the whole order of the chosen run is kept as well. That run got through, so trains
  get through in that order however late they are, even if the interlocking has no guard against deadlock.
"""

import math
from collections.abc import Callable, Collection
from statistics import fmean
from typing import Any, NamedTuple

from otbridge.engine.state.traffic import Outlook, Traffic
from otbridge.engine.state.train import Train
from otbridge.model.paths.route_graph import RouteUse
from otbridge.planning.scheduling.displib import Problem, Solution
from otbridge.prediction.rescheduling import wording
from otbridge.prediction.rescheduling.displib.problem import DisplibInstance
from otbridge.prediction.rescheduling.displib.warm_start import as_start
from otbridge.prediction.rescheduling.instructions import Instruction, instructions_for
from otbridge.prediction.rescheduling.plan_pruning import best_part, without_needless
from otbridge.prediction.rescheduling.precedences import Precedence, orders_of, still_open
from otbridge.prediction.rescheduling.rollout import Reservation, Rollout, future
from otbridge.prediction.rescheduling.situation import Situation
from otbridge.prediction.rescheduling.slowing import Slowing, slowing_for
from otbridge.prediction.rescheduling.stalled_trains import PlanDeviations
from otbridge.prediction.rescheduling.two_way import whole_order

Solver = Callable[[Problem, dict[str, Any], Solution], Solution | None]
"""Takes a problem, its key, and the orders in force as a start."""

_ASKS_AHEAD_S = 15.0  # a wait this short for a route costs nothing
_LOOK_AGAIN_S = 180.0
_SOLVE_AGAIN_S = 75.0  # or at once, for a train that comes unforeseen
_OFF_PLAN_S = 25.0


class Change(NamedTuple):
    text: str
    saving_s: float
    """Of weighted delay. It is infinite where the old plan did not get through."""


class PlanningCapabilities(NamedTuple):
    bars_routes: bool
    slows: bool


class PlannerSettings(NamedTuple):
    solver: Solver
    horizon_s: float
    min_gain_s: float
    replications: int
    seed: int


class Planner:
    def __init__(self, traffic: Traffic, courses: Collection[str], settings: PlannerSettings) -> None:
        self._traffic, self._courses = traffic, frozenset(courses)
        self._solver, self._horizon_s, self._min_gain_s, self._replications, self._seed = settings
        self._play: Rollout | None = None
        self._examined: set[tuple[int, RouteUse, int]] = set()
        self.next_look = self._next_solving = traffic.time
        self._expected: dict[str, tuple[float, list[tuple[str, float, float]]]] = {}
        self._seen: set[str] = set()
        self._lingering = PlanDeviations()
        self._against_deadlock: list[Precedence] = []
        self.instructions: dict[Instruction, str] = {}
        self.is_alert = True
        """Whether it must look at every tick: to carry something out, or to keep a newcomer out of a deadlock."""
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
        situation = Situation(
            self._traffic, self._horizon_s, self._play.safe_places() if self._play else {}, self._courses
        )
        self._lingering.allow_for(situation, self.instructions)
        self._futures, self._capabilities = [situation.simulation], capabilities
        kept = list(still_open(situation, self._play.orders)) if self._play else []
        kept = [order for order in kept if capabilities.slows or not order.slows]
        standing = self._enforced(Rollout(situation, self._futures[0], kept))
        best = self._as_it_was(standing)
        if best.orders:
            best = self._better(best, self._enforced(Rollout(situation, self._futures[0], [])), 0.0)
        may_solve = situation.time >= self._next_solving or not best.gets_through
        if may_solve and self._has_new_waits(best) and (proposed := self._proposed(best)) is not None:
            best = self._better(best, self._enforced(proposed), self._min_gain_s)
            self._has_new_waits(best)
            if best.delay_s - proposed.delay_s >= self._min_gain_s:  # it may prove surer when its time is nearer
                self._examined -= _kinds_of(self._waits_soon(best))
        if not best.gets_through and self._play is not None:
            self.next_look, self._expected = situation.time + _OFF_PLAN_S, {}
            return None
        self._adopt(best)
        if best.delay_s == standing.delay_s or not (text := wording.changes(standing, best)):
            return None
        saving_s = self._saving_s(standing, best)
        return Change(text, saving_s if saving_s > 0 else standing.delay_s - best.delay_s)

    def _as_it_was(self, present: Rollout) -> Rollout:
        """The last plan's whole order. Where first come, first served would now break it, it is a choice again."""
        situation = present.situation
        if not (whole := list(still_open(situation, self._against_deadlock))):
            return present
        play = Rollout(situation, self._futures[0], list(dict.fromkeys([*present.orders, *whole])))
        if play.delay_s >= present.delay_s - self._min_gain_s:
            return present
        play.orders = without_needless(play, self._futures[0]).orders
        return play

    def _enforced(self, play: Rollout) -> Rollout:
        """The same plan with its whole order. A guard treats a train that is barred unlike one that asks."""
        if not play.gets_through or not (whole := whole_order(play, bars_routes=self._capabilities.bars_routes)):
            return play
        enforced = Rollout(play.situation, self._futures[0], list(dict.fromkeys([*play.orders, *whole])))
        enforced.orders = play.orders
        return enforced if enforced.gets_through else play

    def _waits_soon(self, play: Rollout) -> list[Reservation]:
        soon = play.situation.time + self._horizon_s / 2
        return [
            each for each in play.reservations if each.waited_s > _ASKS_AHEAD_S and each.time - each.waited_s <= soon
        ]

    def _has_new_waits(self, play: Rollout) -> bool:
        """Whether a train will soon wait where, or for how long, it did not when the solver last looked."""
        waits = self._waits_soon(play)
        weights, found = play.situation.world.trains["spec"]["weight"], _kinds_of(waits)
        lost_s = sum((each.waited_s - _ASKS_AHEAD_S) * min(2 * weights[each.train], 1) for each in waits)
        is_new, self._examined = not found <= self._examined, self._examined | found
        return not play.gets_through or (is_new and lost_s > self._min_gain_s)

    def _proposed(self, present: Rollout) -> Rollout | None:
        situation, posed = present.situation, DisplibInstance(present.situation)
        self._next_solving = situation.time + _SOLVE_AGAIN_S
        solution = self._solver(posed.problem, posed.key(), as_start(posed, present))
        if solution is None:
            return None
        events = ((event["time"], posed.steps[event["train"]][event["operation"]]) for event in solution["events"])
        times = {
            (step.train, step.route_use): situation.time + time
            for time, step in events
            if step.takes_it and step.route_use
        }
        orders = orders_of(situation, times, bars_routes=self._capabilities.bars_routes, slows=self._capabilities.slows)
        return best_part(present, self._futures[0], orders, times)

    def _delays_s(self, play: Rollout) -> list[float]:
        situation = play.situation
        for number in range(len(self._futures), self._replications + 1):
            self._futures.append(future(situation, (self._seed, round(situation.time), number)))
        if not play.delays_s:
            play.delays_s = [
                play.delay_s,
                *(Rollout(situation, each, play.orders).delay_s for each in self._futures[1:]),
            ]
        return play.delays_s

    def _saving_s(self, old: Rollout, new: Rollout) -> float:
        if not old.gets_through:
            return math.inf
        pairs = zip(self._delays_s(old), self._delays_s(new), strict=True)
        return fmean(before - after for before, after in pairs if before < math.inf)

    def _better(self, old: Rollout, new: Rollout, margin_s: float) -> Rollout:
        if not new.gets_through or old.delay_s - new.delay_s < margin_s:
            return old
        return new if self._saving_s(old, new) >= margin_s else old

    def _adopt(self, play: Rollout) -> None:
        situation, self._play = play.situation, play
        trains = situation.world.trains
        self._against_deadlock = whole_order(play, bars_routes=self._capabilities.bars_routes)
        reasons = {order: wording.against_deadlock(order, situation) for order in self._against_deadlock}
        reasons |= {order: f"the plan is to {wording.describe(order, play)}" for order in play.orders}
        self._lingering.expect(play)
        reasons = {order: why for order, why in reasons.items() if not self._lingering.may_keep(order)}
        self.slowings = {slowing_for(situation, order): reasons.pop(order) for order in list(reasons) if order.slows}
        self.instructions = dict(instructions_for(play, reasons, bars_routes=self._capabilities.bars_routes))
        self._expected = {
            situation.name(index): (float(trains["creation_time"][index]), calls) for index, calls in play.calls.items()
        }
        awaited = {order.first for order in reasons if order.until and situation.is_unseen[order.first]}
        appearing = [float(trains["creation_time"][index]) + _OFF_PLAN_S for index in awaited]
        self.is_alert = bool(reasons or self.slowings) or (situation.has_two_way_track and len(situation.trains) > 1)
        self.next_look = min([situation.time + _LOOK_AGAIN_S if self.is_alert else self._next_news(play), *appearing])

    def _next_news(self, play: Rollout) -> float:
        """With nothing ordered and all trains on plan: when a wait, or a train that it has not planned, is near."""
        now = play.situation.time
        waits = (each.time - each.waited_s for each in play.reservations if each.waited_s > 2 * _ASKS_AHEAD_S)
        near_s = self._horizon_s if play.situation.has_two_way_track else self._horizon_s / 2
        is_near = min([play.situation.next_outsider, *waits]) - near_s
        return max(min(is_near, now + self._horizon_s), now + _LOOK_AGAIN_S)

    def outlook(self) -> Outlook:
        """From each train's last call on."""
        outlook = {}
        for name, (_, calls) in self._expected.items():
            done = max(sum(left < self._traffic.time for _, _, left in calls) - 1, 0)
            outlook[name] = [(station, _known(reached), _known(left)) for station, reached, left in calls[done:]]
        return outlook


def _kinds_of(waits: list[Reservation]) -> set[tuple[int, RouteUse, int]]:
    """Who waits where, and roughly for how long."""
    long = (each for each in waits if each.waited_s > 2 * _ASKS_AHEAD_S)
    return {(each.train, each.route_use, round(math.log2(each.waited_s))) for each in long}


def _known(time: float) -> float | None:
    return time if math.isfinite(time) else None

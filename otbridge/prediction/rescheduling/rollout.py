"""Tries a plan in a shadow simulation, until the trains that the plan is for have ended."""

import math
from collections.abc import Sequence
from functools import cached_property
from operator import attrgetter

import numpy as np

from otbridge.model.paths.route_graph import RouteUse
from otbridge.prediction.behaviours import Behaviour
from otbridge.prediction.rescheduling.precedences import Precedence
from otbridge.prediction.rescheduling.situation import Situation
from otbridge.prediction.rescheduling.slowing import ShadowSlowings
from otbridge.simulator.shadow import Reservation, RouteBlock, Shadow

_SLICE_S, _TICK_S = 150.0, 10.0  # how far the shadow runs at a time: without slowings, and with
_ROUGH_STEP_S = 3.0  # random delays blur what finer steps would show
_LONGEST_EXTRA_S = 4 * 3600.0
_NOTICED_AFTER_S = 30.0  # that a train has not appeared; the policy then plans again


def without_further_delays(situation: Situation) -> list[Shadow]:
    """A start for rollouts under each other behaviour of the railway."""
    return [each.applied_to(situation.shadow) for each in Behaviour if each is not Behaviour.AS_MODELLED]


def sample_scenario(situation: Situation, seed: Sequence[int], behaviour: Behaviour) -> Shadow:
    """A start for rollouts, with random values for all delays that are still unknown."""
    shadow = behaviour.applied_to(situation.shadow)
    shadow.lengthen_steps(_ROUGH_STEP_S)
    shadow.draw_delays(np.random.default_rng(seed), situation.is_overdue)
    return shadow


class Rollout:
    """A plan and its outcome. It starts from a sampled scenario, or else from the situation with no further delays."""

    def __init__(self, situation: Situation, precedences: Sequence[Precedence], scenario: Shadow | None = None) -> None:
        self.situation, self.precedences = situation, list(precedences)
        self._shadow = shadow = (scenario or situation.shadow).copy()
        shadow.block([block for precedence in precedences for block in self._blocks(precedence)])
        trains = np.array(situation.trains, np.int64)
        last_time = shadow.last_planned_end(trains) + _LONGEST_EXTRA_S
        slowings = ShadowSlowings(situation, shadow, self.precedences)
        while shadow.time < last_time and not shadow.have_ended(trains):
            slowings.update()
            if not shadow.run_until(shadow.time + (_TICK_S if slowings.open else _SLICE_S)):
                break
        self.gets_through = shadow.have_ended(trains)
        self.delay_s = situation.cost_s(shadow) if self.gets_through else math.inf
        """The value of the objective for the situation's trains."""
        self._delays_s: dict[Shadow, float] = {}

    def _blocks(self, precedence: Precedence) -> list[RouteBlock]:
        train, route_uses, first, until, slows = precedence
        if slows:
            return []
        if until is None:
            return [RouteBlock(train, route_use) for route_use in route_uses]
        situation, there_by = self.situation, math.inf
        if situation.is_unseen[first]:
            there_by = situation.train(first).creation_time + _NOTICED_AFTER_S
        clearing_point_m = situation.route_graphs[first].decision_point_m(until)
        return [RouteBlock(train, route_use, math.inf, first, clearing_point_m, there_by) for route_use in route_uses]

    def delay_in_s(self, scenario: Shadow) -> float:
        """The plan's `delay_s` from another start."""
        if scenario not in self._delays_s:
            self._delays_s[scenario] = Rollout(self.situation, self.precedences, scenario).delay_s
        return self._delays_s[scenario]

    def precedences_that_mattered(self) -> list[Precedence]:
        """The run is the same without the others."""
        times = {(taken.train, taken.route_use): taken.time for taken in self.reservations}
        return [precedence for precedence in self.precedences if self._mattered(precedence, times)]

    def _mattered(self, precedence: Precedence, times: dict[tuple[int, RouteUse], float]) -> bool:
        if precedence.slows:
            return True
        if not any(map(self._shadow.train(precedence.train).was_kept_from, precedence.route_uses)):
            return False
        if precedence.until is None:
            return True
        # Another precedence may block the same route use. This one kept the train if it ended after the request.
        asked = (
            taken.asked_at for taken in self.by_train[precedence.train] if taken.route_use in precedence.route_uses
        )
        return times.get((precedence.first, precedence.until), math.inf) >= next(asked, -math.inf)

    @cached_property
    def by_train(self) -> dict[int, list[Reservation]]:
        """The new reservations of each train that the plan is for."""
        situation = self.situation
        return {index: self._shadow.train(index).reservations(len(situation.path(index))) for index in situation.trains}

    @cached_property
    def reservations(self) -> list[Reservation]:
        return sorted((taken for own in self.by_train.values() for taken in own), key=attrgetter("sequence"))

    @cached_property
    def calls(self) -> dict[int, list[tuple[str, float, float]]]:
        """For each entry of each train's timetable: the station, and when it is reached and left, or infinity."""
        return {index: self._shadow.train(index).visits() for index in self.situation.trains}


def unguarded_rollout(situation: Situation, precedences: Sequence[Precedence]) -> Rollout:
    shadow = situation.shadow.copy()
    shadow.remove_guard()
    return Rollout(situation, precedences, shadow)


def complete_rollout(situation: Situation, precedences: Sequence[Precedence]) -> Rollout:
    """For precedences that order all the trains. The guard's search is limited, so it may refuse such an order."""
    guarded = Rollout(situation, precedences)
    if guarded.gets_through or not situation.has_two_way_track:
        return guarded
    return unguarded_rollout(situation, precedences)

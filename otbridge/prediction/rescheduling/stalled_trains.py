"""Trains that do not take the route which the plan gives them.

A fault may keep such a train, or a guard in the interlocking that the model does not describe. In either case, a
stalled train is taken to stand for as long again as it has stood, so that the next plan lets others go first.
"""

from collections.abc import Iterable

from otbridge.engine.commands.precedence import clearing_point_at
from otbridge.engine.state.traffic import Traffic
from otbridge.model.paths.route_graph import RouteUse
from otbridge.prediction.rescheduling.instructions import Instruction
from otbridge.prediction.rescheduling.precedences import Precedence
from otbridge.prediction.rescheduling.rollout import Rollout
from otbridge.prediction.rescheduling.situation import Situation
from otbridge.simulator.shadow import RouteBlock

_NOTICED_AFTER_S = 45.0
_AT_ONCE_S = 10.0
_GIVEN_UP_AFTER_S, _GIVEN_UP_ANYWAY_AFTER_S = 420.0, 1500.0  # with all trains standing, and with some under way


def _patience_s(situation: Situation, index: int) -> float:
    """At a stop, a train may be kept by its passengers, and is then as likely as ever to leave soon."""
    train = situation.train(index)
    if train.at_stop and train.is_running:
        return _NOTICED_AFTER_S + min(4 * train.dwell_mean_s, train.dwell_cap_s)
    return _NOTICED_AFTER_S


def _next_route_uses(situation: Situation, index: int) -> tuple[RouteUse, ...]:
    path = situation.path(index)
    return path[-1].next if path else situation.route_graphs[index].first_route_uses


def _still_barred(traffic: Traffic, in_force: Iterable[Instruction]) -> set[tuple[str, str]]:
    """The pairs of a train and a route that an instruction still keeps apart."""
    waiting = (
        instruction
        for instruction in in_force
        if instruction.first
        and clearing_point_at(traffic, instruction.first, instruction.until_route or "") is not None
    )
    return {(instruction.train, route) for instruction in waiting for route in instruction.routes}


class PlanDeviations:
    """Compares what the last plan expected of each train with what the train has done."""

    def __init__(self) -> None:
        self._due: dict[int, tuple[RouteUse, float]] = {}
        """By train: the route use that it is to reserve next, and since when it could have."""
        self._first_due: dict[int, tuple[tuple[RouteUse, ...], float]] = {}
        """By stalled train: the fork at which it stands, and since when, whatever later plans say."""
        self._stalled: set[int] = set()
        self._is_hopeless = False

    def may_cause(self, precedence: Precedence) -> bool:
        """Whether the precedence may be why a train stalls. A choice of track may be; after long enough, any may be."""
        return self._is_hopeless or (precedence.until is None and precedence.train in self._stalled)

    def allow_for(self, situation: Situation, in_force: Iterable[Instruction]) -> None:
        """Keep the stalled trains standing in the situation's shadow."""
        blocks, self._stalled = [], set()
        barred = _still_barred(situation.traffic, in_force)
        for index, (route_use, time) in list(self._due.items()):
            name, fork = situation.name(index), _next_route_uses(situation, index)
            train = situation.traffic.trains.get(name)
            could_go = route_use in fork and time <= situation.time and (name, route_use.route) not in barred
            if train is None or not train.stands or not could_go:
                del self._due[index]
            elif (lasted_s := situation.time - time) >= _patience_s(situation, index):
                blocks += [RouteBlock(index, onward, situation.time + lasted_s) for onward in fork]
                self._stalled.add(index)
                self._first_due.setdefault(index, (fork, time))
        self._is_hopeless = self._is_a_standstill(situation)
        situation.shadow.block(blocks)

    def _is_a_standstill(self, situation: Situation) -> bool:
        trains, now = situation.traffic.trains, situation.time
        self._first_due = {
            index: (fork, time)
            for index, (fork, time) in self._first_due.items()
            if situation.name(index) in trains and _next_route_uses(situation, index) == fork
        }
        lasted_s = max((now - time for _, time in self._first_due.values()), default=0.0)
        is_still = all(now - train.last_moved >= _NOTICED_AFTER_S for train in trains.values())
        return lasted_s >= (_GIVEN_UP_AFTER_S if is_still else _GIVEN_UP_ANYWAY_AFTER_S)

    def expect(self, rollout: Rollout) -> None:
        """Note each train's next reservation. A train that is to go as soon as it can keeps its earlier time."""
        now = rollout.situation.time
        for index, own in rollout.by_train.items():
            if own and index in self._due:
                stalled_s = now - self._due[index][1]
                if own[0].time <= now + stalled_s + _AT_ONCE_S:
                    continue
            self._due.pop(index, None)
            if own:
                self._due[index] = (own[0].route_use, own[0].time)

"""Trains that do not take the route which the plan gives them.

A fault may keep one, or a guard in the interlocking that knows better than our shadow of it. Either way, a train that
has lingered is taken to linger as long again, so that the next plan lets others go first.
"""

from collections.abc import Iterable

from otbridge.engine.commands.precedence import clearing_point_at
from otbridge.engine.state.traffic import Traffic
from otbridge.model.paths.route_graph import RouteUse
from otbridge.prediction.rescheduling.instructions import Instruction
from otbridge.prediction.rescheduling.precedences import Precedence
from otbridge.prediction.rescheduling.rollout import Rollout
from otbridge.prediction.rescheduling.situation import Situation
from otbridge.prediction.shadow_intents import RouteBlock, keep
from otbridge.simulator.kernel.records import RUNNING

_NOTICED_AFTER_S = 45.0
_GIVEN_UP_AFTER_S, _GIVEN_UP_ANYWAY_AFTER_S = 420.0, 1500.0  # with all trains standing, and with some under way


def _patience_s(situation: Situation, index: int) -> float:
    """At a stop, a train may be kept by its passengers, and is then as likely as ever to leave soon."""
    train = situation.world.trains[index]
    has_passengers = bool(train["at_stop"] and train["state"] == RUNNING)
    return _NOTICED_AFTER_S + has_passengers * float(
        min(4 * train["spec"]["dwell_mean_s"], train["spec"]["dwell_cap_s"])
    )


def _next_route_uses(situation: Situation, index: int) -> tuple[RouteUse, ...]:
    path = situation.path(index)
    return path[-1].next if path else situation.layout.route_graph[index].first_route_uses


def _still_barred(traffic: Traffic, in_force: Iterable[Instruction]) -> set[tuple[str, str]]:
    """Trains and routes."""
    waiting = (
        each
        for each in in_force
        if each.first and clearing_point_at(traffic, each.first, each.until_route or "") is not None
    )
    return {(each.train, route) for each in waiting for route in each.routes}


class PlanDeviations:
    def __init__(self) -> None:
        self._due: dict[int, tuple[RouteUse, float]] = {}
        """By train: the route use that it is to reserve next, and since when it could have."""
        self._first_due: dict[int, tuple[tuple[RouteUse, ...], float]] = {}
        """For those that have lingered: the fork at which they stand, and since when, whatever the plans say since."""
        self._trains: set[int] = set()
        self._is_hopeless = False

    def may_keep(self, order: Precedence) -> bool:
        """A choice of track may be what keeps its train. After long enough, so may any order."""
        return self._is_hopeless or (order.until is None and order.train in self._trains)

    def allow_for(self, situation: Situation, in_force: Iterable[Instruction]) -> None:
        kept, self._trains = [], set()
        barred = _still_barred(situation.traffic, in_force)
        for index, (route_use, time) in list(self._due.items()):
            train = situation.traffic.trains.get(situation.name(index))
            fork = _next_route_uses(situation, index)
            if (
                train is None
                or not train.stands
                or route_use not in fork
                or time > situation.time
                or (train.id, route_use.route) in barred
            ):
                del self._due[index]
            elif (lasted_s := situation.time - time) >= _patience_s(situation, index):
                kept += [RouteBlock(index, each, situation.time + lasted_s) for each in fork]
                self._trains.add(index)
                self._first_due.setdefault(index, (fork, time))
        self._is_hopeless = self._is_a_standstill(situation)
        keep(situation.simulation, kept)
        situation.world = situation.simulation.world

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

    def expect(self, play: Rollout) -> None:
        for index, own in play.by_train.items():
            was_due = self._due.get(index)
            lingers_s = play.situation.time - was_due[1] if was_due else 0.0
            if own and own[0].time <= play.situation.time + lingers_s + 10 and was_due:
                continue
            self._due.pop(index, None)
            if own:
                self._due[index] = (own[0].route_use, own[0].time)

"""The dispatching problem at one moment, for those who want to solve it themselves."""

from typing import Any

from otbridge.engine.control import Control
from otbridge.engine.policy import Policy
from otbridge.engine.traffic import Traffic
from otbridge.engine.train import Train
from otbridge.foresight.rescheduling.problem import Posed
from otbridge.foresight.rescheduling.situation import Situation
from otbridge.planning.scheduling.displib import Problem


def pose_problem(traffic: Traffic, horizon_s: float = 1800.0) -> tuple[Problem, dict[str, Any]]:
    """The DISPLIB problem of the trains that run or start within the horizon, and its key."""
    posed = Posed(Situation(traffic, horizon_s))
    return posed.problem, posed.key()


class Snapshot(Policy):
    def __init__(self, time: float, horizon_s: float) -> None:
        super().__init__()
        self._time, self._horizon_s = time, horizon_s
        self.taken: tuple[Problem, dict[str, Any]] | None = None

    def watches(self, train: Train) -> bool:
        return self.taken is None

    def on_tick(self, traffic: Traffic, control: Control) -> None:
        if self.taken is None and traffic.start_time <= self._time <= traffic.time:
            self.taken = pose_problem(traffic, self._horizon_s)

"""The dispatching problem at one moment, for those who want to solve it themselves."""

from typing import Any

from otbridge.engine.policy.base import Policy
from otbridge.engine.policy.control import Control
from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import Train
from otbridge.planning.scheduling.displib import Problem
from otbridge.prediction.objective import Objective
from otbridge.prediction.rescheduling.displib.problem import DisplibInstance
from otbridge.prediction.rescheduling.situation import Situation


def pose_problem(
    traffic: Traffic, horizon_s: float = 1800.0, objective: Objective = "lateness"
) -> tuple[Problem, dict[str, Any]]:
    """The DISPLIB problem of the trains that run or start within the horizon, and its key."""
    instance = DisplibInstance(Situation(traffic, horizon_s, objective=objective))
    return instance.problem, instance.key()


class Snapshot(Policy):
    """Poses the problem at the first tick from this time on, and changes nothing."""

    def __init__(self, time: float, horizon_s: float) -> None:
        super().__init__()
        self._time, self._horizon_s = time, horizon_s
        self.taken: tuple[Problem, dict[str, Any]] | None = None

    def watches(self, train: Train) -> bool:
        return self.taken is None

    def on_tick(self, traffic: Traffic, control: Control) -> None:
        if self.taken is None and traffic.start_time <= self._time <= traffic.time:
            self.taken = pose_problem(traffic, self._horizon_s)

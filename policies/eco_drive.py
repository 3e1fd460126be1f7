"""Drives each train with the least energy that keeps its timetable. `otbridge.Adviser` calculates the advice."""

from pydantic import Field

import otbridge
from otbridge import Control, Group, Model, Names, Parameters, Part, Policy, Traffic, Train


class EcoDriveParameters(Parameters):
    reserve_s: float = Field(2, ge=0, description="The slack that is kept for the arrival.")
    passing_s: float = Field(15, ge=0, description="How long after a planned passing time a train may pass.")
    floor_kmh: float = Field(20, ge=10, le=200, description="No train is held or left to coast below this speed.")
    trains: Names = Field((), description="The trains or categories that are advised. Default: all.")


class EcoDrive(Policy):
    """Spends each train's slack, and its waits at signals, on the least energy, unless it foresees a late train."""

    name = "eco-drive"
    needs_groups = (Group.TRAIN, Group.TIMETABLE, Group.ROUTE, Group.POSITION)
    needs_model = (Part.TIMES, Part.ROUTES, Part.DYNAMICS)
    Params = EcoDriveParameters

    def prepare(self, model: Model) -> None:
        categories = {course.category for course in model.courses}
        for name in self.params.trains:
            if name not in categories:
                model.require(train=name)
        otbridge.Adviser.prepare(model)

    def on_start(self, traffic: Traffic, control: Control) -> None:
        params = self.params
        self._adviser = otbridge.Adviser(
            traffic, control, reserve_s=params.reserve_s, floor_kmh=params.floor_kmh, passing_s=params.passing_s
        )

    def on_tick(self, traffic: Traffic, control: Control) -> None:
        for train, regime, speed_kmh, stretch, end, reason in self._adviser.advice(self._is_advised):
            if regime == "coast":
                control.coast(train, stretch, floor_kmh=speed_kmh, end=end, reason=reason)
            else:
                control.limit_speed(stretch, speed_kmh, train=train, end=end, reason=reason)

    def _is_advised(self, train: Train) -> bool:
        return not self.params.trains or train.id in self.params.trains or train.category in self.params.trains

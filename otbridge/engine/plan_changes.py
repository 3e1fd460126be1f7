"""What commands have done to the plan, whoever sent them. A run is judged as if they had not."""

import re

from otbridge.model.railway import Model
from otbridge.otd import commands
from otbridge.otd.message import Command

_RETIMING = (commands.SetArrivalTime, commands.SetDepartureTime, commands.SetPassingTime, commands.AddTimetableEntry)
_KINDS = (
    *_RETIMING,
    commands.RemoveTrain,
    commands.DeactivateTrain,
    commands.ActivateTrain,
    commands.SetTerminalStation,
)
IN_XML = re.compile("|".join(kind.tag for kind in _KINDS))
"""Finds them in a log, where most commands are not worth decoding."""


class PlanChanges:
    def __init__(self, model: Model, *, are_known: bool = True) -> None:
        self._model = model
        self.are_known = are_known
        """Not so in a log that holds no commands."""
        self.retimings = 0
        self.withdrawn: set[str] = set()
        """The trains that were removed, deactivated or cut short."""
        self.later_start_s: dict[str, float] = {}

    def note(self, command: Command, *, has_appeared: bool) -> None:
        if not isinstance(command, _KINDS):
            return
        train = command.train_id
        if isinstance(command, commands.ActivateTrain):
            self.withdrawn.discard(train)
        elif not isinstance(command, _RETIMING):
            self.withdrawn.add(train)
        else:
            self.retimings += 1
            course, time = self._model.course_by_id.get(train), getattr(command, "time", None)
            time = getattr(command, "departure_time", time)
            is_at_origin = course and course.timetable and course.timetable[0].station == command.station_id
            if course and course.start is not None and is_at_origin and time is not None and not has_appeared:
                self.later_start_s[train] = time - course.start

"""What commands have done to the plan, whoever sent them. A run is judged as if they had not."""

import re

from otbridge.otd import commands
from otbridge.otd.message import Command

_RETIMING = (commands.SetArrivalTime, commands.SetDepartureTime, commands.SetPassingTime, commands.AddTimetableEntry)
_KINDS = (
    *_RETIMING,
    commands.AddTrain,
    commands.RemoveTrain,
    commands.DeactivateTrain,
    commands.ActivateTrain,
    commands.SetTerminalStation,
)
IN_XML = re.compile("|".join(kind.tag for kind in _KINDS))
"""Finds these commands in a log, where most commands are not worth decoding."""


class PlanChanges:
    def __init__(self, *, are_known: bool) -> None:
        self.are_known = are_known
        """False in a log that holds no commands, or for a bridge that only listens."""
        self.retimings = 0
        self.retimed: set[tuple[str, str]] = set()
        """By train and station. The delays that are reported there say nothing of the first plan."""
        self.departures_before_start: dict[tuple[str, str], float] = {}
        """By train and station: the departure time that was set before the train appeared."""
        self.added: set[str] = set()
        self.cancelled: set[str] = set()
        """The trains that were removed or deactivated."""
        self.cut_short: set[str] = set()

    def note_that_commands_are_logged(self) -> None:
        self.are_known = True

    def is_withdrawn(self, train_id: str) -> bool:
        return train_id in self.cancelled or train_id in self.cut_short

    def note(self, command: Command, *, has_appeared: bool) -> None:
        self.note_fleet_change(command)
        if not isinstance(command, _RETIMING):
            return
        self.retimings += 1
        self.retimed.add((command.train_id, command.station_id))
        time = command.departure_time if isinstance(command, commands.AddTimetableEntry) else command.time
        if time is not None and not has_appeared and not isinstance(command, commands.SetArrivalTime):
            self.departures_before_start[command.train_id, command.station_id] = time

    def note_fleet_change(self, command: Command) -> None:
        """Noting the same command again changes nothing."""
        match command:
            case commands.AddTrain():
                self.added.add(command.train_id)
            case commands.RemoveTrain() | commands.DeactivateTrain():
                self.cancelled.add(command.train_id)
            case commands.ActivateTrain():
                self.cancelled.discard(command.train_id)
            case commands.SetTerminalStation():
                self.cut_short.add(command.train_id)

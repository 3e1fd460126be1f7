"""What OTD's train, timetable and route commands do to a simulation."""

from otbridge.otd.message import Command
from otbridge.simulator.commands import driving, fleet, routes, timetable
from otbridge.simulator.commands.quirks import as_understood
from otbridge.simulator.commands.target import HANDLERS, Target
from otbridge.simulator.ignored_commands import NoEffect, note_ignored
from otbridge.simulator.kernel.records import EPSILON
from otbridge.simulator.state import State

__all__ = ["apply", "driving", "fleet", "routes", "timetable"]  # importing the modules registers their handlers


def apply(simulation: State, command: Command) -> None:
    try:
        if type(command) not in HANDLERS:
            raise NoEffect("the simulator has no such train, timetable or route command.")
        handler, time_field = HANDLERS[type(command)]
        target = Target(simulation, getattr(command, "train_id", None))
        time = getattr(command, time_field) if time_field else None
        if time is not None and time > simulation.time + EPSILON:
            target.require_created()
            simulation.apply_at(time, command)
        elif not simulation.quirks:
            handler(target, command)
        elif (understood := as_understood(command, target, simulation.quirks)) is not None:
            handler(target, understood)
    except NoEffect as reason:
        note_ignored(simulation.ignored, f"{command.name} has no effect: {reason}", simulation.time, command)

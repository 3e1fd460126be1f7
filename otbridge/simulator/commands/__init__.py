"""What OTD's train, timetable and route commands do to a simulation."""

from otbridge.otd.message import Command
from otbridge.simulator.commands import driving, fleet, routes, timetable
from otbridge.simulator.commands.quirks import as_understood
from otbridge.simulator.commands.target import HANDLERS, NoEffect, Target
from otbridge.simulator.kernel.records import EPSILON
from otbridge.simulator.state import State
from otbridge.support.log import log

__all__ = ["apply", "driving", "fleet", "routes", "timetable"]  # importing the modules registers their handlers
_MOST_WARNINGS = 1000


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
        text = f"{command.name} has no effect: {reason}"
        if text not in simulation.ignored and len(simulation.ignored) < _MOST_WARNINGS:
            simulation.ignored[text] = None
            about = {"train": getattr(command, "train_id", None), "station": getattr(command, "station_id", None)}
            log.warning(text, time=simulation.time, **about)

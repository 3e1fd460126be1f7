"""How a simulator with quirks misreads or ignores a command."""

from otbridge.otd import commands as otd
from otbridge.otd.message import Command
from otbridge.simulator.commands.target import Target
from otbridge.simulator.kernel.records import NEVER
from otbridge.simulator.quirks import Quirk, Quirks

_IGNORED_UNDER: dict[type[Command], Quirk] = {
    otd.SetWaitForDepartureCommand: Quirk.WAITS_IGNORED,
    otd.SetRouteDisallowed: Quirk.BARS_IGNORED,
    otd.CancelRoute: Quirk.BARS_IGNORED,
    otd.SetRequestedSpeed: Quirk.SPEEDS_IGNORED,
    otd.SetPositionSpeed: Quirk.SPEEDS_IGNORED,
    otd.SetPositionCoasting: Quirk.COASTING_IGNORED,
    otd.SetEngineSwitch: Quirk.COASTING_IGNORED,
}


def as_understood(command: Command, target: Target, quirks: Quirks) -> Command | None:
    """The command that is carried out instead, or None if it is ignored."""
    if _IGNORED_UNDER.get(type(command)) in quirks:
        return None
    if Quirk.NO_CHARACTER_REFERENCES in quirks and not all(str(value).isascii() for _, value in command):
        return None
    match command:
        case otd.SetDepartureCommand() if Quirk.FIRST_DEPARTURE_COMMAND_STANDS in quirks:
            return command if target.commands["departure_permit"] == NEVER else None
        case otd.SetPositionCoasting() if Quirk.COASTING_WITHOUT_FLOOR in quirks:
            return command.model_copy(update={"speed": None})
        case otd.SetSendPositionReports() if Quirk.ONE_REPORT_ONLY in quirks:
            return command.model_copy(update={"time": None})
        case otd.SetDwellTime():
            arrived_at = float(target.call(command.station_id)["arrived_at"])
            if Quirk.DWELL_FIXED_ON_ARRIVAL in quirks and arrived_at < NEVER:
                return None
            if Quirk.DWELL_AS_TIME_OF_DAY in quirks:
                return command.model_copy(update={"time": max(command.time - arrived_at, 0.0)})
    return command

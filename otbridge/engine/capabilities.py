"""What the bridge can still rely on in a run, and so the safe course after each refuted assumption."""

from otbridge.engine import assumptions
from otbridge.engine.assumptions import AssumptionLog
from otbridge.model.settings import RouteMode


class Capabilities:
    def __init__(self, assumption_log: AssumptionLog, route_mode: RouteMode) -> None:
        self._refuted = assumption_log.refuted
        self.route_mode = route_mode
        """The mode that OpenTrack is in, as far as we know."""
        self.route_commands = route_mode
        """The mode whose route commands are sent. They go on where they seem needless, in case they are not."""
        self.runs_free = False
        """Whether the simulation runs on while commands are on their way."""
        self._exits_in_doubt = False

    def run_free(self, is_free: bool) -> None:
        self.runs_free = is_free

    def adopt_route_mode(self, mode: RouteMode) -> None:
        self.route_mode = mode

    def send_route_commands_of(self, mode: RouteMode) -> None:
        self.route_commands = mode

    def doubt_exits(self, is_in_doubt: bool) -> None:
        """Exits are in doubt until events show whether a held train has reserved its exit route unseen."""
        self._exits_in_doubt = is_in_doubt

    def state(self) -> tuple[object, ...]:
        """When this value changes, every train's commands must be written anew."""
        return len(self._refuted), self.route_mode, self.route_commands

    @property
    def bars_routes(self) -> bool:
        return self.route_mode is not RouteMode.AUTOMATIC and assumptions.BARS_HOLD not in self._refuted

    @property
    def lengthens_dwell(self) -> bool:
        failed = assumptions.DWELL_KEEPS_EXIT in self._refuted or assumptions.DWELL_UNDONE in self._refuted
        return not self.bars_routes and not failed

    @property
    def keeps_exits_free(self) -> bool:
        return (self.bars_routes or self.lengthens_dwell) and not self._exits_in_doubt

    @property
    def exit_assumption(self) -> assumptions.Assumption:
        """The assumption on which `keeps_exits_free` rests."""
        return assumptions.BARS_HOLD if self.bars_routes else assumptions.DWELL_KEEPS_EXIT

    @property
    def trains_wait(self) -> bool:
        return assumptions.TRAINS_WAIT not in self._refuted

    @property
    def permits_ahead(self) -> bool:
        """Whether a departure command may be sent before its time."""
        return assumptions.NEWER_COMMAND not in self._refuted

    @property
    def coasts(self) -> bool:
        return assumptions.COASTING_FLOOR not in self._refuted

    def is_obeyed(self, assumption: assumptions.Assumption) -> bool:
        return assumption not in self._refuted

    @property
    def reports_repeat(self) -> bool:
        return assumptions.REPORTS_REPEAT not in self._refuted

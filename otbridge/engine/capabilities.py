"""What the bridge can still rely on in a run, and so the safe course after each refuted assumption."""

from otbridge.engine import assumptions
from otbridge.engine.assumptions import AssumptionLog
from otbridge.model.railway import RouteMode


class Capabilities:
    def __init__(self, assumption_log: AssumptionLog, route_mode: RouteMode) -> None:
        self._refuted = assumption_log.refuted
        self.route_mode = route_mode
        """The one that OpenTrack is in, as far as we know."""
        self.route_commands = route_mode
        """The mode whose route commands are sent. They go on where they seem needless, in case they are not."""
        self.exit_is_in_doubt = False
        """Set while events are about to show whether a held train has taken its exit unseen."""

    def state(self) -> tuple[object, ...]:
        """When this changes, every train's commands must be thought over."""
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
        return (self.bars_routes or self.lengthens_dwell) and not self.exit_is_in_doubt

    @property
    def trains_wait(self) -> bool:
        return assumptions.TRAINS_WAIT not in self._refuted

    @property
    def permits_ahead(self) -> bool:
        return assumptions.NEWER_COMMAND not in self._refuted

    @property
    def coasts(self) -> bool:
        return assumptions.COASTING_FLOOR not in self._refuted

    def is_obeyed(self, assumption: assumptions.Assumption) -> bool:
        return assumption not in self._refuted

    @property
    def reports_repeat(self) -> bool:
        return assumptions.REPORTS_REPEAT not in self._refuted

"""What every check looks at."""

from dataclasses import dataclass

from otbridge.engine import assumptions
from otbridge.engine.assumptions import Assumption, AssumptionLog
from otbridge.engine.capabilities import Capabilities
from otbridge.engine.commands.sent_commands import SentCommands
from otbridge.engine.intents import Intents
from otbridge.engine.run_warnings import RunWarnings
from otbridge.engine.state.traffic import Traffic


@dataclass(frozen=True)
class CheckContext:
    traffic: Traffic
    sent: SentCommands
    intents: Intents
    """The intents that are carried out. The advisory mode has none."""
    assumption_log: AssumptionLog
    capabilities: Capabilities
    warnings: RunWarnings
    steers: bool
    """Whether the engine's commands are sent at all."""

    def refute(self, assumption: Assumption, seen: str, train: str, *routes: str, station: str | None = None) -> None:
        """A command that names these IDs has had no effect. If one is not ASCII, that is the likelier cause."""
        non_ascii = next((each for each in (train, *routes, station or "") if not each.isascii()), None)
        if non_ascii is not None and assumptions.NAMES not in self.assumption_log.confirmed:
            assumption, seen = (
                assumptions.NAMES,
                f"{seen} The likely cause is the ID '{non_ascii}', which is not ASCII.",
            )
        self.assumption_log.refute(assumption, seen, train, station)

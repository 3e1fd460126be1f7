"""What the console shows: a live bridge or a replayed run."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

from otbridge.console.graph import TrainGraphView
from otbridge.console.views import Json, LoggedMessage, RailwayView
from otbridge.engine.state.traffic import Traffic
from otbridge.model.railway import Model
from otbridge.support.errors import InputError

_MOST_IDS = 20_000


class ConsoleSource(ABC):
    def __init__(self, model: Model) -> None:
        self.railway = RailwayView(model)
        self.graph = TrainGraphView(model)
        self.ids: dict[str, set[str]] = {"train_id": set(), "station_id": set(), "route_id": set()}
        """The IDs that events have shown, by the name of their field."""

    def note_ids(self, event: object) -> None:
        values = vars(event)
        for field, seen in self.ids.items():
            if values.get(field) and len(seen) < _MOST_IDS:
                seen.add(values[field])

    @abstractmethod
    def state(self, at: float | None) -> Json:
        """What the page shows of the present moment, or in a replay of the time `at`."""

    @property
    @abstractmethod
    def traffic(self) -> Traffic | None:
        """The traffic picture of the run that is shown."""

    @abstractmethod
    def messages(self, at: float | None, sender: str) -> Iterable[LoggedMessage]:
        """The logged messages, newest first."""

    async def act(self, action: str, body: dict[str, Any]) -> Json:
        """Do what a control of the page asks for."""
        raise InputError("A replay cannot be controlled.")

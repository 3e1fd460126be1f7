"""What the console shows: a live bridge or a replayed run."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

from otbridge.console.graph import TrainGraphView
from otbridge.console.views import Json, Logged, RailwayView
from otbridge.engine.state.traffic import Traffic
from otbridge.model.railway import Model
from otbridge.support.errors import InputError

_MOST_IDS = 20_000


class ConsoleSource(ABC):
    def __init__(self, model: Model) -> None:
        self.railway = RailwayView(model)
        self.graph = TrainGraphView(model)
        self.ids: dict[str, set[str]] = {"train_id": set(), "station_id": set(), "route_id": set()}
        """Those that have come over the wire."""

    def note_ids(self, event: object) -> None:
        values = vars(event)
        for field, seen in self.ids.items():
            if values.get(field) and len(seen) < _MOST_IDS:
                seen.add(values[field])

    @abstractmethod
    def state(self, at: float | None) -> Json:
        """The present, or in a replay the time `at`."""

    @property
    @abstractmethod
    def traffic(self) -> Traffic | None:
        """Of the run that is shown."""

    @abstractmethod
    def messages(self, at: float | None, sender: str) -> Iterable[Logged]:
        """Newest first."""

    async def act(self, action: str, body: dict[str, Any]) -> Json:
        raise InputError("A replay cannot be controlled.")

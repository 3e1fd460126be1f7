"""Warnings about what OpenTrack would pass over in silence: wrong IDs."""

from collections.abc import Collection, Iterator

from otbridge.engine.traffic import Traffic
from otbridge.model.railway import Model
from otbridge.otd.commands import AddTimetableEntry, AddTrain
from otbridge.otd.message import Command
from otbridge.support.errors import suggestion
from otbridge.support.log import log

MAX_WARNINGS = 100


def _doubt(kind: str, name: str | None, known: Collection[str]) -> Iterator[str]:
    if name is not None and known and name not in known:
        yield f"{kind} '{name}' is not known, and OpenTrack ignores a wrong ID.{suggestion(name, known)}"


def doubtful_ids(command: Command, model: Model, trains: Collection[str]) -> Iterator[str]:
    for field, value in command:
        if field.endswith("train_id") and not isinstance(command, AddTrain | AddTimetableEntry):
            yield from _doubt("train", value, trains)
        elif field.endswith("route_id"):
            yield from _doubt("route", value, model.routes)
        elif field == "station_id":
            yield from _doubt("station", value, model.stations)


class Checks:
    def __init__(self, traffic: Traffic) -> None:
        self._traffic = traffic
        self._trains = set(traffic.model.course_by_id)
        self.warnings: list[str] = []

    def warn(self, text: str, *, is_grave: bool = False, **about: str | None) -> None:
        """A grave warning is kept even if a policy has used up the limit. `about` is its train, station or policy."""
        if text not in self.warnings and (is_grave or len(self.warnings) < MAX_WARNINGS):
            self.warnings.append(text)
            log.warning(text, time=self._traffic.time, **about)

    def names(
        self, policy: str, *, train: str | None = None, station: str | None = None, route: str | None = None
    ) -> None:
        model = self._traffic.model
        if self._traffic.train(train or "") is not None:
            train = None
        for doubt in (
            *_doubt("train", train, self._trains),
            *_doubt("station", station, model.stations),
            *_doubt("route", route, model.routes),
        ):
            self.warn(f"{policy}: {doubt}")

    def command(self, policy: str, command: Command) -> None:
        if isinstance(command, AddTrain):
            self._trains.add(command.train_id)
        self._trains.update(self._traffic.latest)
        for doubt in doubtful_ids(command, self._traffic.model, self._trains):
            self.warn(f"{policy}: {command.name}: {doubt}")

"""The warnings of one run, and the check of IDs. OpenTrack ignores a wrong ID without an error."""

from collections.abc import Collection, Hashable, Iterator

from otbridge.engine.state.traffic import Traffic
from otbridge.model.railway import Model
from otbridge.otd.commands import AddTimetableEntry, AddTrain
from otbridge.otd.message import Command
from otbridge.support.errors import callers_line, nearest, suggestion
from otbridge.support.log import log

MAX_WARNINGS = 100
_IGNORED = ", and OpenTrack ignores a wrong ID"


def _doubt(kind: str, name: str, model: Model, trains: Collection[str], effect: str = _IGNORED) -> str:
    """Empty if the ID is known, or if no ID of its kind is."""
    known: Collection[str] = {"train": trains, "station": model.station_ids, "route": model.routes}[kind]
    if not known or name in known:
        return ""
    hint = _station_of_that_name(name, model) if kind == "station" else ""
    return f"{kind} '{name}' is not known{effect}.{hint or suggestion(name, known)}"


def _station_of_that_name(wrong: str, model: Model) -> str:
    ids = {station.name: key for key, station in model.stations.items() if station.name}
    found = nearest(wrong, [*ids, *sorted(model.station_ids)])
    if found not in ids or found in model.station_ids:
        return ""
    return f" Did you mean '{ids[found]}', the ID of {found}?"


def doubtful_ids(command: Command, model: Model, trains: Collection[str]) -> Iterator[str]:
    for field, value in command:
        kind = next((each for each in ("train", "route", "station") if field.endswith(f"{each}_id")), None)
        is_new_train = kind == "train" and isinstance(command, AddTrain | AddTimetableEntry)
        if kind and value is not None and not is_new_train and (doubt := _doubt(kind, value, model, trains)):
            yield doubt


class RunWarnings:
    def __init__(self, traffic: Traffic) -> None:
        self._traffic = traffic
        self._trains = set(traffic.model.course_by_id)
        self._mistakes: set[Hashable] = set()
        self.texts: list[str] = []

    def warn(self, text: str, *, is_grave: bool = False, **about: str | None) -> None:
        """A grave warning is kept even if a policy has used up the limit. `about` is its train, station or policy."""
        if text not in self.texts and (is_grave or len(self.texts) < MAX_WARNINGS):
            self.texts.append(text)
            log.warning(text, time=self._traffic.time, **about)

    def mistake(self, policy: str, subject: Hashable, text: str, **about: str | None) -> None:
        """Name it once for each subject, with the policy's line."""
        if (policy, subject) not in self._mistakes and len(self._mistakes) < MAX_WARNINGS:
            self._mistakes.add((policy, subject))
            self.warn(f"{policy}: {text} ({callers_line()})", is_grave=False, policy=policy, **about)

    def name_in_intent(self, policy: str, kind: str, name: str | None) -> None:
        if name is not None and not (kind == "train" and name in self._traffic.latest):
            self._check_name(policy, kind, name, _IGNORED)

    def name_in_query(self, policy: str, kind: str, name: str) -> None:
        self._check_name(policy, kind, name, "")

    def _check_name(self, policy: str, kind: str, name: str, effect: str) -> None:
        if (policy, (kind, name)) in self._mistakes or len(self._mistakes) >= MAX_WARNINGS:
            return
        if doubt := _doubt(kind, name, self._traffic.model, self._trains, effect):
            self.mistake(policy, (kind, name), doubt, **({} if kind == "route" else {kind: name}))

    def command(self, policy: str, command: Command) -> None:
        if isinstance(command, AddTrain):
            self._trains.add(command.train_id)
        self._trains.update(self._traffic.latest)
        for doubt in doubtful_ids(command, self._traffic.model, self._trains):
            self.mistake(policy, doubt, f"{command.name}: {doubt}", train=getattr(command, "train_id", None))

"""Picks messages out of a log."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

from otbridge.otd import events
from otbridge.otd.catalogue import EVENTS
from otbridge.otd.message import Event
from otbridge.support.errors import InputError, suggestion

_RUN_BOUNDARIES = (events.SimStarted, events.SimStopped)
_MAX_NAMES_KEPT = 10_000  # for suggestions, so that a huge log does not fill the memory


@dataclass
class Selection:
    """A filter for the events of a log. An empty criterion selects everything.

    The starts and stops of the chosen runs always pass, to keep runs apart.
    """

    runs: Collection[int] = ()
    trains: Collection[str] = ()
    kinds: Collection[str] = ()
    start: float | None = None
    end: float | None = None
    run: int = 0
    """The run that the last event belongs to, counted from 1."""

    def __post_init__(self) -> None:
        self._kinds = {kind.casefold() for kind in self.kinds}

    def wants_kind(self, name: str) -> bool:
        return not self._kinds or name.casefold() in self._kinds

    def filter(self, logged: Iterable[Event]) -> Iterator[Event]:
        """Yield the selected events. At the end, raise if a selected train, kind or run does not exist."""
        trains: set[str] = set()
        names: set[str] = set()
        for event in logged:
            time, train = getattr(event, "time", None), getattr(event, "train_id", None)
            if isinstance(event, events.SimStarted) or (self.run == 0 and train is not None):
                self.run += 1
            if len(trains) + len(names) < _MAX_NAMES_KEPT or train in self.trains:
                trains.add(train or "")
                names.add(event.name)
            if self.runs and max(self.run, 1) not in self.runs:
                continue
            if self._wants_time(time) and self.wants_kind(event.name) and (not self.trains or train in self.trains):
                yield event
            elif isinstance(event, _RUN_BOUNDARIES):
                yield event if self.end is None else event.model_copy(update={"time": min(event.time, self.end)})
        self._require_known(trains, names)

    def _wants_time(self, time: float | None) -> bool:
        if time is None:
            return True
        return (self.start is None or time >= self.start) and (self.end is None or time <= self.end)

    def _require_known(self, trains: set[str], names: set[str]) -> None:
        if unknown_trains := set(self.trains) - trains:
            train = min(unknown_trains)
            raise InputError(f"The log has no train '{train}'.{suggestion(train, trains)}")
        if unknown_kinds := self._kinds - {name.casefold() for name in (*names, *EVENTS)}:
            kind = min(unknown_kinds)
            raise InputError(f"There is no kind of message '{kind}'.{suggestion(kind, EVENTS)}")
        if max(self.runs, default=0) > self.run:
            raise InputError(f"The log has {self.run} runs, so there is no run {max(self.runs)}.")

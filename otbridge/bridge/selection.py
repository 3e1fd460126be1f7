"""Picks messages out of a log."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

from otbridge.otd import events
from otbridge.otd.catalogue import EVENTS
from otbridge.otd.message import Event
from otbridge.support.errors import InputError, suggestion

FRAMING = (events.SimStarted, events.SimStopped)


@dataclass
class Selection:
    """An empty criterion selects everything.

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

    def of(self, logged: Iterable[Event]) -> Iterator[Event]:
        trains: set[str] = set()
        names: set[str] = set()
        for event in logged:
            time, train = getattr(event, "time", None), getattr(event, "train_id", None)
            if isinstance(event, events.SimStarted) or (self.run == 0 and train is not None):
                self.run += 1
            if len(trains) + len(names) < 10_000 or train in self.trains:
                trains.add(train or "")
                names.add(event.name)
            if self.runs and max(self.run, 1) not in self.runs:
                continue
            in_window = time is None or (
                (self.start is None or time >= self.start) and (self.end is None or time <= self.end)
            )
            if in_window and self.wants_kind(event.name) and (not self.trains or train in self.trains):
                yield event
            elif isinstance(event, FRAMING):
                yield (
                    event
                    if time is None or self.end is None
                    else event.model_copy(update={"time": min(time, self.end)})
                )
        self._refuse_what_never_came(trains, names)

    def _refuse_what_never_came(self, trains: set[str], names: set[str]) -> None:
        for train in set(self.trains) - trains:
            raise InputError(f"The log has no train '{train}'.{suggestion(train, trains)}")
        for kind in self._kinds - {name.casefold() for name in (*names, *EVENTS)}:
            raise InputError(f"There is no kind of message '{kind}'.{suggestion(kind, EVENTS)}")
        if max(self.runs, default=0) > self.run:
            raise InputError(f"The log has {self.run} runs, so there is no run {max(self.runs)}.")

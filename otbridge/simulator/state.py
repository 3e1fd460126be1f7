"""A run at one moment: the kernel's arrays, and what is still to be done or sent. Commands work on this."""

import heapq
from collections.abc import Callable
from typing import Any

import numpy as np

from otbridge.model.railway import Model
from otbridge.otd.message import Command, Event
from otbridge.simulator.build.arrays import compiled_model_of
from otbridge.simulator.events import typed_events
from otbridge.simulator.kernel import loop
from otbridge.simulator.kernel.records import CHANGING, EVENT, EVENT_BATCH, World
from otbridge.simulator.quirks import Quirks
from otbridge.support.jit.records import Record, copy_of


def copied(world: World) -> World:
    """A world that shares only the fixed arrays with this one."""
    return world._replace(**{name: copy_of(getattr(world, name)) for name in CHANGING})


class State:
    """The part of a `Simulation` that commands need. It is apart so that they need not import what applies them."""

    def __init__(self, model: Model, quirks: Quirks) -> None:
        self.compiled = compiled_model_of(model)
        self.world = copied(self.compiled.world)
        self.quirks = quirks
        self.time = float(model.start_time)
        self.loose_entries: dict[str, tuple[Any, ...]] = {}
        """Timetable entries of trains that are still to be added."""
        self.ignored: dict[str, None] = {}
        """Why commands had no effect, each reason once."""
        self._timed: list[tuple[float, int, Command]] = []
        """A heap of the commands that take effect later."""
        self._timed_count = 0
        self._unsent: list[Event] = []
        self.take_rows: Callable[[int], None] | None = None
        """Where set, it is told how many rows the kernel has written, and no events are made of them."""

    @property
    def model(self) -> Model:
        return self.compiled.model

    @property
    def clock(self) -> Record:
        return self.world.clock[0]

    @property
    def settings(self) -> Record:
        return self.world.settings[0]

    def fit_event_buffer(self) -> None:
        """To be called when the wanted events or the model have changed. The buffer is not shared with any copy."""
        size = EVENT_BATCH + self.compiled.most_events_in_a_step if self.world.outbox[0]["wanted_kinds"] else 0
        self.world = self.world._replace(events=np.empty(size, EVENT))

    def sort_pending(self) -> None:
        """To be called when a train's creation time or activation has changed."""
        self.world.pending[:] = np.argsort(self.world.trains["creation_time"], kind="stable")
        self.clock["next_pending"] = 0

    def apply_at(self, time: float, command: Command) -> None:
        self._timed_count += 1
        heapq.heappush(self._timed, (time, self._timed_count, command))

    def cancel_timed(self, is_obsolete: Callable[[Command], bool]) -> None:
        self._timed = sorted(entry for entry in self._timed if not is_obsolete(entry[2]))

    def remove(self, train: int) -> None:
        self.clock["to_remove"] = train
        self._collect(loop.advance(self.world, float(self.time))[2])

    def _collect(self, count: int) -> None:
        if self.take_rows is not None:
            self.take_rows(count)
        elif count:
            self._unsent += typed_events(self.world.events[:count].tolist(), self.compiled)

"""One run of a model, and what it takes to advance, command and copy it."""

import copy
import heapq
from collections import Counter
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from otbridge.model.calls import Call
from otbridge.model.railway import Model
from otbridge.otd.message import Command, Event, Group
from otbridge.simulator import commands
from otbridge.simulator.deadlock_report import describe_deadlock
from otbridge.simulator.delays import entry_delay_s, extra_dwell_s
from otbridge.simulator.events import DEFAULT_GROUPS, kinds_mask
from otbridge.simulator.kernel import loop, records
from otbridge.simulator.kernel.records import EPSILON, NEVER
from otbridge.simulator.quirks import NO_QUIRKS, REQUEST_SHIFTS_S, Quirk, Quirks
from otbridge.simulator.state import State, copied
from otbridge.simulator.zones import add_halts, add_slow_orders

_KERNEL_FLAGS = {
    Quirk.DWELL_KEEPS_NO_EXIT: "asks_as_booked",
    Quirk.EXIT_RESERVED_ON_ARRIVAL: "asks_on_arrival",
    Quirk.DELAY_AGAINST_FIRST_PLAN: "delays_as_booked",
    Quirk.BARS_IN_AUTOMATIC_MODE: "bars_when_automatic",
}


class Simulation(State):
    """One run. Seed 0 means no random delays. With no `groups` it makes no events, which is many times faster."""

    def __init__(
        self,
        model: Model,
        seed: int = 0,
        groups: Collection[Group] = DEFAULT_GROUPS,
        *,
        quirks: Quirks = NO_QUIRKS,
    ) -> None:
        super().__init__(model, quirks)
        self.seed = seed
        self.finished = False
        self.deadlock: list[str] = []
        """Who waits for whom, if the run ended with trains that could not move."""
        self.stop_time: float | None = None
        """Where set, the run ends then, wherever the trains are."""
        self.last_time = float(
            max(self.settings["end_time"], self.world.trains["creation_time"].max(), model.run_times.last_planned)
        )
        self.last_time += model.simulation.run_out_s
        """Trains that have not ended by then count as stuck."""
        self.send_groups(groups)
        for quirk in quirks & _KERNEL_FLAGS.keys():
            self.world.quirks[_KERNEL_FLAGS[quirk]] = True
        if Quirk.NO_DEADLOCK_GUARD in quirks:
            self.settings["deadlock_guard"] = records.NO_GUARD
        for quirk in quirks & REQUEST_SHIFTS_S.keys():
            self.settings["route_request_s"] += REQUEST_SHIFTS_S[quirk]
        self.settings["route_request_s"] = max(self.settings["route_request_s"], 0.0)
        if seed:
            self._draw_delays()
        add_slow_orders(self)
        add_halts(self)

    def start_at(self, time: float) -> None:
        self.time = self.clock["time"] = float(time)

    def skip_to(self, time: float) -> None:
        """Before the start: begin the run then. Assumed: courses that start earlier do not run."""
        self.start_at(time)
        self.world.trains["inactive"] = [(course.start or 0) < time for course in self.model.courses]

    @property
    def step_s(self) -> float:
        return float(self.settings["step_s"])

    def set_step(self, step_s: float) -> None:
        self.settings["step_s"] = step_s

    def close(self) -> None:
        """Free what the run holds, if it has not ended by itself. This simulator holds only memory."""

    def send_groups(self, groups: Collection[Group]) -> None:
        unsent = 1 << records.Kind.ROUTE_RESERVED if Quirk.NO_ROUTE_RESERVED in self.quirks else 0
        self.world.outbox[0]["wanted_kinds"] = kinds_mask(groups) & ~unsent
        self.fit_event_buffer()

    def _draw_delays(self) -> None:
        model, trains, calls = self.model, self.world.trains, self.world.calls
        delays = [entry_delay_s(model, course, self.seed) for course in model.courses]
        trains["entry_delay_s"] += delays
        trains["creation_time"] += delays
        stops = np.flatnonzero(calls["stops"] & ~calls["terminal"])
        owners = np.searchsorted(trains["end_call"], stops, side="right")
        times_there, extras_s = Counter[tuple[int, int]](), []
        for owner, station in zip(owners.tolist(), calls["station"][stops].tolist(), strict=True):
            times_there[owner, station] += 1
            call = Call(self.compiled.stations.listed[station], times_there[owner, station])
            extras_s.append(extra_dwell_s(model, model.courses[owner], call, self.seed))
        calls["extra_dwell_s"][stops] = extras_s
        self.sort_pending()

    def copy(self) -> "Simulation":
        """An independent run from this moment on."""
        twin = copy.copy(self)
        twin.world = copied(self.world)
        twin._timed, twin._unsent, twin.deadlock = list(self._timed), list(self._unsent), list(self.deadlock)
        twin.loose_entries, twin.ignored = dict(self.loose_entries), dict(self.ignored)
        twin.fit_event_buffer()
        return twin

    def load_kernel(self) -> None:
        """Loads or compiles all that a run can need, so that nobody waits for it in mid-run."""
        loop.advance.load(self.world, 0.0)

    def apply(self, command: Command) -> None:
        """Carry out a train, timetable or route command. One that cannot take effect is logged and ignored."""
        commands.apply(self, command)

    def run(self, until: float = NEVER) -> list[Event]:
        """Advance to the first step at or after `until`, or to the end of the run, and return what happened."""
        while not self.finished:
            now = self.time + EPSILON
            while self._timed and self._timed[0][0] <= now:
                self.apply(heapq.heappop(self._timed)[2])
            last_time = self.last_time if self.stop_time is None else self.stop_time
            if now >= until:  # first, so that a run can pause at its end time
                break
            if now >= last_time:
                self.deadlock = describe_deadlock(self) if self.stop_time is None else []
                self.stop()
            else:
                self._advance(float(min(until, last_time, self._timed[0][0] if self._timed else NEVER)))
        happened, self._unsent = self._unsent, []
        return happened

    def _advance(self, until: float) -> None:
        status, self.time, count = loop.advance.call(self.world, until)
        self._collect(count)
        if status == records.FINISHED:
            if self.stop_time is None:
                self.finished = True
            else:
                self.settings["end_time"] = NEVER
        elif status == records.STALLED:
            if self._something_is_still_to_come():
                self.clock["last_activity"] = self.time
            else:
                self.deadlock = describe_deadlock(self)
                self.stop()

    def _something_is_still_to_come(self) -> bool:
        """Whether a timed command, or the end of a zone or closure, may yet free the standing trains."""
        ends = np.concatenate([self.world.zones["end"], self.world.closures["end"]])
        return bool(self._timed or ((ends > self.time) & (ends < NEVER)).any())

    def stop(self) -> None:
        """End the run as a manual stop does: every train is deleted."""
        for train in self.world.active[: self.clock["active_count"]].tolist():
            if self.world.trains["state"][train] < records.LEAVING:
                self.remove(train)
        self.finished = True

    @property
    def creation_times(self) -> NDArray[np.float64]:
        """When each train is due to appear, in the order of the model's courses."""
        return np.array(self.world.trains["creation_time"])

    def shift_train(self, index: int, later_s: float) -> None:
        """Before the start: move a train's whole timetable. The index is that of its course in the model."""
        train = self.world.trains[index]
        calls = self.world.calls[train["first_call"] : train["end_call"]]
        for key in ("arrival", "departure", "booked_arrival", "booked_departure"):
            calls[key] += later_s
        train["creation_time"] += later_s
        train["due_time"] += later_s
        self.last_time += abs(later_s)
        self.sort_pending()

    def call_times(self, index: int) -> NDArray[np.float64]:
        """A row for each of the train's calls: when the train arrived, and when it left. NEVER where it has not."""
        train = self.world.trains[index]
        calls = self.world.calls[train["first_call"] : train["end_call"]]
        return np.column_stack([calls["arrived_at"], calls["left_at"]])

    def energy_kwh(self, *, net: bool = False) -> dict[str, float]:
        """Each train's energy so far: at the wheel, or with losses and recovery."""
        joules = self.world.trains["net_energy_j" if net else "energy_j"]
        return dict(zip(self.compiled.trains.listed, (joules / 3.6e6).tolist(), strict=True))

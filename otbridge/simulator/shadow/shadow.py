"""One shadow simulation: how it is set up, constrained, run and read."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from otbridge.model.paths.route_graph import RouteUse
from otbridge.model.railway import Model, Stretch
from otbridge.simulator.build.arrays import DEADLOCK_GUARDS
from otbridge.simulator.kernel import loop
from otbridge.simulator.kernel.placing import load_placing
from otbridge.simulator.kernel.records import AUTOMATIC, COASTING, GONE, LEAVING, LIMIT, NEVER, PENDING, REACHED
from otbridge.simulator.shadow import setting_up
from otbridge.simulator.shadow.route_blocks import RouteBlock, add_blocks
from otbridge.simulator.shadow.running_times import RouteUseTime, route_use_times
from otbridge.simulator.shadow.setting_up import Placement
from otbridge.simulator.shadow.train import ShadowTrain
from otbridge.simulator.simulation import Simulation
from otbridge.simulator.stretches import pieces_of
from otbridge.simulator.studies.conflicts import SignalWait, signal_waits
from otbridge.simulator.zones import add_zone
from otbridge.support.jit.records import NONE

Flags = NDArray[np.bool_]
Indices = NDArray[np.int64]
Times = NDArray[np.float64]


class Shadow:
    """A run with automatic routes. It has random delays only if they are drawn, and a guard only if one is known."""

    def __init__(self, simulation: Simulation) -> None:
        self.simulation = simulation
        """For `prediction/kernel` only, which runs compiled code of its own on the arrays."""
        compiled = simulation.compiled
        self.model, self.route_graphs = compiled.model, compiled.route_graphs
        self.train_ids = compiled.trains.listed
        self.indices: Mapping[str, int] = compiled.trains
        self._trains = simulation.world.trains

    @classmethod
    def starting_at(cls, model: Model, time: float) -> "Shadow":
        """With no train on the track. Place the trains, and then call `finish_placing`."""
        simulation = Simulation(model, groups=())
        simulation.start_at(time)
        simulation.settings["route_mode"], simulation.clock["last_activity"] = AUTOMATIC, time
        simulation.settings["deadlock_guard"] = DEADLOCK_GUARDS[model.simulation.known_guard]
        return cls(simulation)

    def load_kernel(self) -> None:
        """Load or compile all the code that shadows need, so that nobody waits for it in mid-run."""
        self.simulation.load_kernel()
        load_placing(self.simulation.world)

    def copy(self) -> "Shadow":
        return Shadow(self.simulation.copy())

    def train(self, index: int) -> ShadowTrain:
        return ShadowTrain(self.simulation, index)

    # Setting up

    def leave_out(self, indices: list[int]) -> None:
        """These trains have ended, or do not run."""
        self._trains["state"][indices] = GONE

    def note_seen(self, index: int, delay_s: float, entry_delay_s: float) -> None:
        """The train has appeared, with these delays. So it runs, even if the model has it before the start."""
        train = self._trains[index]
        train["delay_s"], train["entry_delay_s"], train["inactive"] = delay_s, entry_delay_s, False

    def place_train(self, index: int, placement: Placement) -> None:
        setting_up.place_train(self.simulation, index, placement)

    def pending_past_due(self) -> list[int]:
        """The trains that were due before now, and have been neither placed nor left out."""
        is_past_due = (self._trains["due_time"] < self.time) & (self._trains["state"] == PENDING)
        return list(np.flatnonzero(is_past_due).tolist())

    def expect_in(self, index: int, further_s: float) -> None:
        """An overdue train appears after this long, with a vehicle of its own. For drawn delays, this is the mean."""
        train = self._trains[index]
        train["creation_time"] = self.time + further_s
        train["entry_delay_s"] = train["creation_time"] - train["due_time"]
        spec = train["spec"]
        spec["predecessor"], spec["late_mean_s"], spec["late_cap_s"] = NONE, further_s, NEVER

    def finish_placing(self) -> None:
        self.simulation.sort_pending()

    # Constraining

    def block(self, blocks: Sequence[RouteBlock]) -> None:
        add_blocks(self.simulation, blocks)

    def set_speed_cap(self, index: int, speed_ms: float) -> None:
        self._trains["commands"]["requested_speed_ms"][index] = speed_ms

    def restrict(
        self,
        index: int,
        stretch: Stretch,
        speed_ms: float,
        *,
        coasts: bool,
        head_only: bool,
        start: float = -NEVER,
        end: float = NEVER,
    ) -> None:
        """Limit a train's speed on the stretch, or let it coast there down to that speed. NONE means every train."""
        routes = self.model.routes
        onward = (
            {name: route.next for name, route in routes.items()} if index == NONE else self.route_graphs[index].next
        )
        values = {"kind": COASTING if coasts else LIMIT, "speed_ms": speed_ms, "head_only": head_only}
        for route_id, from_m, to_m in pieces_of(stretch, onward):
            if route_id in routes:
                add_zone(self.simulation, route_id, from_m, to_m, train=index, start=start, end=end, **values)

    def avoid_deadlocks(self) -> None:
        """Run with the full deadlock guard. A caller must not rely on the railway having that guard."""
        self.simulation.settings["deadlock_guard"] = DEADLOCK_GUARDS["full"]

    def remove_guard(self) -> None:
        self.simulation.settings["deadlock_guard"] = DEADLOCK_GUARDS["none"]

    @property
    def route_request_s(self) -> float:
        return float(self.simulation.settings["route_request_s"])

    def time_routes(self, *, request_s: float, setting_s: float | None = None) -> None:
        """From now on, trains ask for routes so early, and routes take so long to set."""
        settings = self.simulation.settings
        settings["route_request_s"] = request_s
        if setting_s is not None:
            settings["route_setting_s"] = setting_s
        self._trains["path"]["asks_from_m"] = -NEVER

    def lengthen_steps(self, least_s: float) -> None:
        settings = self.simulation.settings
        settings["step_s"] = max(settings["step_s"], least_s)

    def draw_delays(self, random: np.random.Generator, is_overdue: Flags) -> None:
        """Draw the entry delays of unseen trains, and the extra dwells at all stops that are still to be reached."""
        trains, specs, calls = self._trains, self._trains["spec"], self.simulation.world.calls
        drawn = random.exponential(size=len(trains))
        later_s = np.minimum(drawn * specs["late_mean_s"], specs["late_cap_s"])
        later_s *= self.unseen() & (random.random(len(trains)) < specs["late_chance"])
        later_s = np.where(is_overdue, (drawn - 1) * specs["late_mean_s"], later_s)  # these have their mean already
        trains["entry_delay_s"] += later_s
        trains["creation_time"] += later_s
        self.simulation.sort_pending()
        owners = np.repeat(np.arange(len(trains)), trains["end_call"] - trains["first_call"])
        is_drawn = calls["stops"] & ~calls["terminal"] & (calls["arrived_at"] == NEVER)
        is_drawn &= random.random(len(calls)) < specs["dwell_chance"][owners]
        longer_s = random.exponential(size=len(calls)) * specs["dwell_mean_s"][owners]
        calls["extra_dwell_s"] = np.where(is_drawn, np.minimum(longer_s, specs["dwell_cap_s"][owners]), 0.0)

    # Running

    @property
    def time(self) -> float:
        return self.simulation.time

    def run_until(self, time: float) -> bool:
        """Returns False if the run has ended before that time, or has come to a deadlock."""
        status, self.simulation.time, _ = loop.advance.call(self.simulation.world, float(time))
        return bool(status == REACHED)

    def signal_waits(self, until: float) -> list[SignalWait]:
        """Run on, and note who has to wait for whom."""
        return signal_waits(self.simulation, until)

    # Reading all trains at once

    def unseen(self) -> Flags:
        """The trains that may yet enter late."""
        trains = self._trains
        return np.asarray((trains["state"] == PENDING) & (trains["spec"]["predecessor"] == NONE) & ~trains["inactive"])

    def overdue(self) -> Flags:
        """The unseen trains that were due more than a time step ago."""
        return np.asarray(self.unseen() & (self._trains["due_time"] < self.time - self.simulation.settings["step_s"]))

    def trains_by(self, time: float) -> tuple[list[int], float]:
        """The trains that have not ended and appear by this time; and when the first of the later ones appears."""
        trains = self._trains
        is_in_time = (trains["state"] > PENDING) | (trains["creation_time"] <= time)
        is_unfinished = (trains["state"] < LEAVING) & ~trains["inactive"]
        next_time = float(trains["creation_time"][is_unfinished & ~is_in_time].min(initial=NEVER))
        return np.flatnonzero(is_unfinished & is_in_time).tolist(), next_time

    def have_ended(self, indices: Indices) -> bool:
        return bool(min(self._trains["state"][indices].tolist(), default=GONE) >= LEAVING)

    def last_planned_end(self, indices: Indices) -> float:
        """When the last of these trains ends if each keeps its entry delay; now, if that is later."""
        calls, last_calls = self.simulation.world.calls, self._trains["end_call"][indices] - 1
        planned = np.fmax(calls["arrival"][last_calls], calls["departure"][last_calls])
        return float(np.fmax.reduce(planned + self._trains["entry_delay_s"][indices], initial=self.time))

    def weighted_delay_s(self, indices: Indices) -> float:
        return float(self._trains["spec"]["weight"][indices] @ self._trains["delay_s"][indices])

    def due_times(self) -> Times:
        """For each call of each train: when it is due if it counts for lateness, or else NaN.

        The booked stops after the origin count, and the last call. See `ShadowTrain.call_rows`.
        """
        calls, (planned, is_listed) = self.simulation.world.calls, self.planned_arrivals()
        counts, listed_rows = calls["stops"] & is_listed, np.flatnonzero(is_listed)
        counts[listed_rows[np.searchsorted(listed_rows, self._trains["end_call"]) - 1]] = True
        counts[self._trains["first_call"]] = False
        return np.where(counts, planned, np.nan)

    def arrivals(self) -> Times:
        """When each call of each train was reached, or infinity. See `ShadowTrain.call_rows`."""
        return self.simulation.world.calls["arrived_at"]

    def planned_arrivals(self) -> tuple[Times, Flags]:
        """For the same calls: the planned time or NaN, and whether the timetable lists the call."""
        calls = self.simulation.world.calls
        return np.where(np.isnan(calls["arrival"]), calls["departure"], calls["arrival"]), calls["listed"]

    # What the simulator has worked out from the model

    @cached_property
    def _guarded(self) -> tuple[list[bool], list[int]]:
        return self.simulation.world.route_uses["guarded"].tolist(), self._trains["spec"]["first_route_use"].tolist()

    @property
    def can_deadlock(self) -> bool:
        return bool(self.simulation.world.route_uses["guarded"].any())

    def is_guarded(self, index: int, route_use: RouteUse) -> bool:
        """Whether trains could shut one another in there: on track that is used both ways, or in a circle."""
        guarded, first_route_uses = self._guarded
        return guarded[first_route_uses[index] + route_use.number]

    def running_times(self, index: int, time: float) -> dict[RouteUse, RouteUseTime]:
        """Of the train alone, under the slow orders of that time. Route uses that it cannot pass are left out."""
        orders = tuple(
            order for order in self.model.slow_orders if (order.start or -NEVER) <= time < (order.end or NEVER)
        )
        return route_use_times(self.simulation.compiled, index, orders)

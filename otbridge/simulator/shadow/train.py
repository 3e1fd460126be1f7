"""Reads one train of a shadow simulation out of the kernel's arrays."""

import math
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

from otbridge.model.paths.route_graph import RouteUse
from otbridge.simulator.kernel.records import LEAVING, NEVER, OUTSIDE, PENDING, RUNNING
from otbridge.simulator.state import State
from otbridge.support.jit.records import NONE, Record

_Value = TypeVar("_Value")


class Reservation(NamedTuple):
    """A train has got a route."""

    time: float
    train: int
    route_use: RouteUse
    asked_at: float
    waited_s: float
    sequence: int
    """Counts the run's reservations, and so orders those of one time step."""


class _Field(Generic[_Value]):
    """A field of the train's record, or of one of that record's parts. `kernel/records.py` explains each."""

    def __init__(self, kind: Callable[[Any], _Value], name: str, part: str | None = None) -> None:
        self._kind, self._name, self._part = kind, name, part

    def __get__(self, train: "ShadowTrain", owner: type) -> _Value:
        record = train.record if self._part is None else train.record[self._part]
        return self._kind(record[self._name])


class ShadowTrain:
    """A view of one train, which changes as its shadow runs. A *call* is a place in the route graph's `waypoints`."""

    weight = _Field(float, "weight", "spec")
    predecessor = _Field(int, "predecessor", "spec")
    successor = _Field(int, "successor", "spec")
    turnround_s = _Field(float, "turnround_s", "spec")
    keeps_platform = _Field(bool, "keeps_platform", "spec")
    dwell_mean_s = _Field(float, "dwell_mean_s", "spec")
    dwell_cap_s = _Field(float, "dwell_cap_s", "spec")
    speed_cap_ms = _Field(float, "requested_speed_ms", "commands")
    creation_time = _Field(float, "creation_time")
    vehicle_ready = _Field(float, "vehicle_ready")
    speed_ms = _Field(float, "speed_ms")
    at_stop = _Field(bool, "at_stop")

    def __init__(self, simulation: State, index: int) -> None:
        self._simulation, self.index = simulation, index
        self.record: Record = simulation.world.trains[index]
        """For this package only."""
        self._path = self.record["path"]

    @property
    def is_pending(self) -> bool:
        return bool(self.record["state"] == PENDING)

    @property
    def waits_to_start(self) -> bool:
        """It has been created, but has not entered its first route."""
        return bool(self.record["state"] == OUTSIDE)

    @property
    def is_running(self) -> bool:
        """It has entered its first route and has not ended. It may be standing."""
        return bool(self.record["state"] == RUNNING)

    # Its path

    def _steps(self, skipped: int = 0) -> Record:
        return self._simulation.world.steps[self._path["first_step"] + skipped : self._path["end_step"]]

    def _route_uses(self, steps: Record) -> list[RouteUse]:
        route_uses = self._simulation.compiled.route_graphs[self.index].route_uses
        return [route_uses[number] for number in (steps["route_use"] - self.record["spec"]["first_route_use"]).tolist()]

    def path(self) -> list[RouteUse]:
        """The route uses that it has reserved so far."""
        return self._route_uses(self._steps())

    def reservations(self, skipped: int = 0) -> list[Reservation]:
        """One for each route use of its path, without the first few."""
        steps = self._steps(skipped)
        columns = (steps[name].tolist() for name in ("reserved_at", "asked_at", "sequence"))
        return [
            Reservation(time, self.index, route_use, asked_at, time - asked_at, sequence)
            for route_use, time, asked_at, sequence in zip(self._route_uses(steps), *columns, strict=True)
        ]

    def waited_s(self, skipped: int) -> float:
        """How long it has waited for the routes of its path, without the first few."""
        steps = self._steps(skipped)
        return float((steps["reserved_at"] - steps["asked_at"]).sum())

    @property
    def platform(self) -> str | None:
        """The section that it occupies at its origin."""
        number = self.record["platform"]
        return None if number == NONE else self._simulation.compiled.sections.listed[number]

    def owns(self, section: str) -> bool:
        return bool(self._simulation.world.sections["owner"][self._simulation.compiled.sections[section]] == self.index)

    @property
    def head_place(self) -> int:
        """The place in its path of the route use that its head is in."""
        return int(self._path["head"] - self._path["first_step"])

    def _head(self) -> tuple[Record, Record]:
        """The step and the route use that its head is in."""
        step = self._simulation.world.steps[self._path["head"]]
        return step, self._simulation.world.route_uses[step["route_use"]]

    def nominal_m(self) -> float:
        """For a running train: where its head is along its course's main path."""
        step, route_use = self._head()
        return float(route_use["nominal_m"] + self.record["position_m"] - step["start_m"])

    def to_signal_m(self) -> float:
        """For a running train: from its head to the end of the route use that the head is in."""
        step, route_use = self._head()
        return float(step["start_m"] + route_use["length_m"] - self.record["position_m"])

    def has_reserved_from(self, nominal_m: float) -> bool:
        """Whether it has reserved a route use that starts there or further on, or will need no more routes."""
        if self.record["state"] >= LEAVING:
            return True
        world, end_step = self._simulation.world, int(self._path["end_step"])
        if end_step == self._path["first_step"]:
            return bool(self.record["inactive"])
        return bool(world.route_uses["nominal_m"][world.steps["route_use"][end_step - 1]] >= nominal_m)

    # Its route blocks

    def was_kept_from(self, route_use: RouteUse) -> bool:
        """Whether a block has kept it from the route use while that was free."""
        permit = self.record["spec"]["first_permit"] + route_use.number
        return bool(self._simulation.world.permits["was_kept_from"][permit])

    def block_ends(self, for_a_train: float) -> dict[RouteUse, float]:
        """When the last block on each blocked route use ends. A block that awaits a train ends at the given time."""
        world, ends = self._simulation.world, dict[RouteUse, float]()
        if not len(world.waits):
            return ends
        first_waits = world.permits["first_wait"][self.record["spec"]["first_permit"] :]
        for route_use in self._simulation.compiled.route_graphs[self.index].route_uses:
            number = first_waits[route_use.number]
            while number != NONE:
                wait = world.waits[number]
                end = float(wait["until"]) if wait["train"] == NONE else for_a_train
                ends[route_use], number = max(end, ends.get(route_use, -NEVER)), wait["next"]
        return ends

    # Its calls

    @property
    def call_rows(self) -> slice:
        """Where its calls are in `Shadow.arrivals`."""
        return slice(int(self.record["first_call"]), int(self.record["end_call"]))

    @property
    def next_call(self) -> int:
        """The call at which it stands, or else the next."""
        return int(self.record["next_call"] - self.record["first_call"])

    def _call(self, call: int) -> Record:
        return self._simulation.world.calls[self.record["first_call"] + call]

    def visits(self) -> list[tuple[str, float, float]]:
        """For each entry of its timetable: the station, and when that was reached and left, or infinity."""
        calls, names = self._simulation.world.calls[self.call_rows], self._simulation.compiled.stations.listed
        columns = (calls[name][calls["listed"]].tolist() for name in ("station", "arrived_at", "left_at"))
        return [(names[station], reached, left) for station, reached, left in zip(*columns, strict=True)]

    def earliest_departure(self, call: int) -> float:
        """By its timetable and its entry delay. Minus infinity if it need not wait for a time there."""
        row = self._call(call)
        time = float(row["departure"])
        if math.isnan(time) or row["leaves_early"]:
            return -NEVER
        return time + float(self.record["entry_delay_s"]) if call == 0 else time

    def dwell_end(self) -> float:
        """For a train at a stop: when its least dwell and its reversal are over."""
        row = self._call(self.next_call)
        return float(row["arrived_at"] + max(row["dwell_s"], row["turn_s"]))

    def last_dwell_s(self) -> float:
        """Its least dwell at its last call."""
        return float(self._simulation.world.calls["dwell_s"][self.record["end_call"] - 1])

    def to_call_m(self, call: int) -> float:
        """From its head to a call that its path reaches."""
        return float(self._call(call)["position_m"] - self.record["position_m"])

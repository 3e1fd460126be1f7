"""Plays a plan in a shadow simulation, until the trains that it is for have ended."""

import math
from collections.abc import Sequence
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from otbridge.model.paths.route_graph import RouteUse
from otbridge.prediction.rescheduling.precedences import Precedence
from otbridge.prediction.rescheduling.situation import Situation
from otbridge.prediction.rescheduling.slowing import ShadowSlowings
from otbridge.prediction.shadow import SafePlaces
from otbridge.prediction.shadow_intents import RouteBlock, keep
from otbridge.simulator.kernel import loop
from otbridge.simulator.kernel.records import LEAVING, NEVER, REACHED
from otbridge.simulator.simulation import Simulation

_SLICE_S, _TICK_S = 150.0, 10.0
_ROUGH_STEP_S = 3.0  # random delays blur what finer steps would show
_LONGEST_EXTRA_S = 4 * 3600.0
_NOTICED_AFTER_S = 30.0  # that a train has not appeared; the policy then plans again


class Reservation(NamedTuple):
    time: float
    train: int
    route_use: RouteUse
    waited_s: float
    turn: int
    """It tells the order of those within one step."""


def future(situation: Situation, seed: Sequence[int]) -> Simulation:
    """With fresh delays for all that has not shown itself yet."""
    simulation = situation.simulation.copy()
    simulation.settings["step_s"] = max(simulation.settings["step_s"], _ROUGH_STEP_S)
    random, trains, calls = np.random.default_rng(seed), simulation.world.trains, simulation.world.calls
    drawn_s = random.exponential(size=len(trains))
    late_s = np.minimum(drawn_s * trains["spec"]["late_mean_s"], trains["spec"]["late_cap_s"])
    late_s *= situation.is_unseen & (random.random(len(trains)) < trains["spec"]["late_chance"])
    situation.put_off(simulation, np.where(situation.is_overdue, (drawn_s - 1) * trains["spec"]["late_mean_s"], late_s))
    owners = np.repeat(np.arange(len(trains)), trains["end_call"] - trains["first_call"])
    is_drawn = calls["stops"] & ~calls["terminal"] & (calls["arrived_at"] == NEVER)
    is_drawn &= random.random(len(calls)) < trains["spec"]["dwell_chance"][owners]
    longer_s = random.exponential(size=len(calls)) * trains["spec"]["dwell_mean_s"][owners]
    calls["extra_dwell_s"] = is_drawn * np.minimum(longer_s, trains["spec"]["dwell_cap_s"][owners])
    return simulation


class Rollout:
    def __init__(self, situation: Situation, start: Simulation, orders: Sequence[Precedence]) -> None:
        self.situation, self.orders = situation, list(orders)
        simulation = start.copy()
        keep(simulation, [kept for order in orders if not order.slows for kept in self._kept(order)])
        self._world = world = simulation.world
        inside, states = np.array(situation.trains, np.int64), world.trains["state"]
        ends = world.trains["end_call"][inside] - 1
        planned = np.fmax(world.calls["arrival"][ends], world.calls["departure"][ends])
        time, status = situation.time, REACHED
        last_time = float(np.fmax.reduce(planned + world.trains["entry_delay_s"][inside], initial=time))
        slowings = ShadowSlowings(situation, world, self.orders)
        while status == REACHED and time < last_time + _LONGEST_EXTRA_S and (states[inside] < LEAVING).any():
            slowings.update()
            status, time, _ = loop.advance(world, time + (_TICK_S if slowings.open else _SLICE_S))
        self.gets_through = bool((states[inside] >= LEAVING).all())
        delay_s = float(world.trains["spec"]["weight"][inside] @ world.trains["delay_s"][inside])
        self.delay_s = delay_s if self.gets_through else math.inf
        """The weighted delay of those trains at their ends."""
        self.delays_s: list[float] = []
        """The same, and then under fresh delays, once that has been tried."""

    def _kept(self, order: Precedence) -> list[RouteBlock]:
        if order.until is None:
            return [RouteBlock(order.train, route_use) for route_use in order.route_uses]
        situation, there_by = self.situation, NEVER
        if situation.is_unseen[order.first]:
            there_by = float(situation.world.trains["creation_time"][order.first]) + _NOTICED_AFTER_S
        clearing_point_m = situation.layout.route_graph[order.first].decision_point_m(order.until)
        return [
            RouteBlock(order.train, route_use, NEVER, order.first, clearing_point_m, there_by)
            for route_use in order.route_uses
        ]

    def orders_that_mattered(self) -> list[Precedence]:
        """The run is the same without the others."""
        was_kept, first = self._world.permits["was_kept_from"], self._world.trains["spec"]["first_permit"]
        taken = {(each.train, each.route_use): each.time for each in self.reservations}
        found = []
        for order in self.orders:
            if order.slows:
                found.append(order)
            elif any(was_kept[first[order.train] + route_use.number] for route_use in order.route_uses):
                found += [order] * (order.until is None or self._was_last(order, taken))
        return found

    def _was_last(self, order: Precedence, taken: dict[tuple[int, RouteUse], float]) -> bool:
        """Whether the train had asked before this order ended; another may have kept it from the same route use."""
        asked = (each.time - each.waited_s for each in self.by_train[order.train] if each.route_use in order.route_uses)
        return order.until is None or taken.get((order.first, order.until), NEVER) >= next(asked, -NEVER)

    def safe_places(self) -> SafePlaces:
        trains, steps, found = self._world.trains, self._world.steps, {}
        for index in self.situation.trains if self.situation.has_two_way_track else ():
            own = steps[trains["path"]["first_step"][index] : trains["path"]["end_step"][index]]
            found[index] = {
                route_use: (safe_place, chain)
                for route_use, safe_place, chain in own[["route_use", "safe_place", "chain"]].tolist()
            }
        return found

    @cached_property
    def by_train(self) -> dict[int, list[Reservation]]:
        """The new reservations of each train that the plan is for."""
        situation, steps, found = self.situation, self._world.steps, {}
        for index in situation.trains:
            train, held = self._world.trains[index], int(situation.world.trains["path"]["end_step"][index])
            route_uses = situation.path(index, self._world)[held - train["path"]["first_step"] :]
            columns = (
                steps[key][held : train["path"]["end_step"]].tolist() for key in ("reserved_at", "asked_at", "sequence")
            )
            found[index] = [
                Reservation(time, index, route_use, time - since, turn)
                for route_use, time, since, turn in zip(route_uses, *columns, strict=True)
            ]
        return found

    @cached_property
    def reservations(self) -> list[Reservation]:
        return sorted((each for own in self.by_train.values() for each in own), key=attrgetter("turn"))

    @cached_property
    def calls(self) -> dict[int, list[tuple[str, float, float]]]:
        """For each entry of each train's timetable: the station, and when it is reached and left, or infinity."""
        found, names = {}, self.situation.layout.stations.listed
        for index in self.situation.trains:
            train = self._world.trains[index]
            calls = self._world.calls[train["first_call"] : train["end_call"]]
            columns = (calls[key][calls["listed"]].tolist() for key in ("station", "arrived_at", "left_at"))
            found[index] = [(names[station], reached, left) for station, reached, left in zip(*columns, strict=True)]
        return found

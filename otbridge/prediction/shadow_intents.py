"""Puts the policies' intents into a shadow simulation."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from otbridge.engine.commands.precedence import NEAR_M, clearing_point_for, route_uses_kept_from
from otbridge.engine.intents import Coasting, Hold, Intent, SpeedCap, StretchIntent, Wait
from otbridge.engine.state.traffic import Traffic
from otbridge.model.paths.route_graph import RouteUse
from otbridge.simulator.kernel.records import COASTING, LIMIT, NEVER, WAIT
from otbridge.simulator.simulation import Simulation
from otbridge.simulator.zones import add_zone, pieces_of
from otbridge.support.jit.records import NONE

UNKNOWN_WAIT_S = 300.0
"""How long a wait is taken to last that gives neither an end nor a train."""


class RouteBlock(NamedTuple):
    """A train is kept from one of its route uses: until a time, or until another has its way set so far."""

    train: int
    route_use: RouteUse
    until: float = NEVER
    awaited: int = NONE
    clearing_point_m: float = 0.0
    there_by: float = NEVER


def keep(simulation: Simulation, listed: Sequence[RouteBlock]) -> None:
    world = simulation.world
    first_permits, first_waits = world.trains["spec"]["first_permit"].tolist(), world.permits["first_wait"]
    added = []
    for number, each in enumerate(listed, len(world.waits)):
        permit = first_permits[each.train] + each.route_use.number
        added.append(
            (each.until, each.clearing_point_m - NEAR_M, each.there_by, each.awaited, NONE, first_waits[permit])
        )
        first_waits[permit] = number
    simulation.world = world._replace(waits=np.concatenate([world.waits, np.array(added, WAIT)], dtype=WAIT))


def apply_intents(simulation: Simulation, traffic: Traffic, intents: Iterable[Intent]) -> list[RouteBlock]:
    """Returns the waits among them."""
    kept: list[RouteBlock] = []
    for intent in intents:
        index = simulation.layout.trains.get(intent.train or "", NONE)
        if isinstance(intent, StretchIntent) and (index != NONE or intent.train is None):
            _add_stretch(simulation, index, intent)
        elif isinstance(intent, SpeedCap) and index != NONE:
            caps = simulation.world.trains["commands"]["requested_speed_ms"]
            caps[index] = min(caps[index], intent.speed_kmh / 3.6)
        elif index != NONE:
            kept += _waits_of(simulation, traffic, index, intent)
    if kept:
        keep(simulation, kept)
    return kept


def _waits_of(simulation: Simulation, traffic: Traffic, index: int, intent: Intent) -> list[RouteBlock]:
    name = simulation.layout.trains.listed[index]
    route_uses = route_uses_kept_from(traffic.train(name) or traffic.new_train(name, traffic.time), intent)
    until = intent.until if isinstance(intent, Hold) else None
    if isinstance(intent, Hold) and not route_uses:
        return []
    if isinstance(intent, Wait) and intent.waits_for and intent.waits_for in simulation.layout.trains:
        clearing_point_m = intent.clearing_point_m
        if clearing_point_m is None and until is None:
            clearing_point_m = clearing_point_for(
                traffic, intent.waits_for, [route_use.route for route_use in route_uses]
            )
        if clearing_point_m is not None:
            return [
                RouteBlock(index, route_use, NEVER, simulation.layout.trains[intent.waits_for], clearing_point_m)
                for route_use in route_uses
            ]
    forks = [each.next for route_use in route_uses for each in route_use.before] or [
        simulation.layout.route_graph[index].first_route_uses
    ]
    is_a_choice = all(not set(fork) <= set(route_uses) for fork in forks)
    return [
        RouteBlock(index, route_use, until or (NEVER if is_a_choice else traffic.time + UNKNOWN_WAIT_S))
        for route_use in route_uses
    ]


def _add_stretch(simulation: Simulation, index: int, intent: StretchIntent) -> None:
    routes, coasts = simulation.model.routes, isinstance(intent, Coasting)
    onward = (
        {name: each.next for name, each in routes.items()}
        if index == NONE
        else simulation.layout.route_graph[index].next
    )
    values = {"kind": COASTING if coasts else LIMIT, "speed_ms": (intent.speed_kmh or 0) / 3.6, "head_only": coasts}
    window = {"start": intent.start or -NEVER, "end": intent.end or NEVER}
    for route, from_m, to_m in pieces_of(intent.stretch, onward):
        if route in routes:
            add_zone(simulation, route, from_m, to_m, train=index, **values, **window)

"""Puts the policies' intents into a shadow simulation."""

import math
from collections.abc import Iterable

from otbridge.engine.commands.precedence import clearing_point_for, route_uses_kept_from
from otbridge.engine.intents import Coasting, Hold, Intent, SpeedCap, StretchIntent, Wait
from otbridge.engine.state.traffic import Traffic
from otbridge.simulator.shadow import RouteBlock, Shadow
from otbridge.support.jit.records import NONE

UNKNOWN_WAIT_S = 300.0
"""How long a wait is taken to last that gives neither an end nor a train."""


def apply_intents(shadow: Shadow, traffic: Traffic, intents: Iterable[Intent]) -> None:
    blocks: list[RouteBlock] = []
    for intent in intents:
        index = shadow.indices.get(intent.train or "", NONE)
        if isinstance(intent, StretchIntent) and (index != NONE or intent.train is None):
            coasts, speed_ms = isinstance(intent, Coasting), (intent.speed_kmh or 0) / 3.6
            start, end = intent.start or -math.inf, intent.end or math.inf
            shadow.restrict(index, intent.stretch, speed_ms, coasts=coasts, head_only=coasts, start=start, end=end)
        elif isinstance(intent, SpeedCap) and index != NONE:
            shadow.set_speed_cap(index, min(shadow.train(index).speed_cap_ms, intent.speed_kmh / 3.6))
        elif index != NONE:
            blocks += _blocks_for(shadow, traffic, index, intent)
    shadow.block(blocks)


def _blocks_for(shadow: Shadow, traffic: Traffic, index: int, intent: Intent) -> list[RouteBlock]:
    name = shadow.train_ids[index]
    route_uses = route_uses_kept_from(traffic.train(name) or traffic.new_train(name, traffic.time), intent)
    until = intent.until if isinstance(intent, Hold) else None
    if isinstance(intent, Hold) and not route_uses:
        return []
    if isinstance(intent, Wait) and intent.waits_for and intent.waits_for in shadow.indices:
        awaited, clearing_point_m = shadow.indices[intent.waits_for], intent.clearing_point_m
        if clearing_point_m is None and until is None:
            routes = [route_use.route for route_use in route_uses]
            clearing_point_m = clearing_point_for(traffic, intent.waits_for, routes)
        if clearing_point_m is not None:
            return [RouteBlock(index, route_use, math.inf, awaited, clearing_point_m) for route_use in route_uses]
    if not until:  # a choice of track lasts for good, but the train cannot be kept from all its ways for ever
        forks = [before.next for route_use in route_uses for before in route_use.before]
        if not forks:
            forks = [shadow.route_graphs[index].first_route_uses]
        blocks_every_way = any(set(fork) <= set(route_uses) for fork in forks)
        until = traffic.time + UNKNOWN_WAIT_S if blocks_every_way else math.inf
    return [RouteBlock(index, route_use, until) for route_use in route_uses]

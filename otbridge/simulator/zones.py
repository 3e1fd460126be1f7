"""Speed limits, coasting stretches and halts, kept as a linked list of zones for each route."""

from typing import Any

import numpy as np

from otbridge.simulator.kernel.records import GONE, LIMIT, NEVER, ZONE
from otbridge.simulator.state import State
from otbridge.simulator.stretches import halt_places, slow_order_pieces
from otbridge.support.jit.records import NONE, rows


def add_zone(simulation: State, route_id: str, from_m: float, to_m: float, /, **values: Any) -> None:
    """An offset past the route's end means its end. Zones that can no longer matter are written over."""
    world, route = simulation.world, simulation.compiled.routes[route_id]
    length_m = float(world.routes["length_m"][route])
    number = int(world.first_zones[route])
    while number != NONE:
        zone = world.zones[number]
        if zone["end"] <= simulation.time or (zone["train"] != NONE and world.trains["state"][zone["train"]] == GONE):
            break
        number = int(zone["next"])
    after = world.first_zones[route] if number == NONE else world.zones["next"][number]
    defaults = {"kind": LIMIT, "train": NONE, "start": -NEVER, "end": NEVER, "lasts_s": NEVER, "next": after}
    row = rows(ZONE, 1, **defaults | values, from_m=min(from_m, length_m), to_m=min(to_m, length_m))
    if number == NONE:
        world.first_zones[route] = len(world.zones)
        simulation.world = world._replace(zones=np.concatenate([world.zones, row], dtype=ZONE))
    else:
        world.zones[number] = row[0]


def add_slow_orders(simulation: State) -> None:
    for order in simulation.model.slow_orders:
        window = {"start": order.start or -NEVER, "end": order.end or NEVER}
        for route, from_m, to_m in slow_order_pieces(simulation.model, order):
            add_zone(simulation, route, from_m, to_m, speed_ms=order.speed_kmh / 3.6, **window)


def add_halts(simulation: State) -> None:
    for halt in simulation.model.halts:
        train = simulation.compiled.trains[halt.train]
        for route, at_m in halt_places(simulation.model, halt):
            add_zone(simulation, route, at_m, at_m + 1, train=train, lasts_s=halt.duration_s, head_only=True)

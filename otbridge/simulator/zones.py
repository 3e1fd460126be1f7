"""Speed limits, coasting stretches and halts, kept as a linked list of zones for each route."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from otbridge.model.incidents import SlowOrder
from otbridge.model.railway import Model, Stretch
from otbridge.simulator.kernel.records import GONE, LIMIT, NEVER, ZONE
from otbridge.simulator.state import State
from otbridge.support.jit.records import NONE, rows


def pieces_of(stretch: Stretch, onward: Mapping[str, Sequence[str]]) -> list[tuple[str, float, float]]:
    """The stretch route by route, over every path from its start to its end. Empty if there is none."""
    first, from_m, last, to_m = stretch
    if first == last:
        return [(first, from_m, to_m)] if from_m < to_m else []
    before: dict[str, list[str]] = {first: []}
    reached = [first]
    for route in reached:  # forwards from the start; the list grows
        if route == last:
            continue
        for after in onward.get(route, ()):
            if after not in before:
                reached.append(after)
            before.setdefault(after, []).append(route)
    between = [last] if last in before else []
    for route in between:  # backwards from the end, likewise
        if route != first:
            between += [earlier for earlier in before[route] if earlier not in between]
    return [(route, from_m if route == first else 0.0, to_m if route == last else NEVER) for route in between]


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


def slow_order_pieces(model: Model, order: SlowOrder) -> list[tuple[str, float, float]]:
    by_km = model.stretches_at(*order.km, order.line) if order.km else []
    return [(route, 0.0, NEVER) for route in order.routes] + [(route, at, end) for route, at, _, end in by_km]


def add_slow_orders(simulation: State) -> None:
    for order in simulation.model.slow_orders:
        window = {"start": order.start or -NEVER, "end": order.end or NEVER}
        for route, from_m, to_m in slow_order_pieces(simulation.model, order):
            add_zone(simulation, route, from_m, to_m, speed_ms=order.speed_kmh / 3.6, **window)


def add_halts(simulation: State) -> None:
    model = simulation.model
    for halt in model.halts:
        places = [] if halt.km is None else model.stretches_at(halt.km, halt.km, halt.line)
        if halt.route:
            places = [Stretch(halt.route, halt.offset_m, "", 0)]
        train = simulation.compiled.trains[halt.train]
        for route, at_m, _, _ in places:
            if route in simulation.compiled.route_graphs[train].route_uses_of:
                at_m = min(at_m, model.routes[route].length - 1)  # so that the zone has some length
                add_zone(simulation, route, at_m, at_m + 1, train=train, lasts_s=halt.duration_s, head_only=True)

"""Keeps trains from route uses, by the kernel's waits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from otbridge.engine.commands.precedence import NEAR_M
from otbridge.model.paths.route_graph import RouteUse
from otbridge.simulator.kernel.records import NEVER, WAIT
from otbridge.simulator.state import State
from otbridge.support.jit.records import NONE


class RouteBlock(NamedTuple):
    """A train is kept from one of its route uses: until a time, or until another train has passed a clearing point."""

    train: int
    route_use: RouteUse
    until: float = NEVER
    awaited: int = NONE
    clearing_point_m: float = 0.0
    there_by: float = NEVER
    """The block also ends if the awaited train has not appeared by this time."""


def add_blocks(simulation: State, blocks: Sequence[RouteBlock]) -> None:
    if not blocks:
        return
    world = simulation.world
    first_permits, first_waits = world.trains["spec"]["first_permit"].tolist(), world.permits["first_wait"]
    added = []  # in the order of WAIT's bytes: the times and positions, then the whole numbers
    for number, block in enumerate(blocks, len(world.waits)):
        permit = first_permits[block.train] + block.route_use.number
        clearing_point_m = block.clearing_point_m - NEAR_M
        added.append((block.until, clearing_point_m, block.there_by, block.awaited, NONE, first_waits[permit]))
        first_waits[permit] = number
    simulation.world = world._replace(waits=np.concatenate([world.waits, np.array(added, WAIT)], dtype=WAIT))

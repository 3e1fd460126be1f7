"""The deadlock guard: the one interface by which the interlocking asks whether a move is allowed.

`direction.py` and `search.py` are the guards `direction` and `full`. Neither keeps a plan: each answer follows from the
routes that the trains have reserved. So a shadow simulation needs to know nothing more than the events have shown.
"""

from otbridge.simulator.kernel.guard.direction import opposing_section
from otbridge.simulator.kernel.guard.search import obstacle_to
from otbridge.simulator.kernel.records import DIRECTION_GUARD, FULL_GUARD, World
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE


@compiled
def obstacle_to_route(world: World, index: int, route_use: int) -> int:
    """NONE if the train may reserve this free route use. Otherwise a section of a train that it must wait for."""
    wanted, kind = world.route_uses[route_use], world.settings[0].deadlock_guard
    if not wanted.guarded or wanted.is_forced:
        return NONE
    if kind == DIRECTION_GUARD:
        return opposing_section(world, index, route_use)
    return obstacle_to(world, index, route_use, False) if kind == FULL_GUARD else NONE


@compiled
def obstacle_to_start(world: World, index: int, route_use: int) -> int:
    """The same for a train that is to appear on the free platform of this route use."""
    if world.settings[0].deadlock_guard != FULL_GUARD or not world.route_uses[route_use].guarded:
        return NONE
    return obstacle_to(world, index, route_use, True)


@compiled
def note_change(world: World) -> None:
    """Something has happened that can make a refused move safe."""
    world.guard[0].changes += 1

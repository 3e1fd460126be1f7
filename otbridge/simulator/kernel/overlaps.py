"""Overlaps: track beyond a signal that must be free before a train may approach that signal.

Rules:
- A route is reserved only together with an overlap. The train holds only the overlap at the end of its path.
- An overlap is free if no other train has reserved its sections. A train of the same direction may still have the last
  section, if that train's tail has been beyond the overlap for the release time.
- No other train can reserve a section that lies in an overlap, but two overlaps may share a section.
- An overlap is released when the next route is reserved, or when the train stands before the signal.
"""

from otbridge.model.signalling.distances import SIGNAL_SIGHT_M
from otbridge.simulator.kernel.records import RUNNING, World
from otbridge.simulator.kernel.route_uses import is_other_train
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record


@compiled
def _is_clear(world: World, index: int, part: Record) -> bool:
    section = world.sections[part.section]
    if not is_other_train(section.owner, index):
        return True
    owner = world.trains[section.owner]
    if owner.state != RUNNING or section.side != part.side:
        return False
    tail_then_m = owner.position_m - world.stocks[owner.spec.stock].length_m - owner.speed_ms * part.release_s
    return bool(tail_then_m - section.start_m >= part.end_m - part.start_m)


@compiled
def _taken_in(world: World, index: int, overlap: int) -> int:
    for number in range(world.overlaps[overlap].first_part, world.overlaps[overlap].end_part):
        if not _is_clear(world, index, world.parts[number]):
            return int(world.parts[number].section)
    return NONE


@compiled
def _best_overlap(world: World, index: int, route: Record) -> int:
    """The first of the route's overlaps that is free, or else the first. NONE if the route has none."""
    for overlap in range(route.first_overlap, route.end_overlap):
        if _taken_in(world, index, overlap) == NONE:
            return overlap
    return int(route.first_overlap) if route.first_overlap < route.end_overlap else NONE


@compiled
def section_taken_in_overlap(world: World, index: int, route: Record) -> int:
    """A section that keeps the train from having any overlap for the route, or NONE."""
    overlap = _best_overlap(world, index, route)
    return NONE if overlap == NONE else _taken_in(world, index, overlap)


@compiled
def overlap_holder(world: World, index: int, section: int) -> int:
    """Another train whose overlap lies on the section, or NONE."""
    if world.sections[section].overlaps == 0:
        return NONE
    for slot in range(world.clock[0].active_count):
        other: int = world.active[slot]
        overlap = world.trains[other].path.overlap
        if other != index and overlap != NONE:
            for number in range(world.overlaps[overlap].first_part, world.overlaps[overlap].end_part):
                if world.parts[number].section == section:
                    return other
    return NONE


@compiled
def _count(world: World, overlap: int, change: int) -> None:
    if overlap != NONE:
        for number in range(world.overlaps[overlap].first_part, world.overlaps[overlap].end_part):
            world.sections[world.parts[number].section].overlaps += change


@compiled
def release_overlap(world: World, train: Record) -> None:
    _count(world, train.path.overlap, -1)
    train.path.overlap = NONE


@compiled
def lock_overlap(world: World, index: int, route: Record) -> None:
    """Give the train the overlap of its new last route, in place of the one before."""
    train = world.trains[index]
    release_overlap(world, train)
    train.path.overlap = _best_overlap(world, index, route)
    _count(world, train.path.overlap, 1)


@compiled
def stands_before_its_overlap(world: World, train: Record) -> bool:
    """Whether the train stands near the signal at the end of its path, or at the last station before that signal."""
    path = train.path
    if train.speed_ms > 0 or train.state != RUNNING:
        return False
    if path.reserved_m - train.position_m <= SIGNAL_SIGHT_M:
        return True
    last_part = world.routes[world.steps[path.end_step - 1].route].end_part - 1
    last_section = world.sections[world.parts[last_part].section]
    is_on_last_track = not last_section.is_plain and train.position_m > last_section.start_m
    return bool(train.at_stop and is_on_last_track)

"""Which route uses a train could take."""

from otbridge.simulator.kernel.records import World
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record


@compiled
def permit_of(world: World, train: Record, route_use: int) -> Record:
    return world.permits[train.spec.first_permit + route_use - train.spec.first_route_use]


@compiled
def last_route_use(world: World, train: Record) -> int:
    """The route use that the train reserved last, or NONE."""
    path = train.path
    return int(world.steps[path.end_step - 1].route_use) if path.end_step > path.first_step else NONE


@compiled
def candidates(world: World, train: Record) -> tuple[int, int]:
    """The slice of `lists` with the route uses that the train could reserve next."""
    last = last_route_use(world, train)
    if last != NONE:
        return world.route_uses[last].first_next, world.route_uses[last].end_next
    if train.commands.start_choice != NONE:
        chosen = train.spec.first_start + train.commands.start_choice
        return chosen, chosen + 1
    return train.spec.first_start, train.spec.end_start


@compiled
def vanishes_in(train: Record, route_use: Record) -> bool:
    """Whether the course ends in the route use, and its vehicle leaves the model there."""
    return bool(route_use.first_next == route_use.end_next and not train.spec.keeps_platform)


@compiled
def start_from(world: World, train: Record, track: int) -> int:
    """The train's best first route use from this section."""
    for item in range(train.spec.first_start, train.spec.end_start):
        if track != NONE and world.route_uses[world.lists[item]].platform == track:
            return int(world.lists[item])
    return NONE


@compiled
def suits_successor(world: World, train: Record, route_use: Record) -> bool:
    """A vehicle that stays must end on a track from which its next course can leave."""
    if not train.spec.keeps_platform or route_use.first_next < route_use.end_next:
        return True
    return start_from(world, world.trains[train.spec.successor], route_use.final_track) != NONE


@compiled
def covers(world: World, route_use: int, section: int) -> bool:
    """Whether the route use runs over the section."""
    route = world.routes[world.route_uses[route_use].route]
    part = route.first_part
    while part < route.end_part and world.parts[part].section != section:
        part += 1
    return bool(part < route.end_part)


@compiled
def has_closed_section(world: World, route: Record) -> bool:
    closed = False
    for part in range(route.first_part, route.end_part):
        closed |= world.sections[world.parts[part].section].closed
    return closed


@compiled
def is_open(world: World, train: Record, route_use: int) -> bool:
    """A closure keeps trains from entering but lets those inside go on. A diversion is open only while it lasts."""
    route = world.routes[world.route_uses[route_use].route]
    if route.diversion_for != NONE and not world.sections[route.diversion_for].closed:
        return False
    if not suits_successor(world, train, world.route_uses[route_use]):
        return False
    if not has_closed_section(world, route):
        return True
    last = last_route_use(world, train)
    return last != NONE and has_closed_section(world, world.routes[world.route_uses[last].route])


@compiled
def is_other_train(owner: int, index: int) -> bool:
    """Whether a section's owner is a train, and not the train with this index."""
    return owner != NONE and owner != index  # numba 0.60 cannot search a tuple of mixed integer types

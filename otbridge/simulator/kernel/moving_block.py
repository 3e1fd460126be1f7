"""Moving block: a train may run up to the safety margin behind the tail of the train ahead, as if that train stood.

Trains still reserve routes, but several trains of one direction can have a *shared* section at the same time. Each use
of a section is a *claim*, which points to the claim of the train ahead. So a train finds the tail that it follows
without a search.

Rules:
- A train joins a shared section only behind trains of its own direction, and only if it can keep the margin.
- Trains leave a shared section in the order in which they came. So a train does not ask for its next route before the
  trains ahead have theirs.
- The margin also holds towards a tail that is just beyond the end of the train's path.
"""

from otbridge.simulator.kernel.records import EPSILON, LEAVING, NEVER, World
from otbridge.simulator.kernel.route_uses import candidates
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import NONE, Record


@compiled
def _head_into_m(world: World, claim: Record) -> float:
    """How far the claim's train has come beyond the start of the section."""
    return float(world.trains[claim.train].position_m - claim.start_m)


@compiled
def _tail_beyond_m(world: World, claim: Record) -> float:
    """How far the tail of the claim's train is beyond the end of the section."""
    train = world.trains[claim.train]
    return float(train.position_m - world.stocks[train.spec.stock].length_m - claim.end_m)


@compiled
def claim_ahead(world: World, claim: Record) -> int:
    """The claim of the nearest train ahead that has not ended, or NONE."""
    while claim.ahead != NONE and world.trains[world.claims[claim.ahead].train].state >= LEAVING:
        claim.ahead = world.claims[claim.ahead].ahead
    return int(claim.ahead)


@compiled
def add_claim(world: World, index: int, part: Record, start_m: float) -> None:
    """Before the section gets its new owner. The claim is the section's last, except while a shadow is set up."""
    path, section = world.trains[index].path, world.sections[part.section]
    number, claim = path.end_claim, world.claims[path.end_claim]
    path.end_claim += 1
    claim.train, claim.section, claim.is_released = index, part.section, False
    claim.start_m, claim.end_m = start_m + part.start_m, start_m + part.end_m
    behind, claim.ahead = NONE, section.last_claim if section.side == part.side else NONE
    while claim.ahead != NONE and not world.claims[claim.ahead].is_released:
        if _head_into_m(world, world.claims[claim.ahead]) >= _head_into_m(world, claim):
            break
        behind, claim.ahead = claim.ahead, world.claims[claim.ahead].ahead
    if behind == NONE:
        section.last_claim = number
    else:
        world.claims[behind].ahead = number


@compiled
def release_claim(world: World, path: Record) -> None:
    world.claims[path.freed_claim].is_released = True
    path.freed_claim += 1


@compiled
def give_to_last_train(world: World, section: Record) -> None:
    """Make the hindmost of the trains on a shared section its owner."""
    number = section.last_claim
    while number != NONE and world.claims[number].is_released:
        number = world.claims[number].ahead
    if number != NONE:
        claim = world.claims[number]
        section.owner, section.start_m, section.end_m = claim.train, claim.start_m, claim.end_m


@compiled
def may_join(world: World, train: Record, route: Record, part: Record) -> bool:
    """Whether the train may have a shared section of the route, which other trains have."""
    section, path = world.sections[part.section], train.path
    if not section.is_shared or section.side != part.side:  # the tail of a train that starts has no side
        return False
    leader = world.trains[section.owner]
    tail_into_m = leader.position_m - world.stocks[leader.spec.stock].length_m - section.start_m
    if part.start_m + tail_into_m >= route.safety_margin_m:
        return True
    # The margin reaches back before the signal. Only a train that follows this leader already is prepared for that.
    ahead = claim_ahead(world, world.claims[path.end_claim - 1]) if path.end_claim > path.freed_claim else NONE
    return bool(ahead != NONE and world.claims[ahead].train == section.owner)


@compiled
def waits_for_its_turn(world: World, train: Record) -> bool:
    """Whether a train ahead on the last section of this train's path still needs its own next route."""
    path = train.path
    if path.end_claim == path.freed_claim or world.claims[path.end_claim - 1].end_m < path.reserved_m - EPSILON:
        return False
    number = claim_ahead(world, world.claims[path.end_claim - 1])
    while number != NONE and not world.claims[number].is_released:
        leader = world.trains[world.claims[number].train]
        first, end = candidates(world, leader)
        if first < end:
            return bool(leader.path.reserved_m <= world.claims[number].end_m + EPSILON)
        number = claim_ahead(world, world.claims[number])
    return False


@compiled
def limit_behind_leader_m(world: World, train: Record) -> float:
    """How far the train may run, as far as the train ahead is concerned."""
    return NEVER if train.path.end_claim == train.path.freed_claim else _behind_nearest_tail_m(world, train)


@compiled
def _behind_nearest_tail_m(world: World, train: Record) -> float:
    path, margin_m = train.path, 0.0
    for step in range(path.head, path.end_step):
        margin_m = max(margin_m, world.routes[world.steps[step].route].safety_margin_m)
    for number in range(path.freed_claim, path.end_claim):
        claim = world.claims[number]
        ahead = claim_ahead(world, claim)
        if ahead != NONE and world.claims[ahead].train != claim.train:
            tail_m = claim.end_m + _tail_beyond_m(world, world.claims[ahead])
            if tail_m < claim.end_m + (margin_m if number + 1 == path.end_claim else 0.0):
                return float(tail_m - margin_m)
    return NEVER

"""The gradient that acts on a train, now and on its way to a place ahead.

With the mass spread along the train, the slope's force is m g (height of the head - height of the tail) / length.
The work of that force over a distance follows from the train's mean height at both ends of the distance.
"""

from otbridge.simulator.kernel.records import NEVER, World
from otbridge.support.jit.decorators import compiled
from otbridge.support.jit.records import Record

_SHORTEST_M = 1.0


@compiled
def _locate(world: World, path: Record, at_m: float) -> tuple[int, int]:
    """The step and the piece at a position that is not behind the tail. The first and last piece have no outer end."""
    step, piece = path.rear, path.rear_piece
    while step + 1 < path.end_step and world.steps[step + 1].start_m < at_m:
        step += 1
        piece = world.route_uses[world.steps[step].route_use].first_piece
    offset_m, end_piece = at_m - world.steps[step].start_m, world.route_uses[world.steps[step].route_use].end_piece
    while piece + 1 < end_piece and world.pieces[piece].end_m <= offset_m:
        piece += 1
    return step, piece


@compiled
def _height_and_area(world: World, path: Record, at_m: float) -> tuple[float, float]:
    """The height at a position, and the integral of the height along the path up to there."""
    number, row = _locate(world, path, at_m)
    step, piece = world.steps[number], world.pieces[row]
    offset_m = at_m - step.start_m
    into_m = offset_m - piece.start_m
    within_route_m2 = piece.area_m2 + (piece.height_m + piece.gradient * into_m / 2) * into_m
    height_m = step.height_m + piece.height_m + piece.gradient * into_m
    return height_m, step.area_m2 + step.height_m * offset_m + within_route_m2


@compiled
def gradient_on(world: World, train: Record) -> float:
    """The rise for each metre that acts on the train."""
    if train.position_m < train.path.even_until_m:
        return float(train.path.even_gradient)
    return _gradient_over_pieces(world, train)


@compiled
def _gradient_over_pieces(world: World, train: Record) -> float:
    if not world.settings[0].mass_is_spread:
        return float(world.pieces[_locate(world, train.path, train.position_m)[1]].gradient)
    length_m = world.stocks[train.spec.stock].length_m
    at_head_m = _height_and_area(world, train.path, train.position_m)[0]
    at_tail_m = _height_and_area(world, train.path, train.position_m - length_m)[0]
    return float((at_head_m - at_tail_m) / length_m)


@compiled
def _mean_height_m(world: World, train: Record, head_m: float) -> float:
    length_m = world.stocks[train.spec.stock].length_m
    to_head_m2 = _height_and_area(world, train.path, head_m)[1]
    to_tail_m2 = _height_and_area(world, train.path, head_m - length_m)[1]
    return float((to_head_m2 - to_tail_m2) / length_m)


@compiled
def braking_gradient(world: World, train: Record, target_m: float) -> float:
    """The mean gradient that acts on the train until its head is at the target."""
    if max(target_m, train.position_m) <= train.path.even_until_m:
        return float(train.path.even_gradient)
    return _mean_gradient_to(world, train, target_m)


@compiled
def _mean_gradient_to(world: World, train: Record, target_m: float) -> float:
    distance_m = target_m - train.position_m
    if distance_m < _SHORTEST_M:
        return gradient_on(world, train)
    return float((_mean_height_m(world, train, target_m) - _mean_height_m(world, train, train.position_m)) / distance_m)


@compiled
def find_even_gradient(world: World, path: Record) -> None:
    """Note how far the gradient under the tail goes on unchanged. Up to there, no heights are needed."""
    path.even_gradient = world.pieces[path.rear_piece].gradient
    for number in range(path.rear, path.end_step):
        step = world.steps[number]
        route_use = world.route_uses[step.route_use]
        for piece in range(path.rear_piece if number == path.rear else route_use.first_piece, route_use.end_piece):
            if world.pieces[piece].gradient != path.even_gradient:
                path.even_until_m = step.start_m + world.pieces[piece].start_m
                return
    path.even_until_m = NEVER


@compiled
def advance_rear(world: World, train: Record) -> None:
    """Bring the cursor of the piece under the tail up to date."""
    path, tail_m = train.path, train.position_m - world.stocks[train.spec.stock].length_m
    while world.steps[path.rear].start_m + world.pieces[path.rear_piece].end_m <= tail_m:
        if path.rear_piece + 1 < world.route_uses[world.steps[path.rear].route_use].end_piece:
            path.rear_piece += 1
            find_even_gradient(world, path)
        elif path.rear < path.head:
            move_rear_to(world, path, path.rear + 1)
        else:
            return


@compiled
def move_rear_to(world: World, path: Record, step: int) -> None:
    """After a reversal, the cursor jumps to the next step, whose first pieces are those under the train."""
    path.rear, path.rear_piece = step, world.route_uses[world.steps[step].route_use].first_piece
    find_even_gradient(world, path)

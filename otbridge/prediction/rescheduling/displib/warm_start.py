"""A shadow run's paths and orders, as a start for the solver."""

import math
from collections.abc import Iterator

from otbridge.model.paths.route_graph import RouteUse
from otbridge.planning.scheduling.displib import Operation, Solution, SolutionEvent
from otbridge.prediction.rescheduling.displib.problem import DisplibInstance
from otbridge.prediction.rescheduling.displib.vehicle import OperationKey
from otbridge.prediction.rescheduling.rollout import Rollout


def as_start(posed: DisplibInstance, play: Rollout) -> Solution:
    reserved = {(each.train, each.route_use): each.time - play.situation.time for each in play.reservations}
    events = [
        (time, SolutionEvent(time=max(round(time), 0), train=train, operation=number))
        for train, (operations, steps) in enumerate(zip(posed.problem["trains"], posed.steps, strict=True))
        for time, number in _path(operations, steps, reserved)
    ]
    return Solution(events=[event for _, event in sorted(events, key=lambda each: each[0])])


def _path(
    operations: list[Operation], steps: list[OperationKey], reserved: dict[tuple[int, RouteUse], float]
) -> Iterator[tuple[float, int]]:
    """An operation that reserves nothing follows the one before it at once; but a first platform is taken late."""
    next_times = [math.inf] * len(steps)
    for number in reversed(range(len(steps))):
        step, onward = steps[number], (next_times[each] for each in operations[number]["successors"])
        if step.takes_it and step.route_use is not None:
            next_times[number] = reserved.get((step.train, step.route_use), math.inf)
        else:
            next_times[number] = min(onward, default=math.inf)
    number, time = 0, -1.0
    yield time, number
    while successors := operations[number]["successors"]:
        number = min(successors, key=next_times.__getitem__)
        is_first_platform = steps[number].route_use is None and time < 0
        if (steps[number].takes_it or is_first_platform) and next_times[number] < math.inf:
            time = next_times[number]
        yield time, number

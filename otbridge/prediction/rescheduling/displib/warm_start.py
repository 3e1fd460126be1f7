"""A shadow run's paths and order of trains, as a start for the solver."""

import math
from collections.abc import Iterator

from otbridge.model.paths.route_graph import RouteUse
from otbridge.planning.scheduling.displib import Operation, Solution, SolutionEvent
from otbridge.prediction.rescheduling.displib.problem import DisplibInstance
from otbridge.prediction.rescheduling.displib.vehicle import OperationMeaning
from otbridge.prediction.rescheduling.rollout import Rollout


def as_start(instance: DisplibInstance, rollout: Rollout) -> Solution:
    reserved = {(taken.train, taken.route_use): taken.time - rollout.situation.time for taken in rollout.reservations}
    events = [
        (time, SolutionEvent(time=max(round(time), 0), train=train, operation=number))
        for train, (operations, meanings) in enumerate(zip(instance.problem["trains"], instance.meanings, strict=True))
        for time, number in _path(operations, meanings, reserved)
    ]
    return Solution(events=[event for _, event in sorted(events, key=lambda timed: timed[0])])


def _path(
    operations: list[Operation], meanings: list[OperationMeaning], reserved: dict[tuple[int, RouteUse], float]
) -> Iterator[tuple[float, int]]:
    """One vehicle's operations in the rollout, each with its time.

    An operation that reserves nothing follows the one before it at once; but a first platform is taken late.
    """
    next_times = [math.inf] * len(meanings)
    for number in reversed(range(len(meanings))):
        meaning, onward = meanings[number], (next_times[after] for after in operations[number]["successors"])
        if meaning.reserves and meaning.route_use is not None:
            next_times[number] = reserved.get((meaning.train, meaning.route_use), math.inf)
        else:
            next_times[number] = min(onward, default=math.inf)
    number, time = 0, -1.0
    yield time, number
    while successors := operations[number]["successors"]:
        number = min(successors, key=next_times.__getitem__)
        is_first_platform = meanings[number].route_use is None and time < 0
        if (meanings[number].reserves or is_first_platform) and next_times[number] < math.inf:
            time = next_times[number]
        yield time, number

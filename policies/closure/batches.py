"""The method `cycle`: the two directions take turns, in batches, after Rebo and Bartl (2001)."""

from collections import Counter
from statistics import fmean

from otbridge.planning import ClosureRules, ClosureTraffic, ClosureTrain, Plan, Sequencer

from .site import Passage


def best_batches(passages: list[Passage], rules: ClosureRules) -> tuple[int, int]:
    """The batch size of each direction that gives the least mean wait, at the timetable's trains per hour."""
    hours = max((passages[-1].departure - passages[0].departure) / 3600, 1)
    trains = Counter(passage.direction for passage in passages)
    headways_min = rules.closure.arrive_min
    mean_run_min = fmean(passage.arrival - passage.departure for passage in passages) / 60
    changeover_min = 2 * (mean_run_min + rules.closure.cross_min)
    traffic = ClosureTraffic(
        rates=(trains[1] / hours, trains[2] / hours),
        headways_h=(headways_min[0] / 60, headways_min[1] / 60),
        changeover_h=changeover_min / 60,
    )
    return traffic.best().batches


def plan_in_batches(
    sequencer: Sequencer,
    batches: tuple[int, int],
    queue: list[ClosureTrain],
    fixed: list[ClosureTrain],
    directions: list[int],
) -> Plan:
    """Order the queue after the `fixed` trains. `directions` has those of all trains before the queue, in order."""
    order, queue, directions = list(fixed), list(queue), list(directions)
    while queue:
        next_by_direction = {train.direction: train for train in reversed(queue)}
        chosen = queue[0]
        if directions and len(next_by_direction) == 2:
            direction = directions[-1]
            following, opposing = next_by_direction[direction], next_by_direction[2 if direction == 1 else 1]
            slots = sequencer.timed(order).slots
            track_free = slots[-1].arrival if slots else following.not_before
            batch = batches[direction - 1]
            is_batch_full = directions[-batch:] == [direction] * batch
            chosen = _choose(following, opposing, track_free, is_batch_full=is_batch_full)
        queue.remove(chosen)
        order.append(chosen)
        directions.append(chosen.direction)
    return sequencer.timed(order)


def _choose(following: ClosureTrain, opposing: ClosureTrain, track_free: float, *, is_batch_full: bool) -> ClosureTrain:
    """The direction changes when its batch is full. But the track is not kept empty for a train that is far away."""
    if is_batch_full:
        is_opposing_near = opposing.entry <= max(track_free, following.entry + following.run_min)
        return opposing if is_opposing_near else following
    is_following_near = following.entry <= max(track_free, opposing.entry)
    return following if is_following_near else opposing

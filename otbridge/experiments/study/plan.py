"""The arithmetic of Diviš's (2020) probe, pilot and final phases. Times may be in any one unit."""

from collections.abc import Sequence
from typing import NamedTuple

from otbridge.experiments.evaluation.statistics import Estimate

MEMORY_MARGIN = 1.5


def slots_by_memory(peak: float, available: float, margin: float = MEMORY_MARGIN) -> int:
    """How many replications fit in a machine's memory at once."""
    return max(int(available // (peak * margin)), 1)


def time_to_finish(remaining: int, upper_mean_time: float, slots: int, overhead: float) -> float:
    """Equations 3 and 4: the replications shared out over the slots, and one more for the last to finish."""
    each = upper_mean_time + overhead
    return remaining * each / slots + each


def pilot_time_limit(final_limit: float, replications: int, pilot_replications: int, slots: int) -> float:
    """Equation 6: a configuration whose pilot takes longer than this could not finish in the final's time."""
    final, pilot = (
        time_to_finish(count, 1, slots, 0) for count in (replications - pilot_replications, pilot_replications)
    )
    return final_limit * pilot / final


class Candidate(NamedTuple):
    arm: int
    depth: int
    score: Estimate
    relative_half_width: float | None
    time_needed: float


def choose(baseline: Candidate, others: Sequence[Candidate], budget: float) -> list[Candidate]:
    """The baseline; then, of those within a half-width of the best, the surest at each depth while the budget lasts."""
    chosen, left = [baseline], budget - baseline.time_needed
    affordable = [each for each in others if each.score.mean is not None and each.time_needed <= left]
    best = min((each.score for each in affordable), key=lambda score: score.mean or 0, default=Estimate(0, 0, 0))
    near = [each for each in affordable if (each.score.mean or 0) <= (best.mean or 0) + (best.half_width or 0)]
    for depth in sorted({each.depth for each in near}):
        fitting = [each for each in near if each.depth == depth and each.time_needed <= left]
        if fitting:
            chosen.append(
                min(
                    fitting,
                    key=lambda each: (
                        float("inf") if each.relative_half_width is None else each.relative_half_width,
                        each.time_needed,
                    ),
                )
            )
            left -= chosen[-1].time_needed
    return chosen

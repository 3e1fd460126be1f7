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
    time_of_one = upper_mean_time + overhead
    return remaining * time_of_one / slots + time_of_one


def pilot_time_limit(final_limit: float, replications: int, pilot_replications: int, slots: int) -> float:
    """Equation 6: a configuration whose pilot takes longer than this could not finish in the final's time."""
    final = time_to_finish(replications - pilot_replications, 1, slots, 0)
    pilot = time_to_finish(pilot_replications, 1, slots, 0)
    return final_limit * pilot / final


class Candidate(NamedTuple):
    """What the pilot has shown of one configuration. A lower score is better."""

    arm: int
    depth: int
    score: Estimate
    relative_half_width: float | None
    time_needed: float


def choose(baseline: Candidate, others: Sequence[Candidate], budget: float) -> list[Candidate]:
    """The configurations for the final phase.

    The baseline comes first. Then, of the candidates within a half-width of the best score, the most precise one at
    each depth is taken, while the budget lasts.
    """
    chosen, left = [baseline], budget - baseline.time_needed
    affordable = [other for other in others if other.score.mean is not None and other.time_needed <= left]
    best = min((other.score for other in affordable), key=lambda score: score.mean or 0, default=Estimate(0, 0, 0))
    near = [other for other in affordable if (other.score.mean or 0) <= (best.mean or 0) + (best.half_width or 0)]
    for depth in sorted({other.depth for other in near}):
        fitting = [other for other in near if other.depth == depth and other.time_needed <= left]
        if fitting:
            chosen.append(min(fitting, key=_imprecision_and_time))
            left -= chosen[-1].time_needed
    return chosen


def _imprecision_and_time(candidate: Candidate) -> tuple[float, float]:
    width = candidate.relative_half_width
    return float("inf") if width is None else width, candidate.time_needed

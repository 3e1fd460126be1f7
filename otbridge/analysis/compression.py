"""Compresses a timetable: each train starts as early as it can, and keeps its running and its order on the track."""

from collections.abc import Sequence
from typing import NamedTuple


class HeadwayRule(NamedTuple):
    """The later train starts at least `least_s` after the earlier one. Trains are given by their indexes."""

    earlier: int
    later: int
    least_s: float


def compress(
    planned: Sequence[float], first_uses_s: Sequence[float], rules: Sequence[HeadwayRule]
) -> tuple[list[float], bool]:
    """The new starts, and whether conflicts of the plan had to be kept.

    Trains that cross or overtake constrain each other. If they conflict too, no shift can separate them.
    """
    begins = min(start + first_s for start, first_s in zip(planned, first_uses_s, strict=True))
    earliest = [begins - first_s for first_s in first_uses_s]
    if (starts := _longest_paths(earliest, rules)) is not None:
        return starts, False
    as_planned = [
        rule._replace(least_s=min(rule.least_s, planned[rule.later] - planned[rule.earlier])) for rule in rules
    ]
    return _longest_paths(earliest, as_planned) or list(planned), True


def _longest_paths(earliest: Sequence[float], rules: Sequence[HeadwayRule]) -> list[float] | None:
    """The earliest starts that keep all rules, by Bellman and Ford. None if the rules contradict one another."""
    strictest: dict[tuple[int, int], float] = {}
    for earlier, later, least_s in sorted(rules):
        strictest[earlier, later] = least_s
    starts = list(earliest)
    for _ in range(sum(later < earlier for earlier, later in strictest) + 2):
        has_moved = False
        for (earlier, later), least_s in strictest.items():
            if starts[earlier] + least_s > starts[later] + 1e-6:
                starts[later], has_moved = starts[earlier] + least_s, True
        if not has_moved:
            return starts
    return None

"""Buffer times on a stretch, and its occupancy by compression after UIC Code 406."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from otbridge.analysis.blocking import Block
from otbridge.analysis.compression import HeadwayRule, compress
from otbridge.analysis.stretch import LineSection, SectionUsage
from otbridge.analysis.track_diagram.chainage import THROAT
from otbridge.model.trains import Course
from otbridge.support.clock import format_time
from otbridge.support.errors import InputError

_HOUR_S = 3600.0
_NEIGHBOURS = 4


class Buffer(NamedTuple):
    first: str
    second: str
    buffer_s: float
    section: str
    time: float


class Placed(NamedTuple):
    course: Course
    usage: SectionUsage
    start: float


class Occupancy(NamedTuple):
    percent: float
    span_s: float
    start: float
    end: float
    trains: list[Placed]
    """As they are compressed."""
    keeps_conflicts: bool


def planned(stretch: LineSection, start: float = -math.inf, end: float = math.inf) -> list[Placed]:
    """The trains that enter the stretch in this time, in that order."""
    trains = [Placed(course, usage, course.start or 0) for usage in stretch.usages for course in usage.courses]
    inside = [each for each in trains if start <= each.start + each.usage.enters_s < end]
    return sorted(inside, key=lambda each: each.start + each.usage.enters_s)


def _neighbours(trains: Sequence[Placed]) -> Iterator[tuple[int, Block, int, Block]]:
    """Uses of one section that follow closely, unless one of the two can take another station track."""
    uses: dict[str, list[tuple[float, int, Block]]] = defaultdict(list)
    for number, train in enumerate(trains):
        for block in train.usage.blocks:
            uses[block.section].append((train.start + block.entered, number, block))
    for section, listed in uses.items():
        listed.sort(key=lambda use: use[:2])
        for place, (_, one, earlier) in enumerate(listed):
            for _, other, later in listed[place + 1 : place + _NEIGHBOURS]:
                overlaps = trains[one].start + earlier.end > trains[other].start + later.start
                can_part = section in trains[one].usage.has_choice | trains[other].usage.has_choice
                if trains[one].course is not trains[other].course and not (overlaps and can_part):
                    yield one, earlier, other, later
                    break


def buffers(trains: Sequence[Placed]) -> list[Buffer]:
    """Between trains that follow one another somewhere; the smallest first. Below zero, they conflict."""
    closest: dict[tuple[int, int], Buffer] = {}
    for one, earlier, other, later in _neighbours(trains):
        free = trains[one].start + earlier.end
        gap_s = round(trains[other].start + later.start - free, 1)
        if (one, other) not in closest or gap_s < closest[one, other].buffer_s:
            closest[one, other] = Buffer(trains[one].course.id, trains[other].course.id, gap_s, later.section, free)
    return sorted(closest.values(), key=lambda each: each.buffer_s)


def _on_the_track(stretch: LineSection, trains: Sequence[Placed]) -> list[Placed]:
    """Those from the first station, and the opposing ones that share their track."""
    along = {
        block.section
        for each in stretch.usages
        if each.runs_along
        for block in each.blocks
        if block.section not in each.has_choice and THROAT not in block.section
    }
    return [each for each in trains if any(block.section in along for block in each.usage.blocks)]


def period(stretch: LineSection, start: float | None, end: float | None) -> tuple[float, float]:
    """By default the model's own, or else from the first train until one mean interval after the last."""
    trains = _on_the_track(stretch, planned(stretch)) or planned(stretch)
    first, last = (each.start + each.usage.enters_s for each in (trains[0], trains[-1]))
    interval_s = (last - first) / (len(trains) - 1) if last > first else _HOUR_S
    stated_end = stretch.model.run_times.end
    usual = (first, last + interval_s) if stated_end is None else (stretch.model.start_time, stated_end)
    start, end = usual[0] if start is None else start, usual[1] if end is None else end
    if end <= start:
        raise InputError(f"The period from {format_time(start)} to {format_time(end)} is empty.")
    return start, end


def occupancy(stretch: LineSection, start: float, end: float) -> Occupancy:
    trains = _on_the_track(stretch, planned(stretch, start, end))
    if not trains:
        return Occupancy(0.0, 0.0, start, end, [], False)
    numbers = {id(usage): number for number, usage in enumerate(stretch.usages)}
    rules = [HeadwayRule(one, other, earlier.end - later.start) for one, earlier, other, later in _neighbours(trains)]
    both_ways = {(rule.later, rule.earlier) for rule in rules}
    for place, rule in enumerate(rules):
        headway = stretch.headways.get((numbers[id(trains[rule.earlier].usage)], numbers[id(trains[rule.later].usage)]))
        if headway and rule[:2] not in both_ways:
            rules[place] = rule._replace(least_s=rule.least_s + headway.extra_s)
    first_uses_s = [min(block.start for block in each.usage.blocks) for each in trains]
    starts, keeps_conflicts = compress([each.start for each in trains], first_uses_s, rules)
    placed = [each._replace(start=time) for each, time in zip(trains, starts, strict=True)]
    span_s = _cycle_s(placed)
    if closing := stretch.headways.get((numbers[id(trains[-1].usage)], numbers[id(trains[0].usage)])):
        span_s += closing.extra_s
    return Occupancy(round(100 * span_s / (end - start), 1), round(span_s, 1), start, end, placed, keeps_conflicts)


def peak_hour(stretch: LineSection, start: float, end: float) -> Occupancy | None:
    """The fullest of the hours that start on a quarter; None in a period of an hour or less."""
    hours = range(int(start // 900 * 900), int(end - _HOUR_S) + 900, 900) if end - start > _HOUR_S else ()
    return max(
        (occupancy(stretch, hour, hour + _HOUR_S) for hour in hours), key=lambda each: each.percent, default=None
    )


def _cycle_s(trains: list[Placed]) -> float:
    """The least time after which all of them could come again."""
    first, last = defaultdict[str, float](lambda: math.inf), defaultdict[str, float](lambda: -math.inf)
    for train in trains:
        for block in train.usage.blocks:
            first[block.section] = min(first[block.section], train.start + block.start)
            last[block.section] = max(last[block.section], train.start + block.end)
    return max(last[section] - first[section] for section in first)

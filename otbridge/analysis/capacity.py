"""Buffer times on a line section, and its occupancy by compression after UIC Code 406."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from otbridge.analysis.blocking import Block
from otbridge.analysis.compression import HeadwayRule, compress
from otbridge.analysis.line_section import LineSection, SectionUsage
from otbridge.model.track import THROAT
from otbridge.model.trains import Course
from otbridge.support.clock import format_time
from otbridge.support.errors import InputError

_HOUR_S, _QUARTER_S = 3600.0, 900
_NEIGHBOURS = 4  # a block's successor is looked for among this many blocks, itself included


class Buffer(NamedTuple):
    """The smallest gap between two trains' stairways. Below zero, the trains conflict."""

    first: str
    second: str
    buffer_s: float
    section: str
    time: float


class PlacedTrain(NamedTuple):
    """A course's usage of the line section, and the time at which the course starts."""

    course: Course
    usage: SectionUsage
    start: float

    @property
    def enters(self) -> float:
        return self.start + self.usage.enters_s


class Occupancy(NamedTuple):
    """How much of a period the compressed trains take."""

    percent: float
    span_s: float
    start: float
    end: float
    trains: list[PlacedTrain]
    """The trains with their compressed starts."""
    keeps_conflicts: bool


def planned(stretch: LineSection, start: float = -math.inf, end: float = math.inf) -> list[PlacedTrain]:
    """The trains that enter the stretch in this time, in that order."""
    trains = [PlacedTrain(course, usage, course.start or 0) for usage in stretch.usages for course in usage.courses]
    inside = [train for train in trains if start <= train.enters < end]
    return sorted(inside, key=lambda train: train.enters)


def _successive_blocks(trains: Sequence[PlacedTrain]) -> Iterator[tuple[int, Block, int, Block]]:
    """Each block and the next block on its section, with the indexes of their trains.

    Two blocks that overlap are no pair if one of the trains can take another station track.
    """
    uses: dict[str, list[tuple[float, int, Block]]] = defaultdict(list)
    for number, train in enumerate(trains):
        for block in train.usage.blocks:
            uses[block.section].append((train.start + block.entered, number, block))
    for section, listed in uses.items():
        listed.sort(key=lambda use: use[:2])
        for place, (_, one, earlier) in enumerate(listed):
            for _, other, later in listed[place + 1 : place + _NEIGHBOURS]:
                overlaps = trains[one].start + earlier.end > trains[other].start + later.start
                has_other_track = section in trains[one].usage.has_choice | trains[other].usage.has_choice
                if trains[one].course is not trains[other].course and not (overlaps and has_other_track):
                    yield one, earlier, other, later
                    break


def buffers(trains: Sequence[PlacedTrain]) -> list[Buffer]:
    """The buffer times between trains that follow one another on some section, the smallest first."""
    closest: dict[tuple[int, int], Buffer] = {}
    for one, earlier, other, later in _successive_blocks(trains):
        free = trains[one].start + earlier.end
        gap_s = round(trains[other].start + later.start - free, 1)
        if (one, other) not in closest or gap_s < closest[one, other].buffer_s:
            closest[one, other] = Buffer(trains[one].course.id, trains[other].course.id, gap_s, later.section, free)
    return sorted(closest.values(), key=lambda buffer: buffer.buffer_s)


def _sharing_the_track(stretch: LineSection, trains: Sequence[PlacedTrain]) -> list[PlacedTrain]:
    """The trains that run from the first station towards the last, and the opposing ones that share their track."""
    along = {
        block.section
        for usage in stretch.usages
        if usage.runs_along
        for block in usage.blocks
        if block.section not in usage.has_choice and THROAT not in block.section
    }
    return [train for train in trains if any(block.section in along for block in train.usage.blocks)]


def period(stretch: LineSection, start: float | None, end: float | None) -> tuple[float, float]:
    """The period to judge. Default: the model's, or else from the first train to one mean interval after the last."""
    trains = _sharing_the_track(stretch, planned(stretch)) or planned(stretch)
    first, last = trains[0].enters, trains[-1].enters
    interval_s = (last - first) / (len(trains) - 1) if last > first else _HOUR_S
    stated_end = stretch.model.run_times.end
    usual = (first, last + interval_s) if stated_end is None else (stretch.model.start_time, stated_end)
    start, end = usual[0] if start is None else start, usual[1] if end is None else end
    if end <= start:
        raise InputError(f"The period from {format_time(start)} to {format_time(end)} is empty.")
    return start, end


def occupancy(stretch: LineSection, start: float, end: float) -> Occupancy:
    trains = _sharing_the_track(stretch, planned(stretch, start, end))
    if not trains:
        return Occupancy(0.0, 0.0, start, end, [], False)
    numbers = {id(usage): number for number, usage in enumerate(stretch.usages)}
    rules = [
        HeadwayRule(one, other, earlier.end - later.start) for one, earlier, other, later in _successive_blocks(trains)
    ]
    both_ways = {(rule.later, rule.earlier) for rule in rules}
    for place, rule in enumerate(rules):
        headway = stretch.headways.get((numbers[id(trains[rule.earlier].usage)], numbers[id(trains[rule.later].usage)]))
        if headway and rule[:2] not in both_ways:
            rules[place] = rule._replace(least_s=rule.least_s + headway.extra_s)
    first_uses_s = [min(block.start for block in train.usage.blocks) for train in trains]
    starts, keeps_conflicts = compress([train.start for train in trains], first_uses_s, rules)
    placed = [train._replace(start=time) for train, time in zip(trains, starts, strict=True)]
    span_s = _cycle_s(placed)
    if closing := stretch.headways.get((numbers[id(trains[-1].usage)], numbers[id(trains[0].usage)])):
        span_s += closing.extra_s
    return Occupancy(round(100 * span_s / (end - start), 1), round(span_s, 1), start, end, placed, keeps_conflicts)


def peak_hour(stretch: LineSection, start: float, end: float) -> Occupancy | None:
    """The fullest hour that starts on a quarter of an hour; None in a period of an hour or less."""
    if end - start <= _HOUR_S:
        return None
    starts = range(int(start // _QUARTER_S * _QUARTER_S), int(end - _HOUR_S) + _QUARTER_S, _QUARTER_S)
    hours = (occupancy(stretch, time, time + _HOUR_S) for time in starts)
    return max(hours, key=lambda hour: hour.percent, default=None)


def _cycle_s(trains: list[PlacedTrain]) -> float:
    """The least time after which the same trains could run again."""
    first, last = defaultdict[str, float](lambda: math.inf), defaultdict[str, float](lambda: -math.inf)
    for train in trains:
        for block in train.usage.blocks:
            first[block.section] = min(first[block.section], train.start + block.start)
            last[block.section] = max(last[block.section], train.start + block.end)
    return max(last[section] - first[section] for section in first)

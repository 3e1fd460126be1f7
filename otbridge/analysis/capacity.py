"""Minimum headways, buffer times and occupancy on a stretch, by blocking times (Pachl) and compression (UIC Code 406).

The stairways give each headway, and the simulator then tries it with the two trains. Where its interlocking asks for
more, as it does for a place to wait at the end of a single track, the larger figure stands.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from typing import NamedTuple

from otbridge.analysis.blocking import Block
from otbridge.analysis.compression import Rule, compress
from otbridge.analysis.lines import axis_through, station_named
from otbridge.analysis.paths import Pair, TrainPath, path_of, running_of
from otbridge.analysis.way import Mark
from otbridge.model.railway import Model
from otbridge.model.trains import Course
from otbridge.support.clock import format_time
from otbridge.support.errors import InputError

MAX_KINDS = 80
"""Of courses that differ in their running. Each ordered pair is simulated."""
_HOUR_S = 3600.0
_LONGEST_EXTRA_S = 4 * 3600
_NEIGHBOURS = 4


class Usage(NamedTuple):
    """What one kind of course does on the stretch."""

    path: TrainPath
    courses: list[Course]
    blocks: list[Block]
    at_start_s: float
    """When it is at the stretch's first station, or where it joins or leaves the stretch nearest to that."""
    enters_s: float
    runs_along: bool
    has_choice: set[str]
    """The station tracks in place of which it could take another."""


class Headway(NamedTuple):
    first: str
    second: str
    headway_s: float
    critical: str
    opposing: bool
    extra_s: float
    """What the simulator needs beyond the stairways."""


class Buffer(NamedTuple):
    first: str
    second: str
    buffer_s: float
    section: str
    time: float


class Placed(NamedTuple):
    course: Course
    usage: Usage
    start: float


class Occupancy(NamedTuple):
    percent: float
    span_s: float
    start: float
    end: float
    trains: list[Placed]
    """As they are compressed."""
    keeps_conflicts: bool


class Stretch:
    def __init__(self, model: Model, start: str, end: str) -> None:
        ends = [station_named(model, name, model.stations) for name in (start, end)]
        self.model, self.axis = model, axis_through(model, ends)
        self.stations = [row.station for row in self.axis.rows]
        kinds: dict[tuple[object, ...], list[Course]] = defaultdict(list)
        for course in sorted(filter(model.runs, model.courses), key=lambda each: each.start or 0):
            if len({passage.station for passage in model.ways(course).passages}.intersection(self.stations)) > 1:
                kinds[running_of(model, course)].append(course)
        if len(kinds) > MAX_KINDS:
            raise InputError(f"{len(kinds)} courses differ in their running on this stretch; the limit is {MAX_KINDS}.")
        self.usages = [each for courses in kinds.values() for each in self._usages(path_of(model, courses[0]), courses)]
        if not any(usage.runs_along for usage in self.usages):
            raise InputError(f"No course runs from {self.stations[0]} towards {self.stations[-1]}.")
        self.headways = {
            (one, other): headway
            for (one, first), (other, second) in product(enumerate(self.usages), repeat=2)
            if (headway := self._headway(first, second)) is not None
        }

    def _usages(self, path: TrainPath, courses: list[Course]) -> Iterator[Usage]:
        """One for each time that it runs over the stretch."""
        way, run = path.movement.way, list[Mark]()
        hops = {hop.until_m: hop for hop in self.axis.hops(way)}
        for one, other in [*pairwise(way.marks), (None, None)]:
            hop = hops.get(other.stop_m) if other else None
            if run and (
                hop is None
                or (hop.scale > 0) != (hops[run[-1].stop_m].scale > 0)
                or run[-1].in_m != run[-1].out_m
                or self._is_end(run)
            ):
                yield self._usage(path, courses, run, runs_along=hops[run[-1].stop_m].scale > 0)
                run = []
            if hop is not None and one is not None and other is not None:
                run += [other] if run else [one, other]

    def _is_end(self, run: list[Mark]) -> bool:
        return run[-1].station in (self.stations[0], self.stations[-1])

    def _usage(self, path: TrainPath, courses: list[Course], run: list[Mark], *, runs_along: bool) -> Usage:
        """From the signal that ends the first station's track to that which ends the last one's."""
        movement, first, last = path.movement, run[0], run[-1]
        blocks = [each for each in path.blocks if each.to_m > first.stop_m + 0.5 and each.from_m < last.stop_m - 0.5]
        blocks = [
            each
            for each in blocks
            if not (first.in_m != first.out_m and each.to_m <= first.out_m + first.half_track_m + 0.5)
        ]

        def time_at(mark: Mark, *, leaving: bool) -> float:
            halt = next((each for each in movement.halts if each.mark is mark), None)
            known = halt and (halt.departure if leaving else halt.arrival)
            return (known or movement.leaves(mark.stop_m) or float(movement.times[-1])) - path.start

        ways, network = self.model.ways(path.course), self.model.network
        choices = [
            {network.section_at(leg.route, point) for leg, point in passage.points.items() if point.track}
            for passage in ways.passages
        ]
        has_choice = {section for sections in choices if len(sections) > 1 for section in sections}
        enters_s = time_at(first, leaving=True)
        return Usage(
            path,
            courses,
            blocks,
            enters_s if runs_along else time_at(last, leaving=False),
            enters_s,
            runs_along,
            has_choice,
        )

    def _headway(self, first: Usage, second: Usage) -> Headway | None:
        touch = _touch(first.blocks, second.blocks)
        if touch is None:
            return None
        (least_s, section), step_s = touch, self.model.simulation.step_s
        later_s = least_s = math.ceil(least_s / step_s - 1e-6) * step_s
        whole = _touch(first.path.blocks, second.path.blocks, ignoring=-1)
        if whole is not None and whole[0] <= least_s + 1e-6:  # or else they would meet outside the stretch
            later_s = self._tried(first, second, least_s)
        headway_s = round(later_s + second.at_start_s - first.at_start_s, 1)
        opposing = first.runs_along != second.runs_along
        return Headway(first.path.course.id, second.path.course.id, headway_s, section, opposing, later_s - least_s)

    def _tried(self, first: Usage, second: Usage, least_s: float) -> float:
        pair, step_s = Pair(self.model, first.path.course, second.path.course), self.model.simulation.step_s
        hindered, free = -1, 0
        while not pair.is_unhindered(least_s + free * step_s):
            if free * step_s > _LONGEST_EXTRA_S:
                return least_s
            hindered, free = free, 4 * free + 1
        while free - hindered > 1:
            middle = (free + hindered) // 2
            hindered, free = (hindered, middle) if pair.is_unhindered(least_s + middle * step_s) else (middle, free)
        return least_s + free * step_s

    def planned(self, start: float = -math.inf, end: float = math.inf) -> list[Placed]:
        """The trains that enter the stretch in this time, in that order."""
        trains = [Placed(course, usage, course.start or 0) for usage in self.usages for course in usage.courses]
        inside = [each for each in trains if start <= each.start + each.usage.enters_s < end]
        return sorted(inside, key=lambda each: each.start + each.usage.enters_s)

    def _neighbours(self, trains: Sequence[Placed]) -> Iterator[tuple[int, Block, int, Block]]:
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

    def buffers(self, trains: Sequence[Placed]) -> list[Buffer]:
        """Between trains that follow one another somewhere; the smallest first. Below zero, they conflict."""
        closest: dict[tuple[int, int], Buffer] = {}
        for one, earlier, other, later in self._neighbours(trains):
            free = trains[one].start + earlier.end
            gap_s = round(trains[other].start + later.start - free, 1)
            if (one, other) not in closest or gap_s < closest[one, other].buffer_s:
                closest[one, other] = Buffer(trains[one].course.id, trains[other].course.id, gap_s, later.section, free)
        return sorted(closest.values(), key=lambda each: each.buffer_s)

    def period(self, start: float | None, end: float | None) -> tuple[float, float]:
        """By default the model's own, or else from the first train until one mean interval after the last."""
        times = [each.start + each.usage.enters_s for each in self.planned() if each.usage.runs_along]
        stated_end = self.model.run_times.end
        if start is None:
            start = (
                self.model.start_time
                if stated_end is not None
                else min(each.start + each.usage.enters_s for each in self.planned())
            )
        interval_s = (times[-1] - times[0]) / (len(times) - 1) if times[-1] > times[0] else _HOUR_S
        end = end if end is not None else stated_end if stated_end is not None else times[-1] + interval_s
        if end <= start:
            raise InputError(f"The period from {format_time(start)} to {format_time(end)} is empty.")
        return start, end

    def occupancy(self, start: float, end: float) -> Occupancy:
        """Of the track that trains from the first station use, with the opposing trains that share it."""
        trains = self.planned(start, end)
        along = {
            block.section
            for each in self.usages
            if each.runs_along
            for block in each.blocks
            if block.section not in each.has_choice and "/throat-" not in block.section
        }
        trains = [each for each in trains if any(block.section in along for block in each.usage.blocks)]
        if not trains:
            return Occupancy(0.0, 0.0, start, end, [], False)
        numbers = {id(usage): number for number, usage in enumerate(self.usages)}
        rules = [Rule(one, other, earlier.end - later.start) for one, earlier, other, later in self._neighbours(trains)]
        both_ways = {(rule.later, rule.earlier) for rule in rules}
        for place, rule in enumerate(rules):
            headway = self.headways.get(
                (numbers[id(trains[rule.earlier].usage)], numbers[id(trains[rule.later].usage)])
            )
            if headway and rule[:2] not in both_ways:
                rules[place] = rule._replace(least_s=rule.least_s + headway.extra_s)
        first_uses_s = [min(block.start for block in each.usage.blocks) for each in trains]
        starts, keeps_conflicts = compress([each.start for each in trains], first_uses_s, rules)
        placed = [each._replace(start=time) for each, time in zip(trains, starts, strict=True)]
        span_s = _cycle_s(placed)
        if closing := self.headways.get((numbers[id(trains[-1].usage)], numbers[id(trains[0].usage)])):
            span_s += closing.extra_s
        return Occupancy(round(100 * span_s / (end - start), 1), round(span_s, 1), start, end, placed, keeps_conflicts)

    def peak_hour(self, start: float, end: float) -> Occupancy | None:
        """The fullest of the hours that start on a quarter; None in a period of an hour or less."""
        hours = range(int(start // 900 * 900), int(end - _HOUR_S) + 1, 900) if end - start > _HOUR_S else ()
        return max(
            (self.occupancy(hour, hour + _HOUR_S) for hour in hours), key=lambda each: each.percent, default=None
        )


def _touch(first: list[Block], second: list[Block], ignoring: int | None = None) -> tuple[float, str] | None:
    """How much later than the first the second must start, and the section that says so."""
    ends = {block.section: block.end for block in first if block.leg != ignoring}
    gaps = [
        (ends[each.section] - each.start, each.section)
        for each in second
        if each.section in ends and each.leg != ignoring
    ]
    return max(gaps, key=lambda gap: gap[0], default=None)


def _cycle_s(trains: list[Placed]) -> float:
    """The least time after which all of them could come again."""
    first, last = defaultdict[str, float](lambda: math.inf), defaultdict[str, float](lambda: -math.inf)
    for train in trains:
        for block in train.usage.blocks:
            first[block.section] = min(first[block.section], train.start + block.start)
            last[block.section] = max(last[block.section], train.start + block.end)
    return max(last[section] - first[section] for section in first)

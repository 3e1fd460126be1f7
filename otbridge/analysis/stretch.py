"""A stretch of line, what each kind of course does on it, and the minimum headways between them, after Pachl.

The stairways give each headway, and the simulator then tries it with the two trains. Where its interlocking asks for
more, as it does for a place to wait at the end of a single track, the larger figure stands.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

from otbridge.analysis.blocking import Block
from otbridge.analysis.lines import axis_through, station_named
from otbridge.analysis.paths import CoursePair, TrainPath, path_of, running_of
from otbridge.analysis.way import Mark
from otbridge.model.railway import Model
from otbridge.model.trains import Course
from otbridge.support.errors import InputError

MAX_KINDS = 80
"""Of courses that differ in their running. Each ordered pair is simulated."""
_LONGEST_EXTRA_S = 4 * 3600


class SectionUsage(NamedTuple):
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


class LineSection:
    def __init__(self, model: Model, start: str, end: str) -> None:
        ends = [station_named(model, name, model.stations) for name in (start, end)]
        self.model, self.axis = model, axis_through(model, ends)
        self.stations = [row.station for row in self.axis.rows]
        kinds: dict[tuple[object, ...], list[Course]] = defaultdict(list)
        for course in sorted(filter(model.runs, model.courses), key=lambda each: each.start or 0):
            if (
                len({waypoint.station for waypoint in model.route_graph(course).waypoints}.intersection(self.stations))
                > 1
            ):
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

    def _usages(self, path: TrainPath, courses: list[Course]) -> Iterator[SectionUsage]:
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

    def _usage(self, path: TrainPath, courses: list[Course], run: list[Mark], *, runs_along: bool) -> SectionUsage:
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

        route_graph, network = self.model.route_graph(path.course), self.model.network
        choices = [
            {network.section_at(route_use.route, point) for route_use, point in waypoint.points.items() if point.track}
            for waypoint in route_graph.waypoints
        ]
        has_choice = {section for sections in choices if len(sections) > 1 for section in sections}
        enters_s = time_at(first, leaving=True)
        return SectionUsage(
            path,
            courses,
            blocks,
            enters_s if runs_along else time_at(last, leaving=False),
            enters_s,
            runs_along,
            has_choice,
        )

    def _headway(self, first: SectionUsage, second: SectionUsage) -> Headway | None:
        touch = _touch(first.blocks, second.blocks)
        if touch is None:
            return None
        (least_s, section), step_s = touch, self.model.simulation.step_s
        later_s = least_s = math.ceil(least_s / step_s - 1e-6) * step_s
        whole = _touch(first.path.blocks, second.path.blocks, ignoring=-1)
        if whole is not None and whole[0] <= least_s + 1e-6:  # or else they would meet outside the stretch
            later_s = self._tried(first, second, least_s)
            with_platforms = _touch(first.path.blocks, second.path.blocks) or touch
            section = with_platforms[1] if later_s >= with_platforms[0] > least_s else section
        headway_s = round(later_s + second.at_start_s - first.at_start_s, 1)
        opposing = first.runs_along != second.runs_along
        return Headway(first.path.course.id, second.path.course.id, headway_s, section, opposing, later_s - least_s)

    def _tried(self, first: SectionUsage, second: SectionUsage, least_s: float) -> float:
        pair, step_s = CoursePair(self.model, first.path.course, second.path.course), self.model.simulation.step_s
        hindered, free = -1, 0
        while not pair.is_unhindered(least_s + free * step_s):
            if free * step_s > _LONGEST_EXTRA_S:
                return least_s
            hindered, free = free, 4 * free + 1
        while free - hindered > 1:
            middle = (free + hindered) // 2
            hindered, free = (hindered, middle) if pair.is_unhindered(least_s + middle * step_s) else (middle, free)
        return least_s + free * step_s


def _touch(first: list[Block], second: list[Block], ignoring: int | None = None) -> tuple[float, str] | None:
    """How much later than the first the second must start, and the section that says so."""
    ends = {block.section: block.end for block in first if block.route_use != ignoring}
    gaps = [
        (ends[each.section] - each.start, each.section)
        for each in second
        if each.section in ends and each.route_use != ignoring
    ]
    return max(gaps, key=lambda gap: gap[0], default=None)

"""A line section, what each kind of course does on it, and the minimum headways between the kinds, after Pachl.

Courses that run alike are one *kind*. The stairways of two kinds' undisturbed runs give a headway, and the simulator
then tries that headway with the two trains. Where its interlocking needs more, such as for an overlap in a throat, the
larger figure is used.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

from otbridge.analysis.axis_choice import axis_through, station_named
from otbridge.analysis.blocking import PLATFORM, Block
from otbridge.analysis.train_path import StationMark
from otbridge.analysis.undisturbed import CoursePair, UndisturbedRun, running_key, undisturbed_run
from otbridge.model.railway import Model
from otbridge.model.trains import Course
from otbridge.support.errors import InputError

MAX_KINDS = 80
"""The most kinds of course on a line section. Each ordered pair is simulated."""
_LONGEST_EXTRA_S = 4 * 3600


class SectionUsage(NamedTuple):
    """What one kind of course does on the line section. Times count from the course's start."""

    alone: UndisturbedRun
    courses: list[Course]
    blocks: list[Block]
    at_start_s: float
    """When the train is at the first station, or where it joins or leaves the line section nearest to that station."""
    enters_s: float
    runs_along: bool
    """Whether the train runs from the first station towards the last."""
    has_choice: set[str]
    """The station tracks in place of which the train could take another."""


class Headway(NamedTuple):
    """The least time from one kind of course to another, and the critical section that decides it."""

    first: str
    second: str
    headway_s: float
    critical: str
    opposing: bool
    extra_s: float
    """What the simulator needs beyond the stairways."""


class LineSection:
    """The line between two stations, with its usages and the headways between them."""

    def __init__(self, model: Model, start: str, end: str) -> None:
        ends = [station_named(model, name, model.stations) for name in (start, end)]
        self.model, self.axis = model, axis_through(model, ends)
        self.stations = [row.station for row in self.axis.rows]
        kinds: dict[tuple[object, ...], list[Course]] = defaultdict(list)
        for course in sorted(filter(model.runs, model.courses), key=lambda course: course.start or 0):
            if len(model.route_graph(course).waypoints_at.keys() & self.stations) > 1:
                kinds[running_key(model, course)].append(course)
        if len(kinds) > MAX_KINDS:
            raise InputError(f"{len(kinds)} courses differ in their running on this stretch; the limit is {MAX_KINDS}.")
        self.usages: list[SectionUsage] = []
        for courses in kinds.values():
            self.usages += self._usages(undisturbed_run(model, courses[0]), courses)
        if not any(usage.runs_along for usage in self.usages):
            raise InputError(f"No course runs from {self.stations[0]} towards {self.stations[-1]}.")
        self.headways = {
            (one, other): headway
            for (one, first), (other, second) in product(enumerate(self.usages), repeat=2)
            if (headway := self._headway(first, second)) is not None
        }

    def _usages(self, alone: UndisturbedRun, courses: list[Course]) -> Iterator[SectionUsage]:
        """One usage for each time that the course runs over the line section."""
        path, marks = alone.movement.path, list[StationMark]()
        goes_along = {hop.until_m: hop.scale > 0 for hop in self.axis.hops(path)}
        for one, other in pairwise(path.marks):
            is_along = goes_along.get(other.stop_m)  # None off the line section
            if marks:
                last = marks[-1]
                was_along, changes_ends = goes_along[last.stop_m], last.in_m != last.out_m
                if is_along != was_along or changes_ends or last.station in (self.stations[0], self.stations[-1]):
                    yield self._usage(alone, courses, marks, runs_along=was_along)
                    marks = []
            if is_along is not None:
                marks += [other] if marks else [one, other]
        if marks:
            yield self._usage(alone, courses, marks, runs_along=goes_along[marks[-1].stop_m])

    def _usage(
        self, alone: UndisturbedRun, courses: list[Course], marks: list[StationMark], *, runs_along: bool
    ) -> SectionUsage:
        """The usage from the signal at the end of the first station's track to that at the end of the last one's."""
        movement, first, last = alone.movement, marks[0], marks[-1]
        from_m = first.stop_m
        if first.in_m != first.out_m:  # the train changes ends, and then runs along the station track again
            from_m = max(from_m, first.out_m + first.half_track_m)
        blocks = [block for block in alone.blocks if block.to_m > from_m + 0.5 and block.from_m < last.stop_m - 0.5]

        def time_at(mark: StationMark, *, leaving: bool) -> float:
            times = next((times for times in movement.station_times if times.mark is mark), None)
            reported = times and (times.departure if leaving else times.arrival)
            return (reported or movement.leaves(mark.stop_m) or float(movement.times[-1])) - alone.start

        route_graph, network = self.model.route_graph(alone.course), self.model.network
        choices = [
            {network.section_at(route_use.route, point) for route_use, point in waypoint.points.items() if point.track}
            for waypoint in route_graph.waypoints
        ]
        has_choice = {section for sections in choices if len(sections) > 1 for section in sections}
        enters_s = time_at(first, leaving=True)
        at_start_s = enters_s if runs_along else time_at(last, leaving=False)
        return SectionUsage(alone, courses, blocks, at_start_s, enters_s, runs_along, has_choice)

    def _headway(self, first: SectionUsage, second: SectionUsage) -> Headway | None:
        interval = _least_interval(first.blocks, second.blocks)
        if interval is None:
            return None
        (least_s, section), step_s = interval, self.model.simulation.step_s
        later_s = least_s = math.ceil(least_s / step_s - 1e-6) * step_s
        whole = _least_interval(first.alone.blocks, second.alone.blocks, ignored_route=PLATFORM)
        if whole is not None and whole[0] <= least_s + 1e-6:  # or else they would meet outside the stretch
            later_s = self._simulated_interval_s(first, second, least_s)
            with_platforms = _least_interval(first.alone.blocks, second.alone.blocks) or interval
            if later_s >= with_platforms[0] > least_s:
                section = with_platforms[1]
        headway_s = round(later_s + second.at_start_s - first.at_start_s, 1)
        opposing = first.runs_along != second.runs_along
        return Headway(first.alone.course.id, second.alone.course.id, headway_s, section, opposing, later_s - least_s)

    def _simulated_interval_s(self, first: SectionUsage, second: SectionUsage, least_s: float) -> float:
        """The least interval, from `least_s` on, at which neither train is hindered. It is found by bisection."""
        pair, step_s = CoursePair(self.model, first.alone.course, second.alone.course), self.model.simulation.step_s
        hindered, free = -1, 0  # in time steps beyond `least_s`
        while not pair.is_unhindered(least_s + free * step_s):
            if free * step_s > _LONGEST_EXTRA_S:
                return least_s
            hindered, free = free, 4 * free + 1
        while free - hindered > 1:
            middle = (free + hindered) // 2
            if pair.is_unhindered(least_s + middle * step_s):
                free = middle
            else:
                hindered = middle
        return least_s + free * step_s


def _least_interval(
    first: list[Block], second: list[Block], ignored_route: int | None = None
) -> tuple[float, str] | None:
    """How much later than the first train the second must start, and the section that requires this."""
    ends = {block.section: block.end for block in first if block.route_index != ignored_route}
    gaps = [
        (ends[block.section] - block.start, block.section)
        for block in second
        if block.section in ends and block.route_index != ignored_route
    ]
    return max(gaps, key=lambda gap: gap[0], default=None)

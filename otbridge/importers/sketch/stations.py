"""What the timetable needs of a station: at which end each line comes in, and how many tracks it has.

An *arm* is a line that leaves the station, and is named by the neighbour to which it leads. Arms between which trains
run through form a *group*, with through tracks of its own. So two metro lines that only share a station's name do not
hinder each other.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count
from math import ceil, inf
from typing import NamedTuple

from otbridge.importers.draft import Plain
from otbridge.importers.sketch.journeys import Journey, JourneyCall

_MOST_TRACKS = 30  # in one group
_SPARE_M = 10


class PlatformUse(NamedTuple):
    """One vehicle's stay at a station. It has two calls if the vehicle goes on as another course."""

    journey: Journey
    calls: tuple[JourneyCall, ...]
    came_from: str | None
    goes_to: str | None

    @property
    def stands(self) -> bool:
        return self.calls[0].stops or self.calls[0].reverses or self.goes_to is None or len(self.calls) > 1

    @property
    def span(self) -> tuple[float, float]:
        """From when until when the vehicle needs a track."""
        margin_s = self.journey.mode.margin_s
        first, last = self.calls[0], self.calls[-1]
        return min(first.arrival - margin_s, first.needs_track_from or inf), last.departure + margin_s


@dataclass
class _TrackGroup:
    arms: list[str]
    main: list[str] = field(default_factory=list)


def platform_uses_by_station(journeys: list[Journey], onward: dict[str, Journey]) -> dict[str, list[PlatformUse]]:
    """`onward` gives the journey that each course's vehicle makes next."""
    uses: dict[str, list[PlatformUse]] = defaultdict(list)
    has_vehicle = set(onward.values())
    for journey in journeys:
        names = [None, *(call.station for call in journey.path), None]
        for place, call in enumerate(journey.path):
            use = PlatformUse(journey, (call,), names[place], names[place + 2])
            if use.goes_to is None and (next_journey := onward.get(journey.course.id)):
                use = use._replace(calls=(call, next_journey.path[0]), goes_to=next_journey.path[1].station)
            if place or journey not in has_vehicle:
                uses[call.station].append(use)
    return uses


class SketchedStation:
    def __init__(self, arms: list[str], uses: list[PlatformUse]) -> None:
        self._uses = uses
        self.end = dict.fromkeys(arms, 1)
        """For each arm: 1 if it leaves by the station's upper end, else -1."""
        self._group = {arm: _TrackGroup([arm]) for arm in arms}
        self.moves = Counter((each.came_from or "", each.goes_to or "") for each in uses if len(each.calls) == 1)
        """The number of trains from each arm to each other. An empty name is the start or end of a course."""
        self.tracks: list[Plain] = []
        self.throat_m = max((use.journey.mode.throat_m for use in uses), default=0.0)
        # Trains that do not stop cannot reverse, so they decide first which arms are at opposite ends.
        passing = {(each.came_from, each.goes_to) for each in uses if not each.calls[0].stops}
        for one, other in sorted(self.moves, key=lambda move: (move not in passing, -self.moves[move])):
            self._join(one, other)
        for use in uses:
            self._join(use.came_from or "", use.goes_to or "")
            use.calls[0].reverses = len(use.calls) == 1 and self._direction(use) == 0

    def _join(self, one: str, other: str) -> None:
        """Put two arms into one group, at opposite ends."""
        if one and other and self._group[one] is not self._group[other]:
            joining, turn = self._group[other], -self.end[one] * self.end[other]
            for arm in joining.arms:
                self.end[arm] *= turn
                self._group[arm] = self._group[one]
            self._group[one].arms += joining.arms

    def runs_through(self, one: str, other: str) -> bool:
        return self._group[one] is self._group[other] and self.end[one] != self.end[other]

    def flip(self) -> None:
        self.end = {arm: -end for arm, end in self.end.items()}

    def _direction(self, use: PlatformUse) -> int:
        """1 for up, -1 for down, and 0 for a train that reverses."""
        comes = -self.end[use.came_from] if use.came_from else None
        goes = self.end[use.goes_to] if use.goes_to else None
        if comes and goes and comes != goes:
            return 0
        return comes or goes or 0

    @property
    def is_only_passed(self) -> bool:
        all_calls = (call for use in self._uses for call in use.calls)
        return all(len(use.calls) == 1 for use in self._uses) and all(
            call.entry is not None and call.entry.stop is False and not call.reverses for call in all_calls
        )

    @property
    def reach_m(self) -> float:
        """The distance from the station's middle to the outer end of a throat."""
        return self.tracks[0]["length_m"] / 2 + self.throat_m if self.tracks else 0.0

    def main(self, arm: str) -> list[str]:
        """The through tracks of an arm's group: the up track, then any down track."""
        return self._group[arm].main

    def lay_tracks(self, double_arms: set[str], *, overtakes: bool, spare: int) -> None:
        has_single = bool(self.end.keys() - double_arms)
        standing = [each for each in self._uses if has_single or each.stands]
        length_m = 10 * ceil((max((each.journey.length_m for each in standing), default=0) + _SPARE_M) / 10)
        named = {call.track for use in self._uses for call in use.calls if call.track}
        free_names = (name for name in map(str, count(1)) if name not in named)
        for group in {id(each): each for each in self._group.values()}.values():
            uses = [each for each in self._uses if (each.came_from or each.goes_to) in group.arms]
            directions = (1, -1) if double_arms.intersection(group.arms) else (1,)
            least = 3 if overtakes else 2
            needed = min(max(self._most_at_once(uses), least) + spare, _MOST_TRACKS)
            for name in self._track_names(group, uses, directions, needed, free_names):
                self.tracks.append({"id": name, "length_m": max(length_m, 50)})
        self._keep_planned_tracks()

    def _most_at_once(self, uses: list[PlatformUse]) -> int:
        """The most tracks needed at one time. Each direction keeps one track, and a reversing train takes any."""
        changes = sorted(
            (time, step, self._direction(each)) for each in uses for time, step in zip(each.span, (1, -1), strict=True)
        )
        present, most = Counter[int](), 0
        for _, step, direction in changes:
            present[direction] += step
            through = max(present[1], 1) + max(present[-1], 1)
            most = max(most, present.total(), through)
        return most

    def _track_names(
        self,
        group: _TrackGroup,
        uses: list[PlatformUse],
        directions: tuple[int, ...],
        needed: int,
        free_names: Iterator[str],
    ) -> list[str]:
        """A group's tracks in the order in which they lie. The timetable's names are used, the busiest for through
        tracks.
        """
        laid = {track["id"] for track in self.tracks}
        planned = [(use, call.track) for use in uses for call in use.calls if call.track and call.track not in laid]
        for direction in directions:
            counts = Counter(
                name for use, name in planned if len(directions) == 1 or self._direction(use) in (direction, 0)
            )
            busiest = (name for name, _ in counts.most_common() if name not in group.main)
            group.main.append(next(busiest, None) or next(free_names))
        names = list(dict.fromkeys([*group.main, *(name for _, name in planned)]))
        spare = [next(free_names) for _ in range(needed - len(names))]
        if planned:
            return sorted(names + spare, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(9), name))
        return [*spare[::2][::-1], *names, *spare[1::2]]

    def _keep_planned_tracks(self) -> None:
        """Keep each call's planned track, unless another train is on it then, or a vehicle would have to be shunted."""
        free_from: dict[str, float] = {}
        tracks = {track["id"]: track for track in self.tracks}
        for use in sorted(self._uses, key=lambda each: each.calls[0].arrival):
            name, direction = use.calls[0].track, self._direction(use)
            if name is not None and free_from.get(name, -1) < use.calls[0].arrival:
                free_from[name] = use.calls[-1].departure
                mains = [group.main for group in self._group.values() if len(group.main) > 1 and name in group.main]
                if mains and direction != (1, -1)[mains[0].index(name)]:
                    tracks[name]["direction"] = "both"
            else:
                name = None
            for call in use.calls:
                call.track = name if call.track == name else None

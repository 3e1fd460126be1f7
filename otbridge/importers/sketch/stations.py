"""What the timetable needs of a station: at which end each line comes in, and how many tracks it has.

Lines between which trains run through form a *group*, with through tracks of its own. So two metro lines that only
share a station's name do not hinder each other.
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
    """One vehicle at the station. It has two halts if it goes on as another course."""

    journey: Journey
    halts: tuple[JourneyCall, ...]
    came_from: str | None
    goes_to: str | None

    @property
    def stands(self) -> bool:
        return self.halts[0].stops or self.halts[0].turns or self.goes_to is None or len(self.halts) > 1

    @property
    def span(self) -> tuple[float, float]:
        margin_s = self.journey.mode.margin_s
        return min(self.halts[0].arrival - margin_s, self.halts[0].booked_from or inf), self.halts[
            -1
        ].departure + margin_s


@dataclass
class _TrackGroup:
    arms: list[str]
    main: list[str] = field(default_factory=list)


def visits_by_station(journeys: list[Journey], onward: dict[str, Journey]) -> dict[str, list[PlatformUse]]:
    """`onward` gives the journey that each course's vehicle makes next."""
    visits: dict[str, list[PlatformUse]] = defaultdict(list)
    has_vehicle = set(onward.values())
    for journey in journeys:
        names = [None, *(halt.station for halt in journey.path), None]
        for place, halt in enumerate(journey.path):
            visit = PlatformUse(journey, (halt,), names[place], names[place + 2])
            if visit.goes_to is None and (heir := onward.get(journey.course.id)):
                visit = visit._replace(halts=(halt, heir.path[0]), goes_to=heir.path[1].station)
            if place or journey not in has_vehicle:
                visits[halt.station].append(visit)
    return visits


class SketchedStation:
    def __init__(self, arms: list[str], visits: list[PlatformUse]) -> None:
        """An arm is named by the neighbour to which it leads."""
        self._visits = visits
        self.end = dict.fromkeys(arms, 1)
        """For each arm: 1 if it leaves by the station's upper end, else -1."""
        self._group = {arm: _TrackGroup([arm]) for arm in arms}
        self.moves = Counter((each.came_from or "", each.goes_to or "") for each in visits if len(each.halts) == 1)
        self.tracks: list[Plain] = []
        self.throat_m = max((visit.journey.mode.throat_m for visit in visits), default=0.0)
        passing = {(each.came_from, each.goes_to) for each in visits if not each.halts[0].stops}
        for one, other in sorted(self.moves, key=lambda move: (move not in passing, -self.moves[move])):
            self._join(one, other)
        for visit in visits:
            self._join(visit.came_from or "", visit.goes_to or "")
            visit.halts[0].turns = len(visit.halts) == 1 and self._way(visit) == 0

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

    def turn_round(self) -> None:
        self.end = {arm: -end for arm, end in self.end.items()}

    def _way(self, visit: PlatformUse) -> int:
        """1 for up, -1 for down, and 0 for a train that changes ends."""
        comes = -self.end[visit.came_from] if visit.came_from else None
        goes = self.end[visit.goes_to] if visit.goes_to else None
        return 0 if comes and goes and comes != goes else comes or goes or 0

    @property
    def is_only_passed(self) -> bool:
        halts = (halt for visit in self._visits for halt in visit.halts)
        return all(len(visit.halts) == 1 for visit in self._visits) and all(
            halt.entry is not None and halt.entry.stop is False and not halt.turns for halt in halts
        )

    @property
    def reach_m(self) -> float:
        return self.tracks[0]["length_m"] / 2 + self.throat_m if self.tracks else 0.0

    def main(self, arm: str) -> list[str]:
        """The through tracks for the station's up and down."""
        return self._group[arm].main

    def lay_tracks(self, double_arms: set[str], *, overtakes: bool, spare: int) -> None:
        has_single = bool(self.end.keys() - double_arms)
        standing = [each for each in self._visits if has_single or each.stands]
        length_m = 10 * ceil((max((each.journey.length_m for each in standing), default=0) + _SPARE_M) / 10)
        named = {halt.track for visit in self._visits for halt in visit.halts if halt.track}
        free_names = (name for name in map(str, count(1)) if name not in named)
        for group in {id(each): each for each in self._group.values()}.values():
            visits = [each for each in self._visits if (each.came_from or each.goes_to) in group.arms]
            ways = (1, -1) if double_arms.intersection(group.arms) else (1,)
            least = 2 + overtakes
            needed = min(max(self._most_at_once(visits), least) + spare, _MOST_TRACKS)
            for name in self._names(group, visits, ways, needed, free_names):
                self.tracks.append({"id": name, "length_m": max(length_m, 50)})
        self._keep_booked_tracks()

    def _most_at_once(self, visits: list[PlatformUse]) -> int:
        """Each way keeps a track for itself, and a train that changes ends takes any."""
        changes = sorted(
            (time, step, self._way(each)) for each in visits for time, step in zip(each.span, (1, -1), strict=True)
        )
        present, most = Counter[int](), 0
        for _, step, way in changes:
            present[way] += step
            through = max(present[1], 1) + max(present[-1], 1)
            most = max(most, present.total(), through)
        return most

    def _names(
        self,
        group: _TrackGroup,
        visits: list[PlatformUse],
        ways: tuple[int, ...],
        needed: int,
        free_names: Iterator[str],
    ) -> list[str]:
        """As they lie side by side. The timetable's own names come first, and the busiest run through."""
        laid = {track["id"] for track in self.tracks}
        booked = [
            (visit, halt.track) for visit in visits for halt in visit.halts if halt.track and halt.track not in laid
        ]
        for way in ways:
            uses = Counter(name for visit, name in booked if len(ways) == 1 or self._way(visit) in (way, 0))
            busiest = (name for name, _ in uses.most_common() if name not in group.main)
            group.main.append(next(busiest, None) or next(free_names))
        names = list(dict.fromkeys([*group.main, *(name for _, name in booked)]))
        spare = [next(free_names) for _ in range(needed - len(names))]
        if booked:
            return sorted(names + spare, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(9), name))
        return [*spare[::2][::-1], *names, *spare[1::2]]

    def _keep_booked_tracks(self) -> None:
        """Unless another train has the track then, or a vehicle would have to be shunted."""
        free_from: dict[str, float] = {}
        tracks = {track["id"]: track for track in self.tracks}
        for visit in sorted(self._visits, key=lambda each: each.halts[0].arrival):
            name, way = visit.halts[0].track, self._way(visit)
            if name is not None and free_from.get(name, -1) < visit.halts[0].arrival:
                free_from[name] = visit.halts[-1].departure
                mains = [group.main for group in self._group.values() if len(group.main) > 1 and name in group.main]
                if mains and way != (1, -1)[mains[0].index(name)]:
                    tracks[name]["direction"] = "both"
            else:
                name = None
            for halt in visit.halts:
                halt.track = name if halt.track == name else None

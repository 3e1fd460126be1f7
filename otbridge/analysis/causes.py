"""Who lost how long, where and to whom, and which first delays cost most.

Rules:
- A train's lateness is followed from call to call. What it grows by is a loss, and what it shrinks by is made up. So
  its entry delay and its losses, less what it makes up, are its delay at the exit.
- A loss belongs to the trains that had a section just before this one needed it, or to a hold; else it is its own.
- A loss to a late train is traced to the first causes of that train's lateness, in their shares.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import Literal, NamedTuple

from otbridge.analysis.blocking import Block
from otbridge.analysis.movement import Movement
from otbridge.analysis.trace import Traced
from otbridge.engine.metrics.outcomes import Timing, TrainOutcome, timings_of
from otbridge.engine.state.train import Visit
from otbridge.model.railway import Model

Kind = Literal["entry", "dwell", "running", "train", "hold", "vehicle", "signal", "conflict", "made up"]
KNOCK_ON: tuple[Kind, ...] = ("train", "hold", "vehicle", "signal")
MEANINGS: dict[Kind, str] = {
    "entry": "late at its entry",
    "dwell": "stood longer than planned",
    "running": "ran slower than planned",
    "train": "waited for another train",
    "hold": "held by a command",
    "vehicle": "waited for its vehicle",
    "signal": "stood at a signal, for no train that the log shows",
    "conflict": "the timetable has it meet another train",
    "made up": "time made up, or arrived early",
}
_JUST_AFTER_S = 12.0  # beyond the time for setting a route
_LATE_FROM_S = 20.0
_ROUTES_AHEAD = 12


class Loss(NamedTuple):
    train: str
    time: float
    start: str
    end: str
    """The same station as `start`, for a loss at a stop."""
    kind: Kind
    seconds: float
    to: str | None = None


class Root(NamedTuple):
    train: str
    kind: Kind
    station: str


class FirstCause(NamedTuple):
    train: str
    kind: Kind
    station: str
    own_s: float
    knock_on_s: float
    trains_hit: int

    @property
    def is_worth_naming(self) -> bool:
        return self.own_s + self.knock_on_s >= _LATE_FROM_S


class _Blame:
    """Finds the trains for which one had to wait."""

    def __init__(self, model: Model, movements: Mapping[str, Movement], sections: Mapping[str, list[Block]]) -> None:
        self._movements, self._setting_s = movements, model.simulation.route_setting_s
        self._ending = {name: sorted(blocks, key=lambda block: block.end) for name, blocks in sections.items()}
        self._ends = {name: [block.end for block in blocks] for name, blocks in self._ending.items()}
        self._sections: dict[str, dict[int, list[str]]] = {}

    def _last_before(self, train: str, route_uses: range, time: float) -> Block | None:
        """The block of another train on these routes that ended last before this time."""
        if train not in self._sections:
            pieces = groupby(self._movements[train].way.pieces, key=lambda piece: piece.route_use)
            self._sections[train] = {route_use: [piece.section for piece in same] for route_use, same in pieces}
        found = []
        for section in (name for route_use in route_uses for name in self._sections[train].get(route_use, ())):
            place = bisect_right(self._ends[section], time + 1)
            found += [block for block in self._ending[section][max(place - 1, 0) : place] if block.train != train]
        return max(found, key=lambda block: block.end, default=None)

    def waits(self, train: str, since: float, until: float, *, at_stop: bool) -> list[tuple[str | None, float]]:
        """For the signals that it passed in this time: whom it waited for, and for how long at most."""
        movement, found = self._movements.get(train), []
        for route_use, use in enumerate(movement.uses if movement else ()):
            if movement is None or use.entered is None:
                continue
            is_exit = at_stop and route_use == self._exit_route_use(movement, until)
            if is_exit or (not at_stop and route_use and since + 1 < use.entered <= until):
                found += self._wait_at(movement, route_use, since, until if is_exit else use.entered, at_stop=at_stop)
        return found

    @staticmethod
    def _exit_route_use(movement: Movement, left: float) -> int:
        return next((route_use for route_use, use in enumerate(movement.uses) if (use.entered or 0) >= left - 1), -1)

    def _wait_at(
        self, movement: Movement, route_use: int, since: float, passed: float, *, at_stop: bool
    ) -> list[tuple[str | None, float]]:
        train, use, starts_m = movement.trace.id, movement.uses[route_use], movement.way.starts_m
        lost_s = approach_s = 0.0
        if not at_stop:
            least_s = movement.least_time_s(starts_m[route_use - 1], starts_m[route_use])
            lost_s = passed - max(movement.uses[route_use - 1].entered or since, since) - least_s
            approach_s = (starts_m[route_use] - starts_m[route_use - 1]) / max(least_s, 0.1) / movement.braking_ms2
        set_at = passed - self._setting_s - approach_s if use.reserved is None or at_stop else use.reserved
        has_stood = (
            at_stop or passed - float(movement.times[movement.places_m >= starts_m[route_use] - 1][0]) > _JUST_AFTER_S
        )
        for route_uses in (
            range(route_use, route_use + 1),
            range(route_use + 1, route_use + _ROUTES_AHEAD * has_stood),
        ):
            blocker = self._last_before(train, route_uses, passed if use.reserved is None else use.reserved)
            was_in_time = not at_stop and passed - set_at > self._setting_s + approach_s + _JUST_AFTER_S
            if (
                blocker is not None
                and blocker.end >= max(set_at - _JUST_AFTER_S, since - self._setting_s)
                and not was_in_time
            ):
                return [(blocker.train, passed - since if at_stop else max(lost_s, 1.0))]
        return [(None, max(lost_s, 1.0))] if has_stood and not at_stop else []


class _Reckoner:
    def __init__(self, model: Model, traced: Traced, blame: _Blame) -> None:
        self._model, self._traces, self._blame = model, traced.tracer.trains, blame
        self._visits: dict[str, list[Visit]] = defaultdict(list)
        for visit in traced.run.visits:
            self._visits[visit.train].append(visit)
        self._end = traced.run.end

    def losses(self, outcome: TrainOutcome) -> Iterator[Loss]:
        train, course = outcome.train, self._model.course_by_id.get(outcome.train)
        timed = list(timings_of(course, self._visits[train], outcome.entry_delay_s or 0.0))
        trace = self._traces.get(train)
        station = (
            timed[0].visit.station if timed else course.timetable[0].station if course and course.timetable else ""
        )
        time = (trace and trace.created) or (timed[0].visit.reached if timed else None) or 0.0
        late_s = max(outcome.entry_delay_s or 0.0, 0.0)
        if late_s:
            yield Loss(train, time, station, station, "entry", late_s)
        for number, timing in enumerate(timed):
            for now, delay_s, at_stop in _steps(timing, is_first=number == 0):
                gain_s, late_s = max(delay_s, 0.0) - late_s, max(delay_s, 0.0)
                step = Loss(train, now, station, timing.visit.station, "made up", gain_s)
                yield from self._explained(step, time, at_stop=at_stop, at_origin=number == 0)
                time, station = now, timing.visit.station
        rest_s = (outcome.exit_delay_s or 0.0) - late_s
        if rest_s:  # it is early, or it is overdue as the run ends
            yield Loss(
                train,
                time if rest_s < 0 else self._end,
                station,
                station,
                "made up" if rest_s < 0 else "signal",
                rest_s,
            )

    def _explained(self, step: Loss, since: float, *, at_stop: bool, at_origin: bool) -> Iterator[Loss]:
        if step.seconds <= 0:
            yield from [step] if step.seconds else []
            return
        trace, left_s = self._traces.get(step.train), step.seconds
        if at_origin and (vehicle := self._wait_for_vehicle(step)):
            yield vehicle
            left_s -= vehicle.seconds
        is_held = trace is not None and any(since <= time <= step.time for time in trace.held_at)
        waits: dict[str | None, float] = defaultdict(float)
        for other, seconds in self._blame.waits(step.train, since, step.time, at_stop=at_stop):
            waits[other] += seconds
        if left_s > 0 and not waits:
            yield step._replace(kind="hold" if is_held else "dwell" if at_stop else "running", seconds=left_s)
        for other, seconds in waits.items() if left_s > 0 else ():
            kind: Kind = "hold" if is_held else "train" if other else "signal"
            yield step._replace(kind=kind, seconds=left_s * seconds / sum(waits.values()), to=other)

    def _wait_for_vehicle(self, step: Loss) -> Loss | None:
        course = self._model.course_by_id.get(step.train)
        previous = self._model.previous_course(course)
        arrival = next((visit.reached for visit in self._visits[previous.id][-1:]), None) if previous else None
        if course is None or previous is None or arrival is None or course.start is None:
            return None
        seconds = min(arrival + self._model.turnround_s(course) - course.start, step.seconds)
        return step._replace(kind="vehicle", seconds=seconds, to=previous.id) if seconds > 0 else None


def _steps(timing: Timing, *, is_first: bool) -> Iterator[tuple[float, float, bool]]:
    """The time and the delay at the end of the run to a station, and at the end of the stop there."""
    visit = timing.visit
    if visit.arrival is not None:
        yield visit.arrival, timing.reached_late_s, False
    if visit.left is not None:
        yield visit.left, timing.left_late_s, is_first or visit.departure is not None


def losses_of(
    model: Model, traced: Traced, movements: Mapping[str, Movement], sections: Mapping[str, list[Block]]
) -> list[Loss]:
    """In the order of their times."""
    reckoner = _Reckoner(model, traced, _Blame(model, movements, sections))
    judged = (outcome for outcome in traced.run.trains if outcome.exit_delay_s is not None)
    return sorted((loss for outcome in judged for loss in reckoner.losses(outcome)), key=lambda loss: loss.time)


def first_causes(losses: list[Loss]) -> list[FirstCause]:
    """The dearest first. Together they account for every loss."""
    carried: dict[str, dict[Root, float]] = defaultdict(dict)
    own: dict[Root, float] = defaultdict(float)
    passed_on: dict[Root, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for loss in losses:
        mine = carried[loss.train]
        if loss.seconds < 0:
            left = max(1 + loss.seconds / (sum(mine.values()) or 1), 0.0)
            carried[loss.train] = {root: seconds * left for root, seconds in mine.items() if left}
            continue
        late = [each for each in (carried[loss.to], mine) if sum(each.values()) >= _LATE_FROM_S] if loss.to else []
        kind: Kind = "conflict" if loss.kind == "train" else loss.kind
        shares = dict(late[0]) if late else {Root(loss.train, kind, loss.end): 1.0}
        for root, share in shares.items():
            seconds = loss.seconds * share / sum(shares.values())
            mine[root] = mine.get(root, 0.0) + seconds
            if root.train == loss.train:
                own[root] += seconds
            else:
                passed_on[root][loss.train] += seconds
    found = [
        FirstCause(*root, seconds, sum(passed_on[root].values()), sum(each >= 1 for each in passed_on[root].values()))
        for root, seconds in own.items()
    ]
    return sorted(found, key=lambda cause: -cause.own_s - cause.knock_on_s)

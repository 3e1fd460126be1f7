"""The causes of delay: which train lost how much time, where and to whom, and which first delays cost most.

1. `_LossFinder` follows a train's lateness from call to call. An increase is a *loss*, and a decrease is time made up.
   So the entry delay plus the losses, minus the time made up, is the delay at the exit.
2. `_WaitFinder` looks at the signals that the train passed during a loss. If another train released a section just
   before this train got it, this train waited for that one. Under moving block, the same holds for each slice of plain
   line. The loss is shared among such waits. If a holding command was sent meanwhile, the loss belongs to the hold.
   With no wait and no hold, the loss is the train's own.
3. `first_causes` goes through all losses in the order of time, and keeps each train's lateness as shares of root
   causes. A loss to a late train inherits that train's shares. If only the waiting train is late, the loss takes that
   train's own shares. Any other loss is a new root cause. Time made up shrinks all of a train's shares alike.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import groupby, pairwise
from typing import Literal, NamedTuple

from otbridge.analysis.blocking import Block
from otbridge.analysis.movement import Movement
from otbridge.analysis.trace import Traced
from otbridge.engine.metrics.outcomes import Timing, TrainOutcome, timings_of
from otbridge.engine.state.train import Visit
from otbridge.model.railway import Model

LossKind = Literal["entry", "dwell", "running", "train", "hold", "vehicle", "signal", "conflict", "made up"]
KNOCK_ON: tuple[LossKind, ...] = ("train", "hold", "vehicle", "signal")
MEANINGS: dict[LossKind, str] = {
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

_Wait = tuple[str | None, float]
"""The train for which another waited, or None if the log shows none; and the longest that the wait can have cost."""


class Loss(NamedTuple):
    """A change in a train's lateness. `to` is the train for which it waited, if any."""

    train: str
    time: float
    start: str
    end: str
    """The same station as `start`, for a loss at a stop."""
    kind: LossKind
    seconds: float
    to: str | None = None


class RootCause(NamedTuple):
    """A delay that no earlier delay explains."""

    train: str
    kind: LossKind
    station: str


class FirstCause(NamedTuple):
    """A root cause, with what it cost its own train and other trains."""

    train: str
    kind: LossKind
    station: str
    own_s: float
    knock_on_s: float
    trains_hit: int

    @property
    def is_worth_naming(self) -> bool:
        return self.own_s + self.knock_on_s >= _LATE_FROM_S


class _WaitFinder:
    """Finds the trains for which a train had to wait."""

    def __init__(self, model: Model, movements: Mapping[str, Movement], sections: Mapping[str, list[Block]]) -> None:
        self._movements, self._setting_s = movements, model.simulation.route_setting_s
        self._blocks_by_end = {name: sorted(blocks, key=lambda block: block.end) for name, blocks in sections.items()}
        self._ends = {name: [block.end for block in blocks] for name, blocks in self._blocks_by_end.items()}
        self._sections: dict[str, dict[int, list[str]]] = {}
        self._slices: dict[str, list[Block]] = defaultdict(list)
        slices = (block for blocks in sections.values() for block in blocks if block.is_slice)
        for block in sorted(slices, key=lambda block: block.from_m):
            self._slices[block.train].append(block)

    def _last_block_before(self, train: str, route_indexes: range, time: float) -> Block | None:
        """The block of another train on these routes that ended last before this time."""
        if train not in self._sections:
            by_route = groupby(self._movements[train].path.sections, key=lambda part: part.route_index)
            self._sections[train] = {route_index: [part.section for part in parts] for route_index, parts in by_route}
        blocks = []
        for section in (name for route_index in route_indexes for name in self._sections[train].get(route_index, ())):
            place = bisect_right(self._ends.get(section, ()), time + 1)
            if place and self._blocks_by_end[section][place - 1].train != train:
                blocks.append(self._blocks_by_end[section][place - 1])
        return max(blocks, key=lambda block: block.end, default=None)

    def waits(self, train: str, since: float, until: float, *, at_stop: bool) -> Iterator[_Wait]:
        """The train's waits at the signals that it passed in this time; for a stop, at the exit signal."""
        movement = self._movements.get(train)
        if movement is None:
            return
        if at_stop:
            uses = enumerate(movement.uses)
            exit_index = next((index for index, use in uses if (use.entered or 0) >= until - 1), None)
            signals = [] if exit_index is None or movement.uses[exit_index].entered is None else [(exit_index, until)]
        else:
            entries = ((index, use.entered) for index, use in enumerate(movement.uses) if use.entered is not None)
            signals = [(index, entered) for index, entered in entries if index and since + 1 < entered <= until]
        for index, passed in signals:
            if wait := self._wait_at(movement, index, since, passed, at_stop=at_stop):
                yield wait
        yield from self._waits_behind(train, since, until)

    def _waits_behind(self, train: str, since: float, until: float) -> Iterator[_Wait]:
        """The waits under moving block: the train needed a slice as soon as the train ahead had left that slice."""
        for before, block in pairwise(self._slices.get(train, ())):
            if since < block.start <= until and block.start > before.start:
                place = bisect_right(self._ends[block.section], block.entered)
                ahead = self._blocks_by_end[block.section][place - 1] if place else None
                if ahead and ahead.train != train and ahead.end >= block.start - _JUST_AFTER_S:
                    yield ahead.train, block.start - before.start

    def _wait_at(self, movement: Movement, index: int, since: float, passed: float, *, at_stop: bool) -> _Wait | None:
        """The wait at the signal of the path's route with this index, if the train waited there."""
        train, reserved, starts_m = movement.trace.id, movement.uses[index].reserved, movement.path.starts_m
        if at_stop:
            lost_s, has_stood, set_at = passed - since, True, passed - self._setting_s
        else:
            least_s = movement.least_time_s(starts_m[index - 1], starts_m[index])
            lost_s = max(passed - max(movement.uses[index - 1].entered or since, since) - least_s, 1.0)
            speed_ms = (starts_m[index] - starts_m[index - 1]) / max(least_s, 0.1)
            signalling = movement.model.signalling.of(movement.uses[index].route)
            braking_s = max(speed_ms / movement.stock.braking_ms2, signalling.approach_m(0.0, speed_ms) / speed_ms)
            reached = float(movement.times[movement.places_m >= starts_m[index] - 1][0])
            has_stood = passed - reached > _JUST_AFTER_S
            set_at = passed - self._setting_s - braking_s if reserved is None else reserved
            if passed - set_at > self._setting_s + braking_s + _JUST_AFTER_S:  # the route was set in good time
                return (None, lost_s) if has_stood else None
        searches = [range(index, index + 1)]
        if has_stood:  # the interlocking may have kept the train for the sake of track further ahead
            searches.append(range(index + 1, index + _ROUTES_AHEAD))
        for route_indexes in searches:
            blocker = self._last_block_before(train, route_indexes, passed if reserved is None else reserved)
            if blocker is not None and blocker.end >= max(set_at - _JUST_AFTER_S, since - self._setting_s):
                return blocker.train, lost_s
        return (None, lost_s) if has_stood and not at_stop else None


class _LossFinder:
    """Splits each train's delay into losses, each with its cause."""

    def __init__(self, model: Model, traced: Traced, wait_finder: _WaitFinder) -> None:
        self._model, self._traces, self._wait_finder = model, traced.tracer.trains, wait_finder
        self._visits: dict[str, list[Visit]] = defaultdict(list)
        for visit in traced.run.visits:
            self._visits[visit.train].append(visit)
        self._end = traced.run.end

    def losses(self, outcome: TrainOutcome) -> Iterator[Loss]:
        train, course = outcome.train, self._model.course_by_id.get(outcome.train)
        timed = list(timings_of(course, self._visits[train], outcome.entry_delay_s or 0.0))
        trace = self._traces.get(train)
        station, time = "", 0.0
        if timed:
            station, time = timed[0].visit.station, timed[0].visit.reached or 0.0
        elif course and course.timetable:
            station = course.timetable[0].station
        if trace and trace.created:
            time = trace.created
        late_s = max(outcome.entry_delay_s or 0.0, 0.0)
        if late_s:
            yield Loss(train, time, station, station, "entry", late_s)
        for number, timing in enumerate(timed):
            for now, delay_s, at_stop in _measured_delays(timing, is_first=number == 0):
                gain_s, late_s = max(delay_s, 0.0) - late_s, max(delay_s, 0.0)
                step = Loss(train, now, station, timing.visit.station, "made up", gain_s)
                yield from self._split_by_cause(step, time, at_stop=at_stop, at_origin=number == 0)
                time, station = now, timing.visit.station
        rest_s = (outcome.exit_delay_s or 0.0) - late_s
        if rest_s < 0:  # the train is early
            yield Loss(train, time, station, station, "made up", rest_s)
        elif rest_s > 0:  # the train is still late for its next call when the run ends
            yield Loss(train, self._end, station, station, "signal", rest_s)

    def _split_by_cause(self, step: Loss, since: float, *, at_stop: bool, at_origin: bool) -> Iterator[Loss]:
        if step.seconds <= 0:
            if step.seconds < 0:
                yield step
            return
        trace, left_s = self._traces.get(step.train), step.seconds
        if at_origin and (vehicle := self._wait_for_vehicle(step)):
            yield vehicle
            left_s -= vehicle.seconds
        if left_s <= 0:
            return
        is_held = trace is not None and any(since <= time <= step.time for time in trace.held_at)
        waits: dict[str | None, float] = defaultdict(float)
        for other, seconds in self._wait_finder.waits(step.train, since, step.time, at_stop=at_stop):
            waits[other] += seconds
        if not waits:
            kind: LossKind = "dwell" if at_stop else "running"
            yield step._replace(kind="hold" if is_held else kind, seconds=left_s)
        for other, seconds in waits.items():
            kind = "train" if other else "signal"
            share_s = left_s * seconds / sum(waits.values())
            yield step._replace(kind="hold" if is_held else kind, seconds=share_s, to=other)

    def _wait_for_vehicle(self, step: Loss) -> Loss | None:
        course = self._model.course_by_id.get(step.train)
        previous = self._model.previous_course(course)
        visits = self._visits[previous.id] if previous else []
        arrival = visits[-1].reached if visits else None
        if course is None or previous is None or arrival is None or course.start is None:
            return None
        seconds = min(arrival + self._model.turnround_s(course) - course.start, step.seconds)
        return step._replace(kind="vehicle", seconds=seconds, to=previous.id) if seconds > 0 else None


def _measured_delays(timing: Timing, *, is_first: bool) -> Iterator[tuple[float, float, bool]]:
    """The time and the delay at the end of the run to a station, and at the end of the stop there."""
    visit = timing.visit
    if visit.arrival is not None:
        yield visit.arrival, timing.reached_late_s, False
    if visit.left is not None:
        yield visit.left, timing.left_late_s, is_first or visit.departure is not None


def losses_of(
    model: Model, traced: Traced, movements: Mapping[str, Movement], sections: Mapping[str, list[Block]]
) -> list[Loss]:
    """The losses of all trains, in the order of their times."""
    loss_finder = _LossFinder(model, traced, _WaitFinder(model, movements, sections))
    judged = (outcome for outcome in traced.run.trains if outcome.exit_delay_s is not None)
    return sorted((loss for outcome in judged for loss in loss_finder.losses(outcome)), key=lambda loss: loss.time)


def first_causes(losses: list[Loss]) -> list[FirstCause]:
    """The root causes, the most costly first. Together they account for every loss."""
    lateness_of: dict[str, dict[RootCause, float]] = defaultdict(dict)
    own: dict[RootCause, float] = defaultdict(float)
    passed_on: dict[RootCause, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for loss in losses:
        lateness = lateness_of[loss.train]
        if loss.seconds < 0:
            kept_share = max(1 + loss.seconds / (sum(lateness.values()) or 1), 0.0)
            lateness_of[loss.train] = {root: seconds * kept_share for root, seconds in lateness.items() if kept_share}
            continue
        sources = (lateness_of[loss.to], lateness) if loss.to else ()
        late = [source for source in sources if sum(source.values()) >= _LATE_FROM_S]
        kind: LossKind = "conflict" if loss.kind == "train" else loss.kind
        shares = dict(late[0]) if late else {RootCause(loss.train, kind, loss.end): 1.0}
        for root, share in shares.items():
            seconds = loss.seconds * share / sum(shares.values())
            lateness[root] = lateness.get(root, 0.0) + seconds
            if root.train == loss.train:
                own[root] += seconds
            else:
                passed_on[root][loss.train] += seconds
    causes = []
    for root, own_s in own.items():
        knock_ons_s = passed_on[root].values()
        trains_hit = sum(seconds >= 1 for seconds in knock_ons_s)
        causes.append(FirstCause(*root, own_s, sum(knock_ons_s), trains_hit))
    return sorted(causes, key=lambda cause: -cause.own_s - cause.knock_on_s)

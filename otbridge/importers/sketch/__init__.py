"""A railway from a timetable alone: as much of one as the trains need to keep their times.

The needs are worked out first. Then the sketch is tried with nobody late, and where trains lose time it gets more:
station tracks first, then a second line track, then speed. Every guess goes into the model's `assumed`.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from otbridge.importers.draft import Draft, Plain
from otbridge.importers.sketch.courses import keep_what_can_run
from otbridge.importers.sketch.journeys import JourneyCall, link
from otbridge.importers.sketch.modes import complete_stock
from otbridge.importers.sketch.railway import Additions, SketchedRailway
from otbridge.model.files.toml import build_model
from otbridge.model.railway import Model
from otbridge.model.validate import ModelError, require_simulable
from otbridge.support.errors import InputError

Delays = Mapping[str, Sequence[tuple[float, float] | None]]
"""For each course and call: how late the train arrives and leaves. None where it never gets to."""
TryOut = Callable[[Model], Delays]

MOST_CALLS_TRIED = 100_000
_TRIALS = 5
_PUNCTUAL_S, _GOOD_SHARE = 300.0, 0.97
_LOSS_S, _LATE_S = 45.0, 120.0


class _SketchTrial(NamedTuple):
    finished: int
    punctual: int
    """The trains that are within five minutes at every call."""
    railway: SketchedRailway
    tables: Plain
    model: Model


def sketch(
    draft: Draft, name: str, source: str, line_speed_kmh: float | None, try_out: TryOut | None
) -> tuple[Plain, Model]:
    keep_what_can_run(draft)
    if not draft.courses:
        raise InputError(f"{source}: has no course with two stations and a time, so there is nothing to sketch from.")
    complete_stock(draft)
    timetable, more, trials = draft.model(name, source), Additions(), list[_SketchTrial]()
    if sum(len(course.timetable) for course in timetable.courses) > MOST_CALLS_TRIED:
        draft.assumed.append(f"With more than {MOST_CALLS_TRIED:,} calls, the sketch was not tried in the simulator.")
        try_out = None
    for number in range(_TRIALS):
        railway = SketchedRailway(timetable, draft.modes, line_speed_kmh, more)
        tables = railway.tables()
        model = _built(tables, name, source)
        delays = try_out(model) if try_out else {}
        finished = [calls for calls in delays.values() if None not in calls]
        punctual = sum(max(max(call) for call in calls if call) <= _PUNCTUAL_S for calls in finished)
        trials.append(_SketchTrial(len(finished), punctual, railway, tables, model))
        if len(finished) == len(delays) and punctual >= _GOOD_SHARE * len(delays):
            break
        _add_where_time_is_lost(more, railway, delays, number)
    return _with_its_account(max(trials, key=lambda each: each[:2]), trials[0], draft, was_tried=try_out is not None)


def _built(tables: Plain, name: str, source: str) -> Model:
    try:
        model = build_model(tables, name)
        require_simulable(model, source)
    except ModelError as error:
        raise ModelError(error.problems, f"The sketch of {source}") from None
    return model


def _losses(railway: SketchedRailway, delays: Delays) -> Iterator[list[JourneyCall]]:
    """The piece of its way on which each late train first lost time."""
    for journey in railway.journeys:
        calls = delays[journey.course.id]
        if None in calls or max(max(call) for call in calls if call) > _LATE_S:
            listed = [place for place, halt in enumerate(journey.path) if halt.entry or halt.turns]
            late_s = [max(call) if call else float("inf") for call in calls]
            steps = [later - max(earlier, 0) for earlier, later in pairwise([0.0, *late_s])]
            first = next((n for n, step in enumerate(steps) if step >= _LOSS_S), steps.index(max(steps)))
            yield journey.path[listed[max(first - 1, 0)] : listed[min(first + 1, len(listed) - 1)] + 1]


def _add_where_time_is_lost(more: Additions, railway: SketchedRailway, delays: Delays, trials_before: int) -> None:
    pieces = list(_losses(railway, delays))
    links = {link(one.station, other.station) for piece in pieces for one, other in pairwise(piece)}
    hit = [stretch for stretch in railway.stretches if not links.isdisjoint(stretch.links())]
    ends = {name for stretch in hit for name in (stretch.stations[0], stretch.stations[-1])}
    stops = {halt.station for piece in pieces for halt in piece if halt.departure - halt.arrival >= _LOSS_S}
    more.tracks.update(stops | ends.intersection(halt.station for piece in pieces for halt in piece))
    if trials_before >= 1:
        more.double |= links
    if trials_before >= 2:
        more.speed_kmh.update(dict.fromkeys(links, 10))


def _with_its_account(best: _SketchTrial, first: _SketchTrial, draft: Draft, *, was_tried: bool) -> tuple[Plain, Model]:
    notes, count = best.railway.notes, len(best.model.courses)
    draft.account.left_out |= notes.account.left_out
    assumed = list(dict.fromkeys([*draft.assumed, *notes.assumed]))
    if best is not first:
        assumed.append("Where trains lost time in a trial run, tracks or speed were added.")
    if was_tried:
        assumed.append(
            f"With nobody late, {best.finished} of {count} trains finish on this sketch, "
            f"and {best.punctual} stay within five minutes of their times."
        )
    return best.tables | {"assumed": assumed}, best.model.changed(assumed=assumed)

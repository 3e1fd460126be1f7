"""Guesses a railway from a timetable alone, with as much track as the trains need to keep their times.

`SketchedRailway` (`railway.py`) makes one sketch in these steps:
1. `distances.py` estimates the distance between each two stations that follow each other in some course.
2. `network.py` decides which stations are neighbours, and sends fast trains through the stations that they skip.
3. `stretches.py` cuts the network at junctions and termini. Where opposing trains meet at a stop, a stretch gets a
   loop. Where they meet anywhere else, it is double track.
4. `stations.py` counts the trains that are at each station at once, and lays that many tracks.
5. `speeds.py` sets line speeds, `lines.py` joins stretches into lines, and `courses.py` writes the timetable.

`sketch` then simulates the result with nobody late. Where trains lose time, the next trial gets more: station tracks
first, then a second line track, then speed. The best trial is kept. Every guess goes into the model's `assumed`.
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
"""For each course and call: how late the train arrives and leaves. None for a call that it never reaches."""
TryOut = Callable[[Model], Delays]

MOST_CALLS_TRIED = 100_000
_TRIALS = 5
_PUNCTUAL_S, _GOOD_SHARE = 300.0, 0.97
_LATE_S = 120.0  # a train with a larger delay causes additions
_LOSS_S = 45.0  # they are made where its delay first grows by this much


class _SketchTrial(NamedTuple):
    finished: int
    punctual: int
    """The number of trains that are within five minutes at every call."""
    railway: SketchedRailway
    tables: Plain
    model: Model


def sketch(
    draft: Draft, name: str, source: str, line_speed_kmh: float | None, try_out: TryOut | None
) -> tuple[Plain, Model]:
    """The sketch, both as the tables to save and as a model."""
    keep_what_can_run(draft)
    if not draft.courses:
        raise InputError(f"{source}: has no course with two stations and a time, so there is nothing to sketch from.")
    complete_stock(draft)
    timetable, additions, trials = draft.model(name, source), Additions(), list[_SketchTrial]()
    if sum(len(course.timetable) for course in timetable.courses) > MOST_CALLS_TRIED:
        draft.assumed.append(f"With more than {MOST_CALLS_TRIED:,} calls, the sketch was not tried in the simulator.")
        try_out = None
    for number in range(_TRIALS):
        railway = SketchedRailway(timetable, draft.modes, line_speed_kmh, additions)
        tables = railway.tables()
        model = _built(tables, name, source)
        delays = try_out(model) if try_out else {}
        finished = [call_delays for call_delays in delays.values() if None not in call_delays]
        punctual = sum(_largest(call_delays) <= _PUNCTUAL_S for call_delays in finished)
        trials.append(_SketchTrial(len(finished), punctual, railway, tables, model))
        if len(finished) == len(delays) and punctual >= _GOOD_SHARE * len(delays):
            break
        _add_where_time_is_lost(additions, railway, delays, number)
    best = max(trials, key=lambda trial: (trial.finished, trial.punctual))
    return _with_assumptions(best, trials[0], draft, was_tried=try_out is not None)


def _largest(call_delays: Sequence[tuple[float, float] | None]) -> float:
    return max(max(delay) for delay in call_delays if delay)


def _built(tables: Plain, name: str, source: str) -> Model:
    try:
        model = build_model(tables, name)
        require_simulable(model, source)
    except ModelError as error:
        raise ModelError(error.problems, f"The sketch of {source}") from None
    return model


def _places_of_time_loss(railway: SketchedRailway, delays: Delays) -> Iterator[list[JourneyCall]]:
    """For each late train, the part of its path on which it first lost time."""
    for journey in railway.journeys:
        call_delays = delays[journey.course.id]
        if None in call_delays or _largest(call_delays) > _LATE_S:
            listed = [index for index, call in enumerate(journey.path) if call.is_listed]
            late_s = [max(delay) if delay else float("inf") for delay in call_delays]
            steps = [later - max(earlier, 0) for earlier, later in pairwise([0.0, *late_s])]
            first = next((n for n, step in enumerate(steps) if step >= _LOSS_S), steps.index(max(steps)))
            yield journey.path[listed[max(first - 1, 0)] : listed[min(first + 1, len(listed) - 1)] + 1]


def _add_where_time_is_lost(additions: Additions, railway: SketchedRailway, delays: Delays, trials_before: int) -> None:
    pieces = list(_places_of_time_loss(railway, delays))
    links = {link(one.station, other.station) for piece in pieces for one, other in pairwise(piece)}
    affected = [stretch for stretch in railway.stretches if not links.isdisjoint(stretch.links())]
    ends = {name for stretch in affected for name in (stretch.stations[0], stretch.stations[-1])}
    stops = {call.station for piece in pieces for call in piece if call.departure - call.arrival >= _LOSS_S}
    additions.tracks.update(stops | ends.intersection(call.station for piece in pieces for call in piece))
    if trials_before >= 1:
        additions.double |= links
    if trials_before >= 2:
        additions.speed_kmh.update(dict.fromkeys(links, 10))


def _with_assumptions(best: _SketchTrial, first: _SketchTrial, draft: Draft, *, was_tried: bool) -> tuple[Plain, Model]:
    notes, count = best.railway.notes, len(best.model.courses)
    draft.report.left_out |= notes.report.left_out
    assumed = list(dict.fromkeys([*draft.assumed, *notes.assumed]))
    if best is not first:
        assumed.append("Where trains lost time in a trial run, tracks or speed were added.")
    if was_tried:
        assumed.append(
            f"With nobody late, {best.finished} of {count} trains finish on this sketch, "
            f"and {best.punctual} stay within five minutes of their times."
        )
    return best.tables | {"assumed": assumed}, best.model.changed(assumed=assumed)

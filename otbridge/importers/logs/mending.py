"""Makes a model agree with what replays of it have shown: planned times, the start, IDs, and which trains run."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from otbridge.importers.draft import Draft, Plain, known
from otbridge.model.railway import Model
from otbridge.model.trains import Course
from otbridge.support.clock import format_time
from otbridge.support.errors import some

_SAME_START_S = 60.0
_MOST_NAMED = 20


class RunEvidence(NamedTuple):
    """What one run has shown of the model."""

    model: Model
    """The model with OpenTrack's planned times and start."""
    trains: set[str]
    missing: set[str]
    stations: dict[str, str | None]
    """By the model's ID: OpenTrack's, or None where that is the same."""
    routes: dict[str, str | None]


class Mender:
    """Corrects a draft of the model.

    `before_learning` changes what the model has. `after_learning` handles the courses that the learner has added.
    """

    def __init__(self, model: Model, runs: Sequence[RunEvidence], draft: Draft) -> None:
        self._model, self._runs, self._draft = model, runs, draft
        self.changes: list[str] = []
        """A sentence for the user about each change."""

    def before_learning(self) -> None:
        self._adopt_start()
        self._adopt_planned_times()
        stations = _agreed_ids([run.stations for run in self._runs])
        routes = _agreed_ids([run.routes for run in self._runs])
        # The learner matches routes whose IDs we made up by their lengths too, which is more reliable.
        routes = {ours: theirs for ours, theirs in routes.items() if not self._model.routes[ours].provisional_id}
        self._draft.rename_stations(stations)
        self._draft.rename_routes(routes)
        self._note_names("stations", stations)
        self._note_names("routes", routes)

    def _note_names(self, what: str, names: dict[str, str]) -> None:
        if pairs := [f"'{ours}' is now '{theirs}'" for ours, theirs in names.items()]:
            self.changes.append(f"These {what} have OpenTrack's IDs: {some(pairs, _MOST_NAMED)}.")

    def _adopt_start(self) -> None:
        start = min((run.model.start_time for run in self._runs), default=self._model.start_time)
        if start != self._model.start_time:
            self._draft.rest.setdefault("simulation", {})["start"] = start
            self.changes.append(f"The run starts at {format_time(start)}, not {format_time(self._model.start_time)}.")

    def _adopt_planned_times(self) -> None:
        if not self._runs:
            return
        retimed = []
        for course in self._model.courses:
            run = next((each for each in self._runs if course.id in each.trains), self._runs[0])
            shown = run.model.course_by_id[course.id].timetable
            if shown != course.timetable:
                retimed.append(course.id)
                for entry, table in zip(shown, self._draft.courses[course.id]["timetable"], strict=True):
                    table |= known(arrival=entry.arrival, departure=entry.departure)
        if retimed:
            self.changes.append(f"These courses have OpenTrack's planned times: {some(retimed, _MOST_NAMED)}.")

    def after_learning(self) -> None:
        courses = self._draft.courses
        added = [name for name in courses if name not in self._model.course_by_id]
        missing = [each.id for each in self._model.courses if self._is_missing(each)]
        renamed = dict(self._renamed_courses(missing, added))
        for name in renamed.values():
            del courses[name]
        self._draft.rename_courses(renamed)
        self._note_names("courses", renamed)
        self._remove([name for name in missing if name not in renamed])
        for name in added:
            if name not in renamed.values():
                self._assume_rolling_stock(name)

    def _is_missing(self, course: Course) -> bool:
        runs = self._runs
        return any(course.id in run.missing for run in runs) and not any(course.id in run.trains for run in runs)

    def _renamed_courses(self, missing: list[str], added: list[str]) -> Iterator[tuple[str, str]]:
        """A missing course and an added one are the same if they start together and end at one station."""
        courses, unpaired = self._draft.courses, list(added)
        for name in missing:
            if twin := next((each for each in unpaired if _is_same_journey(courses[name], courses[each])), None):
                unpaired.remove(twin)
                yield name, twin

    def _remove(self, names: list[str]) -> None:
        rest = self._draft.rest
        for name in names:
            del self._draft.courses[name]
        if "halts" in rest:
            rest["halts"] = [halt for halt in rest["halts"] if halt["train"] not in names]
        if "rotations" in rest:
            rest["rotations"] = [part for each in rest["rotations"] for part in _split_rotation(each, names)]
        if names:
            self.changes.append(f"These courses are removed, since no run has them: {some(names, _MOST_NAMED)}.")

    def _assume_rolling_stock(self, name: str) -> None:
        """Use the rolling stock of the most similar course. A log shows none, and the simulator cannot run without
        it.
        """
        courses = self._draft.courses
        course = courses[name]
        others = [key for key, each in courses.items() if key != name and "rolling_stock" in each]
        if not others:
            self.changes.append(f"Course '{name}' is added.")
            return
        similar = max(others, key=lambda other: _similarity(course, courses[other]))
        course["rolling_stock"] = courses[similar]["rolling_stock"]
        course.pop("max_speed_kmh", None)
        course |= known(max_speed_kmh=courses[similar].get("max_speed_kmh"))
        if "entry_speed_kmh" in course and "entry_speed_kmh" in courses[similar]:
            course["entry_speed_kmh"] = courses[similar]["entry_speed_kmh"]
        self.changes.append(f"Course '{name}' is added, with the rolling stock of '{similar}'.")
        self._draft.assumed.append(f"'{name}' has the rolling stock of '{similar}', since no log shows rolling stock.")


def _agreed_ids(by_run: Sequence[dict[str, str | None]]) -> dict[str, str]:
    """OpenTrack's ID for each of the model's, where no run has another."""
    shown = {ours: {run[ours] for run in by_run if ours in run} for run in by_run for ours in run}
    agreed = {ours: next(iter(theirs)) for ours, theirs in sorted(shown.items()) if len(theirs) == 1}
    taken = list(agreed.values())
    return {ours: theirs for ours, theirs in agreed.items() if theirs is not None and taken.count(theirs) == 1}


def _stations(course: Plain) -> list[str]:
    return [entry["station"] for entry in course.get("timetable", ())]


def _is_same_journey(one: Plain, other: Plain) -> bool:
    mine, theirs = _stations(one), _stations(other)
    if not mine or mine[:1] + mine[-1:] != theirs[:1] + theirs[-1:]:
        return False
    starts = [each["timetable"][0].get("departure") for each in (one, other)]
    return None not in starts and abs(starts[0] - starts[1]) <= _SAME_START_S


def _similarity(course: Plain, other: Plain) -> tuple[bool, bool, int]:
    is_same_category = course.get("category") == other.get("category")
    shared = len(set(_stations(course)) & set(_stations(other)))
    return is_same_category, _stations(course) == _stations(other), shared


def _split_rotation(rotation: Plain, removed: list[str]) -> Iterator[Plain]:
    """The parts of a rotation that remain between the removed courses."""
    if "courses" not in rotation:
        yield rotation
    for is_removed, names in groupby(rotation.get("courses", ()), key=removed.__contains__):
        if not is_removed and len(courses := list(names)) > 1:
            yield rotation | {"courses": courses}

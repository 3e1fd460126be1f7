"""Checks the model against the events. Each kind of difference is named once a run, when it first shows."""

from typing import NamedTuple

from otbridge.engine.model_fit.missing_trains import MissingTrains
from otbridge.engine.model_fit.refused_routes import RefusedRoutes
from otbridge.engine.run_warnings import RunWarnings
from otbridge.engine.state.aliases import Aliases, Ids
from otbridge.engine.state.planned_times import SAME_WITHIN_S
from otbridge.engine.state.traffic import Traffic
from otbridge.model.railway import Model
from otbridge.support.clock import format_duration, format_time
from otbridge.support.errors import suggestion

MEND = "To mend the model, record a run and use `otbridge learn RECORDING --model MODEL`."
_MOST_LISTED = 20
_TITLES = {
    "start-time": "Start time",
    "planned-times": "Planned times",
    "missing-trains": "Trains that should run",
    "extra-trains": "Train IDs",
    "stations": "Station IDs",
    "routes": "Route IDs",
    "refused-routes": "Routes given to trains",
}


class ModelFit(NamedTuple):
    """How well the model fits one run, in one respect."""

    kind: str
    """One of start-time, planned-times, missing-trains, extra-trains, stations, routes and refused-routes."""
    checked: int
    """How many times, trains or IDs were compared."""
    differing: int
    """How many of those differ."""
    examples: list[str]
    """Up to twenty of the differences, each in a few words."""
    evidence: str
    """The warning that the user got, if any."""

    @property
    def title(self) -> str:
        """What was compared, in words."""
        return _TITLES[self.kind]


class Corrections(NamedTuple):
    """What it would take to make the model fit one run."""

    model: Model
    """With OpenTrack's planned times and start. The run is judged against this one."""
    stations: Ids
    routes: Ids
    missing: list[str]


class ModelCheck:
    def __init__(
        self, model: Model, traffic: Traffic, aliases: Aliases, warnings: RunWarnings, refused: RefusedRoutes
    ) -> None:
        """`model` is the user's own, with its scripted delays."""
        self._model, self._traffic, self._aliases, self._warnings = model, traffic, aliases, warnings
        self._missing, self._refused = MissingTrains(model, traffic), refused
        self._told: dict[str, str] = {}
        self._checks_start = bool(model.courses) and traffic.shows_its_start
        if self._start_differs():
            traffic.take_planned_times(start=traffic.start_time)
            self._tell(
                "start-time",
                f"OpenTrack starts the run at {format_time(traffic.start_time)}, and the model at "
                f"{format_time(model.start_time)}. otbridge follows OpenTrack. Set `start` in the model.",
            )

    @property
    def has_found_differences(self) -> bool:
        return bool(self._told.keys() - {"start-time"})

    def _start_differs(self) -> bool:
        return self._checks_start and abs(self._traffic.start_time - self._model.start_time) > SAME_WITHIN_S

    def _tell(self, kind: str, text: str, train: str | None = None, station: str | None = None) -> None:
        if kind not in self._told:
            self._told[kind] = text
            time = format_time(self._traffic.time)
            self._warnings.warn(f"{time}: {text}", is_grave=True, train=train, station=station)

    def check_event(self) -> None:
        """After an event that the model does not explain."""
        self._traffic.note_model_checked()
        if "planned-times" not in self._told:
            self._name_planned_time()
        if "extra-trains" not in self._told:
            self._name_extra_train()
        self._name_unknown_id("stations", "station", self._aliases.stations)
        self._name_unknown_id("routes", "route", self._aliases.routes)

    def check_tick(self) -> None:
        if "missing-trains" not in self._told:
            self._name_missing_train(self._missing.overdue())
        if found := self._refused.look():
            train, route = found
            self._tell(
                "refused-routes",
                f"{train} stands before route '{route}', although that route is free and was given to the train. "
                "No event has named the route, so OpenTrack probably has another ID for it. Correct the ID in the "
                "model, or record a run in the automatic route mode and use `otbridge learn RECORDING --model MODEL`.",
                train,
            )

    def check_at_the_end(self) -> None:
        self._name_missing_train(self._missing.at_the_end())

    def _name_planned_time(self) -> None:
        if mismatch := next(iter(self._traffic.planned_times.first_mismatches.values()), None):
            train, station, in_model, in_opentrack = mismatch
            limit = "" if self._traffic.plan_changes.are_known else ", except where a command may have moved them later"
            self._tell(
                "planned-times",
                f"OpenTrack plans {train} at {station} for {format_time(in_opentrack)}, which is "
                f"{_offset_in_words(in_opentrack - in_model)} than in the model's timetable. Policies and metrics "
                f"follow OpenTrack's planned times{limit}. {MEND}",
                train,
                station,
            )

    def _extra_trains(self) -> list[str]:
        traffic = self._traffic
        unknown = (train.id for train in traffic.latest.values() if train.course is None)
        return [name for name in unknown if name not in traffic.plan_changes.added] if self._model.courses else []

    def _name_extra_train(self) -> None:
        if extra := self._extra_trains():
            hint = suggestion(extra[0], self._model.course_by_id.keys() - self._traffic.latest.keys())
            text = f"Train '{extra[0]}' is not in the model, so policies know little about the train.{hint} {MEND}"
            self._tell("extra-trains", text, extra[0])

    def _name_missing_train(self, missing: list[str]) -> None:
        if missing:
            traffic, name = self._traffic, missing[0]
            extra = suggestion(name, self._extra_trains()).replace("Did you mean", "Is OpenTrack's ID for it")
            self._tell(
                "missing-trains",
                f"{name} is missing: the train should have started at "
                f"{format_time(traffic.model.course_by_id[name].start)}, and has not appeared.{extra} No train waits "
                "for it. If OpenTrack does not run this course, remove the course from the model.",
                name,
            )

    def _name_unknown_id(self, kind: str, noun: str, ids: Ids) -> None:
        if kind in self._told or not ids.unknown:
            return
        unknown, train = next(iter(ids.unknown.items()))
        if unknown in ids.to_model:
            hint = f" otbridge takes it for the model's '{ids.to_model[unknown]}'."
        else:
            hint = suggestion(unknown, self._aliases.likely_meant(ids, train))
        text = f"{noun.capitalize()} '{unknown}', which {train} uses, is not in the model.{hint} {MEND}"
        self._tell(kind, text, train, unknown if noun == "station" else None)

    def corrections(self) -> Corrections:
        return Corrections(
            self._traffic.model, self._aliases.stations, self._aliases.routes, self._missing.at_the_end()
        )

    def findings(self, *, at_the_end: bool = False) -> list[ModelFit]:
        """Without the respects in which nothing could be compared."""
        traffic, times = self._traffic, self._traffic.planned_times
        missing = self._missing.at_the_end() if at_the_end else self._missing.overdue()
        extra, refused = self._extra_trains(), self._refused.still_refused()
        modelled = sum(train.course is not None for train in traffic.latest.values())
        start = f"{format_time(traffic.start_time)} in place of {format_time(self._model.start_time)}"
        found = [
            self._fit("start-time", int(self._checks_start), [start] if self._start_differs() else []),
            self._fit("planned-times", times.checked, self._time_examples())._replace(differing=times.differing),
            self._fit("missing-trains", modelled + len(missing), [f"{name} is missing" for name in missing]),
            self._fit("extra-trains", modelled + len(extra), [f"{name} is not in the model" for name in extra]),
            self._fit_of_ids("stations", self._aliases.stations),
            self._fit_of_ids("routes", self._aliases.routes),
            self._fit("refused-routes", len(refused), [f"{train} does not take '{route}'" for train, route in refused]),
        ]
        return [each for each in found if each.checked]

    def _fit(self, kind: str, checked: int, differences: list[str]) -> ModelFit:
        evidence = self._told.get(kind, "") if differences else ""
        return ModelFit(kind, checked, len(differences), differences[:_MOST_LISTED], evidence)

    def _fit_of_ids(self, kind: str, ids: Ids) -> ModelFit:
        differences = [
            f"'{each}' is the model's '{ids.to_model[each]}'" if each in ids.to_model else f"'{each}' is not known"
            for each in ids.unknown
        ]
        return self._fit(kind, len(ids.confirmed) + len(differences), differences)

    def _time_examples(self) -> list[str]:
        times = self._traffic.planned_times
        if times.differing == times.checked > 0 and times.greatest_offset_s - times.least_offset_s <= SAME_WITHIN_S:
            return [f"all are {_offset_in_words(times.least_offset_s)} in OpenTrack"]
        return [
            f"{each.train} at {each.station} is {_offset_in_words(each.in_opentrack - each.in_model)}"
            for each in times.first_mismatches.values()
        ]


def _offset_in_words(offset_s: float) -> str:
    return f"{format_duration(abs(offset_s))} {'later' if offset_s > 0 else 'earlier'}"

"""Models to and from TOML files, and the bundled scenarios."""

from collections.abc import Sequence
from importlib import resources
from itertools import islice
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from otbridge.model.files.lines import expand_lines
from otbridge.model.files.short_form import ModelFile
from otbridge.model.railway import FORMAT_VERSION, Model
from otbridge.model.track import Station
from otbridge.model.validate import MAX_PROBLEMS, ModelError, ModelProblem, contradictions
from otbridge.support.errors import InputError, causes, suggestion
from otbridge.support.files import read_toml, write_text
from otbridge.support.process import collector_paused
from otbridge.support.toml_text import toml_text

MAX_COURSES = 50_000
MAX_CALLS = 1_000_000


def bundled_scenarios() -> dict[str, Path]:
    folder = Path(str(resources.files("otbridge_fixtures")))
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def locate_model(source: str | Path) -> Path:
    """The path of a model: a file, or else the bundled scenario of that name."""
    path, bundled = Path(source), bundled_scenarios()
    if path.is_file() or path.suffix or len(path.parts) > 1:
        return path
    if path.name.lower() not in bundled:
        hint = suggestion(path.name, bundled) or f" The bundled ones are: {', '.join(bundled)}."
        raise InputError(f"'{source}' is neither a file nor a bundled scenario.{hint}")
    return bundled[path.name.lower()]


def read_model(source: str | Path) -> Model:
    """The model just as the file gives it, with no times derived."""
    path = locate_model(source)
    try:
        return build_model(read_toml(path), default_name=path.stem)
    except ModelError as error:
        raise ModelError(error.problems, str(source)) from None


def build_model(tables: dict[str, Any], default_name: str = "model") -> Model:
    """Check what a TOML file holds, and expand its short forms."""
    version = tables.get("format")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ModelError([ModelProblem("format", f"version {version} needs a newer otbridge")])
    try:
        _refuse_too_many(tables)
        model = _with_times_placed(_expanded(ModelFile.model_validate(tables), default_name))
    except ValidationError as error:
        raise ModelError([ModelProblem(*cause) for cause in causes(error)[:MAX_PROBLEMS]]) from None
    require_sound(model)
    return model


def _refuse_too_many(tables: dict[str, Any]) -> None:
    """Refuse too many courses or calls before anything is checked or expanded, since that would take long."""
    courses = calls = 0
    for course in _value_of(tables, "courses", Sequence):
        copies = 1 + len(_value_of(course, "repeats", dict))
        courses, calls = courses + copies, calls + copies * len(_value_of(course, "timetable", Sequence))
    for count, limit, what in ((courses, MAX_COURSES, "courses"), (calls, MAX_CALLS, "timetable entries")):
        if count > limit:
            raise ModelError(
                [ModelProblem("courses", f"with repeats there are {count:,} {what}; the limit is {limit:,}")]
            )


def _value_of(table: Any, key: str, kind: type) -> Any:
    """A key's value in a table that is not yet validated; empty if the value is missing or of another type."""
    if not isinstance(table, dict):
        return ()
    values = (value for name, value in table.items() if name.strip().lower() == key)
    return next((value for value in values if isinstance(value, kind)), ())


def _with_times_placed(model: Model) -> Model:
    """Move to the next day whatever is written with a time after midnight."""
    times = model.run_times
    if model.simulation.end != times.end:
        model = model.changed(end=times.end)
    shifts = [(course, times.placed(course.start or 0) - (course.start or 0)) for course in model.courses]
    if any(course.start is not None and shift for course, shift in shifts):
        model = model.changed(
            courses=[course.shifted(course.id, shift) if shift else course for course, shift in shifts]
        )
    for key in ("closures", "slow_orders"):
        incidents = tuple(map(model.run_times.with_times_placed, getattr(model, key)))
        if incidents != getattr(model, key):
            model = model.changed(**{key: incidents})
    return model


def require_sound(model: Model) -> None:
    """Raise ModelError if the model contradicts itself."""
    problems = list(islice(contradictions(model), MAX_PROBLEMS))
    if problems:
        raise ModelError(problems)


def _expanded(file: ModelFile, default_name: str) -> Model:
    routes, closures = expand_lines(file)
    routes |= file.routes
    served = [point.station for route in routes.values() for point in route.stations]
    served += [route.from_station for route in routes.values() if route.from_station]
    stations = {
        name: {key: getattr(layout, key) for key in Station.model_fields} for name, layout in file.stations.items()
    }
    for name in served:
        stations.setdefault(name, {})
    return Model.model_validate(
        {"name": default_name}
        | {key: getattr(file, key) for key in file.model_fields_set - {"lines"}}
        | {
            "stations": stations,
            "routes": routes,
            "closures": closures,
            "courses": [course for repeating in file.courses for course in repeating.expanded()],
        }
    )


def model_tables(model: Model) -> dict[str, Any]:
    """The explicit form, as plain data without defaults."""
    tables = model.model_dump(mode="json", exclude_defaults=True, exclude_none=True)
    # Even with its default value, a stated guard tells forecasts something, and stated signalling tells imports.
    for key in sorted(model.simulation.model_fields_set & {"deadlock_guard", "signalling"}):
        tables.setdefault("simulation", {})[key] = getattr(model.simulation, key)
    return {"format": FORMAT_VERSION} | {key: value for key, value in tables.items() if value}


@collector_paused()
def save_model(model: Model, path: str | Path) -> None:
    """Write the explicit form. The model is checked first, and the file is replaced in one step."""
    require_sound(model)
    write_text(Path(path), toml_text(model_tables(model)))


def save_short_form(tables: dict[str, Any], path: Path) -> None:
    """Write tables that `build_model` has accepted."""
    write_text(path, toml_text(tables))

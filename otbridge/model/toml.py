"""Models to and from TOML files, and the bundled scenarios."""

from importlib import resources
from itertools import islice
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from otbridge.model.lines import expand_lines
from otbridge.model.problems import ModelError, Problem
from otbridge.model.railway import FORMAT_VERSION, Model
from otbridge.model.short_form import ModelFile
from otbridge.model.validate import MAX_PROBLEMS, contradictions
from otbridge.support.collector import collector_paused
from otbridge.support.errors import InputError, causes, suggestion
from otbridge.support.files import read_toml, write_text


def bundled_scenarios() -> dict[str, Path]:
    folder = Path(str(resources.files("otbridge_fixtures")))
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def locate_model(source: str | Path) -> Path:
    """A file that exists, else the bundled scenario of that name."""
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
        raise ModelError([Problem("format", f"version {version} needs a newer otbridge")])
    try:
        file = ModelFile.model_validate(tables)
        model = _expanded(file, default_name)
    except ValidationError as error:
        raise ModelError([Problem(*cause) for cause in causes(error)[:MAX_PROBLEMS]]) from None
    require_sound(model)
    return model


def require_sound(model: Model) -> None:
    problems = list(islice(contradictions(model), MAX_PROBLEMS))
    if problems:
        raise ModelError(problems)


def _expanded(file: ModelFile, default_name: str) -> Model:
    routes, closures = expand_lines(file)
    routes |= file.routes
    stations: dict[str, Any] = {point.station: {} for route in routes.values() for point in route.stations} | {
        route.from_station: {} for route in routes.values() if route.from_station
    }
    named: dict[str, Any] = {station: {"name": layout.name} for station, layout in file.stations.items()}
    return Model.model_validate(
        {"name": default_name}
        | {key: getattr(file, key) for key in file.model_fields_set - {"lines"}}
        | {
            "stations": named | stations | named,
            "routes": routes,
            "closures": closures,
            "courses": [course for repeating in file.courses for course in repeating.expanded()],
        }
    )


def model_tables(model: Model) -> dict[str, Any]:
    """The explicit form, as plain data without defaults."""
    tables = model.model_dump(mode="json", exclude_defaults=True, exclude_none=True)
    return {"format": FORMAT_VERSION} | {key: value for key, value in tables.items() if value}


@collector_paused()
def save_model(model: Model, path: str | Path) -> None:
    """Write the explicit form. The model is checked first, and the file is replaced in one step."""
    require_sound(model)
    write_text(Path(path), tomli_w.dumps(model_tables(model)))

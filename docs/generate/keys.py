"""The page of model keys."""

import types
from enum import EnumType
from typing import Annotated, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from source import members_of, one_line, unit_of

from otbridge.model import delays, incidents, rotations, settings, track, trains
from otbridge.model.files import short_form
from otbridge.model.schema import Clock

INTRODUCTION = """# Model keys

These are all the keys of a [model](model.md)'s TOML file. A time of day is `"HH:MM"`, `"HH:MM:SS"` or seconds, and may
[pass midnight](model.md#whole-days). Gradients are per mille, and positive uphill. Up is towards higher kilometres.
"""
TABLES = {
    "The top level": short_form.ModelFile,
    "`[simulation]`": settings.SimulationSettings,
    "`[categories.NAME]`": trains.Category,
    "A random delay": delays.RandomDelay,
    "`[rolling_stock.NAME]`": trains.RollingStock,
    "`resistance_n`": trains.Resistance,
    "`[stations.ID]`": short_form.StationLayout,
    "A station's track": short_form.StationTrack,
    "`[[lines]]`": short_form.Line,
    "A line's station": short_form.LineStation,
    "`[[courses]]`": short_form.RepeatingCourse,
    "A timetable entry": trains.TimetableEntry,
    "`[[rotations]]`": rotations.Rotation,
    "`[routes.ID]`": track.Route,
    "A route's station": track.TimingPoint,
    "`[[closures]]`": incidents.TrackClosure,
    "`[[slow_orders]]`": incidents.SlowOrder,
    "`[[halts]]`": incidents.UnplannedStop,
}
WORDS = {str: "text", float: "number", int: "whole number", bool: "true or false", dict: "table"}
OTHER_UNITS = {"speeds": "km/h", "gradients": "‰", "a": "N", "b": "N per km/h", "c": "N per (km/h)²"}
OTHER_UNITS |= {"braking_kmh_ms2": "km/h, m/s²", "speeds_by_type": "km/h"}
OTHER_UNITS |= {"position": "degrees", "tractive_effort_kmh_n": "km/h, N", "sections": "m", "steps": "s, s, %"}


def type_in_words(annotation):
    origin, parts = get_origin(annotation), [each for each in get_args(annotation) if each is not type(None)]
    if annotation == Clock:
        return "time of day"
    if origin is Annotated or (origin in (Union, types.UnionType) and len(parts) == 1):
        return type_in_words(parts[0])
    if origin is Literal or isinstance(annotation, EnumType):
        return " or ".join(f"`{each}`" for each in parts or annotation)
    if origin is tuple and parts[-1] is not ...:
        return "pair" if len(parts) == 2 else "triple"
    if origin is tuple:
        return "list of texts" if parts[0] is str else f"list of {type_in_words(parts[0])}s".replace("texts", "names")
    is_table = origin is dict or (isinstance(annotation, type) and issubclass(annotation, BaseModel))
    return "table" if is_table else WORDS.get(annotation, "text")


def default_in_words(field):
    if field.is_required():
        return "required"
    value = field.default
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, int | float) else f"`{value}`" if isinstance(value, str) and value else ""


def field_rows(table, meaning_of):
    yield "| Key | Type | Unit | Default | Meaning |"
    yield "|---|---|---|---|---|"
    for key, field in table.model_fields.items():
        kind = type_in_words(field.rebuild_annotation())
        unit = "" if kind == "list of names" else OTHER_UNITS.get(key) or unit_of(key)
        yield f"| `{key}` | {kind} | {unit} | {default_in_words(field)} | {one_line(meaning_of(table, key))} |"


def page():
    parts = [INTRODUCTION]
    for title, table in TABLES.items():
        rows = field_rows(table, lambda table, key: members_of(table)[key].meaning)
        parts.append("\n".join([f"## {title}", "", *rows, ""]))
    return "\n".join(parts)

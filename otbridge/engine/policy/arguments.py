"""Checks what a policy passes to `Control`, at the call, so that a bad value cannot crash the engine later."""

import json
import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from otbridge.engine.intents import Intent
from otbridge.engine.state.traffic import Outlook
from otbridge.engine.state.train import Train
from otbridge.model.calls import At, Call
from otbridge.model.railway import Stretch
from otbridge.model.trains import Course
from otbridge.otd import soap
from otbridge.otd.message import Command
from otbridge.support.clock import parse_time
from otbridge.support.errors import InputError, callers_line

Time = float | str
"""Seconds since midnight, or text such as "06:45"."""


class PolicyMistake(InputError):
    """Its text names the policy's own line, so it needs no traceback."""


def mistake(argument: str, value: object, wanted: str) -> PolicyMistake:
    return PolicyMistake(f"{callers_line()}: `{argument}` must be {wanted}, not {value!r:.60}.")


def _is_id(value: object) -> bool:
    return isinstance(value, str) and value != "" and not soap.NOT_XML.search(value)


def train_id(argument: str, value: object) -> str:
    if isinstance(value, Train | Course):
        return value.id
    if isinstance(value, str) and _is_id(value):
        return value
    raise mistake(argument, value, "a train or its ID")


def station(value: object) -> At:
    if isinstance(value, Call) and _is_id(value.station) and isinstance(value.number, int) and value.number > 0:
        return value
    if isinstance(value, str) and _is_id(value):
        return value
    raise mistake("station", value, "a station's ID or a Call")


def name(argument: str, value: object) -> str:
    """Tracks are often named by numbers."""
    if isinstance(value, str | int) and _is_id(str(value)):
        return str(value)
    raise mistake(argument, value, "an ID")


def routes(value: object) -> tuple[str, ...]:
    listed: list[Any] = [value] if isinstance(value, str) else list(value) if isinstance(value, Iterable) else [value]
    if not all(map(_is_id, listed)):
        raise mistake("routes", value, "a list of route IDs")
    return tuple(listed)


def time(argument: str, value: object) -> float:
    if isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value):
        return float(value)
    try:
        return parse_time(value)
    except ValueError:
        raise mistake(argument, value, 'a time such as "06:45", or seconds since midnight') from None


def _is_amount(value: Any) -> bool:
    return isinstance(value, Real) and 0 <= float(value) < math.inf


def speed_kmh(argument: str, value: Any) -> float:
    if not _is_amount(value):
        raise mistake(argument, value, "a speed in km/h")
    return round(float(value), 1)


def stretch(value: Any) -> Stretch:
    parts = tuple(value) if isinstance(value, tuple | list) else ()
    if len(parts) != 4 or not all(map(_is_id, parts[::2])) or not all(map(_is_amount, parts[1::2])):
        raise mistake("stretch", value, "a Stretch of two routes, each with an offset that is not negative")
    return Stretch(parts[0], float(parts[1]), parts[2], float(parts[3]))


def intent(value: object) -> Intent:
    if not isinstance(value, Intent):
        raise mistake("intent", value, "what a call such as `hold` has returned")
    return value


def intents(argument: str, value: object) -> list[Intent]:
    listed: list[Any] = list(value) if isinstance(value, Iterable) else [None]
    if not all(isinstance(item, Intent) for item in listed):
        raise mistake(argument, value, "a list of what calls such as `hold` have returned")
    return listed


def command(value: object) -> Command:
    if not isinstance(value, Command):
        raise mistake("command", value, "a command such as commands.SetStop(...)")
    try:
        soap.element(value)
    except InputError:
        raise mistake("command", value, "free of control characters") from None
    return value


def details(value: dict[str, Any]) -> dict[str, Any]:
    """What JSON has no form for is written as text, but the keys of a dict are not."""
    try:
        json.dumps(value, default=str)
    except (TypeError, ValueError, RecursionError):
        raise mistake("details", value, "plain JSON data") from None
    return value


def outlook(value: Any) -> Outlook:
    def is_call(call: Any) -> bool:
        is_whole = isinstance(call, tuple | list) and len(call) == 3 and isinstance(call[0], str)
        return is_whole and all(each is None or isinstance(each, int | float) for each in call[1:])

    def are_calls(calls: Any) -> bool:
        return isinstance(calls, tuple | list) and all(map(is_call, calls))

    if not isinstance(value, Mapping) or not all(isinstance(key, str) and are_calls(value[key]) for key in value):
        raise mistake("outlook", value, "a dict from train IDs to lists of (station, reached, left)")
    return value

"""All messages by wire name. The codec, `send`, the WSDL and the reference page derive from this catalogue."""

from collections.abc import Mapping
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

from pydantic import ValidationError

from otbridge.otd import commands, events
from otbridge.otd.message import CLOCK_UNIT, Command, Event, Message, attribute_hint, wire_name
from otbridge.support.clock import parse_time
from otbridge.support.errors import InputError, explain, suggestion

_M = TypeVar("_M", bound=Message)


def _declared_in(module: ModuleType, base: type[_M]) -> dict[str, type[_M]]:
    return {
        member.tag: member
        for name, member in vars(module).items()
        if isinstance(member, type) and issubclass(member, base) and member is not base and name[0] != "_"
    }


EVENTS = _declared_in(events, Event)
COMMANDS = _declared_in(commands, Command)


# The first command of each topic, in the order in which they are declared.
_TOPICS = {
    "startSimulation": "Simulation",
    "addTrain": "Trains",
    "setRequestedSpeed": "Driving",
    "setWaitForDepartureCommand": "Departures",
    "addTimetableEntry": "Timetable",
    "setConnection": "Connections",
    "setPriorityOfStartItinerary": "Routes",
}


def topic_of(command: str) -> str:
    names = list(COMMANDS)
    declared_so_far = names[: names.index(command) + 1]
    return [_TOPICS[name] for name in declared_so_far if name in _TOPICS][-1]


class Attribute(NamedTuple):
    """One XML attribute of a message, under its wire name."""

    name: str
    json_type: str
    required: bool
    unit: str | None


def attributes_of(message: type[Message]) -> list[Attribute]:
    schema = message.model_json_schema()
    described = []
    for name, field in schema["properties"].items():
        value = field.get("anyOf", [field])[0]
        described.append(Attribute(name, value["type"], name in schema.get("required", ()), value.get("unit")))
    return described


def build_command(name: str, typed: Mapping[str, str]) -> Command:
    """Make a command from what a person typed: any letter case, clock times, decimal commas."""
    command = next((known for tag, known in COMMANDS.items() if tag.casefold() == name.casefold()), None)
    if command is None:
        hint = suggestion(name, COMMANDS) or " `otbridge send --list` shows them all."
        raise InputError(f"There is no command '{name}'.{hint}")
    known = {attribute.name.casefold(): attribute for attribute in attributes_of(command)}
    values: dict[str, Any] = {}
    for key, text in typed.items():
        attribute = known.get(wire_name(key).casefold())
        if attribute is None:
            raise InputError(f"{command.tag} has no attribute '{key}'.{attribute_hint(command, key)}")
        try:
            values[attribute.name] = _typed_value(attribute, text)
        except ValueError as error:
            raise InputError(f"{command.tag}: {attribute.name}: {error}.") from None
    try:
        return command.model_validate(values)
    except ValidationError as error:
        raise InputError(f"{command.tag}: {explain(error)}") from None


def _typed_value(attribute: Attribute, text: str) -> str | float:
    if attribute.unit == CLOCK_UNIT and ":" in text:
        return parse_time(text)
    if attribute.json_type == "number" and "," in text:
        if len(text.rpartition(",")[2]) == 3:
            raise ValueError(f"the comma in {text!r} could mark decimals or thousands; use a point, or nothing")
        return text.replace(",", ".")
    return text

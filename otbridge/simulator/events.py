"""Turns the kernel's event records into OTD events."""

from collections.abc import Collection, Iterable
from typing import Any, TypeVar

from pydantic import BaseModel

from otbridge.otd import events
from otbridge.otd.catalogue import EVENTS
from otbridge.otd.message import Event, Group
from otbridge.simulator.build.arrays import CompiledModel
from otbridge.simulator.kernel.records import Kind
from otbridge.support.errors import InputError

CLASSES: dict[int, type[Event]] = {
    Kind.CREATED: events.TrainCreated,
    Kind.DELETED: events.TrainDeleted,
    Kind.STOPPED_AT_SIGNAL: events.TrainStopped,
    Kind.STOPPED_OTHERWISE: events.TrainStopped,
    Kind.ARRIVAL: events.TrainArrival,
    Kind.DEPARTURE: events.TrainDeparture,
    Kind.PASS: events.TrainPass,
    Kind.POSITION: events.TrainPositionReport,
    Kind.ROUTE_RESERVED: events.RouteReserved,
    Kind.ROUTE_ENTRY: events.RouteEntry,
    Kind.ROUTE_EXIT: events.RouteExit,
    Kind.ROUTE_RELEASED: events.RouteReleased,
    Kind.ROUTE_PART_RELEASED: events.RoutePartReleased,
    Kind.SECTION_RESERVED: events.InfraPartReserved,
    Kind.SECTION_ENTRY: events.InfraPartEntry,
    Kind.SECTION_EXIT: events.InfraPartExit,
    Kind.SECTION_RELEASED: events.InfraPartReleased,
    Kind.SIGNAL_PASSED: events.SignalPassed,
}
_GROUPS = {kind: event.group for kind, event in CLASSES.items()}
_POSITION, _TIMETABLE, _ROUTE = Group.POSITION, Group.TIMETABLE, Group.ROUTE  # looking up a member is slow
_PART_RELEASED = int(Kind.ROUTE_PART_RELEASED)
DEFAULT_GROUPS = frozenset(Group) - {Group.INFRA_PART}  # as in the capture

_E = TypeVar("_E", bound=Event)
_set_values, _set_given, _set_extra, _set_private = (
    vars(BaseModel)[slot].__set__
    for slot in ("__dict__", "__pydantic_fields_set__", "__pydantic_extra__", "__pydantic_private__")
)
_NO_EXTRA: dict[str, Any] = {}
_GIVEN = {event: set(event.model_fields) for event in EVENTS.values()}


def trusted_event(event_class: type[_E], values: dict[str, Any]) -> _E:
    """What `model_construct` does, in a fifth of its time. Making events is most of a run that is watched."""
    event = object.__new__(event_class)
    _set_values(event, values)
    _set_given(event, _GIVEN[event_class])
    _set_extra(event, _NO_EXTRA)
    _set_private(event, None)
    return event


def clock_event(event_class: type[Event], time: float) -> Event:
    return trusted_event(event_class, {"time": time})


def parse_groups(text: str | None) -> frozenset[Group]:
    """Read `Train,Timetable`, by OpenTrack's names for the groups or by ours."""
    if text is None or text.strip().lower() == "all":
        return DEFAULT_GROUPS if text is None else frozenset(Group)
    known = {name.lower(): group for group in Group for name in (group.name, group.value)}
    names = [name.strip().lower() for name in text.split(",") if name.strip()]
    for name in names:
        if name not in known:
            raise InputError(f"There is no message group '{name}'. The groups are: {', '.join(Group)}.")
    return frozenset(known[name] for name in names)


def kinds_mask(groups: Collection[Group]) -> int:
    return sum(1 << kind for kind, group in _GROUPS.items() if group in groups)


def typed_events(written: Iterable[tuple[Any, ...]], compiled: CompiledModel) -> list[Event]:
    trains, routes = compiled.trains.listed, compiled.routes.listed
    typed = []
    for time, delay, offset, speed, acceleration, kind, train, subject, detail in written:
        group, train_id = _GROUPS[kind], trains[train]
        if group is _POSITION:
            values = {
                "train_id": train_id,
                "route_id": routes[subject],
                "route_offset": offset,
                "time": time,
                "delay": delay,
                "speed": speed,
                "acceleration": acceleration,
            }
        elif group is _ROUTE and kind != _PART_RELEASED:
            values = {"route_id": routes[subject], "train_id": train_id, "time": time}
        elif group is _TIMETABLE:
            station = compiled.stations.listed[subject]
            values = {
                "train_id": train_id,
                "station_id": station,
                "time": time,
                "delay": delay,
                "route_id": None,
            }
        else:
            values = _rarer_values(compiled, kind, train_id, subject, detail, offset) | {"time": time}
        typed.append(trusted_event(CLASSES[kind], values))
    return typed


def _rarer_values(
    compiled: CompiledModel, kind: int, train: str, subject: int, detail: int, offset: float
) -> dict[str, Any]:
    if kind == Kind.SIGNAL_PASSED:
        return {
            "train_id": train,
            "signal_id": compiled.signals[subject],
            "signal_type": "Main/Distant",
            "route_id": compiled.routes.listed[subject],
            "signal_aspect_main": "TS",
            "signal_aspect_distant": "TS" if detail else "W",  # assumed: the capture has only W, before a stop
        }
    if kind == Kind.ROUTE_PART_RELEASED:
        return {"route_id": compiled.routes.listed[subject], "part_id": str(detail), "train_id": train}
    if _GROUPS[kind] is Group.INFRA_PART:
        return {"infra_part_id": compiled.sections.listed[subject], "train_id": train}
    if kind in (Kind.CREATED, Kind.DELETED):
        return {"train_id": train}
    stop_type = "stopUnexpected" if kind == Kind.STOPPED_AT_SIGNAL else "stopUnknown"  # assumed: which is which
    return {
        "train_id": train,
        "route_id": compiled.routes.listed[subject],
        "route_offset": offset,
        "stop_type": stop_type,
    }

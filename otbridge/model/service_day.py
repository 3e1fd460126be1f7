"""Which day a time of day belongs to. Times count on past 24:00, but people write 00:20."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator

from otbridge.support.clock import DAY_S, parse_time

_NIGHT_END_S = 6 * 3600
_T = TypeVar("_T", bound=BaseModel)


def after(time: float, earlier: float) -> float:
    """The time, moved to the day on which it follows `earlier`: 00:05 after 23:58 is on the next day."""
    if time >= earlier - DAY_S / 2:
        return time
    days = -((time - earlier + DAY_S / 2) // DAY_S)
    return time + days * DAY_S


def window_end(start: float | None, end: float | None) -> float | None:
    """23:00 to 01:00 ends on the next day. 08:00 to 07:00 is more likely a mistake, and raises ValueError."""
    if start is None or end is None:
        return end
    if after(end, start) <= start:
        raise ValueError("'end' must be after 'start'; write 25:00 for one o'clock on the next day")
    return after(end, start)


class RunTimes(NamedTuple):
    """The times of a run, which decide on which day a time of day lies."""

    start: float
    end: float | None
    last_planned: float = 0.0

    def placed(self, time: float) -> float:
        """A time before the start is on the next day if the run lasts until then, or if it is before 06:00."""
        if time >= self.start:
            return time
        is_covered = time + DAY_S <= max(self.end or 0.0, self.last_planned)
        is_after_midnight = self.end is None and time < _NIGHT_END_S and after(time, self.start) > time
        return time + DAY_S if is_covered or is_after_midnight else time

    def with_times_placed(self, table: _T) -> _T:
        """An incident or a policy's parameters, with every clock time in it `placed`, at any depth.

        A window that is open at the start of the run is not moved.
        """
        clocks = {name: time for name in _clock_keys(type(table)) if (time := getattr(table, name)) is not None}
        changes: dict[str, Any] = {name: _map_nested(time, self.placed) for name, time in clocks.items()}
        if "start" in clocks and "end" in clocks:
            end = after(clocks["end"], clocks["start"])
            shift = self.placed(clocks["start"]) - clocks["start"] if end <= self.start else 0.0
            changes |= {"start": clocks["start"] + shift, "end": end + shift}
        for name, value in table:
            if name not in clocks:
                changes[name] = _map_nested(value, lambda time: time, self.with_times_placed)
        changes = {name: value for name, value in changes.items() if value != getattr(table, name)}
        return table.model_copy(update=changes) if changes else table


def _map_nested(
    value: Any, for_time: Callable[[float], float], for_table: Callable[[Any], Any] = lambda table: table
) -> Any:
    """The value with one function applied to each number in it, and the other to each table in it."""
    if isinstance(value, BaseModel):
        return for_table(value)
    if type(value) in (tuple, list):
        return type(value)(_map_nested(item, for_time, for_table) for item in value)
    if isinstance(value, dict):
        return {key: _map_nested(item, for_time, for_table) for key, item in value.items()}
    return for_time(value) if isinstance(value, float) else value


@cache
def _clock_keys(table: type[BaseModel]) -> list[str]:
    fields = table.model_fields.items()
    return [name for name, field in fields if any(map(_is_clock, (field.annotation, *field.metadata)))]


def _is_clock(annotation: Any) -> bool:
    if isinstance(annotation, BeforeValidator):
        return annotation.func is parse_time
    return any(map(_is_clock, get_args(annotation)))

"""Finds what a command names."""

from collections.abc import Callable
from typing import Any, TypeVar

from otbridge.otd.message import Command
from otbridge.simulator.ignored_commands import NoEffect, find
from otbridge.simulator.kernel.records import NEVER, PENDING
from otbridge.simulator.state import State
from otbridge.support.jit.records import Record

_Handler = TypeVar("_Handler", bound=Callable[["Target", Any], None])
HANDLERS: dict[type[Command], tuple[Callable[["Target", Any], None], str | None]] = {}


def handles(command: type[Command], *, from_time: str | None = None) -> Callable[[_Handler], _Handler]:
    """Register a handler. `from_time` names the attribute that puts the command off until a later time."""

    def register(handler: _Handler) -> _Handler:
        HANDLERS[command] = (handler, from_time)
        return handler

    return register


class Target:
    """The train that a command names, in one simulation. Each member raises NoEffect if something is not found."""

    def __init__(self, simulation: State, train_id: str | None) -> None:
        self.simulation = simulation
        self.train_id = train_id or ""

    @property
    def index(self) -> int:
        return int(find("train", self.train_id, self.simulation.compiled.trains))

    @property
    def course(self) -> Record:
        """The train's record, whether or not it has been created."""
        return self.simulation.world.trains[self.index]

    def require_created(self) -> Record:
        if (course := self.course)["state"] == PENDING:
            raise NoEffect(f"train '{self.train_id}' has not been created yet; send it on or after trainCreated.")
        return course

    train = property(require_created)
    """The train's record, for a command that needs the train to have been created."""

    @property
    def commands(self) -> Record:
        """What commands have told the train, which must have been created."""
        return self.train["commands"]

    def route(self, route_id: str) -> int:
        return int(find("route", route_id, self.simulation.compiled.routes))

    def route_use(self, route_id: str, *, unreserved: bool = False) -> int:
        """The train's present or next use of the route, or its last if all lie behind it.

        With `unreserved`, the search begins after the last route use that the train has reserved.
        """
        simulation, course = self.simulation, self.course
        self.route(route_id)
        find(
            f"route on the itineraries of '{self.train_id}' named",
            route_id,
            simulation.compiled.route_graphs[self.index].next,
        )
        path, route_uses = course["path"], simulation.world.steps["route_use"]
        if path["end_step"] == path["first_step"]:
            return simulation.compiled.route_use(self.index, route_id)
        not_before = route_uses[path["end_step"] - 1] + 1 if unreserved else route_uses[path["head"]]
        return simulation.compiled.route_use(self.index, route_id, not_before)

    def call_number(self, station_id: str, *, listed: bool = True) -> int:
        """The train's next call at the station, or its last if all lie behind it."""
        compiled, course = self.simulation.compiled, self.course
        station = find("station", station_id, compiled.stations)
        calls, first = self.simulation.world.calls, int(course["first_call"])
        stations = enumerate(calls["station"][first : course["end_call"]].tolist(), first)
        rows = [row for row, there in stations if there == station and (not listed or calls["listed"][row])]
        if not rows:
            raise NoEffect(
                f"station '{station_id}' is not {'in the timetable' if listed else 'on the path'} of '{self.train_id}'."
            )
        ahead = (row for row in rows[:-1] if row >= course["next_call"] and calls["left_at"][row] == NEVER)
        return next(ahead, rows[-1])

    def call(self, station_id: str, *, listed: bool = True) -> Record:
        return self.simulation.world.calls[self.call_number(station_id, listed=listed)]

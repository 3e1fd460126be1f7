"""Brings the engine's picture up to date straight from the kernel's rows, in a run whose events nobody observes.

It must leave the engine at every tick as the events would have; tests compare the two.
- The frequent kinds go to the same functions as their events do, in one object that is reused.
- Of a train's position reports between two ticks, only the last is written. All count for the estimate of energy.
"""

from typing import Any

import numpy as np

from otbridge.engine.engine import Engine
from otbridge.engine.policy.base import Policy
from otbridge.engine.state.updates import ROUTE_EVENTS, TRAIN_EVENTS, take_position
from otbridge.otd import events
from otbridge.otd.message import Event, Group
from otbridge.simulator.application import Application
from otbridge.simulator.events import CLASSES, clock_event, typed_events
from otbridge.simulator.kernel.records import EVENT, LOG_BATCH, LOGGED, Kind
from otbridge.simulator.simulation import Simulation
from otbridge.support.jit.records import row_reader

_NEEDED_GROUPS = frozenset({Group.SIMULATION, Group.TRAIN, Group.TIMETABLE, Group.ROUTE, Group.POSITION})
_POSITION, _FIRST_OF_ROUTES = int(Kind.POSITION), int(Kind.ROUTE_RESERVED)
_BY_KIND: dict[int, Any] = {
    **{kind: TRAIN_EVENTS[CLASSES[kind]] for kind in (Kind.ARRIVAL, Kind.DEPARTURE, Kind.PASS)},
    **{kind: ROUTE_EVENTS[event] for kind, event in CLASSES.items() if event in ROUTE_EVENTS},
    Kind.POSITION: take_position,
    Kind.ROUTE_PART_RELEASED: lambda *_: None,  # the picture has no use for it
}
_UPDATES = [_BY_KIND.get(kind) for kind in Kind]
_rows_of = row_reader(EVENT)
_CLASSES = [CLASSES.get(kind, Event) for kind in Kind]


class _StandIn:
    """Takes the place of an arrival, departure or pass event."""

    __slots__ = ("delay", "station_id", "time")
    route_id = None
    delay: float
    station_id: str
    time: float


def takes_events(policy: Policy) -> bool:
    return type(policy).on_event is not Policy.on_event


def can_feed_directly(engine: Engine, application: Application) -> bool:
    """Whether a direct feed is possible. Ticks must fall on steps, or an event could come after its tick."""
    if not isinstance(application.simulation, Simulation):
        return False
    if application.simulation.model is not engine.model:  # the IDs must be the engine's
        return False
    groups, step_ms = application.groups, round(1000 * engine.model.simulation.step_s)
    listens = any(takes_events(policy) or Group.SIGNAL in policy.needs_groups for policy in engine.policies)
    is_in_step = not any(round(1000 * seconds) % step_ms for seconds in (engine.tick_s, application.simulation.time))
    return is_in_step and not listens and groups - {Group.SERVER, Group.SIGNAL} == _NEEDED_GROUPS


class DirectFeed:
    """Once made, it takes the simulation's rows and the application's announcements in place of events."""

    def __init__(self, engine: Engine, application: Application) -> None:
        assert isinstance(application.simulation, Simulation)
        self._engine, self._simulation, self._counts = engine, application.simulation, engine.counts.by_kind
        self._sends_signals = Group.SIGNAL in application.groups
        simulation, self._stand_in = self._simulation, _StandIn()
        simulation.send_groups(application.groups - {Group.SIGNAL})
        self._take_compiled_model()
        self._outbox["thins_reports"] = True
        if engine.options.estimates_energy:
            log = np.empty(LOG_BATCH + len(simulation.world.trains), LOGGED)
            simulation.world = simulation.world._replace(report_log=log)
        simulation.take_rows, application.take_announcement = self._take_rows, self._take_announcement

    def _take_compiled_model(self) -> None:
        """`addTrain` gives the simulation a new compiled model, and new arrays."""
        self._compiled = compiled = self._simulation.compiled
        self._outbox, self._logged = self._simulation.world.outbox[0], self._simulation.world.outbox["logged"]
        self._names = (compiled.trains.listed, compiled.routes.listed, compiled.stations.listed)

    def _take_announcement(self, kind: type[Event], time: float) -> None:
        engine = self._engine
        if engine.current_run is not None and kind is events.SimPaused:
            self._counts[kind] += 1
            engine.pause(engine.current_run, time)
        elif engine.current_run is not None and kind is events.SimContinued:
            self._counts[kind] += 1
        else:
            if kind is events.SimStopped:
                self._finish()
            engine.handle(clock_event(kind, time))

    def _take_rows(self, count: int) -> None:
        engine, counts, event = self._engine, self._counts, self._stand_in
        assert engine.current_run is not None
        if self._simulation.compiled is not self._compiled:
            self._take_compiled_model()
        traffic, (names, routes, stations) = engine.current_run.traffic, self._names
        trains, aliases = traffic.trains, engine.current_run.aliases
        seen_routes, seen_stations = aliases.routes.confirmed, aliases.stations.confirmed
        for row in _rows_of(self._simulation.world.events[:count].tobytes()):
            time, delay_s, offset_m, speed_kmh, _, kind, index, subject, detail = row
            train, update = trains.get(names[index]), _UPDATES[kind]
            if train is None or update is None:
                engine.handle(*typed_events([row], self._simulation.compiled))
                continue
            counts[_CLASSES[kind]] += 1
            if time > traffic.time:
                traffic.time = time
            if kind >= _FIRST_OF_ROUTES:
                seen_routes.add(routes[subject])
                update(traffic, train, routes[subject], time)
            elif kind == _POSITION:
                train.reports = detail
                update(train, time, routes[subject], offset_m, speed_kmh)
            else:
                seen_stations.add(stations[subject])
                event.time, event.station_id, event.delay = time, stations[subject], delay_s
                update(traffic, train, event)
        if self._logged[0] >= LOG_BATCH:
            self._feed_energy_meters()

    def _feed_energy_meters(self) -> None:
        assert self._engine.current_run is not None
        log = self._simulation.world.report_log[: self._outbox["logged"]]
        trains = self._engine.current_run.traffic.latest
        # numpy sorts 16-bit numbers by radix, which is faster.
        order = np.argsort(log["train"].astype(np.uint16 if len(self._names[0]) < 2**16 else int), kind="stable")
        columns = [log[key][order] for key in ("time", "speed_kmh", "gradient")]
        ends = np.cumsum(np.bincount(log["train"])).tolist()
        for name, first, end in zip(self._names[0], [0, *ends], ends, strict=False):
            if first < end and (meter := trains[name].energy) is not None:
                meter.add_all(*(column[first:end] for column in columns))
        self._outbox["logged"] = 0

    def _finish(self) -> None:
        self._take_compiled_model()
        if self._outbox["logged"]:
            self._feed_energy_meters()
        if self._outbox["reports_made"]:
            self._counts[events.TrainPositionReport] = int(self._outbox["reports_made"])
        if self._sends_signals and self._outbox["signals_passed"]:
            self._counts[events.SignalPassed] = int(self._outbox["signals_passed"])

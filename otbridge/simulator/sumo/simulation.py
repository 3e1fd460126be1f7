"""One run of a model on SUMO."""

import heapq
import math
from collections.abc import Collection
from itertools import count
from operator import attrgetter

from otbridge.model.railway import Model
from otbridge.model.validate import require_simulable
from otbridge.otd.message import Command, Event, Group
from otbridge.simulator.ignored_commands import NoEffect, note_ignored
from otbridge.simulator.quirks import NO_QUIRKS, Quirks
from otbridge.simulator.stretches import halt_places, slow_order_pieces
from otbridge.simulator.sumo import commands, driving, library, motion, reporting, timetable, vehicles
from otbridge.simulator.sumo.deadlock_report import describe
from otbridge.simulator.sumo.differences import require_possible
from otbridge.simulator.sumo.energy import energy_kwh
from otbridge.simulator.sumo.files import files_of
from otbridge.simulator.sumo.routing import LEAD_STEPS, NEAR_M
from otbridge.simulator.sumo.train import Railway, Stage, Train
from otbridge.support.errors import OtbridgeError

_EPSILON = 1e-6
_STALL_S = 1800.0  # with no train moving or waiting for a time for this long, the run is in a deadlock
_ASKED_AT = attrgetter("asked_at")


class SumoSimulation:
    """SUMO is started with the first time step, and ended with the run."""

    def __init__(self, model: Model, seed: int, groups: Collection[Group], *, quirks: Quirks = NO_QUIRKS) -> None:
        require_simulable(model, model.name)
        require_possible(quirks)
        library.libsumo()
        trains = [timetable.train_of(model, course, seed) for course in model.courses]
        self._railway = Railway(files_of(model), trains, groups)
        for train in trains:
            train.stage = Stage.PENDING if model.runs(train.course) else Stage.GONE
        self._pending = [train for train in trains if train.stage is Stage.PENDING]
        self._next_creation = self._next_closure_change = -math.inf
        self._timed: list[tuple[float, int, Command]] = []
        self._timed_count = count()
        self._end_time = model.run_times.end or model.start_time
        last_planned = max(self._end_time, max(self.creation_times), model.run_times.last_planned)
        self._last_time = last_planned + model.simulation.run_out_s
        self.finished, self.deadlock, self.ignored = False, list[str](), dict[str, None]()
        self.stop_time: float | None = None
        self._add_incidents()

    def _add_incidents(self) -> None:
        railway, model = self._railway, self._railway.model
        for order in model.slow_orders:
            window = {"start": order.start or -math.inf, "end": order.end or math.inf}
            for piece in slow_order_pieces(model, order):
                commands.add_zone(railway, *piece, speed_ms=order.speed_kmh / 3.6, **window)
        for halt in model.halts:
            for route, at_m in halt_places(model, halt):
                values = {"speed_ms": 0.0, "train": halt.train, "lasts_s": halt.duration_s, "head_only": True}
                commands.add_zone(railway, route, at_m, at_m + 1, **values)

    @property
    def time(self) -> float:
        return self._railway.time

    @property
    def step_s(self) -> float:
        return self._railway.step_s

    @property
    def creation_times(self) -> list[float]:
        return [train.creation_time for train in self._railway.trains.values()]

    def set_step(self, step_s: float) -> None:
        if self._railway.sumo is None:
            self._railway.step_s = step_s
        else:
            self._note("setSimulationStep has no effect before the next run: SUMO cannot change its step in a run.")

    def skip_to(self, time: float) -> None:
        self._railway.time = self._railway.last_activity = float(time)
        for train in self._pending:
            if (train.course.start or 0) < time:
                train.stage = Stage.GONE

    def load_kernel(self) -> None:
        """SUMO needs no compiling."""

    def _note(self, text: str) -> None:
        note_ignored(self.ignored, text, self.time)

    def apply(self, command: Command) -> None:
        if (time := commands.effective_time(command)) > self.time + _EPSILON:
            heapq.heappush(self._timed, (time, next(self._timed_count), command))
            return
        try:
            commands.apply(self._railway, command)
        except NoEffect as reason:
            note_ignored(self.ignored, f"{command.name} has no effect: {reason}", self.time, command)
        self._next_creation = -math.inf

    def run(self, until: float = math.inf) -> list[Event]:
        """Advance to the first step at or after `until`, or to the end of the run, and return what happened."""
        railway = self._railway
        try:
            while not self.finished:
                now = railway.time + _EPSILON
                while self._timed and self._timed[0][0] <= now:
                    self.apply(heapq.heappop(self._timed)[2])
                if now >= until:
                    break
                if now >= (self._last_time if self.stop_time is None else self.stop_time) or self._is_stalled():
                    self.deadlock = [] if self.stop_time else [describe(railway, train) for train in railway.active]
                    self.stop()
                    break
                self._step()
                if not (railway.active or self._pending or self.stop_time) and now + railway.step_s >= self._end_time:
                    self.stop()
        except library.errors() as error:
            self.close()
            raise OtbridgeError(f"SUMO has failed at {railway.time:.0f} s: {error}") from error
        happened, railway.events = railway.events, []
        return happened

    def stop(self) -> None:
        """End the run as a manual stop does: every train is deleted."""
        for train in self._pending:
            train.stage = Stage.GONE
        for train in list(self._railway.active):
            vehicles.delete(self._railway, train, self.time)
        self.finished = True
        self.close()

    def close(self) -> None:
        if self._railway.sumo is not None:
            self._railway.sumo = None
            library.close()

    def energy_kwh(self, *, net: bool = False) -> dict[str, float]:
        railway = self._railway
        return {
            name: energy_kwh(railway.model, train, railway.step_s, net=net) for name, train in railway.trains.items()
        }

    def _is_stalled(self) -> bool:
        railway = self._railway
        if railway.time - railway.last_activity < _STALL_S:
            return False
        ends = [zone.end for zones in railway.zones.values() for zone in zones]
        ends += [self._next_closure_change, *(train.creation_time for train in self._pending)]
        ends += [timetable.leaving_time(train) for train in railway.active if train.at_stop]
        if self._timed or not railway.active or any(railway.last_activity < end < math.inf for end in ends):
            railway.last_activity = railway.time
        return railway.last_activity < railway.time

    def _step(self) -> None:
        railway = self._railway
        if railway.sumo is None:
            railway.sumo = library.start(railway.files, railway.time, railway.step_s)
        now, step_s = railway.time, railway.step_s
        later = round(now + step_s, 3)
        if now >= self._next_closure_change:
            self._apply_closures()
        if now + _EPSILON >= self._next_creation:
            self._create_due_trains()
        for train in sorted(railway.active, key=_ASKED_AT):
            if train.at_stop:
                self._prepare_standing(train)
                continue
            if now + _EPSILON >= train.next_report:
                reporting.report_position(railway, train)
            speed_ms = train.speed_ms  # the next line is `routing.reach_m`, written out since it runs so often
            near_m = train.position_m + speed_ms * (speed_ms / (2 * train.braking_ms2) + LEAD_STEPS * step_s) + NEAR_M
            if near_m >= train.route_at_m or now >= train.route_at_time:
                motion.update_path(railway, train)
            if near_m >= train.restricted_from_m:
                driving.drive(railway, train)
        railway.sumo.simulationStep()
        if railway.sumo.simulation.getCollidingVehiclesNumber():
            self._note_collision()
        leaving = railway.sumo.simulation.getArrivedIDList()
        distance_m = railway.sumo.vehicle.getDistance
        for train in tuple(railway.active):
            if train.vehicle in leaving:
                self._leave_model(train, now, later)
            elif train.vehicle and (train.speed_ms or train.speed_cap_ms):
                motion.follow(railway, train, train.inserted_m + distance_m(train.vehicle), now, later)
        railway.time = later

    def _note_collision(self) -> None:
        colliding = self._railway.sumo.simulation.getCollidingVehiclesIDList()
        names = [train.id for train in self._railway.active if train.vehicle in colliding]
        self._note(f"SUMO has let {' and '.join(names)} run into each other, so this run is not valid.")

    def _apply_closures(self) -> None:
        railway, now = self._railway, self._railway.time
        windows = [(closure, closure.start or -math.inf, closure.end or math.inf) for closure in railway.model.closures]
        railway.closed = frozenset(name for each, start, end in windows if start <= now < end for name in each.sections)
        changes = (time for _, start, end in windows for time in (start, end) if time > now)
        self._next_closure_change = min(changes, default=math.inf)
        for train in railway.active:
            train.look_again()

    def _create_due_trains(self) -> None:
        railway = self._railway
        for train in sorted(self._pending, key=lambda train: train.creation_time):
            if train.stage is Stage.PENDING and vehicles.is_due(railway, train):
                vehicles.create(railway, train, railway.time)
                railway.last_activity = railway.time
        self._pending = [train for train in self._pending if train.stage is Stage.PENDING]
        self._next_creation = min((train.creation_time for train in self._pending), default=math.inf)

    def _prepare_standing(self, train: Train) -> None:
        """For a train at a stop, or at its origin."""
        railway = self._railway
        if train.stage is Stage.WAITING and not train.given:
            vehicles.leave_barred_platform(railway, train)
        if train.stage is Stage.OUTSIDE:
            vehicles.seek_room(railway, train)
            if train.stage is Stage.OUTSIDE:
                return
        if train.stage is Stage.RUNNING and railway.time + _EPSILON >= train.next_report:
            reporting.report_position(railway, train)
        if train.calls[train.next_call].terminal:
            if timetable.ready_time(train) <= railway.time + _EPSILON:
                self._end(train, railway.time)
            return
        if railway.time >= train.route_at_time:
            motion.update_path(railway, train)
        driving.drive(railway, train)

    def _end(self, train: Train, time: float) -> None:
        vehicles.delete(self._railway, train, time)
        self._next_creation = -math.inf

    def _leave_model(self, train: Train, now: float, later: float) -> None:
        """SUMO has taken out a vehicle that has run to the end of its last route."""
        train.vehicle, train.position_m = "", train.steps[-1].end_m + _EPSILON
        reporting.report_movement(self._railway, train, now, later)
        self._end(train, later)

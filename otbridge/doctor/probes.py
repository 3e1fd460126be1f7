"""Tries what otbridge assumes of OpenTrack on a running simulation. This changes the run, so it needs consent.

The probes form an ordinary policy. Each probe states intents that rely on one assumption, and the engine's usual checks
then confirm or refute that assumption. A probe is a generator, which is advanced by one step at each tick.
"""

import asyncio
import contextlib
from collections.abc import Callable, Generator
from typing import NamedTuple

from otbridge.bridge.bridge import Bridge, Sync
from otbridge.doctor.checkup import Checkup
from otbridge.engine import assumptions
from otbridge.engine.assumptions import Assumption, AssumptionFinding
from otbridge.engine.engine import Engine
from otbridge.engine.policy.base import Policy
from otbridge.engine.policy.control import Control
from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import Train
from otbridge.model.railway import Stretch
from otbridge.model.settings import RouteMode
from otbridge.otd.commands import SetDepartureTime
from otbridge.otd.message import Command, Group
from otbridge.transport.client import Unreachable

_FIRST_TICK_WITHIN_S = 15.0
_SEARCH_S = 1800.0
_ATTEMPTS = 3  # a train may have to brake, or to wait for another, in the middle of a probe
_WHOLE_ROUTE_M = 1e6
_REASON = "otbridge doctor tries it"
_OUTCOMES = {"confirmed": "confirmed", "refuted": "contradicted", "never tried": "not tested"}

PROBES = (
    assumptions.PAUSE_TIMES,
    assumptions.PAUSE_ON_TIME,
    assumptions.STEPS,
    assumptions.ROUTE_MODE,
    assumptions.RESERVATIONS_ANNOUNCED,
    assumptions.REPORTS_REPEAT,
    assumptions.SPEEDS_KEPT,
    assumptions.COASTING,
    assumptions.COASTING_FLOOR,
    assumptions.TRAINS_WAIT,
    assumptions.NEWER_COMMAND,
    assumptions.DELAY_FOLLOWS_PLAN,
)
"""The assumptions that are tried in every route mode."""
_IN_AUTOMATIC_MODE = (assumptions.DWELL_KEEPS_EXIT, assumptions.DWELL_UNDONE)

_Ticks = Generator[None, None, None]
"""A probe yields to let the simulation run for a tick."""


class ProbeResult(NamedTuple):
    claim: str
    outcome: str
    """confirmed, contradicted or not tested."""
    evidence: str


class _Prober(Policy):
    name = "doctor"
    needs_groups = (Group.TRAIN, Group.TIMETABLE, Group.ROUTE, Group.POSITION)
    _bridge: Bridge

    def __init__(self, announce: Callable[[str], None]) -> None:
        super().__init__()
        self._announce = announce
        self.has_begun = False
        self.undoing: list[Command] = []

    def attach_to(self, bridge: Bridge) -> None:
        """Name the bridge that runs this policy. It is stopped after the last probe."""
        self._bridge = bridge

    def on_start(self, traffic: Traffic, control: Control) -> None:
        self._traffic, self._control, self._script = traffic, control, self._probes()

    def on_tick(self, traffic: Traffic, control: Control) -> None:
        self.has_begun = True
        if next(self._script, "over") == "over":
            self._bridge.stop()

    def _probes(self) -> _Ticks:
        for assumption, run_probe in (
            (assumptions.SPEEDS_KEPT, self._cap_a_speed),
            (assumptions.COASTING_FLOOR, self._coast_down_to_a_floor),
            (assumptions.NEWER_COMMAND, self._put_off_a_departure),
            (assumptions.DELAY_FOLLOWS_PLAN, self._change_a_planned_time),
            (assumptions.DWELL_UNDONE, self._hold_briefly),
            (self._long_hold_assumption(), self._hold_long),
        ):
            if assumption is not assumptions.DWELL_UNDONE or not self._control.chooses_tracks:
                self._announce(assumption.claim)
                for _ in range(_ATTEMPTS):
                    if self._is_open(assumption):
                        yield from run_probe()
        yield from self._wait_until(lambda: not self._is_open(assumptions.ROUTE_MODE), _SEARCH_S)

    def _long_hold_assumption(self) -> Assumption:
        return assumptions.BARS_HOLD if self._control.chooses_tracks else assumptions.DWELL_KEEPS_EXIT

    def _is_open(self, assumption: Assumption) -> bool:
        current_run = self._bridge.engine.current_run
        return current_run is not None and current_run.assumption_log.is_open(assumption)

    def _wait_until(self, is_over: Callable[[], object], at_most_s: float) -> _Ticks:
        end = self._traffic.time + at_most_s
        while not is_over() and self._traffic.time < end:
            yield

    def _wait_for_train(self, suits: Callable[[Train], object]) -> Generator[None, None, Train | None]:
        yield
        yield from self._wait_until(lambda: any(map(suits, self._traffic.trains.values())), _SEARCH_S / 3)
        return next(filter(suits, self._traffic.trains.values()), None)

    def _runs_freely(self, train: Train) -> bool:
        upcoming = train.next_stop()
        distance_m = self._traffic.distance_m(train, upcoming.station) if upcoming else None
        return (train.speed_kmh or 0) > 60 and len(train.visits) < 4 and (distance_m is None or distance_m > 2500)

    def _has_just_arrived(self, train: Train) -> bool:
        ends_here = bool(train.timetable) and train.timetable[-1].station == train.station
        is_new = self._traffic.time - train.stood_since() <= 5
        return bool(train.station and train.visits and train.visits[-1].arrival and is_new and not ends_here)

    def _nears_a_stop(self, train: Train) -> bool:
        upcoming = train.next_stop()
        if train.station is not None or upcoming is None or upcoming is train.timetable[-1]:
            return False
        return upcoming.dwell_s is not None and train.route_at(upcoming.station) is not None

    def _cap_a_speed(self) -> _Ticks:
        if train := (yield from self._wait_for_train(self._runs_freely)):
            cap = self._control.cap_speed(train, 40, reason=_REASON)
            yield from self._wait_until(lambda: not self._is_open(assumptions.SPEEDS_KEPT), 150)
            self._control.withdraw(cap, reason=_REASON)

    def _coast_down_to_a_floor(self) -> _Ticks:
        if train := (yield from self._wait_for_train(self._runs_freely)):
            floor_kmh, end = round(train.speed_kmh or 0) - 8, self._traffic.time + 150
            while self._traffic.time < end and self._is_open(assumptions.COASTING_FLOOR) and train.deleted is None:
                for route in {*train.routes_ahead(), *self._traffic.next_routes(train)}:
                    stretch = Stretch(route, 0, route, _WHOLE_ROUTE_M)
                    self._control.coast(train, stretch, floor_kmh=floor_kmh, end=end, reason=_REASON)
                yield
            yield from self._wait_until(lambda: False, end - self._traffic.time)

    def _put_off_a_departure(self) -> _Ticks:
        if train := (yield from self._wait_for_train(self._has_just_arrived)):
            station, ready = train.station or "", max(train.ready_time(), self._traffic.time)
            for later_s in (40, 100):
                self._control.hold(train, station, until=ready + later_s, reason=_REASON)
                yield
            yield from self._wait_until(lambda: train.has_left(station), ready + 400 - self._traffic.time)

    def _change_a_planned_time(self) -> _Ticks:
        if train := (yield from self._wait_for_train(self._has_just_arrived)):
            station, entry = train.station or "", train.entry(train.station or "")
            if entry is None or entry.departure is None:
                return  # there is no planned time to restore afterwards
            self.undoing.append(SetDepartureTime(train_id=train.id, station_id=station, time=entry.departure))
            later = max(train.ready_time(), self._traffic.time) + 40
            self._control.send(SetDepartureTime(train_id=train.id, station_id=station, time=later), reason=_REASON)
            yield from self._wait_until(lambda: train.has_left(station), later + 400 - self._traffic.time)
            self._control.send(self.undoing.pop(), reason=_REASON)

    def _hold_briefly(self) -> _Ticks:
        if (train := (yield from self._wait_for_train(self._nears_a_stop))) and (upcoming := train.next_stop()):
            hold = self._control.hold(train, upcoming.station, reason=_REASON)
            yield from self._wait_until(lambda: train.has_reached(upcoming.station), 300)
            self._control.withdraw(hold, reason=_REASON)
            yield from self._wait_until(lambda: train.has_left(upcoming.station), 400)

    def _hold_long(self) -> _Ticks:
        if (train := (yield from self._wait_for_train(self._nears_a_stop))) and (upcoming := train.next_stop()):
            relied_on = self._long_hold_assumption()
            hold = self._control.hold(train, upcoming.station, reason=_REASON)
            yield from self._wait_until(lambda: not self._is_open(relied_on) or not self._control.keeps_exits_free, 900)
            self._control.withdraw(hold, reason=_REASON)
            yield from self._wait_until(lambda: train.has_left(upcoming.station), 120)


async def probe(checkup: Checkup, announce: Callable[[str], None]) -> list[ProbeResult]:
    """Run all probes. Each probe is undone afterwards, and the simulation is left running."""
    prober, model = _Prober(announce), checkup.engine.model
    engine = Engine(model, [prober], estimates_energy=False)
    bridge = Bridge(checkup.connection, engine, Sync.LOCKSTEP, once=True)
    prober.attach_to(bridge)
    assert bridge.lockstep is not None
    bridge.lockstep.expect_a_run()
    bridge.lockstep.try_stepping()

    def give_up_if_idle() -> None:
        if not prober.has_begun:
            bridge.stop()

    alarm = asyncio.get_running_loop().call_later(_FIRST_TICK_WITHIN_S, give_up_if_idle)
    try:
        runs = (await bridge.run()).runs
    finally:
        alarm.cancel()
        with contextlib.suppress(Unreachable):
            for command in prober.undoing:
                await checkup.connection.send(command)
    is_automatic = model.simulation.route_mode is RouteMode.AUTOMATIC
    of_this_mode = _IN_AUTOMATIC_MODE if is_automatic else (assumptions.BARS_HOLD,)
    tried = {assumption.name for assumption in (*PROBES, *of_this_mode)}
    if not prober.has_begun:
        why = "The simulation must be running, not paused."
        return [
            ProbeResult(assumption.claim, "not tested", why)
            for assumption in assumptions.ASSUMPTIONS
            if assumption.name in tried
        ]
    reported = [finding for finding in runs[0].assumptions if finding.name in tried or finding.outcome == "refuted"]
    return [_probe_result(finding, has_model=bool(model.courses)) for finding in reported]


def _probe_result(finding: AssumptionFinding, *, has_model: bool) -> ProbeResult:
    evidence = {
        "confirmed": "The events showed what was expected.",
        "never tried": "No train gave the chance." + ("" if has_model else " More can be tried with --model."),
    }
    return ProbeResult(finding.claim, _OUTCOMES[finding.outcome], evidence.get(finding.outcome, finding.evidence))

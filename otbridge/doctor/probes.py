"""Tries what otbridge assumes of OpenTrack on a running simulation. This changes the run, so it needs consent."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from itertools import pairwise
from typing import Any, NamedTuple

from otbridge.bridge.client import Unreachable
from otbridge.doctor.checkup import Checkup
from otbridge.engine.lockstep import FAR_FUTURE_S
from otbridge.engine.traffic import Traffic
from otbridge.engine.train import Train
from otbridge.otd import commands as otd
from otbridge.otd.message import Command

_EVENT_TIMEOUT_S = 15.0
_SEARCH_S = 1800


class Verdict(NamedTuple):
    claim: str
    outcome: str
    """confirmed, contradicted or not tested."""
    evidence: str


class _NotTested(Exception):
    pass


class Bench:
    """The simulation, paused between experiments."""

    def __init__(self, checkup: Checkup) -> None:
        self._checkup = checkup
        self.undo: list[Command] = []

    @property
    def traffic(self) -> Traffic:
        if self._checkup.engine.dispatch is None:
            raise _NotTested("no run is under way")
        return self._checkup.engine.dispatch.traffic

    async def send(self, *commands: Command) -> None:
        for command in commands:
            await self._checkup.connection.send(command)

    async def until_paused(self) -> list[Any]:
        seen: list[Any] = []
        while not seen or seen[-1].name != "simPaused":
            try:
                seen.append(await asyncio.wait_for(anext(self._checkup.connection), _EVENT_TIMEOUT_S))
            except TimeoutError:
                raise _NotTested(f"no simPaused came within {_EVENT_TIMEOUT_S:g} s") from None
            self._checkup.take(seen[-1])
            if seen[-1].name == "simStopped":
                raise _NotTested("the run ended")
        return seen

    async def advance(self, seconds: float, name: str | None = None, train: Train | None = None) -> list[Any]:
        await self.send(otd.SetSimulationPauseTime(time=self.traffic.time + seconds), otd.StartSimulation())
        seen = await self.until_paused()
        return [each for each in seen if name in (None, each.name) and (train is None or each.train_id == train.id)]

    async def find(self, suits: Callable[[Train], object], what: str) -> Train:
        for _ in range(_SEARCH_S // 5):
            await self.send(*(otd.SetSendPositionReports(train_id=train, flag=True) for train in self.traffic.trains))
            await self.advance(5)
            if found := next((train for train in self.traffic.trains.values() if suits(train)), None):
                return found
        raise _NotTested(f"no train {what} in {_SEARCH_S // 60} minutes")

    async def speeds_of(self, train: Train, seconds: float) -> list[float]:
        self.undo.append(otd.SetSendPositionReports(train_id=train.id, flag=False))
        await self.send(otd.SetSendPositionReports(train_id=train.id, flag=True, time=2))
        speeds = [report.speed for report in await self.advance(seconds, "trainPositionReport", train)]
        if not speeds or train.deleted is not None:
            raise _NotTested(f"{train.id} sent no reports, or ended")
        return speeds

    async def running_train(self) -> Train:
        return await self.find(
            lambda train: (train.speed_kmh or 0) > 50 and len(train.visits) < 3, "ran fast near its start"
        )

    async def train_at_stop(self) -> Train:
        def has_just_arrived(train: Train) -> bool:
            ends_here = train.timetable and train.timetable[-1].station == train.station
            return bool(
                train.station and train.visits and not ends_here and self.traffic.time - train.stood_since() <= 5
            )

        return await self.find(has_just_arrived, "arrived at a stop")


async def _pause_time(bench: Bench) -> tuple[bool, str]:
    wanted = bench.traffic.time + 7
    time = (await bench.advance(7))[-1].time
    return abs(time - wanted) < 1, f"asked for {wanted}, paused at {time}"


async def _step(bench: Bench) -> tuple[bool, str]:
    before = bench.traffic.time
    await bench.send(otd.StepSimulation())
    step_s = (await bench.until_paused())[-1].time - before
    return 0 < step_s <= 10, f"the step was {step_s:g} s"


async def _report_interval(bench: Bench) -> tuple[bool, str]:
    train = await bench.running_train()
    bench.undo.append(otd.SetSendPositionReports(train_id=train.id, flag=False))
    await bench.send(otd.SetSendPositionReports(train_id=train.id, flag=True, time=4))
    gaps = [b.time - a.time for a, b in pairwise(await bench.advance(20, "trainPositionReport", train))]
    return bool(gaps) and all(abs(gap - 4) < 1 for gap in gaps), f"asked for 4 s, got {gaps}"


async def _requested_speed(bench: Bench) -> tuple[bool, str]:
    train = await bench.running_train()
    bench.undo.append(otd.ResetRequestedSpeed(train_id=train.id))
    await bench.send(otd.SetRequestedSpeed(train_id=train.id, speed=30))
    speed = (await bench.speeds_of(train, 120))[-1]
    return speed <= 30.5, f"capped at 30 km/h, {train.id} ran at {speed}"


async def _engine_off(bench: Bench) -> tuple[bool, str]:
    train = await bench.running_train()
    bench.undo.append(otd.SetEngineSwitch(train_id=train.id, switch_on_off_flag=True))
    await bench.send(otd.SetEngineSwitch(train_id=train.id, switch_on_off_flag=False))
    speeds = await bench.speeds_of(train, 20)
    return speeds[-1] < speeds[0], f"{train.id} went from {speeds[0]} to {speeds[-1]} km/h"


async def _wait_for_command(bench: Bench) -> tuple[bool, str]:
    train = await bench.train_at_stop()
    bench.undo += [otd.SetWaitForDepartureCommand(train_id=train.id, flag=False)]
    await bench.send(otd.SetWaitForDepartureCommand(train_id=train.id, flag=True))
    early = await bench.advance(240, "trainDeparture", train)
    await bench.send(otd.SetDepartureCommand(train_id=train.id, time=bench.traffic.time + 86400))
    await bench.send(otd.SetDepartureCommand(train_id=train.id))
    left = await bench.advance(180, "trainDeparture", train)
    return not early and bool(
        left
    ), f"{train.id} left {len(early)} times while held, and {len(left)} times after the command"


async def _longer_dwell(bench: Bench) -> tuple[bool, str]:
    train = await bench.train_at_stop()
    if not bench.traffic.sees_reservations:
        raise _NotTested("no routeReserved has come, so reservations cannot be seen")
    station, entry = train.station or "", train.entry(train.station or "")
    bench.undo.append(otd.SetDwellTime(train_id=train.id, station_id=station, time=(entry and entry.dwell_s) or 30))
    had_exit = bool(train.routes) and train.routes[-1] != train.route
    await bench.send(otd.SetDwellTime(train_id=train.id, station_id=station, time=400))
    reserved = await bench.advance(300, "routeReserved", train)
    stayed = train.station == station
    await bench.send(bench.undo[-1])
    left = await bench.advance(90, "trainDeparture", train)
    evidence = (
        f"{train.id}: exit reserved on arrival {had_exit}, meanwhile {bool(reserved)}; stayed {stayed}; "
        f"left when restored {bool(left)}"
    )
    return stayed and bool(left) and not (reserved or had_exit), evidence


async def _plan_changes_delay(bench: Bench) -> tuple[bool, str]:
    train = await bench.train_at_stop()
    station, time = train.station or "", bench.traffic.time + 200
    planned = (entry := train.entry(station)) and entry.departure
    bench.undo += [otd.SetDepartureTime(train_id=train.id, station_id=station, time=planned)] if planned else []
    await bench.send(otd.SetDepartureTime(train_id=train.id, station_id=station, time=time))
    left = await bench.advance(400, "trainDeparture", train)
    if not left:
        raise _NotTested(f"{train.id} did not leave")
    return abs(
        left[0].time - left[0].delay - time
    ) < 1, f"set to {time}; left at {left[0].time} with a delay of {left[0].delay}"


async def _reservations_announced(bench: Bench) -> tuple[bool, str]:
    await bench.running_train()
    return (
        bench.traffic.sees_reservations,
        f"routeReserved {'came' if bench.traffic.sees_reservations else 'did not come'}",
    )


PROBES: dict[str, Callable[[Bench], Awaitable[tuple[bool, str]]]] = {
    "A pause time set while paused pauses the run at that time": _pause_time,
    "stepSimulation advances one step and sends simPaused": _step,
    "The time of setSendPositionReports is the interval": _report_interval,
    "routeReserved is sent": _reservations_announced,
    "setRequestedSpeed caps the speed": _requested_speed,
    "setEngineSwitch 0 takes the traction away": _engine_off,
    "A train told to wait stays, and a newer departure command replaces an older": _wait_for_command,
    "A longer dwell keeps a standing train from reserving its exit, and can be undone": _longer_dwell,
    "setDepartureTime changes the reported delay": _plan_changes_delay,
}


async def probe(checkup: Checkup, announce: Callable[[str], None]) -> list[Verdict]:
    """Each probe is undone afterwards, and the run is left running."""
    bench, verdicts = Bench(checkup), []
    try:
        await bench.send(otd.PauseSimulation())
        await bench.until_paused()
    except (_NotTested, Unreachable) as reason:
        return [
            Verdict(claim, "not tested", f"{reason}; the simulation must be running, not paused") for claim in PROBES
        ]
    try:
        for claim, experiment in PROBES.items():
            announce(claim)
            try:
                holds, evidence = await experiment(bench)
                verdicts.append(Verdict(claim, "confirmed" if holds else "contradicted", evidence))
            except (_NotTested, Unreachable) as reason:
                verdicts.append(Verdict(claim, "not tested", str(reason)))
            await _tidy(bench)
    finally:
        bench.undo += [
            otd.SetSimulationPauseTime(time=FAR_FUTURE_S),
            *([otd.StartSimulation()] if checkup.engine.dispatch else []),
        ]
        await _tidy(bench)
    return verdicts


async def _tidy(bench: Bench) -> None:
    commands, bench.undo = bench.undo, []
    with contextlib.suppress(Unreachable):
        await bench.send(*commands)

"""Streams a log through the engine, or to a dispatcher's port."""

import asyncio
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from time import monotonic

from otbridge.bridge.selection import Selection
from otbridge.engine.current_run import Role
from otbridge.engine.engine import Engine
from otbridge.engine.results import Summary
from otbridge.engine.state import plan_changes
from otbridge.importers.logs.reader import Log
from otbridge.importers.opentrack.results import Results
from otbridge.model.railway import Model, RouteMode
from otbridge.otd import soap
from otbridge.otd.events import SimStarted
from otbridge.otd.message import Event
from otbridge.support.errors import OtbridgeError
from otbridge.transport.event_sender import EventSender

Observers = Iterable[Callable[[Event], object]]


def replay_log(
    log: Log | Results, engine: Engine, selection: Selection | None = None, observers: Observers = ()
) -> Summary:
    """Policies decide as they would have, but the recorded trains do not obey them."""
    engine.options.role = Role.REPLAYS
    is_whole = selection is None or not (selection.trains or selection.kinds or selection.start)
    engine.options.shows_every_train = is_whole and (isinstance(log, Log) or log.shows_every_train)
    engine.options.shows_the_start = isinstance(log, Log)
    if isinstance(log, Log):
        log.on_command = partial(_note_command, engine, log.on_command)
    for event in selection.of(log.events()) if selection else log.events():
        engine.handle(event)
        engine.take_commands()
        for observer in observers:
            observer(event)
    summary = engine.finish()
    summary.unreadable = log.unreadable
    if isinstance(log, Results):
        chosen = [run for n, run in enumerate(log.runs, 1) if not selection or n in (selection.runs or [n])]
        for run, result in zip(summary.runs, chosen, strict=False):
            run.take_energies({name: each.energy_kwh for name, each in result.trains.items()})
    for name in [each for each in summary.messages if selection and not selection.wants_kind(each)]:
        del summary.messages[name]
    return summary


def _note_command(engine: Engine, then: Callable[[str], None] | None, xml: str) -> None:
    if engine.current_run is not None:
        engine.current_run.traffic.plan_changes.are_known = True
        with suppress(soap.UnreadableMessage):
            if _is_worth_decoding(xml, engine.model):
                for command in soap.decode_commands(xml):
                    engine.current_run.note_logged(command)
    if then is not None:
        then(xml)


def _is_worth_decoding(xml: str, model: Model) -> bool:
    """Those that change the plan; and where trains need their routes from the dispatcher, all that name a train."""
    gives_routes = model.simulation.route_mode is not RouteMode.AUTOMATIC
    return "trainID" in xml if gives_routes else plan_changes.IN_XML.search(xml) is not None


class Playback:
    """An observer that stands in for OpenTrack, at so many simulated seconds a real second."""

    def __init__(self, sender: EventSender, rate: float, loop: asyncio.Runner) -> None:
        self._sender, self._rate, self._loop = sender, rate, loop
        self._origin: tuple[float, float] | None = None

    def __call__(self, event: Event) -> None:
        time, wait_s = getattr(event, "time", None), 0.0
        if time is not None:
            if self._origin is None or isinstance(event, SimStarted):
                self._origin = (time, monotonic())
            wait_s = (time - self._origin[0]) / self._rate - (monotonic() - self._origin[1])
        if not self._loop.run(self._send(event, wait_s)):
            raise OtbridgeError(f"The dispatcher at {self._sender.dispatcher} does not take the log's messages.")

    async def _send(self, event: Event, wait_s: float) -> bool:
        if wait_s > 0:
            await asyncio.sleep(wait_s)
        return await self._sender.send([event])
